"""A study as a row for each patient, with each changing column at each of its visits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, IntArray
from ..landmark.baseline import baseline_column
from ..landmark.ending import Ending
from ..landmark.flags import check_unflagged
from ..landmark.measurements import measured_rows, timed_visits
from ..landmark.status import follow_up
from ..landmark.study_tables import StudyTables
from ..landmark.visits import Visits
from .usual_visits import history_at, latest_rows, spans, usual_times
from .wanted import Wanted

# Fewer values than this make no visit, unless the model asks for it.
_FEWEST_VALUES = 20


@dataclass(frozen=True, eq=False)
class Picked:
    """Each patient's rows of the table for one column at one visit, as in ``Reading``."""

    own: IntArray
    latest: IntArray


@dataclass(frozen=True, eq=False)
class Panel:
    """The visits that were ``picked``, by column and time, and how each follow-up ended.

    ``sources`` gives, for each landmark, the column and time behind each of the formula's
    changing variables. A history that no visit precedes has none.
    """

    tables: StudyTables
    visits: Visits
    picked: Mapping[tuple[str, float], Picked]
    sources: Mapping[float, Mapping[str, tuple[str, float]]]
    ends: FloatArray
    had_event: BoolArray

    @classmethod
    def of(
        cls,
        tables: StudyTables,
        visits: Visits,
        ending: Ending,
        wanted: Wanted,
        landmarks: Sequence[float],
        history_times: Sequence[float],
        completers: bool,
    ) -> Panel:
        """Read the visits, whose schedule is that of the last landmark."""
        visits, measured = timed_visits(tables, visits, ending), measured_rows(tables)
        ends, had_event = _follow_up(tables, visits, measured, ending, landmarks, completers)

        given = {*landmarks, *visits.schedule.earlier}
        shared = usual_times(visits, wanted.outcomes[0], given)
        times = {
            name: usual_times(visits, name, [*shared, *history_times]) for name in tables.history
        }
        times |= dict.fromkeys(wanted.outcomes, shared)
        sources = {at: {name: (name, at) for name in wanted.outcomes} for at in landmarks}
        picked = {}
        for name, own in times.items():
            latest = [latest_rows(visits, name, span) for span in spans(visits, own, landmarks)]
            kept = [
                t
                for t, rows in zip(own, latest, strict=True)
                if (rows >= 0).sum() >= _FEWEST_VALUES
            ]
            for label, history in wanted.history.items():
                for at in landmarks if history.column == name else ():
                    offered = kept if history.step is None else [history_times[history.step - 1]]
                    if before := [t for t in offered if _precedes(visits, t, at, history.step)]:
                        sources[at][label] = name, before[-1]
            needed = {
                time
                for each in sources.values()
                for column, time in each.values()
                if column == name
            }
            kept = sorted({*kept, *needed})
            # The landmarks bound the spans even of a column that was not measured then.
            bounds = sorted({*kept, *landmarks})
            for time, span in zip(bounds, spans(visits, bounds, landmarks), strict=True):
                if time in kept:
                    picked[name, time] = _picked(
                        tables, visits, name, time, span, time in needed, had_event & (ends <= time)
                    )
        # At one visit, the outcome comes last.
        order = sorted(picked, key=lambda key: (key[1], key[0] in wanted.outcomes))
        return cls(tables, visits, {key: picked[key] for key in order}, sources, ends, had_event)

    def baseline(self, name: str) -> pd.Series:
        """Return each patient's baseline value of a column."""
        return baseline_column(self.tables, self.visits, name)

    def event(self, time: float) -> FloatArray:
        """Return 1 for the event by then, 0 for a survivor, and NaN for one who had left."""
        dead = self.had_event & (self.ends <= time)
        return np.select([dead, self.ends >= time], [1.0, 0.0], np.nan)

    def cells(self, name: str, rows: IntArray) -> pd.Series:
        """Return a column's values on one row for each patient."""
        return self.tables.visits.picked(name, rows).cells


def _precedes(visits: Visits, time: float, at: float, step: int | None) -> bool:
    """Say whether a history is early enough. One that the user did not time avoids the window."""
    schedule = visits.schedule
    return time + schedule.tolerance < at - (schedule.before if step is None else 0)


def _picked(
    tables: StudyTables,
    visits: Visits,
    name: str,
    time: float,
    span: BoolArray,
    is_analysed: bool,
    is_dead: BoolArray,
) -> Picked:
    own = latest = latest_rows(visits, name, span)
    if is_analysed:
        alive = ~is_dead[visits.table.patient]
        is_outcome = name in tables.outcomes
        own = (
            visits.nearest(name, time, alive)
            if is_outcome
            else history_at(visits, name, time, span)
        )
        near = alive & visits.schedule.in_window(visits.times, time) & (span | is_outcome)
        check_unflagged(tables, visits, name, own, near, time)
    return Picked(own, np.where(latest < 0, own, latest))


def _follow_up(
    tables: StudyTables,
    visits: Visits,
    measured: BoolArray,
    ending: Ending,
    landmarks: Sequence[float],
    completers: bool,
) -> tuple[FloatArray, BoolArray]:
    """Return when each patient had the event or was last known alive, by ``landmark``'s rules."""
    schedule = visits.schedule
    had_event = ending.happened & ~np.isnan(ending.times)
    ends = np.where(had_event, ending.times, np.fmax(ending.times, visits.latest(measured)))
    ends = np.nan_to_num(ends, nan=schedule.baseline, posinf=np.inf)
    for at in landmarks:
        # What the last landmark finds in the follow-up holds for all, and is said once.
        told = tables if at == landmarks[-1] else replace(tables, doubts=[])
        at_time = replace(visits, schedule=replace(schedule, at=at))
        event = follow_up(told, at_time, measured, ending, completers, imputing=True).event
        just_after, just_before = np.nextafter(at, np.inf), np.nextafter(at, -np.inf)
        ends = np.select(
            [event == 1, event == 0, ends >= at],
            [np.minimum(ends, at), np.maximum(ends, just_after), just_before],
            ends,
        )
    return ends, had_event
