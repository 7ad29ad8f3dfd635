"""Signs that the visits and the follow-up are timed in different units."""

from __future__ import annotations

import numpy as np

from ...core.arrays import BoolArray, FloatArray
from .follow_up import Ending
from .schedule import DAYS_IN
from .study_tables import StudyTables, quoted
from .visit_table import Visits

# The nearest units in use, weeks and months, differ by more than this factor.
_ANOTHER_UNIT = 3
# In one unit, more than this share of patients leave or die soon after a visit.
_LEAVING_SOON = 0.02
# An event stops the visits if its patients reach the window less than this often, by ratio.
_AS_OFTEN = 0.9
# In a wrong unit, under this share of those who seem to have survived reach the window.
_HARDLY_ANY = 0.05
# Fewer events than this could all be early by chance.
_FEWEST_EVENTS = 10


def check_units(tables: StudyTables, visits: Visits, measured: BoolArray, ending: Ending) -> None:
    """Refuse follow-up that is far too short for the visits, and warn if it is far too long."""
    schedule = visits.schedule
    seen = visits.latest(measured)
    both = schedule.beyond(seen, max(schedule.baseline, 0)) & np.isfinite(ending.times)
    if not both.any() or ending.has_a_unit:
        return
    ends, usual = ending.times[both], float(np.median(seen[both]))
    # Visits may go on after an event, but not for long after everybody's follow-up.
    is_telling = not ending.happened[both].all() or both.sum() >= _FEWEST_EVENTS
    if is_telling and 1.5 * np.nanmax(ending.times) < usual:
        raise ValueError(
            f"The follow-up time {ending.name!r} is at most {np.nanmax(ending.times):g}, but most"
            f" patients were measured at {usual:g} or later. Give it the same unit and origin as"
            " the visits' times and at=."
        )
    if schedule.unit == "days":
        _check_visits_in_days(visits, seen, ending)
    if _is_too_long(visits, seen, both, ending):
        tables.warn(
            "follow-up in another unit",
            f"The follow-up time {quoted(ending.name)} is typically"
            f" {np.median(ends / seen[both]):.0f} times that of the patient's last measurement. If"
            " it is in another unit than the visits' times, as days beside months, then patients"
            " who had the event count as survivors.",
            "Give it the unit of the visits' times and at=.",
            UserWarning,
        )


def _check_visits_in_days(visits: Visits, seen: FloatArray, ending: Ending) -> None:
    """Refuse visits beside dated follow-up if, in a longer unit, they stop just where it does."""
    schedule = visits.schedule
    opens, closes = schedule.at - schedule.before, schedule.at + schedule.after
    reached = schedule.by(-seen, -opens)
    for unit, days in reversed(DAYS_IN.items()):
        between = (closes < ending.times) & (ending.times < days * opens)
        later = ending.times > days * closes
        if (
            min(between.sum(), later.sum()) >= _FEWEST_EVENTS
            and reached[between].mean() < _HARDLY_ANY < 0.5 < reached[later].mean()
        ):
            raise ValueError(
                f"With start=, every time is in days, but the visits stop as if theirs were in"
                f" {unit}s: hardly anyone whose follow-up {ending.name!r} ends before day"
                f" {days * opens:.0f} reaches the window. Multiply the visits' times, at and"
                f" window by {days:g}."
            )


def _is_too_long(visits: Visits, seen: FloatArray, both: BoolArray, ending: Ending) -> bool:
    """Say whether follow-up runs on for long after nearly everyone's last measurement."""
    schedule, happened = visits.schedule, ending.happened
    soon = ending.times < _ANOTHER_UNIT * seen
    reached = schedule.by(-seen, schedule.before - schedule.at)
    if soon[both].mean() < _LEAVING_SOON and not reached.all():
        return True
    # If visits go on after the event, only the others' follow-up can tell.
    if not (happened.any() and (both & ~happened).any()):
        return False
    stops_visits = reached[happened].mean() < _AS_OFTEN * reached[~happened].mean()
    if stops_visits and not schedule.beyond(seen, ending.times)[happened].any():
        return False
    events_seem_late = schedule.by(ending.times[happened], schedule.at).mean() < 1 / _ANOTHER_UNIT
    return bool(events_seem_late and soon[both & ~happened].mean() < 2 * _LEAVING_SOON)
