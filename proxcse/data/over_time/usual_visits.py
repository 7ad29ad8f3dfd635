"""When a column is usually measured, and each patient's value at each of those visits."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from ..landmark.history import reach
from ..landmark.visits import Visits

# A time is a further visit if this many patients, and this share of those at the nearest one,
# were measured at both.
_FEWEST_PATIENTS = 20
_LEAST_SHARE = 0.2
# These bound the imputation's time. A missed value is told mostly by the visits next to it.
_MOST_FURTHER_VISITS = 8
_VISITS_AFTER_THE_LAST = 2


def usual_times(visits: Visits, name: str, given: Collection[float]) -> list[float]:
    """Return the ``given`` times, and those at which patients have further values of a column."""
    rows = np.flatnonzero(_counts(visits, name))
    times, patient = visits.times[rows], visits.table.patient[rows]
    fixed, further = np.array(sorted(given)), np.empty(0)
    while True:
        centres = np.concatenate([fixed, further])
        visit, is_nearest = _nearest(times, patient, centres)
        for j in range(len(further)):
            if (own := is_nearest & (visit == len(fixed) + j)).any():
                further[j] = centres[len(fixed) + j] = _middle(times[own])
        visit, is_nearest = _nearest(times, patient, centres)
        # A visit's spare values lie on one side of it or the other.
        side = 2 * visit + (times > centres[visit])
        spare = ~is_nearest & ~_in_a_window(visits, times, fixed)
        pairs = np.unique(patient[spare] * 2 * len(centres) + side[spare])
        counts = np.bincount(pairs % (2 * len(centres)), minlength=2 * len(centres))
        seen = np.bincount(visit[is_nearest], minlength=len(centres)).repeat(2)
        counts *= counts >= np.maximum(_FEWEST_PATIENTS, _LEAST_SHARE * seen)
        # If few are seen at a given time, their only values may lie elsewhere.
        inside = np.bincount(visit[_in_a_window(visits, times, centres)], minlength=len(centres))
        is_empty = (inside.repeat(2) < _LEAST_SHARE * seen) & (seen >= _FEWEST_PATIENTS)
        is_empty[2 * len(fixed) :] = False
        if len(further) == _MOST_FURTHER_VISITS or not (counts.any() or is_empty.any()):
            return sorted({*map(float, centres)})
        elsewhere = visit == is_empty.argmax() // 2
        further = np.append(
            further,
            _middle(times[spare & (side == counts.argmax()) if counts.any() else elsewhere]),
        )


def _counts(visits: Visits, name: str) -> BoolArray:
    """Mark the values after baseline, but for each patient's later ones beyond the last window."""
    schedule, times = visits.schedule, visits.times
    counted = visits.recorded(name) & schedule.beyond(times, schedule.baseline)
    late = counted & schedule.beyond(times, schedule.at + schedule.after)
    for _ in range(_VISITS_AFTER_THE_LAST):
        first = -replace(visits, clock=replace(visits.clock, times=-times)).latest(late)
        late &= times > first[visits.table.patient]
    return counted & ~late


def _middle(times: FloatArray) -> float:
    return float(np.sort(times)[len(times) // 2])


def _nearest(
    times: FloatArray, patient: IntArray, centres: FloatArray
) -> tuple[IntArray, BoolArray]:
    """Return each value's nearest visit, and whether it is its patient's nearest to that."""
    distances = np.abs(times[:, None] - centres)
    visit, distance = distances.argmin(axis=1), distances.min(axis=1)
    cell = patient * len(centres) + visit
    least = np.full(cell.max(initial=0) + 1, np.inf)
    np.minimum.at(least, cell, distance)
    return visit, distance == least[cell]


def _in_a_window(visits: Visits, times: FloatArray, centres: FloatArray) -> BoolArray:
    return np.asarray(np.any([visits.schedule.in_window(times, each) for each in centres], axis=0))


def spans(visits: Visits, times: Sequence[float], landmarks: Collection[float]) -> list[BoolArray]:
    """Mark each visit's rows. A landmark's begin where its window opens, and others' halfway.

    So a value just before a window, after which the patient may have left, is not lost.
    """
    schedule, begun = visits.schedule, []
    for previous, time in zip([None, *times], times, strict=False):
        opens = schedule.baseline if previous is None else (previous + time) / 2
        if time in landmarks:
            opens = max(opens, time - schedule.before - 2 * schedule.tolerance)
        elif previous is not None and previous in landmarks:
            opens = min(max(opens, previous + schedule.after), (opens + time) / 2)
        begun.append(schedule.beyond(visits.times, opens))
    # Beyond the last visit, only as much time counts as lay before it.
    limit = times[-1] + max((times[-1] - [schedule.baseline, *times][-2]) / 2, schedule.after)
    ended = [*begun[1:], schedule.beyond(visits.times, limit)]
    return [first & ~last for first, last in zip(begun, ended, strict=True)]


def latest_rows(visits: Visits, name: str, span: BoolArray) -> IntArray:
    """Return each patient's last row within a span. Repeats that clash there are not refused."""
    rows = np.flatnonzero(span & visits.recorded(name))
    return visits.table.first(rows[np.argsort(-visits.times[rows], kind="stable")])


def history_at(visits: Visits, name: str, time: float, span: BoolArray) -> IntArray:
    """Return each patient's row for a time-varying covariate, as ``landmark`` finds it."""
    eligible = span & visits.recorded(name)
    _, first, last = reach(visits, time, eligible, precedes=True)
    near = visits.schedule.by(-visits.times, -first) & visits.schedule.by(visits.times, last)
    return visits.pick(name, eligible & near, np.abs(visits.times - time))
