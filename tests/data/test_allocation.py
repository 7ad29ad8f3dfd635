"""Trials whose covariates predict their arms."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import proxcse
from proxcse import datasets, load_results
from proxcse.core.caveats import unmarked
from proxcse.data.allocation import weighted_by
from proxcse.results import record_of

from helpers import TABLES, assert_same, codes, flat, model, quick, visit_study

TRIAL = {"formula": "Y ~ A | W | Z | x", "design": "randomized"}


def trial(arm, x, **columns):
    u, w, z, noise, death = np.random.default_rng(99).standard_normal((5, len(arm)))
    outcomes = {"Y": arm + u + noise, "A": 1 * arm, "D": death > 1}
    return pd.DataFrame(outcomes | {"W": u + w / 2, "Z": u + z / 2, "x": x} | columns)


def allocated(shares, n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.integers(len(shares), size=n)
    return trial(rng.random(n) < np.take(shares, x), x)


def table(data, **options):
    return model(data, **TRIAL | options)._data.study.allocation


def is_weighted(data, **options):
    return bool(weighted_by(table(data, **options)))


def fit(data, backend="linear", **options):
    return model(data, **TRIAL | options).fit(backend, n_imputations=4)


@pytest.mark.parametrize(("backend", "a_d"), [("linear", 0), ("pmmr", 1)])
def test_a_factor_is_weighted_as_if_it_were_the_strata(backend, a_d, tmp_path):
    data = allocated([0.25, 0.75], 400)
    results, declared = (fit(data, backend, a_d=a_d, strata=each) for each in (None, "x"))
    assert_same(results, declared)
    assert_same(results.comparator, declared.comparator)
    pd.testing.assert_frame_equal(results.other_estimands, declared.other_estimands)

    low, high = data.groupby("x")["A"].mean()
    shares = f"treated is {low:.0%} where x = 0, and {high:.0%} where x = 1"
    assert flat(results).count(shares) == 1
    report = " ".join(results.report().as_text().split())
    assert shares in report
    assert "every patient to have had the same chance" not in report
    results.save(tmp_path / "fit")
    assert flat(load_results(tmp_path / "fit")) == flat(results)


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
@pytest.mark.filterwarnings("ignore::proxcse.MisspecificationWarning")
@pytest.mark.filterwarnings("ignore::proxcse.UnstableFitWarning")
@pytest.mark.parametrize(
    ("log_odds", "gaps", "strata"),
    [
        ("x", 0.0, None),
        ("1 - 1.5 * abs(x)", 0.0, None),
        ("x / 2 + v", 0.0, None),
        ("2 * v - 1", 0.4, None),
        ("2 * v - 1", 0.4, "v"),
    ],
)
def test_the_effect_is_that_in_the_whole_trial(log_odds, gaps, strata):
    rng = np.random.default_rng(0)
    baseline = pd.DataFrame({"x": rng.standard_normal(5000), "v": rng.integers(2, size=5000)})
    index = baseline.eval(log_odds)
    data = trial(rng.random(5000) < special.expit(index), **baseline)
    data["Y"] += 2 * data["A"] * (index - index.mean())
    data["v"] = data["v"].mask(rng.random(5000) < gaps)
    results = fit(data, formula="Y ~ A | W | Z | x + I(abs(x)) + v", strata=strata)
    # Among the controls alone it is far smaller.
    assert 2 * (index.mean() - index[data["A"] == 0].mean()) > 8 * results.bse["cse"]
    assert abs(results.params["cse"] - 1) < 3 * results.bse["cse"]


def test_the_default_balances_a_covariate_without_asking_for_evidence():
    data = allocated([0.45, 0.55], 300)
    assert not is_weighted(data)
    used = record_of(fit(data, "pmmr")).analysis.fits[0].units.weights
    means = [np.average(data["x"], weights=used * (data["A"] == arm)) for arm in (0, 1)]
    np.testing.assert_allclose(means, data["x"].mean(), atol=1e-3)


def test_several_small_trends_are_found_together():
    arm = np.arange(400) % 2
    x = np.random.default_rng(0).standard_normal((400, 6))
    x += 0.21 * arm[:, None] - pd.DataFrame(x).groupby(arm).transform("mean").to_numpy()
    data = trial(arm, x[:, 0]).join(pd.DataFrame(x).add_prefix("X0_"))
    found = table(data, formula="Y ~ A | W | Z | X0")
    assert min(row["pvalue"] for row in found.values()) > 0.01
    assert weighted_by(found)


def test_the_order_of_the_rows_and_the_units_change_nothing():
    rng = np.random.default_rng(0)
    x, site = rng.standard_normal(500), rng.integers(30, size=500)
    data = trial(rng.random(500) < special.expit(x / 2 + site % 2), x, site=site)
    other = data.assign(x=5 - 3 * x).sample(frac=1, random_state=0)
    assert is_weighted(data, strata="site")
    assert_same(fit(data, strata="site"), fit(other, strata="site"), tolerance=1e-6)


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
def test_rows_lost_after_randomization_count_in_the_allocation():
    data = allocated([0.5, 0.5], 800)
    data["Y"] = data["Y"].mask((data["A"] == data["x"]) & (data.index % 3 > 0))
    assert not is_weighted(data, missing="drop")
    assert not is_weighted(data.assign(x=data["x"].map({0: "a", 1: "b"})), missing="drop")
    assert is_weighted(data[data["Y"].notna()])


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
def test_a_study_over_time_is_weighted_too():
    visits = visit_study(leaving=0.1)
    visits["late"] = np.where(visits["id"] % 4 > 0, visits["arm"], 1 - visits["arm"])
    visits["blank"] = visits["late"].mask(visits["id"] % 10 == 1)

    def at_a_year(**options):
        built = proxcse.ProxCSE.from_visits(
            "qol ~ arm | qol_0 | z | late",
            visits,
            at=[365],
            design="randomized",
            **TABLES,
            **options,
        )
        return built.fit("linear", n_imputations=2, comparator=False)

    found = at_a_year()
    assert_same(found[365], at_a_year(strata="late")[365])
    assert "weighted for allocation" in codes(found)
    assert at_a_year(strata="blank")[365].nobs == 500


def test_independent_rows_get_pearsons_test_and_the_standardised_difference():
    x = np.repeat([0, 1, 2], [100, 200, 300])
    arm = np.concatenate([np.arange(n) < k for n, k in ((100, 38), (200, 98), (300, 164))])
    expected = stats.chi2_contingency(pd.crosstab(x, arm))[1]
    assert table(trial(arm, x))["x"]["pvalue"] == pytest.approx(expected)
    both = table(trial(arm, x, copy=x**2), formula="Y ~ A | W | Z | x + copy")
    assert both["x"]["pvalue"] == pytest.approx(2 * expected)

    data = allocated([0.3, 0.5], 20_000)
    gap = data.groupby("A")["x"].mean().diff()[1] / data["x"].std()
    assert table(data)["x"]["difference"] == pytest.approx(gap, rel=0.01)


def test_the_coding_of_a_variable_plays_no_part():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(500)
    data = trial(rng.random(500) < np.where(np.abs(x) < 0.7, 0.7, 0.3), x)
    assert table(data) == table(data, formula="Y ~ A | W | Z | bs(x, df=5)")
    expected = stats.chi2_contingency(pd.crosstab(pd.qcut(x, 4), data["A"]))[0]
    row = table(data)["x"]
    assert stats.chi2.isf(row["pvalue"], 3) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_value_that_most_rows_share_is_a_level(sign):
    rng = np.random.default_rng(0)
    x = np.where(rng.random(1000) < 0.1, sign * rng.exponential(size=1000), 0)
    row = table(trial(rng.random(1000) < np.where(x == 0, 0.4, 0.9), x))["x"]
    assert unmarked(row["low_level"]) == "x = 0"
    assert row["pvalue"] < 1e-6


def test_a_rare_level_in_the_small_arm_is_not_enough():
    arm, x = np.arange(400) % 8 == 0, np.isin(np.arange(400), [0, 8])
    assert stats.chi2_contingency(pd.crosstab(x, arm), correction=False)[1] < 0.001
    assert table(trial(arm, x))["x"]["pvalue"] > 0.01


def test_weights_that_restore_the_balance_are_heeded():
    data = allocated([0.25, 0.75], 600)
    assert not is_weighted(data, weights=np.where(data["A"] == data["x"], 1, 3))


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
def test_only_observed_values_count():
    data = allocated([0.4, 0.5, 0.6], 600)
    gappy = data.assign(x=data["x"].mask(data.index % 3 == 0))
    assert table(gappy, missing="impute")["x"] == pytest.approx(table(gappy.dropna())["x"])


@pytest.mark.parametrize("per_group", [1, 2], ids=["clusters", "pairs"])
def test_whole_clusters_need_only_be_declared(per_group):
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(16), 50)
    data = trial(cluster % 2, rng.standard_normal(16)[cluster])
    assert is_weighted(data)
    assert not is_weighted(data, groups=cluster // per_group)


def test_sites_with_their_own_allocation_are_caught_though_they_are_the_clusters():
    options = {"formula": "Y ~ A | W | Z | C(x)", "groups": "x"}
    assert is_weighted(allocated([0.25, 0.75] * 5, 500), **options)
    assert not is_weighted(allocated([0.5] * 10, 500), **options)


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
def test_the_pbc_trial_passes():
    formula = "np.log(bili) ~ arm | np.log(bili_0) | np.log(ast) | age + sex"
    results = quick(
        datasets.load_pbc(), formula, "event", treated="penicillamine", design="randomized"
    )
    assert codes(results).isdisjoint(["allocation", "weighted for allocation"])
