"""The warning that a trial's covariates predict its arms."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from proxcse import MisspecificationWarning, datasets, load_results
from proxcse.core.caveats import unmarked
from proxcse.diagnostics.allocation import allocation_table

from helpers import flat, model, quick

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
    return allocation_table(model(data, **TRIAL | options)._data)


def warned(data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model(data, **TRIAL | options).fit("linear", comparator=False, n_imputations=2)
    return any("Unequal allocation" in str(each.message) for each in caught)


@pytest.mark.parametrize("a_d", [0, 1])
def test_the_warning_names_the_variable_the_shares_and_the_remedy(a_d, tmp_path):
    data = allocated([0.25, 0.75], 400)
    low, high = data.groupby("x")["A"].mean()
    with pytest.warns(MisspecificationWarning, match="x predicts the arm") as caught:
        results = model(data, **TRIAL, a_d=a_d).fit("linear")
    text = str(caught.pop(MisspecificationWarning).message)
    assert f"A = 1 is {low:.0%} where x = 0, and {high:.0%} where x = 1" in text
    assert "design='observational', or pass groups=" in text
    assert flat(results).count(text) == 1
    results.save(tmp_path / "fit")
    assert flat(load_results(tmp_path / "fit")) == flat(results)
    assert not warned(data, design="observational")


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


def test_a_difference_too_small_to_matter_is_passed_over():
    data = allocated([0.485, 0.515], 40_000)
    assert table(data)["x"]["pvalue"] < 1e-4
    assert not warned(data)


def test_a_rare_level_in_the_small_arm_is_not_enough():
    arm, x = np.arange(400) % 8 == 0, np.isin(np.arange(400), [0, 8])
    assert stats.chi2_contingency(pd.crosstab(x, arm), correction=False)[1] < 0.001
    assert table(trial(arm, x))["x"]["pvalue"] > 0.01


def test_weights_that_restore_the_balance_are_heeded():
    data = allocated([0.25, 0.75], 600)
    assert not warned(data, weights=np.where(data["A"] == data["x"], 1, 3))


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
def test_only_observed_values_count():
    data = allocated([0.4, 0.5, 0.6], 600)
    gappy = data.assign(x=data["x"].mask(data.index % 3 == 0))
    assert table(gappy, missing="impute") == table(gappy.dropna())
    assert table(gappy.assign(x=gappy["x"].where(data["A"] == 1)), missing="impute") == {}


@pytest.mark.parametrize("per_group", [1, 2], ids=["clusters", "pairs"])
def test_whole_clusters_need_only_be_declared(per_group):
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(16), 50)
    data = trial(cluster % 2, rng.standard_normal(16)[cluster])
    assert warned(data)
    assert not warned(data, groups=cluster // per_group)


def test_sites_with_their_own_allocation_are_caught_though_they_are_the_clusters():
    options = {"formula": "Y ~ A | W | Z | C(x)", "groups": "x"}
    assert warned(allocated([0.25, 0.75] * 5, 500), **options)
    assert not warned(allocated([0.5] * 10, 500), **options)


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
def test_the_pbc_trial_passes():
    formula = "np.log(bili) ~ arm | np.log(bili_0) | np.log(ast) | age + sex"
    results = quick(
        datasets.load_pbc(), formula, "event", treated="penicillamine", design="randomized"
    )
    assert "Unequal allocation" not in flat(results)
