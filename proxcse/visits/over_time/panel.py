"""A study as a row for each patient, with each changing column at each of its visits."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, IntArray
from ..tables.adam_flag_checks import check_unflagged
from ..tables.baseline_values import baseline_column
from ..tables.event_status import event_status
from ..tables.follow_up import Ending
from ..tables.measurements import measured_rows, timed_visits
from ..tables.schedule import Schedule
from ..tables.study_tables import StudyTables
from ..tables.visit_table import Visits
from .formula_variables import FormulaVariables, History
from .usual_visits import LEAST_SHARE, history_at, latest_by_visit, usual_times, visit_of_rows


@dataclass(frozen=True, eq=False)
class Picked:
    """Each patient's rows of the table for one column at one visit, as in ``Reading``.

    A window may be so wide that it holds other visits. A patient's ``own`` outcome is then
    ``borrowed`` if it was measured at one of those.
    """

    own: IntArray
    latest: IntArray
    borrowed: BoolArray


@dataclass(frozen=True, eq=False)
class Panel:
    """The visits that were ``picked``, by column and time, and how each follow-up ended.

    ``histories`` gives, for each landmark, the time of each history that a formula asks for. One
    that no visit precedes has none.
    """

    tables: StudyTables
    visits: Visits
    picked: Mapping[tuple[str, float], Picked]
    histories: Mapping[float, Mapping[History, float]]
    ends: FloatArray
    had_event: BoolArray

    @classmethod
    def of(
        cls,
        tables: StudyTables,
        visits: Visits,
        ending: Ending,
        formulas: Sequence[FormulaVariables],
        landmarks: Mapping[float, Schedule],
        history_times: Sequence[float],
        completers: bool,
    ) -> Panel:
        """Read the visits, whose schedule is that of the last landmark."""
        visits, measured = timed_visits(tables, visits, ending), measured_rows(tables)
        ends, had_event = _follow_up(tables, visits, measured, ending, landmarks, completers)

        given = [*landmarks, *visits.schedule.earlier]
        first = formulas[0].outcomes
        shared = usual_times(visits, first[0], _with_windows([*given, *history_times], landmarks))
        wanted = dict.fromkeys(each for formula in formulas for each in formula.history.values())
        histories: dict[float, dict[History, float]] = {at: {} for at in landmarks}
        picked = {}
        for name in tables.changing:
            # The landmarks bound the visits even of a column that was not measured then.
            usual, asked = shared, given if name in tables.outcomes else list(landmarks)
            own_histories = [each for each in wanted if each.column == name]
            timed = {h: history_times[h.step - 1] for h in own_histories if h.step is not None}
            if name not in first:
                offered = dict.fromkeys(shared, replace(visits.schedule, before=0, after=0))
                offered |= _with_windows([*asked, *history_times], landmarks)
                usual = usual_times(visits, name, offered)
            centres = dict(sorted(({t: t for t in (*asked, *timed.values())} | usual).items()))
            visit = visit_of_rows(visits, centres, landmarks)
            latest = dict(
                zip(centres, latest_by_visit(visits, name, visit, len(centres)), strict=True)
            )

            for each, (at, schedule) in product(own_histories, landmarks.items()):
                of_survivors = {t: latest[t][ends > at] for t in usual}
                time = timed[each] if each in timed else _visit_before(schedule, of_survivors)
                if time + schedule.tolerance < at:
                    histories[at][each] = time

            for j, (time, rows) in enumerate(latest.items()):
                picked[name, time] = Picked(rows, rows, np.zeros(len(rows), dtype=bool))
                users = [
                    landmarks[at]
                    for at in landmarks
                    if time in map(histories[at].get, own_histories)
                ]
                is_outcome = name in tables.outcomes and time in landmarks
                if users or is_outcome:
                    within = replace(
                        visits, schedule=landmarks[time] if is_outcome else _widest(users)
                    )
                    is_dead = had_event & (ends <= time)
                    own = _analysed_rows(tables, within, name, time, visit == j, is_dead)
                    borrowed = (own >= 0) & (visit[own] != j) & (time in usual)
                    rows = np.where((rows < 0) & ~borrowed, own, rows)
                    picked[name, time] = Picked(own, rows, borrowed)
        # At one visit, the outcomes come last.
        order = sorted(picked, key=lambda key: (key[1], key[0] in tables.outcomes))
        return cls(tables, visits, {key: picked[key] for key in order}, histories, ends, had_event)

    @property
    def landmarks(self) -> list[float]:
        """The times of the effects, rising."""
        return list(self.histories)

    def sources(self, in_formula: FormulaVariables, at: float) -> dict[str, tuple[str, float]]:
        """Return the column and time behind each of a formula's changing variables."""
        times = self.histories[at]
        return {name: (name, at) for name in in_formula.outcomes} | {
            label: (each.column, times[each])
            for label, each in in_formula.history.items()
            if each in times
        }

    def keeping(self, kept: Collection[tuple[str, float]]) -> Panel:
        """Return the panel of these visits. The others' values join the column's visit before.

        Before the first visit that is kept, they join that.
        """
        picked = {key: each for key, each in self.picked.items() if key in kept}
        host = {name: (name, time) for name, time in reversed(picked)}
        for key, each in self.picked.items():
            if key in kept:
                host[key[0]] = key
            if (into := host.get(key[0])) is not None:
                latest = np.where(each.latest < 0, picked[into].latest, each.latest)
                picked[into] = replace(picked[into], latest=latest)
        return replace(self, picked=picked)

    def rows_used(self, name: str, patients: IntArray) -> IntArray:
        """Return the table's rows that hold some patients' values of a column, in their order."""
        own = [each for key, each in self.picked.items() if key[0] == name]
        return np.setdiff1d([(each.own[patients], each.latest[patients]) for each in own], [-1])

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


