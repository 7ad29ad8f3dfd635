"""The columns measured after baseline: histories, earlier outcomes, and the outcome."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, IntArray
from ...core.caveats import counted
from ..tables.adam_flag_checks import check_unflagged
from ..tables.study_tables import StudyTables, quoted
from ..tables.time_varying import history_rows
from ..tables.visit_table import Visits


def post_baseline_columns(
    tables: StudyTables, visits: Visits, alive: BoolArray
) -> list[tuple[str, pd.Series]]:
    """Return the survivors' histories, anyone's earlier outcomes, and the survivors' outcomes."""
    schedule, table = visits.schedule, visits.table
    of_survivor = alive[table.patient]
    final = {name: visits.nearest(name, schedule.at, of_survivor) for name in tables.outcomes}
    times = np.concatenate([visits.time_of(rows) for rows in final.values()])
    first_outcome = float(np.fmin.reduce(times, initial=np.inf))
    picks = []
    for name in tables.history:
        by_time = history_rows(tables, visits, name, alive, first_outcome)
        picks += [(f"{name}_{step}", name, rows) for step, rows in enumerate(by_time, start=1)]
    for name, rows in final.items():
        before = ~schedule.by(visits.time_of(rows)[table.patient], visits.times)
        earlier = {time: visits.nearest(name, time, before) for time in schedule.earlier}
        picks += [(earlier_name(name, time), name, own) for time, own in earlier.items()]
        near = of_survivor & schedule.in_window(visits.times)
        check_unflagged(tables, visits, name, rows, near, schedule.at)
        _check_outcome(tables, visits, name, alive, rows, list(earlier.values()))
    picks += [(name, name, final[name]) for name in tables.outcomes]
    return [(label, table.picked(name, rows).cells) for label, name, rows in picks]


def earlier_name(outcome: str, time: float) -> str:
    """Name the column of an outcome's value at an earlier time."""
    return f"{outcome}_at_{time:.10g}"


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
    later = visits.recorded(name) & schedule.beyond(times, schedule.baseline)
    if (final < 0).all():
        span = f"{times[later].min():g} to {times[later].max():g}" if later.any() else "no time"
        tables.warn(
            "no outcomes",
            f"No survivor has {quoted(name)} in the window around time {schedule.at:g}. After"
            f" baseline, it was measured at {span}.",
            "Check at and window, their unit, and the status.",
        )
        return
    last = visits.latest(later & (times < schedule.at))
    stopped = alive & (final < 0) & ~np.isnan(last)
    is_kept = np.any([visits.time_of(rows) == last for rows in earlier], axis=0)
    if stopped.any() and not earlier:
        tables.warn(
            "unused earlier outcomes",
            f"{counted(stopped.sum(), 'survivor')} had no {quoted(name)} at the landmark, but had"
            " it earlier, and those values are not used. That biases the effect if patients stop"
            " after a bad visit.",
            "ProxCSE.from_visits uses the earlier visits. Or pass their times as earlier=[...], and"
            " the new columns to the model as auxiliary=[...].",
        )
    elif 2 * np.count_nonzero(stopped & is_kept) < stopped.sum():
        missed = last[stopped & ~is_kept]
        tables.warn(
            "earlier outcomes missed",
            f"For {len(missed):,} of the {stopped.sum():,} survivors who lack {quoted(name)} but"
            " had it earlier, the last value is not used, though the imputation needs it most.",
            f"No time in earlier= is near it. Add times between {missed.min():g} and"
            f" {missed.max():g}, or use ProxCSE.from_visits.",
        )
