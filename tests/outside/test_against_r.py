"""Agreement with the stored answers of R's survival, mice and estimatr. See README.rst."""

from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from proxcse import ProxCSE, landmark, pool

HERE = Path(__file__).parent
EXACT = 1e-10
POOLED = ["estimate", "se", "df", "pvalue"]
LIMITS = ["lower", "upper"]
# The oldest supported SciPy finds the quantiles of Student's t only to about 1e-9.
THROUGH_QUANTILE = 1e-6


def given(name):
    return pd.read_csv(HERE / "inputs" / f"{name}.csv", index_col="id")


def answer(name, *index):
    table = pd.read_csv(HERE / "answers" / f"{name}.csv", comment="#")
    return table.set_index(list(index)).sort_index()


def assert_close(ours, theirs, rtol=EXACT):
    assert_allclose(ours, theirs, rtol=rtol, equal_nan=False)


def fit(table, event="D", **options):
    model = ProxCSE.from_formula("Y ~ A | W | Z | X", table, event, design="randomized", **options)
    return model.fit("linear", comparator=False)


def at_month_12(censoring):
    return landmark(
        given("follow_up"),
        id="id",
        followup="month",
        status="died",
        at=12,
        outcome="Y",
        baseline=["A", "X", "W", "Z"],
        censoring=censoring,
    )


def pooled(groups=None):
    trial, draws = given("trial"), given("imputations")
    completed = [trial.assign(Y=draws[name].combine_first(trial["Y"])) for name in draws]
    return pool([fit(each, groups=groups) for each in completed]).summary_frame()


def df_of_interval(row):
    """Return the degrees of freedom behind 95% limits, which other_estimands does not show."""
    critical = (row["upper"] - row["estimate"]) / row["se"]
    return optimize.brentq(lambda df: stats.t.ppf(0.975, df) - critical, 0.5, 1e3)


@cache
def beside_cr2(study, groups, with_the_dead=True):
    """Return the package's estimates with clusters, and estimatr's."""
    table = given(study)
    results = fit(table if with_the_dead else table[table["D"] == 0], groups=groups)
    differences = ["survivors_only"] + ["survival_difference"] * with_the_dead
    plain = results.other_estimands.loc[differences].drop(columns="question")
    ours = pd.concat(
        [results.summary_frame(), plain.assign(df=plain.apply(df_of_interval, axis=1))]
    )
    return ours, answer("estimatr", "study", "groups", "term").loc[study, groups]


def test_deaths_and_censorings_tie_in_every_month_up_to_the_landmark():
    kinds = given("follow_up").groupby("month")["died"].nunique()
    assert (kinds.loc[range(1, 13)] == 2).all()


@pytest.mark.parametrize(("censoring", "column"), [("1", "km"), ("A", "km_by_arm")])
def test_kaplan_meier_weights_are_survfits(censoring, column):
    theirs = answer("survival_weights", "id")[column]
    assert_close(at_month_12(censoring)["weight"].loc[theirs.index], theirs)


@pytest.mark.parametrize(
    ("censoring", "column"), [("~ X", "cox_one"), ("A + X + stage", "cox_three")]
)
def test_cox_weights_are_coxphs_with_breslows_ties(censoring, column):
    theirs = answer("survival_weights", "id")[column]
    # The model is the same, but the package's optimiser stops at a gradient of 1e-7.
    assert_close(at_month_12(censoring)["weight"].loc[theirs.index], theirs, rtol=1e-6)


@pytest.mark.parametrize("arm", [0, 1])
def test_weighted_survival_is_the_arms_kaplan_meier(arm):
    results = fit(at_month_12("A"), "event", weights="weight", a_d=arm)
    theirs = answer("survival_arms", "A")["survival"]
    assert_close(results.params["survival"], theirs[arm])
    difference = results.other_estimands.loc["survival_difference", "estimate"]
    assert_close(difference, theirs[1] - theirs[0])


def test_pooled_fits_are_those_that_r_fits_and_pools():
    theirs = answer("mice", "term")
    ours = pooled().loc[["cse", "psi_0"]]
    assert_close(ours[[*POOLED, "fmi"]], theirs[[*POOLED, "fmi"]])
    assert_close(ours[LIMITS], theirs[LIMITS], THROUGH_QUANTILE)


def test_pooling_with_clusters_has_mices_barnard_rubin_df():
    theirs = answer("mice_clusters", "term")
    ours = pooled("clinic").loc[["cse", "psi_0", "psi_1"]]
    assert_close(ours[POOLED], theirs[POOLED])
    assert_close(ours[LIMITS], theirs[LIMITS], THROUGH_QUANTILE)
    # mice puts these small df into fmi, which is then large even if nothing is missing.
    # The package keeps Rubin's df there, as mice does for a large sample.
    assert_close(ours["fmi"], theirs["fmi_large_sample"])


@pytest.mark.parametrize("groups", ["clinic", "region"])
class TestUnequalClusters:
    """A clinic lies in one arm, and a region holds both."""

    def test_the_estimates_are_the_regressions(self, groups):
        ours, theirs = beside_cr2("trial", groups)
        assert_close(ours.loc[theirs.index, "estimate"], theirs["estimate"])

    def test_survival_has_the_cr2_error(self, groups):
        ours, theirs = beside_cr2("trial", groups)
        rows = ["survival", "survival_difference"]
        assert_close(ours.loc[rows, "se"], theirs.loc[rows, "se"])

    def test_mean_outcomes_have_the_cr2_error_if_nobody_dies(self, groups):
        ours, theirs = beside_cr2("trial", groups, with_the_dead=False)
        rows = ["psi_0", "survivors_only"]
        assert_close(ours.loc[rows, "se"], theirs.loc[rows, "se"])

    def test_errors_of_the_outcome_are_near_cr2_if_some_die(self, groups):
        # A cluster's share of its arm counts the dead, whom the regressions never see.
        # For cse, one leverage for each cluster also stands for CR2's matrix.
        ours, theirs = beside_cr2("trial", groups)
        rows = ["psi_0", "survivors_only", "cse"]
        assert_close(ours.loc[rows, "se"], theirs.loc[rows, "se"], rtol=0.01)


def test_df_are_bell_and_mccaffreys_if_all_clusters_are_alike():
    # With half of each arm dead, all squared residuals are equal, and so are the variances
    # that the package gives to equal clusters.
    ours, theirs = beside_cr2("balanced", "clinic")
    assert_close(ours.loc["survival", ["se", "df"]], theirs.loc["survival", ["se", "df"]])
    # The package subtracts one degree of freedom in all, and CR2 one for each arm's mean.
    row = "survival_difference"
    assert_close(ours.loc[row, "df"], theirs.loc[row, "df"] + 1, THROUGH_QUANTILE)


@pytest.mark.parametrize(
    ("groups", "ratios"),
    [
        ("clinic", [0.25, 0.51, 0.51, 0.70, 0.50]),
        ("region", [0.68, 0.92, 0.87, 0.98, 0.99]),
    ],
)
def test_df_fall_short_of_bell_and_mccaffreys_if_clusters_differ(groups, ratios):
    # This records a known difference, and the ratios are measured. estimatr's df assume
    # independent rows of one variance. The package's use each cluster's own squared
    # residuals, and a correlation within clusters.
    ours, theirs = beside_cr2("trial", groups)
    rows = ["survival", "survival_difference", "psi_0", "survivors_only", "cse"]
    assert_allclose(ours.loc[rows, "df"] / theirs.loc[rows, "df"], ratios, atol=0.01)
