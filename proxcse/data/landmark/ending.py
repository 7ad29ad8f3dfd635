"""How each patient's follow-up ended: when, and whether in the event."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import BoolArray, FloatArray
from ...core.options import as_list
from ..coding import blanks_as_no, code_event, is_named_like_censoring
from ..columns import Column
from ..frames import listing
from ..spelling import check_spelling, plainly_spelt, slips
from .clock import Clock
from .dates import Dates, holds_dates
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
    if dated is None:
        happened, stated = _read_status(tables, status, event_values)
    else:
        happened = np.isfinite(Dates.read(dated).wall)
        stated = np.ones(len(times), dtype=bool)
        if happened.any():
            times = np.where(happened, clock.read(dated, "status"), times)
    # An open end says nothing of when an event happened.
    times = np.where(happened & np.isinf(times), np.nan, times)
    return Ending(times, happened, stated, last.name, clock.knows_units)


def _read_status(
    tables: StudyTables, status: str, event_values: Sequence[Any] | None
) -> tuple[BoolArray, BoolArray]:
    """Mark the patients whose follow-up ended in the event, and those who have a status."""
    final = blanks_as_no(tables.constant(status, "status"))
    if event_values is not None:
        happened = _among(final, as_list(event_values))
        counts = final.present().cells.astype(str).value_counts().to_dict()
        for slip in slips(final.name, counts, set(final.cells[happened].astype(str))):
            tables.warn("misspelt label", slip, UserWarning)
        return happened, ~final.missing
    is_flag = is_named_like_censoring(final.name)
    try:
        happened = code_event([final]) == 1
    except ValueError:
        advice = " For ADaM's CNSR, that is event_values=[0]." if is_flag else ""
        if final.missing.any() and len(_held(final)) > _MOST_STATUSES:
            advice = (
                " If it is the time of the event, which the others lack, fill it into the follow-up"
                f" time, and make the status with data[{status!r}].notna()."
            )
        raise ValueError(
            f"The status {status!r} holds {listing(sorted(_held(final), key=str), _MOST_STATUSES)}."
            f" Say which of them truncate the outcome, with event_values=[...].{advice}"
        ) from None
    if is_flag:
        tables.warn(
            "censoring flag",
            f"The status {status!r} is named like a censoring flag, but its 1 is read as the"
            " event. In ADaM, CNSR is 0 for the event: if so here, pass event_values=[0]."
            " Otherwise pass event_values=[1].",
            UserWarning,
        )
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
                f" {listing(held.values(), 12) or 'nothing'}. Correct it, or remove it if it is"
                " spelt as in the data and never occurred."
            )
    wanted = final.cells.isin([held[plainly_spelt(value)] for value in event_values])
    return np.asarray(wanted.to_numpy(dtype=bool) & ~final.missing)
