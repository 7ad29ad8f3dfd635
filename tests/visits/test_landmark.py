"""From visit rows to patients, and the PBC files."""

import runpy
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest

from proxcse import MissingDataWarning, datasets, landmark

from helpers import ROOT, warns

pytestmark = pytest.mark.filterwarnings("ignore:.*but had it earlier")

VISITS = pd.DataFrame(
    [
        ("nearest", 0, 30, 0, 50, 1),
        ("nearest", 6, 30, 0, 55, 2),
        ("nearest", 11, 30, 0, 60, 3),
        ("nearest", 14, 30, 0, 70, 4),
        ("died", 0, 11, 1, 40, 1),
        ("died", 10, 11, 1, 20, 5),
        ("censored", 0, 11, 0, 45, 1),
        ("completer", 0, 11, 0, 45, 1),
        ("completer", 11, 11, 0, 47, 1),
        ("died later", 0, 13, 1, 30, 2),
        ("died later", 12, 13, 1, None, 3),
        ("died later", 13, 13, 1, 10, 9),
        ("no visit", 0, 40, 0, 80, 1),
        ("tie", 0, 14, 0, 1, 1),
        ("tie", 10, 14, 0, 2, 2),
        ("tie", 14, 14, 0, 3, 3),
    ],
    columns=["id", "month", "end", "status", "qol", "stage"],
)


def reshape(visits=VISITS, **options):
    names = {"id": "id", "time": "month", "followup": "end", "status": "status", "outcome": "qol"}
    return landmark(visits, **{**names, "at": 12, "window": 2, "baseline": ["qol"], **options})


@pytest.mark.parametrize(
    "visits",
    [VISITS, VISITS[::-1].convert_dtypes(), pl.from_pandas(VISITS)],
    ids=["plain", "nullable", "polars"],
)
def test_each_kind_of_patient(visits):
    patients = reshape(visits, history=["stage"], history_times=[6, 12])
    assert list(patients.columns) == ["qol_0", "stage_1", "stage_2", "qol", "event"]
    expected = {
        "censored": [45, np.nan, np.nan, np.nan, np.nan],
        "completer": [45, np.nan, np.nan, 47, 0],
        "died": [40, np.nan, np.nan, np.nan, 1],
        "died later": [30, np.nan, np.nan, 10, 0],
        "nearest": [50, 2, np.nan, 60, 0],
        "no visit": [80, np.nan, np.nan, np.nan, 0],
        "tie": [1, np.nan, np.nan, 2, 0],
    }
    assert list(patients.index) == list(expected)
    np.testing.assert_array_equal(patients.astype(float), list(expected.values()))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"status": 2 * VISITS["status"]}, {}, "event_values="),
        ({}, {"event_values": [1, 3]}, "No patient has the status 3"),
        (
            {"status": VISITS["id"].replace({"died": "dead", "tie": "Dead"})},
            {"event_values": "dead"},
            "case or spaces",
        ),
        ({"end": np.arange(16) + 50}, {}, "'end' changes within patient"),
        ({"status": np.resize(["alive", "Alive "], 16)}, {}, "case or spaces"),
        ({"end": VISITS["end"] / 12}, {}, "same unit"),
        ({"month": VISITS["month"].replace(14, 11)}, {}, "different values of 'qol'"),
        ({"month": pd.Timestamp(0)}, {}, "dates"),
        ({"id": VISITS["id"].replace("tie", None)}, {}, "'id' is missing"),
        ({}, {"outcome": "qoll"}, "Did you mean 'qol'"),
        ({}, {"window": -1}, "window"),
        ({}, {"history": ["stage"], "history_times": [13]}, "history_times"),
        ({"event": 1}, {"baseline": ["event"]}, "two columns"),
    ],
)
def test_misuse(change, options, message):
    with pytest.raises(ValueError, match=message):
        reshape(VISITS.assign(**change), **options)


def test_shipped_pbc_files_are_what_the_script_derives():
    script = runpy.run_path(str(ROOT / "datasets" / "derive_pbc.py"))
    pd.testing.assert_frame_equal(datasets.load_pbc_visits(), script["visits"]())
    pd.testing.assert_frame_equal(datasets.load_pbc(), script["patients"](), check_dtype=False)
    assert datasets.load_pbc()["arm"].value_counts().to_dict() == {
        "penicillamine": 158,
        "placebo": 154,
    }


