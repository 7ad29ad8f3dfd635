"""Using a trial's balance at baseline."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import proxcse
from proxcse import PMMR, MisspecificationWarning, WeakProxyWarning
from proxcse.adaptive.tuning import TUNING
from proxcse.estimator import balance_projection
from proxcse.results import record_of

from helpers import FIXTURES, assert_same, flat, trial, trial_model

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")


@pytest.fixture
def exact(monkeypatch):
    """Balance in full, on the columns as they are, and add nothing for leverage."""
    monkeypatch.setattr("proxcse.fitting.covariate_balance.HALVING_COLUMNS_PER_ROW", np.inf)
    for name, value in {"fence_sds": 1e9, "skewed_below": -1.0}.items():
        monkeypatch.setitem(vars(TUNING), name, value)
    monkeypatch.setattr(balance_projection, "_LARGEST_LEVERAGE", 0.0)


def linear(data, **options):
    return trial_model(data, **options).fit("linear", adjust=True, comparator=False)


def raked(data):
    """Solve for each arm's weights with a general root finder."""
    x = (data[["W", "Z", "X"]] - data[["W", "Z", "X"]].mean()).to_numpy()
    weights = pd.Series(0.0, data.index)
    for rows in (data["A"] == 0, data["A"] == 1):
        own = x[rows]
        slopes = optimize.fsolve(lambda b, own=own: np.exp(own @ b) @ own, np.zeros(3))
        weights[rows] = np.exp(own @ slopes) / np.exp(own @ slopes).mean()
    return weights


def with_losses(data, kind):
    """Lose the frail from the treated arm, and the fit from the control arm."""
    lost = (1 - 2 * data["A"]) * data["U"] + 2 * np.cos(data.index) > 1.8
    blanked = {"dropped": ["Y"], "censored": ["Y", "D"], "weighted": ["Y", "D"]}.get(kind, [])
    data = data.assign(kept=~lost, weight=1.0 * ~lost)
    data.loc[lost, blanked] = np.nan
    return data, {"left out": {"subset": "kept"}, "weighted": {"weights": "weight"}}.get(kind, {})


@pytest.mark.parametrize("strata", [None, "stratum"])
def test_a_trial_without_deaths_gives_robincar2s_answer(strata):
    data = pd.read_csv(FIXTURES / "blocked_trial.csv").rename(columns={"died": "D"})
    results = trial_model(data, "y ~ arm | w | z | age + stratum", strata=strata).fit()
    outside = {
        "cse": (4.41409, 0.83893),
        "psi_1": (63.33450, 0.76965),
        "psi_0": (58.92041, 0.74707),
    }
    for name, (estimate, se) in outside.items():
        assert results.params[name] == pytest.approx(estimate, abs=0.1 * se)
        assert results.bse[name] == pytest.approx(se, rel=0.05)


@pytest.mark.usefixtures("exact")
@pytest.mark.parametrize("kind", ["none", "dropped", "censored", "weighted", "left out"])
def test_the_weights_balance_everyone_who_was_randomized(kind):
    data, options = with_losses(trial(), kind)
    weights = raked(data) * (data["weight"] if kind == "weighted" else 1)
    by_hand = trial_model(data, **options | {"weights": weights}).fit("linear", comparator=False)
    np.testing.assert_allclose(linear(data, **options).params, by_hand.params, rtol=1e-6)


@pytest.mark.parametrize("kind", ["dropped", "censored", "weighted", "left out"])
def test_losses_after_randomization_bring_no_bias(kind):
    data, options = with_losses(trial(20_000), kind)
    results = linear(data, **options)
    assert abs(results.params["cse"] - 1) < 3 * results.bse["cse"]
    # Balancing the analysed rows alone would be far out.
    kept = data[data["kept"]]
    wrong = trial_model(kept, weights=raked(kept)).fit("linear", comparator=False)
    assert abs(wrong.params["cse"] - 1) > 5 * results.bse["cse"]


def test_rows_that_were_removed_beforehand_leave_the_proxies_unbalanced():
    data, _ = with_losses(trial(2000), "none")
    built = trial_model(data[data["kept"]])
    with pytest.warns(MisspecificationWarning, match="proxies differ at baseline.*left out"):
        results = built.fit()
    units = record_of(results).analysis.fits[0].units
    kept = data[data["kept"]].assign(weight=units.weights)
    means = kept[["X", "Z"]].mul(kept["weight"], axis=0).groupby(kept["A"]).mean()
    assert means["X"].diff()[1] == pytest.approx(0, abs=1e-3)
    assert means["Z"].diff()[1] == pytest.approx(kept.groupby("A")["Z"].mean().diff()[1], abs=0.02)


