"""Whether each patient had the event by the landmark, or was censored before it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import BoolArray, FloatArray
from ...core.caveats import counted
from .follow_up import Ending
from .study_tables import StudyTables, quoted
from .visit_table import Visits

# Unmeasured patients who leave in the window matter if they are this share of the survivors.
_NOTABLE_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class EventStatus:
    """Each patient's event at the landmark (1, 0 or NaN), and when follow-up ended."""

    event: FloatArray
    ends: FloatArray


def before_the_event(tables: StudyTables, visits: Visits, ending: Ending) -> Visits:
    """Return the visits without those after the event, which are counted."""
    patient = visits.table.patient
    late = ending.happened[patient] & visits.schedule.beyond(visits.times, ending.times[patient])
    if who := visits.table.whose(late):
        tables.warn(
            "rows after the event",
            f"The analysis ignores {counted(late.sum(), 'row')} recorded after the event, of"
            f" {counted(len(who), 'patient')}.",
            f"If nothing can be recorded after it, check that {quoted(ending.name)} and the visits'"
            " times have the same unit and origin.",
            who=who,
        )
    return visits.without(late)


def event_status(
    tables: StudyTables,
    visits: Visits,
    measured: BoolArray,
    ending: Ending,
    completers: bool,
    imputing: bool = False,
) -> EventStatus:
    """Return what is known of each patient at the landmark, given the rows that show them alive."""
    schedule, at = visits.schedule, visits.schedule.at
    seen = visits.latest(measured)
    # The time of an event is never guessed. Anyone else was followed for as long as they were seen.
    ends = np.where(ending.happened, ending.times, np.fmax(ending.times, seen))
    ends = np.where(np.abs(ends - at) <= schedule.tolerance, at, ends)
    had_event = ending.happened & (ends <= at)
    survived = ~had_event & ((ends > at) | ((ends == at) & ending.stated) | schedule.by(-seen, -at))
    if completers:
        left = ~survived & ~ending.happened
        completed = left & schedule.in_window(seen)
        survived |= completed
        if completed.any() and not imputing:
            _check_unmeasured_leavers(tables, visits, ends, left & ~completed, survived)
    event = np.select([had_event, survived], [1.0, 0.0], np.nan)
    _check_follow_up(tables, visits, ending, seen, event)
    return EventStatus(event, np.where(survived, np.fmax(ends, at), ends))


def _check_unmeasured_leavers(
    tables: StudyTables, visits: Visits, ends: FloatArray, censored: BoolArray, survived: BoolArray
) -> None:
    """Warn if the study ends in the window, where only the measured then count as survivors."""
    schedule = visits.schedule
    ends_there = schedule.in_window(ends)
    n_lost = np.count_nonzero(censored & ends_there)
    if ends_there[survived].mean() > 0.5 and n_lost > 1 + _NOTABLE_SHARE * survived.sum():
        tables.warn(
            "unmeasured leavers",
            f"Follow-up mostly ends within the window. {n_lost:,} patients left it unmeasured"
            " before the landmark and are censored, while the measured count as survivors. That"
            " biases the effect if the unmeasured were doing worse.",
            "To keep them, and impute their outcomes, use ProxCSE.from_visits, or move at= to where"
            " the window opens.",
        )


def _check_follow_up(
    tables: StudyTables, visits: Visits, ending: Ending, seen: FloatArray, event: FloatArray
) -> None:
    """Say where the follow-up column cannot be true, or lacks something that is needed."""
    schedule, name, ids = visits.schedule, quoted(ending.name), visits.table.ids

    def count(patients: BoolArray) -> str:
        return counted(patients.sum(), "patient")

    if (early := schedule.beyond(-ending.times, -min(schedule.baseline, 0))).any():
        tables.warn(
            "follow-up before the start",
            f"For {count(early)}, the follow-up time {name} lies before the start, which cannot"
            f" be. The event counts as having happened to {np.sum(early & ending.happened):,} of"
            " them.",
            "Correct their times, or leave out those who never entered the study.",
            UserWarning,
            ids[early],
        )
    longer = schedule.beyond(seen, ending.times) & (ending.times < schedule.at)
    if longer.any():
        tables.warn(
            "measured after follow-up",
            f"For {count(longer)} without the event, follow-up is extended to a measurement after"
            f" their follow-up time {name}.",
            "If that cannot be, check that both times have the same unit and origin, and that the"
            " outcomes were not carried forward.",
            who=ids[longer],
        )
    timeless = np.isnan(ending.times) & np.isnan(event)
    if (unknown := timeless & ~ending.happened).any():
        tables.warn(
            "no follow-up time",
            f"For {count(unknown)} without the event, the follow-up time {name} (or the start) is"
            " missing, so they are censored when last measured. If events after that would have"
            " been recorded, this makes survival too low.",
            "Fill in the last day of follow-up.",
            who=ids[unknown],
        )
    if (undated := timeless & ending.happened).any():
        tables.warn(
            "undated event",
            f"{count(undated)} had the event at an unknown time, since {name} (or the start) is"
            " missing. They count as censored, which makes survival too high.",
            "Fill in the times.",
            who=ids[undated],
        )
