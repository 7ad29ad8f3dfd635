"""Dropping, imputing and pooling."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from proxcse import PMMR, MissingDataWarning, ProxCSE, datasets, load_results, pool
from proxcse.core.seeds import Seed
from proxcse.fitting.data_sets import complete

from helpers import assert_same, codes, flat, model, quick, warns

pytestmark = pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")


@pytest.fixture
def gappy(data):
    data.loc[data.query("D == 0 and A == 1").index[:12], "Y"] = np.nan
    data.loc[data.query("D == 1 and A == 0").index[:3], "W"] = np.nan
    return data


def test_drop_counts_by_column_and_arm(gappy):
    with pytest.warns(MissingDataWarning) as caught:
        results = quick(gappy)
    (message,) = [str(warning.message) for warning in caught]
    assert "Y: 12 (0 in arm 0, 12 in arm 1); W: 3 (3 in arm 0, 0 in arm 1)" in message
    assert "shifts the population" in message
    assert message in flat(results)
    assert results.nobs == 385


def test_weights_groups_and_folds_follow_the_mask(gappy):
    gappy["w"], gappy["site"], gappy["fold"] = (
        1.0 + gappy.index % 3,
        gappy.index // 2,
        gappy.index // 2 % 3,
    )
    gappy.loc[399, "w"], gappy.loc[398, "site"], gappy.loc[397, "A"], gappy.loc[396, "D"] = [
        np.nan
    ] * 4
    whole = gappy.assign(Y=gappy["Y"].mask(gappy["D"] == 1, 0)).dropna()
    by_name = model(whole, weights="w", groups="site").fit("linear", folds=whole["fold"])
    by_array = model(
        gappy, weights=gappy["w"].to_numpy(), groups=gappy["site"].tolist(), missing="drop"
    ).fit("linear", folds=gappy["fold"])
    np.testing.assert_array_equal(by_array.summary_frame()[:3], by_name.summary_frame()[:3])
    assert by_array.influence.index.equals(whole.index)


@pytest.mark.parametrize(
    ("column", "said", "unsaid"),
    [
        ("D", ["survival biased", "censoring="], ["not be typical", "survivors alone"]),
        ("A", ["never imputed"], ["not be typical", "survivors alone", "censoring="]),
        ("W", ["not be typical"], ["survivors alone", "censoring="]),
        ("Y", ["survivors alone"], ["censoring="]),
    ],
)
def test_the_advice_fits_what_is_missing(data, column, said, unsaid):
    data[column] = data[column].mask(data.index < 20)
    if column == "D":
        # Imputing would not bring these rows back.
        data.loc[:10, ["Y", "W"]] = np.nan
    with pytest.warns(MissingDataWarning) as caught:
        model(data, missing="drop")
    (warning,) = caught
    assert warning.filename.endswith("helpers.py")
    assert [words for words in said + unsaid if words in str(warning.message)] == said


def test_outcomes_after_the_event_are_counted(data, clean):
    assert "outcomes of the dead" not in codes(clean)
    data.loc[data.query("D == 1").index[:7], "Y"] = 3.0
    assert "7 outcome(s)" in flat(quick(data))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"a_d": 1, "weights": "w", "groups": "site"},
        {"design": "randomized", "a_d": 1},
        {"design": "randomized", "groups": "site", "strata": "stage"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_dropped_survivor_still_counts_as_a_survivor(data, options, tmp_path):
    data = data.assign(w=1 + data.index % 3, site=data.index // 5, stage=data.index // 5 % 2)
    gappy = data.assign(Y=data["Y"].mask((data.index % 3 == 0) | (data["site"] == 0)))
    whole, dropped = (
        model(each, missing="drop", **options).fit("linear", adjust="design" in options)
        for each in (data, gappy)
    )
    dropped.save(tmp_path / "dropped.pcse")
    pairs = [(dropped.comparator, whole.comparator)]
    for found, expected in [*pairs, (load_results(tmp_path / "dropped.pcse"), whole)]:
        assert found.params["survival"] == pytest.approx(expected.params["survival"])
        assert found.bse["survival"] == pytest.approx(expected.bse["survival"])
    if not options:
        influence = whole.influence["survival"] / whole.nobs
        expected = influence[dropped.influence.index] @ dropped.influence / dropped.nobs
        np.testing.assert_allclose(dropped.cov_params()["survival"][:3], expected[:3])


def test_raise(gappy):
    with pytest.raises(ValueError, match="Y: 12.*missing='impute'"):
        model(gappy, missing="raise")


def test_gaps_are_imputed_by_default_and_repeatably(gappy):
    blocks = (gappy[name] for name in ("Y", "A", "D", "W", "Z", ["X0_1", "X0_2"], "XT_1"))
    first, *others = (
        each.fit("linear", n_imputations=2, comparator=False)
        for each in (model(gappy, missing="impute"), model(gappy), ProxCSE(*blocks))
    )
    assert first.nobs == len(gappy)
    for other in others:
        assert_same(other, first)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            lambda d: {"Y": d["Y"].mask((d["A"] * d["Y"].notna()).cumsum() * d["A"] > 9)},
            "arm '1' has only",
        ),
        (lambda d: {"X0_1": d["X0_1"].mask(d["W"].isna(), np.inf)}, "'X0_1' has 3 infinite"),
        (lambda d: {"A": d["A"].mask(d["W"].isna(), 9)}, "two arms, but has 3"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_cannot_be_imputed_is_dropped_with_the_cause(data, change, cause):
    data.loc[397:, "W"] = np.nan
    data, formula = data.assign(**change(data)), "Y ~ A | W | Z | X0_1"
    with warns("not imputed", MissingDataWarning) as found:
        results = quick(data, formula, missing="impute")
    assert cause in str(found[0])
    assert_same(results, quick(data, formula, missing="drop"), 0)
    # An error about a cell may quote it, so the summary does not repeat that.
    assert ("has only" in cause) == (cause in flat(results))
    assert "not imputed" in codes(results)


def test_a_term_that_no_donor_defines_takes_a_donors_value(data):
    data["high"], data["low"] = 10 + data["X0_1"], data["X0_2"]
    data.loc[0, ["high", "low"]] = np.nan, 99
    prepared = model(data, "Y ~ A | W | Z | np.log(high - low)")._data
    first, *others = complete(prepared, 2, Seed(0), False)[0].sample.blocks["X0"][:, 0]
    assert first in others


def test_impute_without_gaps_is_a_plain_fit(data, clean):
    assert_same(quick(data, missing="impute"), clean, 0)


def test_imputation_keeps_observed_cells_and_draws_within_the_arm(gappy):
    gappy["Y"] += 100 * gappy["A"]
    prepared = model(gappy, missing="impute")._data
    sample, known = prepared.sample, ~np.isnan(prepared.sample.outcome)
    completed = complete(prepared, 2, Seed(0), False)[0].sample
    np.testing.assert_array_equal(completed.outcome[known], sample.outcome[known])
    assert completed.outcome[~known].min() > 90
    assert not completed.outcome[~sample.alive].any()
    assert np.isfinite(completed.blocks["W"]).all()


def test_imputation_never_learns_from_the_dead_or_the_global_state(gappy):
    gappy["sex"] = np.resize(["f", "m", "m", "f", "f", "m", None], len(gappy))

    def fit():
        return model(gappy, "Y ~ A | W | Z | X0 + sex + XT", missing="impute").fit(
            "linear", n_imputations=2
        )

    state, first = np.random.get_state()[1].copy(), fit()  # noqa: NPY002
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    gappy.loc[gappy["D"] == 1, ["Y", "XT_1"]] = 999
    assert_same(fit(), first, 0)
    assert first.nobs == 400
    assert "FMI" in flat(first)


def test_imputation_removes_the_bias_of_dropping():
    data = datasets.simulate(6000, scenario="strong", rng=1)
    full = quick(data)
    data.loc[(data["W"] > 0) & (np.arange(len(data)) % 3 > 0), "Y"] = np.nan
    imputed = model(data, missing="impute").fit("linear", n_imputations=5, comparator=False)
    assert (
        (imputed.params - full.params).abs().max()
        < 0.08
        < (quick(data).params - full.params).abs().max()
    )
    assert imputed.bse["cse"] > full.bse["cse"]


def test_pool_follows_rubins_rules(data):
    rng = np.random.default_rng(0)
    fits = [
        model(data.assign(Y=data["Y"] + rng.standard_normal(len(data))), design="randomized").fit(
            "linear"
        )
        for _ in range(4)
    ]
    pooled, estimates = pool(fits), np.array([fit.params["cse"] for fit in fits])
    between = 1.25 * estimates.var(ddof=1)
    total = np.mean([fit.bse["cse"] ** 2 for fit in fits]) + between
    df, row = 3 * (total / between) ** 2, pooled.summary_frame().loc["cse"]
    increase = between / (total - between)
    fmi = (increase + 2 / (df + 3)) / (increase + 1)
    assert row[["estimate", "se", "fmi", "df"]].tolist() == pytest.approx(
        [estimates.mean(), total**0.5, fmi, df]
    )
    assert row[["lower", "upper"]].tolist() == pytest.approx(
        stats.t.interval(0.95, df, estimates.mean(), total**0.5)
    )
    assert pooled.t_test("cse").pvalue == pytest.approx(row["pvalue"])
    assert pooled.wald_test("cse").pvalue == pytest.approx(row["pvalue"])
    assert pooled.comparator.params["cse"] == pytest.approx(
        np.mean([fit.comparator.params["cse"] for fit in fits])
    )
    assert np.isfinite(pooled.conf_int(method="weak")).all(axis=None)
    assert len(pooled.repeats) == 4
    assert "n/a" in str(pooled.diagnostics)


def test_pool_refuses_different_models(data, clean):
    for other, cause in (
        (quick(data, a_d=1), "a_d"),
        (quick(data.iloc[1:]), "rows"),
        (quick(data, "Y ~ A | W | Z"), "formula"),
    ):
        with pytest.raises(ValueError, match=cause):
            pool([clean, other])
    with pytest.raises(ValueError, match="at least 2"):
        pool([clean])


def test_weights_named_like_the_event_do_not_hide_its_gaps(data):
    data["D"] = data["D"].mask(data.index < 25)
    assert_same(quick(data, weights=pd.Series(1.0, data.index, name="D")), quick(data.iloc[25:]))


@pytest.mark.parametrize("column", ["D", "w"])
def test_losing_all_the_dead_is_an_error(data, column):
    data["w"] = 1.0
    data[column] = data[column].mask(data["D"] == 1)
    with pytest.raises(ValueError, match="only survivors would be analysed"):
        model(data, weights="w")


def test_a_column_constant_only_on_complete_rows_is_kept(data):
    data["site"] = data.index % 2
    data["X0_2"] = data["X0_2"].mask(data["site"] == 1)
    assert (
        "site"
        in model(data, "Y ~ A | W | Z | X0 + site", missing="impute")._data.sample.names["X0"]
    )


@pytest.mark.parametrize(
    "term",
    ["standardize(X0_1)", "bs(X0_1, df=4)", "I(X0_1 > X0_1.median())", "C(pd.qcut(X0_1, 3))"],
)
def test_transforms_learn_from_observed_values_alone(data, term):
    data.loc[1:150, "X0_1"] = np.nan
    imputing, dropping = (
        model(
            data, f"Y ~ A | W | Z | {term}", missing=policy, eval_env={"pd": pd}
        )._data.sample.blocks["X0"]
        for policy in ("impute", "drop")
    )
    np.testing.assert_allclose(imputing[data["X0_1"].notna()], dropping)
    assert np.isnan(imputing[1:151]).all()


def test_pooling_one_imputation_twice_warns(clean):
    with warns("identical pool", MissingDataWarning):
        assert "identical pool" in codes(pool([clean, clean]))


def test_pool_doubts_other_weights_and_refuses_another_recipe(data):
    weights = 1 + data.index % 2
    with warns("different studies", MissingDataWarning):
        pool([quick(data.assign(w=each), weights="w") for each in (weights, 3 - weights)])
    recipes = (PMMR(), PMMR(adaptive=False))
    fits = [model(data).fit(each, n_folds=2, n_repeats=1, comparator=False) for each in recipes]
    with pytest.raises(ValueError, match="in its backend"):
        pool(fits)


@pytest.mark.parametrize("clustered", [False, True])
def test_rows_to_impute_need_no_fold(data, clustered):
    units = pd.Series(np.arange(len(data)) // (4 if clustered else 1), data.index)
    gappy = data.assign(W=data["W"].mask(np.arange(len(data)) < 10))
    built = model(gappy, groups=units if clustered else None)
    options = {"comparator": False, "n_imputations": 2}
    expected = built.fit("linear", folds=units % 3, **options)
    for none in (np.nan, -1):
        folds = (units % 3).mask(gappy["W"].isna(), none)
        assert_same(built.fit("linear", folds=folds, n_folds=3, **options), expected)
    with pytest.raises(ValueError, match="folds is missing in 1 "):
        built.fit("linear", folds=(units % 3).mask(np.arange(len(data)) == 10))
