"""``landmark`` on a study's own tables: two of them, with parameters, dates and untidy endings."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from proxcse import MissingDataWarning, landmark

from helpers import warns

pytestmark = pytest.mark.filterwarnings("error")

NAMES = {"id": "id", "time": "day", "followup": "end", "status": "died", "outcome": "qol"}
OPTIONS = NAMES | {"at": 100, "window": 10, "baseline": ["age", "qol"], "earlier": [50]}


def study(seed=0, n=60):
    """Return patients and visits. Some die, leave, miss visits or are never seen at all."""
    rng = np.random.default_rng(seed)
    end = np.minimum(rng.integers(1, 400, n), rng.choice([95, 200], n))
    patients = pd.DataFrame({"id": np.arange(n), "age": rng.normal(60, 8, n), "end": 1.0 * end})
    patients["died"] = 1 * ((end % 3 > 0) & (end != 95) & (end != 200))
    days = np.array([[0], [50], [100]]) + rng.integers(-12, 13, (3, n)) * [[0], [1], [1]]
    visits = pd.DataFrame({"id": np.tile(np.arange(n), 3), "day": 1.0 * days.ravel()})
    visits["qol"], visits["lab"] = rng.normal(50, 10, (2, 3 * n))
    kept = (visits["day"] <= end[visits["id"]]) & (rng.random(3 * n) < 0.9) & (visits["id"] > 1)
    return patients, visits[kept].reset_index(drop=True)


PATIENTS, VISITS = study()


def reshape(visits=VISITS, patients=PATIENTS, **options):
    return landmark(visits, patients=patients, **OPTIONS | options)


def quietly(*tables, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return reshape(*tables, **options)


def same(found, expected=None):
    expected = reshape() if expected is None else expected
    assert list(found.columns) == list(expected.columns)
    np.testing.assert_array_equal(found.astype(float), expected.astype(float))


def one_by_one(patient, visits):
    """The manual's rules, for one patient."""
    own = visits[visits["id"] == patient.id].sort_values("day")

    def nearest(day, name="qol"):
        near = own[(own["day"] - day).abs() <= 10]
        return near[name].iloc[(near["day"] - day).abs().argmin()] if len(near) else np.nan

    if patient.died and patient.end <= 100:
        event = 1
    else:
        event = 0 if patient.end >= 100 or not np.isnan(nearest(100)) else np.nan
    lab = nearest(50, "lab") if event == 0 else np.nan
    outcome = nearest(100) if event == 0 else np.nan
    return [patient.age, nearest(0), lab, nearest(50), outcome, event]


@pytest.mark.parametrize("seed", range(4))
def test_every_patient_gets_what_the_rules_say(seed):
    patients, visits = study(seed)
    found = quietly(
        visits.sample(frac=1, random_state=0), patients[::-1], history="lab", history_times=50
    )
    assert list(found.columns) == ["age", "qol_0", "lab_1", "qol_at_50", "qol", "event"]
    np.testing.assert_array_equal(found, [one_by_one(p, visits) for p in patients.itertuples()])


def test_a_joined_table_keeps_the_patients_without_a_visit():
    same(reshape(PATIENTS.merge(VISITS, how="left"), None))


def as_dates(convert):
    start = pd.Timestamp("2021-03-01") + pd.to_timedelta(3 * PATIENTS["id"], "D")
    ends = start + pd.to_timedelta(PATIENTS["end"], "D")
    days = start[VISITS["id"]].reset_index(drop=True) + pd.to_timedelta(VISITS["day"], "D")
    return VISITS.assign(day=convert(days)), PATIENTS.assign(first=start, end=convert(ends))


@pytest.mark.parametrize(
    "convert",
    [
        lambda dates: dates,
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.strftime("%Y-%m-%d"),
        lambda dates: (dates + pd.Timedelta(hours=15)).dt.tz_localize("Europe/Oslo"),
        lambda dates: dates.dt.tz_localize("Europe/Oslo").astype(str),
    ],
    ids=["timestamps", "dates", "text", "afternoons", "offsets"],
)
def test_dates(convert):
    same(reshape(*as_dates(convert), start="first"))