@pytest.mark.usefixtures("exact")
@pytest.mark.parametrize("options", [{}, {"strata": "stratum", "a_d": 1}], ids=str)
def test_influence_is_the_derivative_through_the_balancing_weights(options):
    data = trial(chance=[0.4, 0.6] if options else 0.5)
    direction = np.random.default_rng(1).standard_normal(len(data))
    base, up, down = (linear(data, weights=1 + s * direction, **options) for s in (0, 1e-5, -1e-5))
    slopes = (up.params - down.params) / 2e-5
    np.testing.assert_allclose(direction @ base.influence / len(data), slopes, rtol=1e-4)


@pytest.mark.usefixtures("exact")
def test_errors_with_lost_rows_are_those_of_the_jackknife():
    data, options = with_losses(trial(300), "censored")
    data["pair"] = np.arange(len(data)) // 10

    def shown(results, column):
        rows = results.other_estimands.loc[["survival_effect", "win_probability"], column]
        return [*results.summary_frame()[column], *rows]

    without = [shown(linear(data[data["pair"] != k], **options), "estimate") for k in range(30)]
    found = shown(linear(data, groups="pair", **options), "se")
    np.testing.assert_allclose(found, np.std(without, axis=0) * np.sqrt(29), rtol=0.1)


def test_a_term_that_fills_its_gaps_does_so_for_the_censored_too():
    data, options = with_losses(trial(), "weighted")
    data["gappy"] = data["X"].mask(data.index % 7 == 0)
    filled = linear(data.assign(X=data["gappy"].fillna(0)), **options)
    assert_same(linear(data, formula="Y ~ A | W | Z | gappy.fillna(0)", **options), filled)


@pytest.mark.parametrize("subset", ["X > -0.5", "stratum != 2"])
def test_a_subset_by_the_models_baseline_is_a_trial_of_its_own(subset):
    data, formula = trial(), "Y ~ A | W | Z | X + C(stratum)"
    assert_same(
        linear(data, formula=formula, subset=data.eval(subset)),
        linear(data.query(subset), formula=formula),
    )


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({}, {"subset": np.arange(400) % 2 == 0}, "leaves out over a third"),
        ({"D": np.nan, "W": np.nan}, {}, "lack baseline values"),
        ({"D": np.nan, "X": np.inf}, {}, "unusable baseline values.*infinite"),
    ],
)
def test_where_balance_is_in_doubt_it_is_not_used(change, options, words):
    data = trial()
    data.loc[:59, list(change)] = list(change.values())
    built = trial_model(data, **options)
    results = built.fit()
    assert_same(results, built.fit(adjust=False))
    assert pd.Series([flat(results)]).str.contains(words).all()
    assert "not adjusted" not in flat(built.fit("linear"))


def test_only_fuller_and_the_adaptive_kernels_adjust_unasked():
    built = trial_model(trial(200))
    for backend, adjusts in (
        ("pmmr", True),
        ("minimax", True),
        ("fuller", True),
        ("linear", False),
        ({"h1": "linear"}, False),
        (PMMR(adaptive=False), False),
    ):
        results = built.fit(backend, n_repeats=1, comparator="linear")
        for each in (results, results.comparator):
            assert ("adjusted for baseline balance" in flat(each)) == adjusts
        assert ("by raking" in flat(results.report())) == adjusts
    with pytest.raises(ValueError, match="adjust=True.*observational"):
        trial_model(trial(200), design="observational").fit(adjust=True)
    with pytest.raises(ValueError, match="adjust must be one of"):
        built.fit(adjust="yes")


@pytest.mark.filterwarnings("ignore::proxcse.WeakProxyWarning")
@pytest.mark.filterwarnings("ignore::proxcse.OverlapWarning")
def test_it_eases_off_as_the_columns_outgrow_an_arm():
    data = trial(120)
    noise = pd.DataFrame(np.random.default_rng(1).standard_normal((120, 30))).add_prefix("X0_")
    removed = []
    for count in (2, 15, 30):
        results = linear(data.join(noise.iloc[:, :count]), formula="Y ~ A | W | Z | X0")
        (table,) = record_of(results).analysis.tables("adjustment")
        removed.append(table["covariates"]["removed"])
        assert table["proxies"]["removed"] > 0.95
    assert removed[0] > 0.95 > removed[1] > 0.4 > removed[2]
    assert "partly adjusted" in flat(results)


def test_no_spelling_unit_or_order_of_rows_changes_it():
    data, _ = with_losses(trial(), "censored")
    other = data.assign(W=100 - 3 * data["W"]).sample(frac=1, random_state=0)
    first = linear(data, formula="Y ~ A | W | Z | X + C(stratum)")
    second = linear(other, formula="Y ~ A | W | Z | C(stratum, Sum) + center(X)")
    assert_same(first, second, tolerance=1e-6)
    np.testing.assert_allclose(first.bounds().conf_int(), second.bounds().conf_int())


