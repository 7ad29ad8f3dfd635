"""Trials that were randomized within strata."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from proxcse import ProxCSE
from proxcse.results import record_of

from helpers import assert_same, codes, described, flat, trial, trial_model, warns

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
    assert_same(linear(data), results)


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
    assert "small strata" in codes(results)


def weights_of(results):
    return pd.Series(record_of(results).analysis.fits[0].units.weights)


def test_strata_with_one_arm_are_pooled():
    data = trial()
    data["site"] = np.where(data.groupby("A").cumcount() < 2, 4 + data["A"], data["stratum"])
    results = linear(data, strata="site")
    pooled = data.assign(site=data["site"].clip(upper=4))
    share = pooled.groupby("site")["A"].transform("mean")
    by_hand = np.where(data["A"], data["A"].mean() / share, (1 - data["A"].mean()) / (1 - share))
    np.testing.assert_allclose(weights_of(results), by_hand)
    assert "pooled strata" in codes(results)
    assert "hold 4 patients" in flat(results)


def test_pooling_does_not_mix_allocations_or_rest_on_a_few_rows():
    data = trial(2000, chance=[0.2, 0.2, 0.8, 0.8]).assign(site=np.arange(2000) // 12)
    weights = weights_of(linear(data, strata=["site", "stratum"]))
    assert len(weights) == 2000
    shares = weights.groupby([data["A"], data["stratum"] > 1]).sum() / data.groupby("A").size()
    np.testing.assert_allclose(shares, 0.5, atol=0.02)
    assert weights.max() < 6


@pytest.mark.filterwarnings("ignore::proxcse.OverlapWarning")
def test_a_level_that_never_had_an_arm_is_warned_of():
    data = trial(600, chance=[0.5, 0.5, 0.3, 0.0])
    with warns("strata with one arm") as found:
        results = linear(data, strata="stratum")
    assert results.nobs == 600
    assert "25%" in str(found[0]) and "subset=" in str(found[0])
    assert "strata with one arm" in codes(results)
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
    assert described(results)["Baseline"] == "X, C(old)"


def test_a_blank_is_a_level():
    data, formula = trial(), "Y ~ A | W | Z | X"
    blank, coded = (
        data.assign(stratum=data["stratum"].mask(data.index < 30, x)) for x in (None, 9)
    )
    assert_same(linear(blank, formula, strata="stratum"), linear(coded, formula, strata="stratum"))


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
@pytest.mark.parametrize("n_lost", [1, 100])
@pytest.mark.parametrize("lost", ["Y", "D"])
def test_the_allocation_is_counted_with_the_users_weights(lost, n_lost):
    data = trial(800, chance=UNEQUAL)
    chance = np.take(UNEQUAL, data["stratum"])
    data["weight"] = np.where(data["A"], 1 / chance, 1 / (1 - chance)) * (1 + (data["X"] > 0))
    data.loc[data.index[data["D"] == 0][:n_lost], list({"Y", lost})] = np.nan
    known = data["weight"] * data["D"].notna()
    whole, own = (
        known.groupby(by).transform("sum") for by in (data.stratum, [data.stratum, data.A])
    )
    by_hand = linear(data, weights=data["weight"] * whole / own, missing="drop")
    results = linear(data, weights="weight", strata="stratum", missing="drop")
    np.testing.assert_allclose(results.params, by_hand.params, atol=0.003)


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


def test_the_names_of_pooled_strata_decide_nothing():
    data = trial(300)
    site = np.arange(300) // 4
    data.loc[site < 4, "A"] = 1
    first, renamed = (
        linear(data.assign(site=labels), "Y ~ A | W | Z", strata="site")
        for labels in (site, 900 - site)
    )
    assert "pooled strata" in codes(first)
    np.testing.assert_allclose(first.params, renamed.params)
