"""Which rows of a visit table are measurements, and of what."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray
from ...core.caveats import counted
from .adam_flag_checks import check_one_baseline
from .event_status import before_the_event
from .follow_up import Ending
from .mixed_units import check_one_quantity
from .study_tables import StudyTables
from .time_units import check_units
from .visit_table import Visits

# If up to this share have no baseline row, then hardly any patient has no row at all.
_FEW_WITHOUT_BASELINE = 0.1


def timed_visits(tables: StudyTables, visits: Visits, ending: Ending) -> Visits:
    """Return the visits that count in a table with times: real ones, before the event."""
    for name in tables.changing:
        check_one_baseline(tables.visits, name)
    visits = visits.with_flagged_baseline()
    _check_nobody_is_absent(tables, visits, ending)
    visits = real_visits(tables, visits)
    check_units(tables, visits, measured_rows(tables), ending)
    return before_the_event(tables, visits, ending)


def measured_rows(tables: StudyTables) -> BoolArray:
    """Mark the rows that show a patient alive. A table may also hold rows for missed visits."""
    table = tables.visits
    rows = _with_a_value(tables)
    return rows if table.parameter is None else rows | ~table.column(table.parameter[1]).missing


def real_visits(tables: StudyTables, visits: Visits) -> Visits:
    """Return the visits, without the rows that are copies. Values that have no time are counted."""
    table, has_value = tables.visits, _with_a_value(tables)
    undated = has_value & np.isnan(visits.times)
    if undated.any():
        tables.warn(
            "undated measurements",
            f"The analysis ignores {counted(undated.sum(), 'measurement')} whose time is unknown.",
            "Fill in the time or the start, if they should count.",
            who=table.whose(undated),
        )
    # A copy that keeps its source's time changes nothing, and needs no word.
    moved = table.imputed & has_value & ~undated
    if moved.any():
        moments = pd.MultiIndex.from_arrays([table.patient, visits.times])
        moved &= ~moments.isin(moments[has_value & ~table.imputed])
    if moved.any():
        tables.warn(
            "imputed rows",
            f"The analysis ignores {counted(moved.sum(), 'row')} that DTYPE marks as carried"
            " forward or otherwise derived.",
            "If they are measurements, blank their DTYPE.",
        )
    visits = visits.without(table.imputed)
    for name in dict.fromkeys(tables.changing):
        check_one_quantity(tables, visits, name)
    return visits


def _check_nobody_is_absent(tables: StudyTables, visits: Visits, ending: Ending) -> None:
    """Warn of a lone table in which only a later visit gives a patient a row."""
    table, times = visits.table, visits.times
    at_the_start = visits.schedule.by(times, visits.schedule.first_day)
    n_without = len(table.ids) - len(np.unique(table.patient[at_the_start]))
    if tables.patients is not None or n_without <= _FEW_WITHOUT_BASELINE * len(table.ids):
        return
    # A table that was joined to all the patients has empty rows for those who never came.
    seen = at_the_start | (measured_rows(tables) & ~table.imputed)
    never_seen = np.bincount(table.patient[seen], minlength=len(table.ids)) == 0
    first_visit = np.fmin.reduce(times[~at_the_start], initial=np.inf)
    if not (never_seen & (ending.times < first_visit)).any():
        tables.warn(
            "no baseline rows",
            f"The table has no baseline row for {n_without:,} of its {len(table.ids):,} patients,"
            " so it may lack those who had the event or left before their first visit. Survival is"
            " then too high, and the effect may be biased.",
            "Pass a table of everyone who entered the study as patients=.",
        )


def _with_a_value(tables: StudyTables) -> BoolArray:
    columns = [tables.visits.column(name) for name in tables.changing]
    return np.asarray(np.any([~column.missing for column in columns], axis=0))
