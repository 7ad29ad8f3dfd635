"""The familiar comparisons, the ratio, and balance, against direct calculations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from proxcse import Linear, datasets
from proxcse.results import record_of

from helpers import model, quick

pytestmark = pytest.mark.filterwarnings(
    "ignore::proxcse.MissingDataWarning",
    "ignore::proxcse.MisspecificationWarning",
)


def trimmed_bounds(data):
    """Give every survivor a mass, and keep the lowest or highest of the arm with more."""
    arm, dead, outcome = data[["A", "D", "Y"]].to_numpy(float).T
    survival = np.array([1 - dead[arm == a].mean() for a in (0, 1)])
    more = survival.argmax()
    y = np.sort(outcome[(arm == more) & (dead == 0)])
    masses = np.clip(len(y) * survival.min() / survival.max() - np.arange(len(y)), 0, 1)
    means = [np.average(y, weights=each) for each in (masses, masses[::-1])]
    gaps = np.array(means) - outcome[(arm != more) & (dead == 0)].mean()
    return np.sort(gaps if more == 1 else -gaps)


@pytest.mark.parametrize("outcome", [np.asarray, np.round, lambda y: 1.0 * (y > 1.5)])
@pytest.mark.parametrize(("swap", "a_d"), [(0, 0), (1, 0), (1, 1)])
def test_bounds_match_direct_trimming_with_ties_and_weights(data, outcome, swap, a_d):
    data = data.assign(Y=outcome(data["Y"]), A=data["A"] ^ swap, w=1 + data.index % 3)
    table = quick(data, design="randomized", a_d=a_d, weights="w").other_estimands
    expected = trimmed_bounds(data.loc[data.index.repeat(data["w"])])
    np.testing.assert_allclose(table["estimate"][["sace_lower", "sace_upper"]], expected)


def test_the_bounds_errors_match_the_bootstrap():
    data = datasets.simulate(1500, "randomized", "strong", rng=1)
    # Near equal survival the bounds have a kink, which the bootstrap feels.
    data["D"] |= (data["A"] == 1) & (data.index % 4 == 0)
    draws = [trimmed_bounds(data.sample(frac=1, replace=True, random_state=s)) for s in range(200)]
    table = quick(data, design="randomized").other_estimands
    np.testing.assert_allclose(table["se"].iloc[2:4], np.std(draws, axis=0), rtol=0.15)


def test_the_plain_differences_are_regressions_and_marked_outside_a_trial(data, clean):
    table = clean.other_estimands
    for name, formula in (("survival_difference", "I(1 - D) ~ A"), ("survivors_only", "Y ~ A")):
        fit = smf.ols(formula, data).fit(cov_type="HC0")
        assert table.loc[name, "estimate"] == pytest.approx(fit.params["A"])
        assert table.loc[name, "se"] == pytest.approx(fit.bse["A"], rel=0.002)
        assert table.loc[name, "question"].startswith("unadjusted")
    assert table["estimate"].iloc[2:4].isna().all()
    assert "randomized" in table.loc["sace_lower", "question"]
    assert "survivors_only" in clean.summary(other_estimands=True).as_csv()


def test_the_ratio_has_a_log_scale_interval(data):
    results = quick(data.assign(Y=data["Y"] > 1))
    psi, ratio = results.params[["psi_1", "psi_0"]], results.ratio()
    gradient = [1, -1] / psi
    log_se = np.sqrt(gradient @ results.cov_params().iloc[1:3, 1:3] @ gradient)
    assert (ratio.estimate, ratio.se / ratio.estimate) == pytest.approx(
        (psi.iloc[0] / psi.iloc[1], log_se)
    )
    np.testing.assert_allclose(
        np.log(ratio.conf_int(0.1) / ratio.estimate), [-1.644854 * log_se, 1.644854 * log_se], 1e-6
    )
    with pytest.raises(ValueError, match="psi_0 is -.*positive"):
        quick(data.assign(Y=data["Y"] - 1.6)).ratio()


def test_linear_weights_balance_w_and_the_covariates_but_not_z(data, clean):
    table = clean.diagnostics.balance
    assert table.drop("Z").filter(like="after").abs().max(axis=None) < 1e-10
    assert abs(table.loc["Z", "q1_after"]) > 0.01
    assert table.loc["XT_1"].isna().tolist() == [True, True, False, False]
    treated, control = (data.query(f"A == {arm} and D == 0")["XT_1"] for arm in (1, 0))
    spread = np.sqrt((treated.var(ddof=0) + control.var(ddof=0)) / 2)
    assert table.loc["XT_1", "q1_before"] == pytest.approx(
        (treated.mean() - control.mean()) / spread
    )
    assert list(model(data, design="randomized").fit().diagnostics.balance) == [
        "q1_before",
        "q1_after",
    ]


def with_lost_outcomes(data):
    return data.assign(Y=data["Y"].mask((data["A"] == 1) & (data.index % 3 == 0)))


@pytest.mark.parametrize("options", [{}, {"a_d": 1}, {"weights": "w", "groups": "site"}], ids=str)
@pytest.mark.parametrize("design", ["observational", "randomized"])
def test_survival_counts_the_rows_that_were_dropped(data, design, options):
    data = data.assign(w=1 + data.index % 3, site=data.index // 3)
    # One site loses all its rows.
    data.loc[:2, ["A", "D", "Y"]] = [1, 0, 0.0]
    gappy = with_lost_outcomes(data.assign(XT_1=data["XT_1"].mask(data.index < 3)))
    whole, dropped = (quick(each, design=design, **options) for each in (data, gappy))
    assert dropped.nobs < whole.nobs
    rows = ["survival_difference", "survival_effect"], ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(dropped.other_estimands.loc[rows], whole.other_estimands.loc[rows])


def test_the_bounds_trim_by_every_known_death(data):
    # Each survivor has a twin, so losing one outcome of each pair changes no distribution.
    twins = data.loc[data.index.repeat(2)].reset_index(drop=True)
    gappy = twins.assign(Y=twins["Y"].mask((twins["A"] == 1) & (twins.index % 2 == 0)))
    table = quick(gappy, design="randomized").other_estimands
    np.testing.assert_allclose(
        table["estimate"][["sace_lower", "sace_upper"]], trimmed_bounds(data)
    )


def test_rows_without_an_event_or_an_arm_do_not_count(data):
    gappy = data.astype(float)
    gappy.loc[:9, "D"], gappy.loc[10:19, "A"] = np.nan, np.nan
    found, expected = (quick(each).other_estimands["estimate"] for each in (gappy, data[20:]))
    np.testing.assert_allclose(found, expected)


def test_deaths_without_a_baseline_value_still_count(data):
    twins = data.loc[data.index.repeat(2)].reset_index(drop=True)
    lost = (twins["A"] == 1) & (twins["D"] == 1) & (twins.index % 2 == 0)
    gappy = twins.assign(W=twins["W"].mask(lost))

    def row(each, **options):
        return quick(each, **options).other_estimands.loc["survival_effect"]

    assert row(gappy)["estimate"] == pytest.approx(row(twins)["estimate"])
    assert f"stand for the {lost.sum()} whose" in row(gappy)["question"]

    # A row's contribution is the derivative in its weight, also if it was dropped.
    stored = record_of(quick(gappy)).analysis.fits[0].cohort.survival_effect
    for position in (lost.idxmax(), lost.idxmax() + 1):
        moved = row(gappy, weights=1 + 1e-5 * (gappy.index == position))["estimate"]
        slope = (moved - stored.value) / 1e-5
        assert stored.contributions[position, 0] == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("dose", [0.0, 1.0])
def test_a_dropped_row_may_hold_what_the_analysed_ones_do_not(data, dose):
    data = with_lost_outcomes(data).assign(dose=np.exp(data["X0_1"]), site=data.index % 2)
    dropped = data.index[data["Y"].isna() & (data["D"] == 0)]

    def estimands():
        built = model(data, "Y ~ A | W | Z | np.log(dose) + C(site)", missing="drop")
        return built.fit(comparator=False).other_estimands

    plain = estimands()
    data.loc[dropped[:2], ["dose", "site"]] = [dose, 2]
    odd = estimands()
    assert odd["estimate"].iloc[-1] == pytest.approx(plain["estimate"].iloc[-1], abs=0.02)
    assert ("could not be used" in odd["question"]["survival_effect"]) == (dose == 0)


@pytest.mark.parametrize("backend", ["linear", Linear("logit"), "pmmr"], ids=str)
def test_the_survival_effect_is_the_difference_of_two_fits(data, backend):
    treated, control = (model(data, a_d=arm).fit(backend, comparator=False) for arm in (1, 0))
    influence = treated.influence["survival"] - control.influence["survival"]
    expected = [treated.params["survival"] - control.params["survival"], influence.sem()]
    # The default's terms and tuning depend a little on which arm is the reference.
    tolerance = 0.02 if backend == "pmmr" else 1e-6
    for fit in (treated, control):
        row = fit.other_estimands.loc["survival_effect"]
        assert row[["estimate", "se"]].tolist() == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("gaps", [lambda data: data, with_lost_outcomes], ids=["whole", "dropped"])
def test_the_survival_effect_removes_hidden_confounding(gaps):
    rng = np.random.default_rng(5)
    hidden, w, z, y = rng.standard_normal((4, 20_000))
    arm = rng.random(len(y)) < expit(hidden)
    alive = rng.random(len(y)) < 0.5 + 0.1 * arm + 0.08 * hidden
    data = pd.DataFrame({"A": 1 * arm, "D": ~alive, "W": hidden + w, "Z": hidden + z, "Y": y})
    built = model(gaps(data), "Y ~ A | W | Z", missing="drop")
    table = built.fit(comparator=False).other_estimands
    assert table.loc["survival_effect", "estimate"] == pytest.approx(0.1, abs=0.025)
    assert table.loc["survival_difference", "lower"] > 0.14
