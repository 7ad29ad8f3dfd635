"""The planned times that labels of visits, such as "Week 24", seem to stand for."""

from __future__ import annotations

import re

import pandas as pd

from ...data.columns import Column
from ...data.frames import listing

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_MOST_LABELS = 100
_UNIT = r"(?P<unit>days?|weeks?|wks?|months?|mos?|years?|yrs?|[dwmy])"
_NUMBER = r"(?P<number>-?\d+(\.\d+)?)"
_FORMS = (rf"{_UNIT} ?{_NUMBER}", rf"{_NUMBER}[ -]?{_UNIT}")
# These add nothing to the time. Other words may move its origin, as in "Cycle 3 Day 1".
_FILLER = re.compile(r"\b(visit|v|arm) ?\d+\b(?! ?(day|week|month|year)s?$)|\bvisit\b|[():,]")


def holds_labels(column: Column) -> bool:
    """Say whether a column names its visits. A few words among numbers are another fault."""
    if pd.api.types.is_numeric_dtype(column.cells.dtype):
        return False
    cells = [str(cell) for cell in column.present().cells.unique().tolist()]
    return any(map(_planned, cells)) or (
        0 < len(cells) <= _MOST_LABELS and all(cell.strip()[:1].isalpha() for cell in cells)
    )


def refusal_of_labels(column: Column, role: str, needs_days: bool) -> str:
    """Say that labels are no times, and give the code that replaces them by the planned times."""
    labels = column.present().cells.unique().tolist()
    planned = {label: found for label in labels if (found := _planned(str(label)))}
    units = {unit for number, unit in planned.values() if number}
    opening = (
        f"The {role} {column.name!r} holds labels, where times are needed. Use the visits' days or"
        " dates if the table has them."
    )
    if not units:
        return (
            f"{opening} Otherwise give each of {listing(labels)} its planned time, in the unit of"
            f" the follow-up, with data[{column.name!r}].map({{label: time, ...}})."
        )
    unit = units.pop() if len(units) == 1 and not needs_days else "day"
    # If no time is positive, as in "Week-8" and "Week-24", the sign is a hyphen.
    sign = 1 if any(number > 0 for number, _ in planned.values()) else -1
    times = {
        column.encoded.get(label, label): sign * number * DAYS_IN[own] / DAYS_IN[unit] or 0
        for label, (number, own) in planned.items()
    }
    pairs = ", ".join(f"{label!r}: {time:g}" for label, time in times.items())
    others = [label for label in labels if label not in planned]
    left_out = f" That leaves {listing(others)} without a time." if others else ""
    return (
        f"{opening} Otherwise these are the planned times in {unit}s, which must then be the unit"
        f" of at= and of the follow-up too: data[{column.name!r}].map({{{pairs}}}).{left_out}"
    )


def _planned(label: str) -> tuple[float, str] | None:
    """Return the number and the unit in a label that says nothing else."""
    text = " ".join(_FILLER.sub(" ", label.lower().replace("_", " ")).split()).removeprefix("- ")
    if text == "baseline":
        return 0.0, "day"
    for form in _FORMS:
        if found := re.fullmatch(form, text):
            unit = next(each for each in DAYS_IN if each[0] == found["unit"][0])
            return float(found["number"]), unit
    return None