def test_every_view_of_an_adjusted_fit_agrees_with_it():
    data, _ = with_losses(trial(600), "dropped")
    options = {"groups": data.index // 3, "weights": 1 + data.index % 2}
    built = trial_model(data, **options)
    results = built.fit("linear", adjust=True)
    cse = [results.params["cse"], results.bse["cse"]]
    assert results.bse["cse"] < 0.92 * built.fit("linear").bse["cse"]
    assert results.identification.loc["outcome", ["estimate", "se"]].tolist() == pytest.approx(cse)
    assert built.fit().agreement.table.loc["linear", "estimate"] == pytest.approx(cse[0])

    shifted = linear(data.assign(Y=data["Y"] - 0.3 * data["Z"]), **options)
    row = results.sensitivity("proxy", [0.3]).table.iloc[0]
    assert [row["estimate"], row["se"]] == pytest.approx(
        [shifted.params["cse"], shifted.bse["cse"]]
    )
    np.testing.assert_allclose(
        results.conf_int(method="weak").loc["cse"], results.conf_int().loc["cse"], atol=0.5 * cse[1]
    )
    both = proxcse.joint({"proximal": results, "usual": results.comparator})
    assert both.t_test("proximal = usual").sd.item() == pytest.approx(results.confounding_test().se)


def test_the_effect_on_survival_is_the_difference_of_the_two_fits_survival():
    control, treated = (linear(trial(), a_d=arm) for arm in (0, 1))
    row = control.other_estimands.loc["survival_effect"]
    assert row["estimate"] == pytest.approx(treated.params["survival"] - control.params["survival"])
    gap = treated.influence["survival"] - control.influence["survival"]
    assert row["se"] == pytest.approx(gap.sem())
    assert row["se"] < control.other_estimands.loc["survival_difference", "se"]


def test_joint_matches_the_rows_that_one_fit_lost():
    data = trial()
    gappy = data.assign(Y=data["Y"].mask(data.index % 5 == 0))
    first, again = linear(gappy), linear(gappy.iloc[::-1])
    same = proxcse.joint([first, again]).cov_params()
    np.testing.assert_allclose(same, first.bse["cse"] ** 2)
    assert 0.7 < proxcse.joint([first, linear(data)]).cov_params().iloc[0, 1] / same.iloc[0, 0] < 1


def test_bootstrap_refits_balance_each_resample():
    built = trial_model(with_losses(trial(300), "censored")[0], strata="stratum")
    results = built.fit("linear", adjust=True, comparator=False, n_bootstrap=150)
    assert results.identification.loc["robust", "se"] == pytest.approx(results.bse["cse"], rel=0.15)


def test_imputed_and_pooled_fits_are_adjusted_and_saved_whole():
    data, _ = with_losses(trial(), "censored")
    data.loc[data.index % 10 == 0, "W"] = np.nan
    imputed = trial_model(data, missing="impute", strata="stratum").fit(n_imputations=3)
    own = [linear(data.fillna({"W": value})) for value in (0.0, 0.3)]
    for results in (imputed, proxcse.pool(own)):
        results.save(stream := io.BytesIO())
        opened = proxcse.load_results(stream)
        assert "adjusted for baseline balance" in flat(opened)
        assert flat(opened) == flat(results)
        assert str(opened.bounds()) == str(results.bounds())
        assert proxcse.joint([opened, own[0]]).bse.iloc[0] == pytest.approx(results.bse["cse"])


@pytest.mark.parametrize("backend", ["pmmr", "linear"])
def test_weak_proxies_are_harmless_if_nobody_is_lost(backend):
    data = trial(dying=False, z_slope=0.0)
    results = trial_model(data).fit(backend, comparator=False, adjust=True)
    x = data[["W", "Z", "X"]] - data[["W", "Z", "X"]].mean()
    means = [
        np.linalg.lstsq(x.assign(one=1)[data["A"] == a], data["Y"][data["A"] == a], rcond=None)[0][
            -1
        ]
        for a in (0, 1)
    ]
    assert results.params["cse"] == pytest.approx(means[1] - means[0], abs=0.1 * results.bse["cse"])
    assert "weak, but that brings no bias" in flat(results)
    limits = results.conf_int().loc["cse"]
    np.testing.assert_allclose(results.conf_int(method="weak").loc["cse"], limits)
    unadjusted = trial_model(data).fit(adjust=False).conf_int(method="weak").loc["cse"]
    np.testing.assert_allclose(unadjusted, limits, atol=0.5 * results.bse["cse"])


def test_weak_proxies_matter_once_outcomes_are_dropped():
    data, _ = with_losses(trial(dying=False, z_slope=0.0), "dropped")
    with pytest.warns(WeakProxyWarning, match=r"bounds\(\) says"):
        trial_model(data).fit(comparator=False)
