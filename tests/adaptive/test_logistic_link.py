"""Logistic links for the outcome bridge and the weights."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from proxcse import PMMR, MisspecificationWarning, WeakProxyWarning, load_results
from proxcse.adaptive.tuning import TUNING
from proxcse.results import record_of

from helpers import assert_same, model

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.UnstableFitWarning")
FORMULA = "Y ~ A | W | Z | X"


def costs(n, seed=0):
    """Return a cohort with h1 = exp(0.6 W - 0.045) under treatment, and q0 = 1 + exp(Z - 0.125)."""
    rng = np.random.default_rng(seed)
    u, x, w, z = rng.standard_normal((4, n))
    arm = 1 * (rng.random(n) < expit(u))
    y = np.exp(0.6 * u) * rng.gamma(8, 1 / 8, n)
    dead = rng.random(n) < 0.2
    columns = {"W": u + w / 2, "Z": u + z / 2, "X": x, "site": np.arange(n) % 60}
    return pd.DataFrame({"Y": np.where(dead, np.nan, y), "A": arm, "D": dead} | columns)


def without_links(monkeypatch):
    monkeypatch.setitem(vars(TUNING), "link_fades_between", (-2.0, -1.0))
    monkeypatch.setitem(vars(TUNING), "weight_ceiling", 0.0)


def test_links_recover_known_bridges_that_a_line_cannot(monkeypatch):
    data = costs(6000)
    truths = {"h1": np.exp(0.6 * data["W"] - 0.045), "q0": 1 + np.exp(data["Z"] - 0.125)}

    def errors():
        results = model(data, FORMULA).fit(PMMR(penalties=1000), comparator=False)
        fitted = record_of(results).analysis.fits[0].bridges
        return np.array(
            [
                np.median(np.abs(fitted[name] / truth - 1)[~data["D"]])
                for name, truth in truths.items()
            ]
        )

    monkeypatch.setitem(vars(TUNING), "doubt_rises_between", (-2.0, -1.0))
    with_links = errors()
    without_links(monkeypatch)
    assert (with_links < 0.08).all()
    with pytest.warns(MisspecificationWarning, match=r"W\^2"):
        assert (errors() > 2 * with_links).all()


def test_the_weights_have_a_link_only_as_far_as_h1_is_in_doubt():
    def shares(data):
        results = model(data, "np.log(Y) ~ A | W | Z | X").fit(comparator=False)
        return results.diagnostics.bridge_fit.loc["q0", "link"]

    samples = [costs(3000, seed) for seed in range(5)]
    # A line in W is exact for the logarithm, until W has a floor.
    assert np.mean([shares(data) for data in samples]) < 0.5
    assert [shares(data.assign(W=data["W"].clip(0))) for data in samples] == [1] * 5


def test_a_cost_has_no_ceiling_at_its_largest_value(monkeypatch):
    def shortfall(seed):
        data = costs(3000, seed)
        data["Y"] = data["Y"] ** 1.5
        results = model(data, FORMULA).fit(PMMR(penalties=1000), comparator=False)
        h1 = record_of(results).analysis.fits[0].bridges["h1"]
        # A gamma(8, 1/8) variable has the mean 1.0454 at the power 1.5.
        truth = 1.0454 * np.exp(0.9 * data["W"] - 0.9**2 / 8)
        return 1 - np.mean((h1 / truth)[(data["W"] > 2.8) & ~data["D"]])

    with_room = np.mean([shortfall(seed) for seed in range(4)])
    monkeypatch.setitem(vars(TUNING), "tail_reach", 0.0)
    assert abs(with_room) < np.mean([shortfall(seed) for seed in range(4)]) / 2


def test_a_w_that_is_skewed_like_the_outcome_needs_no_link(monkeypatch):
    def skewed(seed):
        data, noise = costs(400, seed), np.random.default_rng(seed).gamma(4, 1 / 4, (3, 400))
        y, w, z = np.exp(0.7 * data["W"].to_numpy()) * noise
        return model(data.assign(Y=y + data["X"] / 10, W=w, Z=z), FORMULA)

    def mean_share():
        # A few huge values can take the robust F of strong proxies under ten, but only seldom.
        with pytest.warns(WeakProxyWarning) as caught:
            fits = [each.fit(comparator=False) for each in models]
        assert [each.category for each in caught].count(WeakProxyWarning) == 1
        return np.mean([fit.diagnostics.bridge_fit.loc["h1", "link"] for fit in fits])

    models = [skewed(seed) for seed in range(10)]
    spared = mean_share()
    monkeypatch.setitem(vars(TUNING), "link_rises_between", (-2.0, -1.0))
    assert spared < mean_share() - 0.2


def test_an_outcome_far_from_its_ends_has_no_link_and_the_shares_are_saved(tmp_path):
    data = costs(1500)
    skewed = model(data, FORMULA).fit()
    normal = model(data, FORMULA.replace("Y", "np.log(Y)")).fit()
    assert skewed.diagnostics.bridge_fit.loc["h1", "link"] == 1
    assert normal.diagnostics.bridge_fit.loc["h1", "link"] == 0
    assert "link" not in skewed.comparator.diagnostics.bridge_fit
    skewed.save(tmp_path / "fit")
    assert load_results(tmp_path / "fit").diagnostics.bridge_fit.equals(
        skewed.diagnostics.bridge_fit
    )


@pytest.mark.parametrize("options", [{}, {"n_folds": 3, "n_repeats": 1}])
@pytest.mark.parametrize("groups", [None, "site"])
def test_a_link_does_not_depend_on_units_or_direction(options, groups):
    data = costs(900, seed=1)
    turned = data.assign(Y=5 - 100 * data["Y"], W=-data["W"], Z=3 * data["Z"] + 1)
    first, second = (
        model(each, FORMULA, groups=groups).fit(comparator=False, **options)
        for each in (data, turned)
    )
    assert first.diagnostics.bridge_fit.loc["h1", "link"] > 0
    assert second.params["cse"] == pytest.approx(-100 * first.params["cse"], rel=1e-5)
    assert second.bse["cse"] == pytest.approx(100 * first.bse["cse"], rel=1e-5)


def test_the_scale_of_the_weights_does_not_matter():
    data = costs(600, seed=2)
    weights = 1.0 + data["site"] % 3
    fits = (model(data, FORMULA, weights=k * weights).fit(comparator=False) for k in (1, 50))
    assert_same(*fits)


def test_the_outcome_formulas_error_follows_the_links_slopes(monkeypatch):
    monkeypatch.setattr("proxcse.estimator.corrections.LEVERAGE_POWER", 0.0)
    monkeypatch.setitem(vars(TUNING), "link_rises_between", (-2.0, -1.0))
    data = costs(4000, seed=3)

    def fit(weights):
        built = model(data, FORMULA, design="randomized", weights=weights)
        return built.fit(PMMR(penalties=1000), comparator=False, adjust=False)

    base = fit(np.ones(4000))
    assert base.diagnostics.bridge_fit.loc["h1", "link"] == 1
    contributions = record_of(base).analysis.fits[0].identification_contributions[:, 0]
    rows = data.query("A == 1 and not D").index[:6]
    slopes = [
        fit(1 + 1e-4 * (data.index == row)).identification["estimate"].iloc[0]
        - base.identification["estimate"].iloc[0]
        for row in rows
    ]
    np.testing.assert_allclose(
        contributions[rows], np.array(slopes) / 1e-4, atol=0.05 * np.abs(contributions).mean()
    )
