"""What became of each patient: from visits, or from a table that has a row for each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..tables.adam_flag_checks import check_unflagged
from ..tables.baseline_values import baseline_column
from ..tables.clock import VisitTimes
from ..tables.event_status import EventStatus, before_the_event, event_status
from ..tables.follow_up import Ending
from ..tables.measurements import measured_rows, real_visits, timed_visits
from ..tables.schedule import Schedule
from ..tables.study_tables import StudyTables
from ..tables.time_units import check_units
from ..tables.visit_table import Visits
from .post_baseline import post_baseline_columns


@dataclass(frozen=True, eq=False)
class PatientRecords:
    """The real visits, the events, the later columns, and the way to any baseline column."""

    visits: Visits
    known: EventStatus
    later: list[tuple[str, pd.Series]]
    baseline: Callable[[str], pd.Series]


def records_of_visits(
    tables: StudyTables, visits: Visits, ending: Ending, completers: bool
) -> PatientRecords:
    """Return the records that timed visits show."""
    visits = timed_visits(tables, visits, ending)
    known = event_status(tables, visits, measured_rows(tables), ending, completers)
    later = post_baseline_columns(tables, visits, known.event == 0)
    return PatientRecords(visits, known, later, lambda name: baseline_column(tables, visits, name))


def records_as_given(
    tables: StudyTables, schedule: Schedule, ending: Ending, completers: bool
) -> PatientRecords:
    """Return the records in a table with a row per patient, whose outcomes are the landmark's."""
    table = tables.visits
    times = VisitTimes.plain(np.full(len(table.patient), schedule.at))
    visits = real_visits(tables, Visits(table, times, schedule))
    for name in tables.changing:
        if len(differing := table.first_recorded(name)[1]):
            raise ValueError(
                f"Patient {table.named(differing)} has several values of {name!r}. If the table has"
                " a row per visit, pass time= and window=."
            )
    measured = np.any([~table.column(name).missing for name in tables.outcomes], axis=0)
    check_units(tables, visits, measured, ending)
    before_the_event(tables, visits.without(~measured), ending)
    seen = measured & ~ending.happened[table.patient] & completers
    known = event_status(tables, visits, seen, ending, completers=False)

    def of_survivors(name: str) -> pd.Series:
        alive = (known.event == 0)[table.patient]
        rows = visits.nearest(name, schedule.at, alive)
        check_unflagged(tables, visits, name, rows, alive, schedule.at)
        return table.picked(name, rows).cells

    def baseline(name: str) -> pd.Series:
        if name in tables.changing:
            raise ValueError(
                f"Without time=, {name!r} has no baseline value. Name the column that holds it."
            )
        return tables.constant(name, "baseline column").cells

    later = [(f"{name}_1", of_survivors(name)) for name in tables.history]
    later += [(name, of_survivors(name)) for name in tables.outcomes]
    return PatientRecords(visits, known, later, baseline)