def test_everything_at_once():
    visits, patients = as_dates(lambda dates: dates)
    visits = visits.melt(["id", "day"], var_name="code")
    visits, patients = (
        pl.from_pandas(each.assign(site=each["id"] // 7, id=each["id"] % 7))
        for each in (visits, patients.assign(died=np.where(patients["died"], "Y", "")))
    )
    options = {"outcome": ["qol", "lab"], "censoring": "~ age"}
    found = reshape(
        visits, patients, id=["site", "id"], start="first", parameter=("code", "value"), **options
    )
    same(found, reshape(**options))
    assert found.index.names == ["site", "id"]
    same(found[["lab_at_50", "lab"]], reshape(outcome="lab")[["lab_at_50", "lab"]])


def test_completers_can_be_censored():
    completed = (PATIENTS["end"] == 95) & reshape()["qol"].notna()
    assert completed.any()
    assert reshape()["event"][completed].eq(0).all()
    assert reshape(completers=False)["event"][completed].isna().all()


def test_unmeasured_leavers_in_the_window_are_kept_by_following_the_advice():
    patients = PATIENTS.assign(end=95.0, died=0)
    visits = VISITS[VISITS["day"] <= 95]
    with warns("unmeasured leavers", MissingDataWarning):
        before = reshape(visits, patients)
    after = quietly(visits, patients, at=95, window=(5, 15))
    assert after["event"].eq(0).all()
    assert after["qol"].equals(before["qol"])


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_visits_after_the_event_are_ignored_and_counted(value):
    dead = PATIENTS[PATIENTS["died"] == 1]
    late = pd.DataFrame({"id": dead["id"], "day": dead["end"] + 1, "qol": value})
    with warns("rows after the event", MissingDataWarning) as found:
        same(reshape(pd.concat([VISITS, late])))
    assert f" {len(late)} rows" in str(found[0])


def test_a_patient_who_was_measured_was_alive():
    measured = reshape()["qol"].notna() & (PATIENTS["died"] == 0)
    measured &= PATIENTS["end"] == 95
    same(reshape(patients=PATIENTS.assign(end=PATIENTS["end"].mask(measured))))
    with warns("measured after follow-up", MissingDataWarning):
        same(reshape(patients=PATIENTS.assign(end=PATIENTS["end"].mask(measured, 20))))


def test_an_empty_row_shows_nobody_alive():
    censored = PATIENTS["id"][reshape()["event"].isna()]
    same(reshape(pd.concat([VISITS, pd.DataFrame({"id": censored, "day": 100.0})])))


def test_carried_rows_are_no_measurements():
    last = VISITS.sort_values("day").groupby("id").tail(1).query("day < 90").assign(DTYPE="LOCF")
    same(reshape(pd.concat([VISITS, last])))
    with warns("imputed rows", MissingDataWarning) as found:
        same(reshape(pd.concat([VISITS, last.assign(day=100.0)])))
    assert f" {len(last)} rows" in str(found[0])


def test_a_history_does_not_depend_on_having_an_outcome():
    blanked = VISITS.assign(qol=VISITS["qol"].mask((VISITS["day"] > 80) & (VISITS["id"] % 2 > 0)))
    options = {"history": "lab", "history_times": [50, 100]}
    columns = ["lab_1", "lab_2"]
    same(quietly(blanked, **options)[columns], quietly(**options)[columns])


def test_a_history_time_inside_the_window_counts_if_it_precedes_every_outcome():
    visits = pd.DataFrame({"id": 2, "day": [0, 92, 100], "qol": [1, None, 3], "lab": [4, 5, 6]})
    patient = pd.DataFrame({"id": [2], "age": 60, "end": 200, "died": 0})
    assert reshape(visits, patient, history="lab", history_times=95)["lab_1"].item() == 5
    with warns("history stops early", MissingDataWarning):
        assert reshape(visits, patient, history="lab")["lab_1"].isna().item()


def test_a_table_with_a_row_per_patient():
    expected = reshape(censoring="~ age", history="lab", earlier=[50]).drop(columns="qol_at_50")
    wide = PATIENTS.join(expected[["qol_0", "qol"]]).assign(lab=expected["lab_1"])
    options = {"time": None, "window": None, "earlier": (), "baseline": ["age", "qol_0"]}
    with warns("measured after follow-up", MissingDataWarning):
        same(reshape(wide, None, censoring="~ age", history="lab", **options), expected)
    carried = wide.assign(qol=wide["qol"].fillna(0), DTYPE=np.where(wide["qol"].isna(), "LOCF", ""))
    same(quietly(carried, None, **options)[["qol", "event"]], expected[["qol", "event"]])
    strict = reshape(wide, None, completers=False, **options)
    assert strict["event"].equals(reshape(completers=False)["event"])


@pytest.mark.parametrize("factor", [4.35, 7, 12, 30.4])
def test_mismatched_units_in_both_directions(factor):
    with pytest.raises(ValueError, match="'end'.*same unit"):
        reshape(patients=PATIENTS.assign(end=PATIENTS["end"] / factor))
    with pytest.warns(UserWarning) as caught:
        reshape(patients=PATIENTS.assign(end=PATIENTS["end"] * factor))
    assert caught[0].message.code == "follow-up in another unit"


def test_mismatched_units_when_visits_go_on_after_the_event():
    ends = np.minimum(60 + 20 * PATIENTS["id"], 730)
    patients = PATIENTS.assign(end=ends, died=ends < 730)
    visits = pd.concat([patients[["id"]].assign(day=week, qol=1.0) for week in (0, 26, 52)])
    with warns("follow-up in another unit"):
        reshape(visits, patients, at=52, window=4, earlier=())


def test_long_follow_up_in_one_unit_draws_no_warning():
    reshape(patients=PATIENTS.assign(end=PATIENTS["end"].replace(200, 2000)))


@pytest.mark.parametrize(
    ("visits", "patients", "options", "code"),
    [
        (VISITS, PATIENTS, {"earlier": ()}, "unused earlier outcomes"),
        (VISITS, PATIENTS, {"earlier": [20]}, "earlier outcomes missed"),
        (VISITS, PATIENTS, {"at": 25, "earlier": ()}, "no outcomes"),
        (VISITS, PATIENTS[:-1], {}, "visits of no patient"),
        (VISITS.assign(age=1), PATIENTS, {}, "tables differ"),
        (
            VISITS.assign(day=VISITS["day"].mask(VISITS.index == 0)),
            PATIENTS,
            {},
            "undated measurements",
        ),
        (VISITS.assign(PARAMCD=VISITS.index % 2), PATIENTS, {}, "mixed values"),
        (
            VISITS,
            PATIENTS.assign(end=PATIENTS["end"].where(PATIENTS["died"] == 1)),
            {},
            "no follow-up time",
        ),
        (
            VISITS,
            PATIENTS.assign(end=PATIENTS["end"].where(PATIENTS["died"] == 0)),
            {},
            "undated event",
        ),
    ],
)
def test_warnings_about_the_tables(visits, patients, options, code):
    with pytest.warns(UserWarning) as caught:
        reshape(visits, patients, **options)
    assert code in {each.message.code for each in caught}


LONG = VISITS.melt(["id", "day"], var_name="code")


@pytest.mark.parametrize(
    ("visits", "patients", "options", "message"),
    [
        (LONG, PATIENTS, {"outcome": "value", "baseline": []}, "pass parameter="),
        (LONG, PATIENTS, {"parameter": "code"}, "column of codes and the column of values"),
        (LONG, PATIENTS, {"parameter": ("code", "value"), "outcome": "qoll"}, "mean 'qol'"),
        (
            LONG.assign(base=LONG["code"] == "qol"),
            PATIENTS,
            {"parameter": ("code", "value"), "baseline": ["base"]},
            "list its code in baseline",
        ),
        (*as_dates(lambda d: d), {}, "holds dates.*start="),
        (*as_dates(lambda d: d.dt.strftime("%d/%m/%Y")), {"start": "first"}, "order of day"),
        (*as_dates(lambda d: d), {"start": "age"}, "'age' must hold dates"),
        (VISITS, PATIENTS.assign(id=PATIENTS["id"] + 1000), {}, "No visit belongs"),
        (VISITS, PATIENTS.assign(id=PATIENTS["id"] // 2), {}, "changes within patient"),
        (VISITS, PATIENTS, {"baseline": ["agee"]}, "neither table. Did you mean 'age'"),
        (VISITS, PATIENTS, {"earlier": [100]}, "earlier must list"),
        (VISITS, PATIENTS, {"window": None}, "pass window="),
        (VISITS, PATIENTS, {"time": None}, "need time="),
        (VISITS, PATIENTS, {"time": None, "window": None, "earlier": ()}, "a row per visit"),
    ],
)
def test_misuse(visits, patients, options, message):
    with pytest.raises(ValueError, match=message):
        reshape(visits, patients, **options)
