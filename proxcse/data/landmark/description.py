"""What a call of ``landmark`` notes on its table, so that a report can say it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..columns import decoded
from .study_tables import StudyTables
from .times import Schedule

_UNITS = ("day", "week", "month", "year")


def _when(schedule: Schedule, clock: str, has_window: bool) -> str:
    unit = "day" if schedule.unit != "numbers" else clock.lower().removesuffix("s")
    text = f"{unit} {schedule.at:g}" if unit in _UNITS else f"{clock} = {schedule.at:g}"
    if not has_window or schedule.before == schedule.after == 0:
        return text
    first, last = schedule.at - schedule.before, schedule.at + schedule.after
    return f"{text} (the nearest visit from {first:g} to {last:g})"


def description(
    tables: StudyTables,
    schedule: Schedule,
    *,
    time: str | None,
    followup: str,
    status: str,
    event_values: Sequence[Any],
    censoring: str | None,
    table: pd.DataFrame,
) -> dict[str, Any]:
    """Return text under ``LANDMARK_KEYS``, and the outcomes. A censoring formula starts with ~.

    The ``warnings`` are only counted, since some name patients. ``caveats`` has the facts among
    them that qualify any estimate from the table.
    """
    model = (censoring or "").strip()
    if model not in ("", "1") and censoring not in tables.names:
        model = "~" + model.removeprefix("~")
    return {
        "outcomes": list(map(str, tables.outcomes)),
        "time": _when(schedule, str(time or followup), time is not None),
        "status": str(status),
        "event": "\n".join(str(decoded(value)) for value in event_values),
        "censoring": model,
        "total weight": float(table["weight"].sum()) if model else 0.0,
        "warnings": str(len(set(tables.doubts))),
        "caveats": "\n".join(dict.fromkeys(tables.caveats)),
    }
