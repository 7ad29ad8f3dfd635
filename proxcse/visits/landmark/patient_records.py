"""What became of each patient: from visits, or from a table that has a row for each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..tables.adam_flag_checks import check_unflagged
from ..tables.baseline_values import baseline_column
from ..tables.clock import VisitTimes
from ..tables.event_status import FollowUp, before_the_event, follow_up
from ..tables.follow_up import Ending
from ..tables.measurements import measured_rows, real_visits, timed_visits
from ..tables.study_tables import StudyTables
from ..tables.time_units import check_units
from ..tables.times import Schedule
from ..tables.visit_table import Visits
from .post_baseline import later_columns


@dataclass(frozen=True, eq=False)
class Course:
    """The real visits, the events, the later columns, and the way to any baseline column."""

    visits: Visits
    known: FollowUp
    later: list[tuple[str, pd.Series]]
    baseline: Callable[[str], pd.Series]


def course_of_visits(
    tables: StudyTables, visits: Visits, ending: Ending, completers: bool
) -> Course:
    """Return the course that timed visits show."""
    visits = timed_visits(tables, visits, ending)
    known = follow_up(tables, visits, measured_rows(tables), ending, completers)
    later = later_columns(tables, visits, known.event == 0)
    return Course(visits, known, later, lambda name: baseline_column(tables, visits, name))


def course_as_recorded(
    tables: StudyTables, schedule: Schedule, ending: Ending, completers: bool
) -> Course:
    """Return the course in a table with a row per patient, whose outcomes are the landmark's."""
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
    known = follow_up(tables, visits, seen, ending, completers=False)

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
    return Course(visits, known, later, baseline)
