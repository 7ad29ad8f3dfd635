"""Trials that were randomized within strata."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from proxcse import MissingDataWarning, MisspecificationWarning, ProxCSE

from helpers import assert_same, flat, trial, trial_model

UNEQUAL = [0.25, 0.4, 0.6, 0.8]
WITH_STRATA = "Y ~ A | W | Z | X + C(stratum)"


def linear(data, formula=WITH_STRATA, **options):
    return trial_model(data, formula, **options).fit("linear", comparator=False)


def test_unequal_allocation_is_weighted_by_each_stratums_own_share():
    data = trial(800, chance=UNEQUAL)
    share = data.groupby("stratum")["A"].transform("mean")
    by_hand = linear(data, weights=np.where(data["A"], 1 / share, 1 / (1 - share)))
    results = linear(data, strata="stratum")
    np.testing.assert_allclose(results.params, by_hand.params)
    np.testing.assert_allclose(
        results.other_estimands["estimate"], by_hand.other_estimands["estimate"]
    )
    assert "randomized within stratum" in flat(results)
    report = " ".join(results.report().as_text().split())
    for words in ("in a randomized trial", "stratified by stratum", "Without the proxies"):
        assert words in report
    with pytest.warns(MisspecificationWarning, match="Unequal allocation.*strata="):
        linear(data)


def test_the_error_of_a_difference_is_the_post_stratified_one():
    data = trial(2000, dying=False, chance=UNEQUAL)
    cells = data.groupby(["stratum", "A"])["Y"].agg(["mean", "sem"]).unstack()
    effects = cells["mean"][1] - cells["mean"][0]
    variance = (cells["sem"] ** 2).sum().sum() / 16 + effects.var(ddof=0) / len(data)
    row = linear(data, strata="stratum").other_estimands.loc["survivors_only"]
    assert row["estimate"] == pytest.approx(effects.mean())
    assert row["se"] == pytest.approx(np.sqrt(variance), rel=0.005)


def test_matched_pairs_get_the_paired_t_test():
    data = trial(200, dying=False).assign(pair=np.arange(200) // 2, A=np.arange(200) % 2)
    data["Y"] += np.sin(data["pair"]) * 3
    results = linear(data, "Y ~ A | W | Z | X", strata="pair")
    paired = stats.ttest_rel(data["Y"][1::2], data["Y"][::2])
    row = results.other_estimands.loc["survivors_only"]
    assert row["estimate"] / row["se"] == pytest.approx(paired.statistic)
    assert "too small to be covariates" in flat(results)


def test_strata_with_one_arm_are_left_out_and_counted():
    data = trial(600, chance=[0.5, 0.5, 0.3, 0.0])
    with pytest.warns(UserWarning, match=r"150 of 600 rows, in 1 stratum.*'3'.*population has"):
        results = linear(data, strata="stratum")
    assert_same(results, linear(data.query("stratum < 3"), strata="stratum"))
    assert results.flow.loc["left out"].tolist() == [0, 150]
    with pytest.raises(ValueError, match="No stratum of 'site' has both arms.*groups="):
        linear(data.assign(site=2 * data["stratum"] + data["A"]), strata="site")


def test_strata_may_be_given_in_any_form():
    data = trial(600, chance=UNEQUAL)
    data = data.assign(
        high=data["stratum"] > 1, parity=np.where(data["stratum"] % 2, "odd", "even")
    )
    results = linear(data, strata="stratum")
    assert_same(linear(data, strata=["high", "parity"]), results)
    assert_same(linear(data, strata=data["stratum"].iloc[::-1]), results)
    # A column that the formula lacks becomes a covariate.
    assert_same(linear(data, "Y ~ A | W | Z | X", strata="stratum"), results)
    arrays = (data[name] for name in ("Y", "A", "D", "W", "Z", "X"))
    built = ProxCSE(*arrays, design="randomized", strata=data["stratum"].to_numpy())
    assert_same(built.fit("linear"), results)
    assert "strata=..." in built.fit("linear").report().as_text()


def test_a_band_of_a_proxy_does_not_become_a_covariate():
    data = trial().assign(band=lambda d: pd.qcut(d["W"], 3), old=lambda d: d["X"] > 0)
    results = linear(data, "Y ~ A | W | Z | X", strata=["band", "old"])
    assert "Baseline X, C(old) Time" in flat(results)


def test_a_row_without_a_stratum_is_dropped():
    data = trial()
    with pytest.warns(MissingDataWarning, match="Dropped 5 of 400.*strata"):
        results = linear(data, strata=data["stratum"].mask(data.index < 5))
    assert_same(results, linear(data.iloc[5:], strata="stratum"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": "stratum", "design": "observational"}, "design='randomized'"),
        ({"strata": "stratun"}, "Did you mean 'stratum'"),
        ({"strata": ["stratum", "D"]}, "'D', which is the event"),
        ({"strata": "U"}, "No stratum of 'U' has both arms"),
    ],
)
def test_bad_strata_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        linear(trial(), **options)
