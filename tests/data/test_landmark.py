"""From visit rows to patients, and the PBC files."""

import runpy

import numpy as np
import pandas as pd
import polars as pl
import pytest

from proxcse import datasets, landmark

from helpers import ROOT

VISITS = pd.DataFrame(
    [
        ("nearest", 0, 30, 0, 50, 1),
        ("nearest", 6, 30, 0, 55, 2),
        ("nearest", 11, 30, 0, 60, 3),
        ("nearest", 14, 30, 0, 70, 4),
        ("died", 0, 11, 1, 40, 1),
        ("died", 10, 11, 1, 20, 5),
        ("censored", 0, 11, 0, 45, 1),
        ("censored", 11, 11, 0, 47, 1),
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
        "died": [40, np.nan, np.nan, np.nan, 1],
        "died later": [30, 2, 3, 10, 0],
        "nearest": [50, 2, 2, 60, 0],
        "no visit": [80, 1, 1, np.nan, 0],
        "tie": [1, 1, 1, 2, 0],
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
        ({"id": VISITS["id"].mask(VISITS.index == 0, "nearest ")}, {}, "case or spaces"),
        ({"end": np.arange(15) + 50}, {}, "'end' changes within patient"),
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
