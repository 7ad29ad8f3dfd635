"""A history holds the value of its own time, or none."""

import warnings

import numpy as np
import pandas as pd
import pytest

from proxcse import landmark

N = 200


def histories(planned, jitter=0.0, missed=0.0, seed=0, **options):
    """Return the table, the warnings' codes, and who came. A value is its visit's planned time."""
    rng = np.random.default_rng(seed)
    came = rng.random((len(planned), N)) >= missed
    rows = [pd.DataFrame({"id": range(N), "month": m, "hb": m, "y": 1.0}) for m in (0, 12)]
    for month, own in zip(planned, came, strict=True):
        times = month + rng.uniform(-jitter, jitter, N)
        rows.append(pd.DataFrame({"id": range(N), "month": times, "hb": month})[own])
    names = {"id": "id", "time": "month", "followup": "end", "status": "died", "outcome": "y"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = landmark(
            pd.concat(rows).assign(end=12, died=0),
            **names | {"at": 12, "window": 1, "history": "hb"} | options,
        )
    return table, {each.message.code for each in caught}, came


@pytest.mark.parametrize("window", [0, 1, (0, 1), 2.5])
@pytest.mark.parametrize("options", [{"history_times": [6]}, {}], ids=["named", "default"])
def test_a_visit_that_is_a_little_early_or_late_counts(window, options):
    table, codes, _ = histories([3, 6], jitter=0.25 * (window != (0, 1)), window=window, **options)
    assert table["hb_1"].eq(6).all()
    assert not codes


@pytest.mark.parametrize(
    ("planned", "window"), [([6], 1), ([3, 6, 9], 1), ([2, 6], 5), ([4, 6, 8], 3)]
)
def test_no_other_visit_stands_in_for_a_missed_one(planned, window):
    table, codes, came = histories(planned, 0.2, missed=0.3, window=window, history_times=[6])
    expected = np.where(came[planned.index(6)], 6, np.nan)
    np.testing.assert_array_equal(table["hb_1"], expected)
    assert "history at another time" not in codes


def test_nor_if_most_miss_it_and_the_window_reaches_the_visit_before():
    table, _, came = histories([3, 6], 0.2, missed=0.6, window=3, history_times=[6])
    np.testing.assert_array_equal(table["hb_1"], np.where(came[1], 6, np.nan))


def test_the_default_is_the_last_usual_visit_before_the_window():
    table, codes, came = histories([3, 6, 9], jitter=0.4, missed=0.3)
    np.testing.assert_array_equal(table["hb_1"], np.where(came[2], 9, np.nan))
    assert not codes


def test_no_visit_serves_two_times():
    table, _, came = histories([4, 6], jitter=0.3, missed=0.3, window=3, history_times=[4, 6])
    expected = np.where(came, [[4], [6]], np.nan).T
    np.testing.assert_array_equal(table[["hb_1", "hb_2"]], expected)


def test_a_time_without_visits_takes_the_nearest_and_says_so():
    table, codes, _ = histories([3, 9], jitter=0.2, history_times=[7])
    assert table["hb_1"].eq(9).all()
    assert codes == {"history at another time"}


def test_a_named_time_that_does_not_precede_the_outcomes_says_what_it_holds():
    table, codes, _ = histories([3, 9], jitter=0.2, history_times=[12])
    assert table["hb_1"].eq(9).all()
    assert codes == {"history at another time"}


def test_the_baseline_and_the_outcomes_visit_are_no_history():
    table, codes, _ = histories([])
    assert table["hb_1"].isna().all()
    assert not codes


def test_values_that_come_very_often_stand_in_for_each_other():
    table, codes, _ = histories(list(np.arange(4, 8, 0.25)), missed=0.2, history_times=[6])
    assert table["hb_1"].between(5, 7).all()
    assert not codes


def test_a_history_that_is_asked_for_at_baseline():
    table, codes, _ = histories([6], jitter=0.2, history_times=[0, 6])
    assert (table[["hb_1", "hb_2"]] == [0, 6]).all(axis=None)
    assert not codes
