"""When a column is usually measured, and each patient's value at each of those visits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from ..tables.schedule import Schedule
from ..tables.time_varying import reach
from ..tables.visit_table import Visits

# Values that fewer than this share of the patients have, as unscheduled ones, join another visit.
LEAST_SHARE = 0.2
# So many of the patients' repeated values may lie within one visit.
_STRAY_SHARE = 0.05


def usual_times(visits: Visits, name: str, given: Mapping[float, Schedule]) -> dict[float, float]:
    """Return the time of each of a column's visits, with the time at which its values centre.

    The two differ where a ``given`` time lends its name to the visit that is nearest to it.
    """
    counted = visits.recorded(name) & visits.period(at_baseline=False)
    times, patient = visits.times[counted], visits.table.patient[counted]
    if not len(times):
        return {}
    times, patient = np.unique([times, patient], axis=1)
    early, centres, late = np.transpose(
        [
            np.quantile(times[each], [LEAST_SHARE, 0.5, 1 - LEAST_SHARE], method="higher")
            for each in _visits(times, patient.astype(np.intp))
        ]
    )
    names, offered = centres.copy(), np.array(list(given))
    for time, schedule in given.items():
        j = np.abs(centres - time).argmin()
        is_near = schedule.in_window(np.clip(time, early[j], late[j]), time)
        if is_near and offered[np.abs(offered - centres[j]).argmin()] == time:
            names[j] = time
    return dict(zip(names.tolist(), centres.tolist(), strict=True))


def _visits(times: FloatArray, patient: IntArray) -> Iterator[slice]:
    """Cut the values, which are in the order of time, into visits.

    A visit goes on for as long as makes the most patients have exactly one value in it. That finds
    planned visits, and cuts any other schedule about as often as a patient is measured.
    """
    # Each value's predecessor in its patient, and then that one's.
    by_patient = np.argsort(patient, kind="stable")
    previous = np.full(len(times) + 1, -1)
    previous[by_patient[1:]] = np.where(np.diff(patient[by_patient]), -1, by_patient[:-1])
    second, previous = previous[previous[:-1]], previous[:-1]
    is_last = np.bincount(previous + 1, minlength=len(times) + 1)[1:] == 0
    n_remaining = np.cumsum(is_last[::-1])[::-1]
    can_end = np.append(np.diff(times) > 0, True)

    def length_from(start: int, n_ahead: int) -> int:
        ahead = slice(start, start + n_ahead)
        # A patient's first value adds them to the count, and their second takes them off it.
        steps = np.select([previous[ahead] < start, second[ahead] < start], [1, -1])
        ends = np.flatnonzero(can_end[ahead])
        with_one = np.cumsum(steps)[ends]
        most = np.maximum.accumulate(with_one)
        is_past = (with_one <= most / 2) & (most >= LEAST_SHARE * n_remaining[start])
        if is_past.any():
            return int(ends[with_one[: is_past.argmax()].argmax()]) + 1
        if ahead.stop >= len(times):
            return int(ends[with_one.argmax()]) + 1
        return length_from(start, 2 * n_ahead)

    start = 0
    while start < len(times):
        own = slice(start, start + length_from(start, 2 * n_remaining[start]))
        if length := _first_of_several(times[own], previous[own] - start):
            own = slice(start, start + length)
        yield own
        start = own.stop


def _first_of_several(times: FloatArray, previous: IntArray) -> int:
    """Return how many values precede the repeats, if those make a visit, and otherwise zero.

    A planned visit that most patients miss would else be taken for the start of the next one.
    """
    repeats = times[previous >= 0]
    if not len(repeats):
        return 0
    cut = int(times.searchsorted(repeats[int(_STRAY_SHARE * len(repeats))]))
    n_at_both = np.count_nonzero((previous[cut:] >= 0) & (previous[cut:] < cut))
    return cut if n_at_both >= LEAST_SHARE * (len(times) - len(repeats)) else 0


def visit_of_rows(
    visits: Visits, centres: Mapping[float, float], landmarks: Mapping[float, Schedule]
) -> IntArray:
    """Return each row's visit among the rising ``centres``, or -1 if it is not after baseline.

    A visit begins halfway from the one before. A landmark's begins no sooner than its window, so a
    value just before that, after which the patient may have left, is not lost.
    """
    times, tolerance = list(centres), visits.schedule.tolerance
    begins = [visits.schedule.baseline]
    for previous, time in pairwise(times):
        opens = (centres[previous] + centres[time]) / 2
        if time in landmarks:
            opens = max(opens, time - landmarks[time].before - 2 * tolerance)
        elif previous in landmarks and time > (closes := previous + landmarks[previous].after):
            opens = min(max(opens, closes), (opens + centres[time]) / 2)
        begins.append(opens)
    visit = np.searchsorted(np.maximum.accumulate(begins) + tolerance, visits.times) - 1
    return np.where(np.isnan(visits.times), -1, visit)


def latest_by_visit(visits: Visits, name: str, visit: IntArray, n_visits: int) -> IntArray:
    """Return the last rows, as (visit, patient). Repeats that clash there are not refused."""
    rows = np.flatnonzero((visit >= 0) & visits.recorded(name))
    rows = rows[np.argsort(-visits.times[rows], kind="stable")]
    latest = np.full((n_visits, len(visits.table.ids)), -1)
    cells = np.ravel_multi_index((visit[rows], visits.table.patient[rows]), latest.shape)
    cells, first = np.unique(cells, return_index=True)
    latest.flat[cells] = rows[first]
    return latest


def latest_rows(visits: Visits, name: str, span: BoolArray) -> IntArray:
    """Return each patient's last row within a span."""
    return latest_by_visit(visits, name, np.where(span, 0, -1), 1).ravel()


def history_at(visits: Visits, name: str, time: float, span: BoolArray) -> IntArray:
    """Return each patient's row for a time-varying covariate, as ``landmark`` finds it."""
    eligible = span & visits.recorded(name)
    _, first, last = reach(visits, time, eligible, precedes=True)
    near = visits.schedule.by(-visits.times, -first) & visits.schedule.by(visits.times, last)
    return visits.pick(name, eligible & near, np.abs(visits.times - time))