def _with_windows(
    times: Sequence[float], landmarks: Mapping[float, Schedule]
) -> dict[float, Schedule]:
    """Give each time the window of the next landmark, or else of the last."""
    following = np.searchsorted(list(landmarks)[:-1], times)
    schedules = list(landmarks.values())
    return {time: schedules[j] for time, j in zip(times, following, strict=True)}


def _visit_before(schedule: Schedule, rows: Mapping[float, IntArray]) -> float:
    """Return the last visit before a window that the survivors, who have these rows, attended."""
    opens = schedule.at - schedule.before - schedule.tolerance
    counts = {time: np.count_nonzero(each >= 0) for time, each in rows.items()}
    needed = LEAST_SHARE * max(counts.values(), default=0)
    return max((t for t, n in counts.items() if t < opens and n >= needed), default=np.inf)


def _widest(schedules: Sequence[Schedule]) -> Schedule:
    before, after = np.max([(each.before, each.after) for each in schedules], axis=0)
    return replace(schedules[-1], before=before, after=after)


def _analysed_rows(
    tables: StudyTables, visits: Visits, name: str, time: float, span: BoolArray, is_dead: BoolArray
) -> IntArray:
    alive, is_outcome = ~is_dead[visits.table.patient], name in tables.outcomes
    own = visits.nearest(name, time, alive) if is_outcome else history_at(visits, name, time, span)
    near = alive & visits.schedule.in_window(visits.times, time) & (span | is_outcome)
    check_unflagged(tables, visits, name, own, near, time)
    return own


def _follow_up(
    tables: StudyTables,
    visits: Visits,
    measured: BoolArray,
    ending: Ending,
    landmarks: Mapping[float, Schedule],
    completers: bool,
) -> tuple[FloatArray, BoolArray]:
    """Return when each patient had the event or was last known alive, by ``landmark``'s rules."""
    had_event = ending.happened & ~np.isnan(ending.times)
    ends = np.where(had_event, ending.times, np.fmax(ending.times, visits.latest(measured)))
    ends = np.nan_to_num(ends, nan=visits.schedule.baseline, posinf=np.inf)
    for at, schedule in landmarks.items():
        # What the last landmark finds in the follow-up holds for all, and is said once.
        told = tables if at == max(landmarks) else replace(tables, warnings=[])
        at_time = replace(visits, schedule=schedule)
        event = event_status(told, at_time, measured, ending, completers, imputing=True).event
        just_after, just_before = np.nextafter(at, np.inf), np.nextafter(at, -np.inf)
        ends = np.select(
            [event == 1, event == 0, ends >= at],
            [np.minimum(ends, at), np.maximum(ends, just_after), just_before],
            ends,
        )
    return ends, had_event
