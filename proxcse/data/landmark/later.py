"""The columns measured after baseline: histories, earlier outcomes, and the outcome."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, IntArray
from .study_tables import StudyTables
from .visits import Visits


def later_columns(
    tables: StudyTables, visits: Visits, alive: BoolArray
) -> list[tuple[str, pd.Series]]:
    """Return the survivors' histories, anyone's earlier outcomes, and the survivors' outcomes."""
    schedule, table = visits.schedule, visits.table
    of_survivor = alive[table.patient]
    final = {name: visits.nearest(name, schedule.at, of_survivor) for name in tables.outcomes}
    first_outcome = np.fmin.reduce([visits.time_of(rows) for rows in final.values()])
    picks = []
    for name in tables.history:
        for step, until in enumerate(schedule.history, start=1):
            rows = _history_rows(tables, visits, name, until, alive, first_outcome)
            picks.append((f"{name}_{step}", name, rows))
    for name, rows in final.items():
        before = ~schedule.by(visits.time_of(rows)[table.patient], visits.times)
        earlier = {time: visits.nearest(name, time, before) for time in schedule.earlier}
        picks += [(f"{name}_at_{time:.10g}", name, own) for time, own in earlier.items()]
        _check_outcome(tables, visits, name, alive, rows, list(earlier.values()))
    picks += [(name, name, final[name]) for name in tables.outcomes]
    return [(label, table.picked(name, rows).cells) for label, name, rows in picks]


def _history_rows(
    tables: StudyTables,
    visits: Visits,
    name: str,
    until: float,
    alive: BoolArray,
    first_outcome: FloatArray,
) -> IntArray:
    """Return each survivor's last row up to a time, which is the same for all of them.

    A history must precede the outcome. Stopping at each patient's own outcome would give those
    without one a later value, and imputation would take that for a difference between them.
    """
    schedule, times, patient = visits.schedule, visits.times, visits.table.patient
    eligible = alive[patient] & schedule.by(times, until)
    if until < schedule.at and not schedule.by(first_outcome, until).any():
        return visits.pick(name, eligible, -times)
    in_window = schedule.in_window(times)
    recorded = ~visits.table.column(name).missing
    skipped = eligible & in_window & recorded & schedule.beyond(first_outcome[patient], times)
    n_skipped = len(np.unique(patient[skipped]))
    if 2 * n_skipped > np.count_nonzero(~np.isnan(first_outcome)):
        tables.warn(
            f"The history of {name!r} stops where the window opens, so that it means the same time"
            f" for everyone. {n_skipped:,} survivor(s) have a later value before their outcome. To"
            " use it, narrow the window, or give history_times that precede every outcome."
        )
    return visits.pick(name, eligible & ~in_window, -times)


def _check_outcome(
    tables: StudyTables,
    visits: Visits,
    name: str,
    alive: BoolArray,
    final: IntArray,
    earlier: Sequence[IntArray],
) -> None:
    """Point out a window that holds no outcome, or earlier outcomes that imputation would need."""
    schedule, times = visits.schedule, visits.times
    later = ~visits.table.column(name).missing & schedule.beyond(times, schedule.baseline)
    if (final < 0).all():
        span = f"{times[later].min():g} to {times[later].max():g}" if later.any() else "no time"
        tables.warn(
            f"No survivor has {name!r} in the window around at={schedule.at:g}. After baseline, it"
            f" was measured at {span}. Check at and window, their unit, and the status."
        )
        return
    last = visits.latest(later & (times < schedule.at))
    stopped = alive & (final < 0) & ~np.isnan(last)
    is_kept = np.any([visits.time_of(rows) == last for rows in earlier], axis=0)
    if stopped.any() and not earlier:
        tables.warn(
            f"{stopped.sum():,} survivor(s) lack {name!r} at the landmark, but had it earlier. If"
            " patients stop after a bad visit, dropping them biases the effect, and so does"
            " imputing from baseline alone. Pass the times of the earlier visits as earlier=[...],"
            " and the new columns to the model as auxiliary=[...], with missing='impute'."
        )
    elif 2 * np.count_nonzero(stopped & is_kept) < stopped.sum():
        missed = last[stopped & ~is_kept]
        tables.warn(
            f"For {len(missed):,} of the {stopped.sum():,} survivors who lack {name!r} but had it"
            " earlier, no time in earlier= is near their last value, which the imputation needs"
            f" most. Add times between {missed.min():g} and {missed.max():g}."
        )
