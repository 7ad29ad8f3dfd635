"""A study's visits and follow-up, read onto one clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .clock import Clock, Unit, VisitTimes
from .follow_up import Ending, event_dates, read_ending
from .study_tables import StudyTables, quoted


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of the ``visits``, unless the table has a row per patient, and of each ending."""

    visits: VisitTimes | None
    ending: Ending
    unit: Unit

    @classmethod
    def read(
        cls,
        tables: StudyTables,
        *,
        time: str | None,
        followup: str,
        status: str,
        event_values: Sequence[Any] | None,
        start: str | None,
    ) -> Timeline:
        """Read the columns that the options of ``landmark`` name."""
        timed = None if time is None else tables.visits.column(time, "time")
        last = tables.constant(followup, "follow-up time")
        dated = event_dates(tables, status, event_values)
        ends = [last] if dated is None else [dated, last]
        clock = Clock(timed, ends, None if start is None else tables.constant(start, "start"))
        if names := clock.utc_beside_local():
            tables.warn(
                "UTC beside local time",
                f"Of the start {quoted(str(start))} and {', '.join(map(quoted, names))}, one is in"
                " UTC and one has no time zone, so their times of day are compared as they stand.",
                "If the latter is local time, give it its zone with .dt.tz_localize.",
                UserWarning,
            )
        ending = read_ending(tables, clock, last, status, dated, event_values)
        if timed is None:
            return cls(None, ending, clock.unit)
        visits = clock.visit_times(timed, tables.visits.patient, last if dated is None else dated)
        return cls(visits, ending, clock.unit)
