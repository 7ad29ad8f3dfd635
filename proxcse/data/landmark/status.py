"""Whether each patient had the event by the landmark, or was censored before it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import BoolArray, FloatArray
from ...core.options import as_list
from ..coding import code_event
from ..columns import Column
from ..frames import listing
from ..spelling import as_typed, check_spelling
from .visits import Visits

_CENSORING_FLAG = re.compile(r"cnsr|censor|(?<![a-z])cens", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each patient's event at the landmark (1, 0 or NaN), and when follow-up ended."""

    event: FloatArray
    ends: FloatArray
    warnings: list[str]


def follow_up(
    visits: Visits, followup: str, status: str, event_values: Sequence[Any] | None
) -> FollowUp:
    """Return what is known of each patient at the landmark."""
    schedule = visits.schedule
    ends = schedule.read(visits.constant(followup, "follow-up time"), "follow-up time")
    final = visits.constant(status, "status")
    warnings = []
    if event_values is not None:
        happened = _among(final, as_list(event_values))
    else:
        if _CENSORING_FLAG.search(final.name):
            warnings.append(
                f"The status {status!r} is named like a censoring flag, but its 1 is read as the"
                " event. In ADaM, CNSR is 0 for the event: if so here, pass event_values=[0]."
                " Otherwise pass event_values=[1]."
            )
        try:
            happened = code_event([final]) == 1
        except ValueError:
            flag = " For ADaM's CNSR, that is event_values=[0]." if warnings else ""
            raise ValueError(
                f"The status {status!r} holds {listing(sorted(_held(final), key=str))}. Say which"
                f" of them truncate the outcome, with event_values=[...].{flag}"
            ) from None
    late = visits.times > ends[visits.patient] + schedule.tolerance
    if late.any():
        raise ValueError(
            f"Patient {visits.named(late)} has a visit after the follow-up time {followup!r}. Check"
            " that both times have the same unit and origin."
        )
    ends = np.where(np.abs(ends - schedule.at) <= schedule.tolerance, schedule.at, ends)
    known_alive = (ends > schedule.at) | ((ends == schedule.at) & ~final.missing)
    event = np.where(happened & (ends <= schedule.at), 1.0, np.where(known_alive, 0.0, np.nan))
    return FollowUp(event, ends, warnings)


def _held(final: Column) -> list[Any]:
    return list(final.present().cells.unique().tolist())


def _among(final: Column, event_values: list[Any]) -> BoolArray:
    check_spelling(final)
    held = {as_typed(label): label for label in _held(final)}
    for value in event_values:
        if as_typed(value) not in held:
            raise ValueError(
                f"No patient has the status {value!r} of event_values: {final.name!r} holds"
                f" {listing(held.values()) or 'nothing'}. Correct or remove it."
            )
    wanted = final.cells.isin([held[as_typed(value)] for value in event_values])
    return np.asarray(wanted.to_numpy(dtype=bool) & ~final.missing)
