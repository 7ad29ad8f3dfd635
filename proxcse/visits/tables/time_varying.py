"""A time-varying column's value at each of its times, which is never an older one."""

from __future__ import annotations

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.caveats import counted
from .adam_flag_checks import check_unflagged
from .study_tables import StudyTables, quoted
from .visit_table import Visits

# If fewer of those with a value have it within the window of a time, the visits are elsewhere.
_FEWEST_ON_TIME = 0.25
# Visits then count within this many median deviations of their usual time.
_DEVIATIONS = 4
# Visits closer together than this share of the time since baseline may stand in for each other.
_DENSE = 0.1


def history_rows(
    tables: StudyTables, visits: Visits, name: str, alive: BoolArray, first_outcome: float
) -> list[IntArray]:
    """Return, for each time of the history, each survivor's nearest row within reach of it.

    A history must precede the outcome, and so anyone's ``first_outcome``. Stopping at each
    patient's own would give those without one a later value, and imputation would take that for
    a difference between them.
    """
    schedule, times, patient = visits.schedule, visits.times, visits.table.patient
    survivors = alive[patient] & visits.recorded(name)
    in_time = survivors & ~schedule.by(-times, -min(first_outcome, schedule.at))
    before_window = survivors & schedule.by(times, schedule.at) & ~schedule.in_window(times)
    found, used_until, previous = [], schedule.baseline, schedule.baseline
    for time, following in zip(schedule.history, [*schedule.history[1:], np.inf], strict=True):
        if time <= schedule.baseline + schedule.tolerance:
            # Only a history that is asked for at baseline holds the baseline's value.
            found.append(visits.pick(name, survivors & schedule.by(times, time), -times))
            continue
        precedes = time + schedule.tolerance < min(first_outcome, schedule.at)
        if not precedes:
            _check_nothing_later(tables, visits, name, in_time & ~before_window, alive)
        # No row serves two times.
        eligible = schedule.beyond(times, used_until) & schedule.by(times, (time + following) / 2)
        eligible &= in_time if precedes else before_window
        usual, first, last = reach(visits, time, eligible, precedes)
        before, after = _neighbours(visits, survivors, eligible, usual)
        first = max(first, (max(previous, before) + usual) / 2)
        last = min(last, (usual + after) / 2)
        in_reach = schedule.by(-times, -first) & schedule.by(times, last)
        near = eligible & in_reach
        found.append(visits.pick(name, near, np.abs(times - time)))
        in_reach &= schedule.beyond(times, used_until) & ~schedule.by(-times, -first_outcome)
        check_unflagged(tables, visits, name, found[-1], in_reach & alive[patient], usual)
        label = f"{name}_{len(found)}"
        is_elsewhere = not first - schedule.tolerance <= time <= last + schedule.tolerance
        if schedule.names_history and (is_elsewhere if precedes else near.any()):
            cause = f"Few survivors have {quoted(name)} near time {time:g}"
            if not precedes:
                cause = f"A history must precede the outcomes, and time {time:g} does not"
            tables.warn(
                "history at another time",
                f"{cause}, so {quoted(label)} holds its values around time {usual:g}.",
                "If another visit was meant, correct history_times.",
            )
        used_until, previous = min(last, (time + following) / 2), usual
    return found


def reach(
    visits: Visits, time: float, eligible: BoolArray, precedes: bool
) -> tuple[float, float, float]:
    """Return when a history's visit usually is, and the first and last time that count as it."""
    schedule = visits.schedule
    nearest = visits.time_of(_nearest_rows(visits, eligible, time))
    nearest = nearest[~np.isnan(nearest)]
    if not len(nearest) or (
        precedes and schedule.in_window(nearest, time).mean() >= _FEWEST_ON_TIME
    ):
        return time, time - schedule.before, time + schedule.after
    usual = float(np.sort(nearest)[len(nearest) // 2])
    spread = _DEVIATIONS * float(np.median(np.abs(nearest - usual)))
    return usual, usual - max(schedule.before, spread), usual + max(schedule.after, spread)


def _nearest_rows(visits: Visits, eligible: BoolArray, time: float) -> IntArray:
    rows = np.flatnonzero(eligible)
    return visits.table.first(rows[np.argsort(np.abs(visits.times[rows] - time), kind="stable")])


def _neighbours(
    visits: Visits, recorded: BoolArray, eligible: BoolArray, usual: float
) -> tuple[float, float]:
    """Return the planned visits before and after the usual one, which a wide window may reach.

    They are infinitely far if there are none, as when values come at any time or very often.
    """
    own = visits.time_of(_nearest_rows(visits, eligible, usual))
    if np.isnan(own).all():
        return -np.inf, np.inf
    # Lower quartiles, which are half a median deviation, hold even if most patients miss a visit.
    spread = 2 * _DEVIATIONS * _lower_quartile(np.abs(own - usual)[~np.isnan(own)])
    came = np.abs(own - usual) <= spread
    least_gap = max(spread, _DENSE * (usual - visits.schedule.baseline))
    since_own = visits.times - own[visits.table.patient]
    found = []
    for side in (-1, 1):
        beyond = recorded & visits.schedule.beyond(side * since_own, 0)
        times = visits.time_of(_nearest_rows(visits, beyond, usual))[came]
        gap = _lower_quartile(np.where(np.isnan(times), np.inf, np.abs(times - usual)))
        found.append(usual + side * (gap if gap > least_gap else np.inf))
    return found[0], found[1]


def _lower_quartile(values: FloatArray) -> float:
    return float(np.sort(values)[len(values) // 4])


def _check_nothing_later(
    tables: StudyTables, visits: Visits, name: str, skipped: BoolArray, alive: BoolArray
) -> None:
    n_skipped = len(np.unique(visits.table.patient[skipped]))
    if 2 * n_skipped > alive.sum():
        tables.warn(
            "history stops early",
            f"The history of {quoted(name)} stops where the window opens, so that it means the same"
            f" time for everyone. That leaves out a later value for"
            f" {counted(n_skipped, 'survivor')}.",
            "To use it, narrow the window, or give history_times that precede every outcome.",
        )