def test_ids_and_times_in_the_index():
    for levels in ("id", ["id", "month"]):
        pd.testing.assert_frame_equal(reshape(VISITS.set_index(levels)), reshape())


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas])
def test_timedelta_times(convert):
    week = pd.Timedelta(weeks=1)
    visits = convert(VISITS.assign(month=VISITS["month"] * week, end=VISITS["end"] * week))
    found = reshape(
        visits,
        at=12 * week,
        window=np.timedelta64(14, "D"),
        history="stage",
        history_times=6 * week,
    )
    pd.testing.assert_frame_equal(found, reshape(history="stage", history_times=6))
    with pytest.raises(ValueError, match="timedeltas.*pandas.Timedelta"):
        reshape(visits)
    with pytest.raises(ValueError, match="'end' and the visits' times must both"):
        reshape(VISITS.assign(end=VISITS["end"] * week))


@pytest.mark.parametrize("window", [1, 2])
@pytest.mark.parametrize("at", [11, 12, 13])
def test_the_unit_of_time_moves_no_edge_or_tie(at, window):
    options = {"history": "stage", "censoring": "1"}
    expected = reshape(at=at, window=window, history_times=6, **options)
    for unit, dtype in product([0.1, 1 / 12, 0.07, 1 / 365.25, 30.4375], ["float64", "float32"]):
        times = {name: (VISITS[name] * unit).astype(dtype) for name in ("month", "end")}
        found = reshape(
            VISITS.assign(**times),
            at=at * unit,
            window=window * unit,
            history_times=6 * unit,
            **options,
        )
        pd.testing.assert_frame_equal(found, expected, obj=f"{unit} as {dtype}")


DAY_ONE = pd.DataFrame(
    {"id": [1, 1, 2, 2], "month": [1, 365] * 2, "end": 400, "status": 0, "qol": [1.0, 2, 3, 4]}
)


@pytest.mark.filterwarnings("error")
def test_a_constant_column_is_filled_whenever_it_was_recorded():
    visits = DAY_ONE.assign(arm=["a", "a", None, "b"])
    assert reshape(visits, at=365, baseline="arm")["arm"].tolist() == ["a", "b"]
    assert reshape(visits, at=365, baseline_time=1)["qol_0"].tolist() == [1, 3]


def test_a_single_late_record_may_not_be_a_baseline():
    with warns("late baseline", MissingDataWarning):
        patients = reshape(DAY_ONE.assign(lab=[None, 5, None, 6]), at=365, baseline="lab")
    assert patients["lab"].tolist() == [5, 6]


@pytest.mark.parametrize(
    ("visits", "code"),
    [
        (DAY_ONE, "skipped baseline"),
        (pd.concat([DAY_ONE, DAY_ONE[::2].assign(month=-14, qol=9)]), "skipped baseline"),
        (DAY_ONE.assign(qol=[None, 2] * 2, month=[0, 365] * 2), "empty baseline"),
    ],
    ids=["day 1", "screening and day 1", "empty"],
)
def test_a_doubtful_baseline_draws_a_warning(visits, code):
    with warns(code, MissingDataWarning) as found:
        reshape(visits, at=365)
    assert ("baseline_time=1" if code == "skipped baseline" else "baseline_time") in str(found[0])


@pytest.mark.parametrize("kind", [int, float, str])
@pytest.mark.parametrize("name", ["CNSR", "cnsr"])
def test_cnsr_is_zero_for_the_event_and_any_positive_number_for_a_censoring(name, kind):
    reasons = (1 - VISITS["status"]) * (1 + VISITS["end"] % 3)
    found = reshape(VISITS.assign(**{name: reasons.astype(kind)}), status=name)
    pd.testing.assert_frame_equal(found, reshape())
    assert reshape(VISITS.assign(**{name: kind(1)}), status=name)["event"].max() == 0


@pytest.mark.parametrize(
    ("name", "labels"), [("os_censored", [1, 0]), ("cens", ["Y", "N"]), ("CNSR", [True, False])]
)
def test_any_other_censoring_flag_needs_its_event_named(name, labels):
    visits = VISITS.assign(**{name: np.array(labels)[VISITS["status"]]})
    with pytest.raises(ValueError, match=rf"{name}.*event_values=\[{labels[1]!r}\]"):
        reshape(visits, status=name)
    pd.testing.assert_frame_equal(reshape(visits, status=name, event_values=labels[1:]), reshape())


def test_spaces_around_an_id_or_a_status_mean_nothing():
    padding = np.resize(["", " ", "  "], len(VISITS))
    status = VISITS["status"].map({0: "ended", 1: "died"})
    visits = VISITS.assign(id=padding + VISITS["id"], status=status + padding)
    found = reshape(visits, event_values="died ")
    pd.testing.assert_frame_equal(found, reshape(), check_index_type=False)


def test_ids_that_differ_in_case_are_different_patients():
    visits = VISITS.replace({"id": {"tie": "Nearest"}})
    patients = visits[["id", "end", "status"]].drop_duplicates()
    for found in (reshape(visits), reshape(visits, patients=patients)):
        assert found["qol"][["nearest", "Nearest"]].tolist() == [60, 2]
