"""How each patient's follow-up ended: when, and whether in the event."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import BoolArray, FloatArray
from ...core.options import as_list
from ...data.coding import YES_AND_NO, blanks_as_no, code_event, is_named_like_censoring, label_key
from ...data.columns import Column, as_number
from ...data.dates import Dates, holds_dates
from ...data.frames import listing
from ...data.spelling import check_spelling, plainly_spelt
from .clock import Clock
from .study_tables import StudyTables

_MOST_STATUSES = 12


@dataclass(frozen=True, eq=False)
class Ending:
    """How follow-up ended, by the columns: when, whether in the event, and whether that is said."""

    times: FloatArray
    happened: BoolArray
    stated: BoolArray
    name: str
    # Dates and timedeltas cannot be in another unit than the visits' own.
    has_a_unit: bool
    # The statuses that count as the event, if the user or ADaM lists them.
    event_values: Sequence[Any]


def event_dates(tables: StudyTables, status: str, event_values: Any) -> Column | None:
    """Return the status if it is the event's date, which those without the event lack."""
    column = tables.constant(status, "status")
    return column if event_values is None and holds_dates(column) else None


def read_ending(
    tables: StudyTables,
    clock: Clock,
    last: Column,
    status: str,
    dated: Column | None,
    event_values: Sequence[Any] | None,
) -> Ending:
    """Read the ``last`` day of follow-up and the status, which may be ``dated``."""
    times = clock.read(last, "follow-up time")
    if event_values is None and is_named_like_censoring(str(status)):
        event_values = _events_of_a_censoring_flag(tables.constant(status, "status"))
    if dated is None:
        happened, stated = _read_status(tables, status, event_values)
    else:
        happened = np.isfinite(Dates.read(dated).wall)
        stated = np.ones(len(times), dtype=bool)
        if happened.any():
            times = np.where(happened, clock.read(dated, "status"), times)
    # An open end says nothing of when an event happened.
    times = np.where(happened & np.isinf(times), np.nan, times)
    return Ending(times, happened, stated, last.name, clock.knows_units, as_list(event_values))


def _events_of_a_censoring_flag(flag: Column) -> list[Any] | None:
    """Return the labels of the event: ADaM's CNSR is 0 for it, and positive for a censoring.

    Under any similar name, 1 may be either. Words such as "dead" speak for themselves.
    """
    held = _held(blanks_as_no(flag))
    numbers = [None if isinstance(each, bool) else as_number(each) for each in held]
    is_adams = all(each is not None and each >= 0 and each % 1 == 0 for each in numbers)
    if flag.name.strip().upper() == "CNSR" and is_adams:
        return [label for label, number in zip(held, numbers, strict=True) if number == 0]
    if holds_dates(flag):
        raise ValueError(
            f"The status {flag.name!r} is named like a date of censoring, but a date as the status"
            " is that of the event. Pass it as followup=, or rename it if only the event has one."
        )
    if all(
        label_key(each) in (0, 1) or str(each).strip().casefold() in YES_AND_NO for each in held
    ):
        spellings = " or ".join(f"event_values=[{each!r}]" for each in sorted(held, key=str))
        raise ValueError(
            f"The status {flag.name!r} is named like a censoring flag, so either of its values may"
            f" be the event. Say which, with {spellings}, or pass event_values=[] if nobody had it."
        )
    return None


def _read_status(
    tables: StudyTables, status: str, event_values: Sequence[Any] | None
) -> tuple[BoolArray, BoolArray]:
    """Mark the patients whose follow-up ended in the event, and those who have a status."""
    final = blanks_as_no(tables.constant(status, "status"))
    if event_values is not None:
        return _among(final, as_list(event_values)), ~final.missing
    try:
        happened = code_event([final]) == 1
    except ValueError:
        raise ValueError(
            f"The status {status!r} holds {listing(sorted(_held(final), key=str), _MOST_STATUSES)}."
            " Say which of them truncate the outcome, with event_values=[...]."
        ) from None
    return happened, ~final.missing


def _held(final: Column) -> list[Any]:
    return list(final.present().cells.unique().tolist())


def _among(final: Column, event_values: list[Any]) -> BoolArray:
    check_spelling(final)
    held = {plainly_spelt(label): label for label in _held(final)}
    for value in event_values:
        if plainly_spelt(value) not in held:
            raise ValueError(
                f"No patient has the status {value!r} of event_values: {final.name!r} holds"
                f" {listing(held.values(), _MOST_STATUSES) or 'nothing'}. Correct it, or remove"
                " it if it is spelt as in the data and never occurred."
            )
    wanted = final.cells.isin([held[plainly_spelt(value)] for value in event_values])
    return np.asarray(wanted.to_numpy(dtype=bool) & ~final.missing)
