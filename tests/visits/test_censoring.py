"""Censoring weights from ``landmark``."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from proxcse import OverlapWarning, datasets, landmark

from helpers import quick, warns


def cohort(n=600, whole=False, rate=0.06):
    """Return patients whose censoring and death both depend on x."""
    rng = np.random.default_rng(0)
    x, u = rng.standard_normal((2, n))
    death, leaving = rng.exponential([np.exp(-0.7 * x) / 0.06, np.exp(-0.5 * x) / rate])
    if whole:
        death, leaving = np.ceil(death), np.ceil(leaving)
    columns = {"id": np.arange(n), "end": np.minimum(death, leaving), "dead": death <= leaving}
    columns |= {name: u + rng.standard_normal(n) for name in ("W", "Z", "Y")}
    return pd.DataFrame(columns | {"x": x, "arm": rng.integers(2, size=n)})


def reshape(patients, censoring, at=6, baseline=("arm", "W", "Z")):
    last = patients[patients["end"] >= at].assign(t=at)
    visits = pd.concat([patients.assign(t=0, Y=np.nan), last])
    names = {"id": "id", "time": "t", "followup": "end", "status": "dead", "outcome": "Y"}
    return landmark(visits, **names, at=at, window=0, baseline=baseline, censoring=censoring)


def kaplan_meier(time, event, at):
    curve = SurvfuncRight(time, event)
    return curve.surv_prob[curve.surv_times <= at][-1]


@pytest.mark.parametrize("whole", [False, True], ids=["distinct", "tied"])
@pytest.mark.parametrize("arm", [0, 1])
def test_survival_is_kaplan_meiers(whole, arm):
    patients = cohort(whole=whole)
    table = reshape(patients, "arm")
    results = quick(
        table, "Y ~ arm | W | Z", "event", design="randomized", weights="weight", a_d=arm
    )
    own = patients[patients["arm"] == arm]
    assert results.params["survival"] == pytest.approx(kaplan_meier(own["end"], own["dead"], 6))
    assert table["weight"].eq(0).equals(table["event"].isna())


@pytest.mark.filterwarnings("ignore::proxcse.MissingDataWarning")
def test_pbc_at_eight_years():
    visits = datasets.load_pbc_visits()
    names = {"id": "id", "time": "day", "followup": "futime", "status": "status"}
    patients = landmark(
        visits,
        **names,
        event_values=["transplant", "dead"],
        at=2922,
        window=365,
        outcome="bili",
        baseline=["arm", "bili", "ast"],
        censoring="arm",
        completers=False,
    )
    results = quick(
        patients,
        "np.log(bili) ~ arm | np.log(bili_0) | np.log(ast)",
        "event",
        treated="penicillamine",
        design="randomized",
        missing="impute",
        weights="weight",
    )
    placebo = visits.query("arm == 'placebo'").groupby("id").first()
    expected = kaplan_meier(placebo["futime"], placebo["status"] != "censored", 2922)
    assert results.params["survival"] == pytest.approx(expected)


def test_one_curve_for_everybody():
    patients = cohort(whole=True)
    table = reshape(patients, "1")
    survival = table["weight"][table["event"] == 0].sum() / len(table)
    assert survival == pytest.approx(kaplan_meier(patients["end"], patients["dead"], 6))


def test_cox_weights_are_breslows():
    patients = cohort(300)
    time, censored = patients["end"].clip(upper=6), ~patients["dead"] & (patients["end"] < 6)
    columns = patients[["x", "arm"]].to_numpy()
    risk = np.exp(columns @ PHReg(time, columns, status=censored).fit().params)
    jumps = {t: 1 / risk[time >= t].sum() for t in time[censored]}
    hazard = np.array([sum(jump for t, jump in jumps.items() if t < end) for end in time])
    expected = np.where(censored, 0, np.exp(hazard * risk))
    for formula in ("x + arm", "~ C(arm) + I(1000 * x + 5) + x"):
        np.testing.assert_allclose(reshape(patients, formula)["weight"], expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::proxcse.OverlapWarning")
def test_cox_weights_remove_the_bias_of_dependent_censoring():
    patients = cohort(4000, rate=0.1)
    truth = np.exp(-6 * 0.06 * np.exp(0.7 * patients["x"])).mean()
    errors = {}
    for censoring in ("1", "~ x"):
        table = reshape(patients, censoring).dropna(subset="event")
        errors[censoring] = abs(np.average(table["event"] == 0, weights=table["weight"]) - truth)
    assert errors["~ x"] < 0.02
    assert errors["~ x"] < errors["1"]


def test_a_level_without_censoring_has_weights_of_one():
    patients = cohort()
    patients["dead"] |= patients["arm"] == 1
    for censoring in ("arm", "~ arm"):
        weights = reshape(patients, censoring)["weight"]
        np.testing.assert_allclose(weights[patients["arm"] == 1], 1, atol=1e-4)
    assert reshape(patients.assign(dead=True), "x + arm")["weight"].eq(1).all()


def test_extreme_weights_draw_a_warning():
    with warns("extreme censoring weights", OverlapWarning):
        reshape(cohort(rate=0.7), "arm")
    patients = cohort()
    patients.loc[(patients["arm"] == 1) & (patients["end"] > 5), ["end", "dead"]] = [5, False]
    with warns("extreme censoring weights", OverlapWarning) as found:
        reshape(patients, "arm")
    assert "level 1 of 'arm'" in str(found[0])


@pytest.mark.parametrize(
    ("censoring", "message"),
    [
        ("x", "censoring='~ x' for a Cox model"),
        ("arms", "Did you mean 'arm'"),
        ("arm + end", "'end', which describes the end"),
        ("dead ~ arm", "'dead', which describes the end"),
        ("arm | x", "must list terms"),
        (["arm"], "column's name or a formula"),
        ("arm + gappy", "'gappy', whose baseline value is missing for 1 "),
    ],
)
def test_misuse(censoring, message):
    patients = cohort()
    with pytest.raises(ValueError, match=message):
        reshape(patients.assign(gappy=patients["x"].mask(patients.index == 0)), censoring)


def test_cox_warns_when_late_entrants_cannot_reach_the_landmark():
    patients = cohort(rate=1e-6)
    cut_off = 12 - 9 * (patients["x"].rank() / len(patients))
    patients = patients.assign(dead=patients["end"] < cut_off, end=patients["end"].clip(0, cut_off))
    with warns("extreme censoring weights", OverlapWarning) as found:
        assert np.isfinite(reshape(patients, "~ x")["weight"]).all()
    assert "censoring='~ x'" in str(found[0])


def test_cox_warns_of_a_level_that_nobody_outlasts():
    patients = cohort()
    patients.loc[(patients["arm"] == 0) & (patients["end"] > 5), ["end", "dead"]] = [5, False]
    with warns("extreme censoring weights", OverlapWarning) as found:
        reshape(patients, "x + arm")
    assert "censoring='x + arm'" in str(found[0])


@pytest.mark.filterwarnings("ignore::proxcse.OverlapWarning")
def test_cox_takes_a_rare_large_dose_as_it_is():
    patients = cohort()
    patients["x"] = np.select([patients["x"] > 1.3, patients["x"] > 0.3], [10.0, 1.0], 0.0)
    time, censored = patients["end"].clip(upper=6), ~patients["dead"] & (patients["end"] < 6)
    risk = np.exp(patients["x"] * PHReg(time, patients[["x"]], censored).fit().params[0])
    steps = censored / [risk[time >= each].sum() for each in time]
    hazard = risk * [steps[time < each].sum() for each in time]
    np.testing.assert_allclose(reshape(patients, "~ x")["weight"], ~censored * np.exp(hazard), 1e-4)


@pytest.mark.filterwarnings("error")
def test_the_censoring_formula_can_fill_gaps():
    patients = cohort()
    patients["x"] = 170 + patients["x"].mask(patients.index % 9 == 0)
    by_hand = patients.assign(filled=patients["x"].fillna(0), gap=patients["x"].isna())
    np.testing.assert_allclose(
        reshape(patients, "x.fillna(0) + x.isna()")["weight"],
        reshape(by_hand, "filled + gap")["weight"],
    )


def test_a_date_of_entry_counts_as_days():
    patients = cohort().assign(x=lambda table: (30 * table["x"]).round())
    dated = patients.assign(x=pd.Timestamp("2020-06-01") + pd.to_timedelta(patients["x"], "D"))
    np.testing.assert_allclose(reshape(dated, "~ x")["weight"], reshape(patients, "~ x")["weight"])


@pytest.mark.parametrize(("cause", "expected"), [("Y", 1), ("x", 0)])
def test_leaving_after_a_bad_visit_draws_a_warning(cause, expected):
    patients = cohort(rate=1e-6).assign(Y=lambda table: table["Y"] + table["x"])
    leaves = (patients["end"] > 3) & (patients[cause] < -0.5) & (patients.index % 2 == 0)
    patients.loc[leaves, ["end", "dead"]] = [3, False]
    visits = pd.concat([patients[patients["end"] >= t].assign(t=t) for t in (0, 3, 6)])
    names = {"id": "id", "time": "t", "followup": "end", "status": "dead", "outcome": "Y"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        landmark(visits, **names, at=6, window=0, censoring="arm + x")
    assert sum(each.message.code == "leavers" for each in caught) == expected
