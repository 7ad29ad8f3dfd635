"""Dates written as text: which can be read for certain, and how to convert the others."""

from __future__ import annotations

import datetime
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from .frames import listing

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
# The year comes first, or the month has a name, so the order of day and month is certain.
_CLEAR_DAYS = (
    r"\d{4}(?P<mark>[-/.])\d\d?(?P=mark)\d\d?",
    r"\d{8}(?=T)",
    rf"\d\d?\.?[- /]?{_MONTH}[- /]?\d{{4}}",
    rf"{_MONTH}[- /]\d\d?,?[- /]\d{{4}}",
    rf"\d{{4}}[- /]?{_MONTH}[- /]?\d\d?",
)
_CLEAR_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<day>{'|'.join(_CLEAR_DAYS)})"
    r"(?:,?[ T:](?P<time>\d.*))?",
    re.IGNORECASE,
)
_UNCLEAR_DATE = re.compile(
    rf"(\d\d?([-/.])\d\d?\2(\d\d|\d{{4}})|\d\d?([- /]?){_MONTH}\4\d\d)([ :]\d.*)?", re.IGNORECASE
)
_OPEN_END = re.compile(r"9999[-/.]\d\d[-/.]\d\d|\d\d[-/.]\d\d[-/.]9999")
_ZONE_NAME = re.compile(r"(?<![a-z])(?!UTC|GMT|[AP]M)[a-z]{2,}", re.IGNORECASE)
# Each way of leaving out the day or the month, and the middle of the period that is left.
_PARTIAL_DATES = {
    r"^(\d{4}-(?:0[1-9]|1[0-2]))(?:-00|-[-UNKX]*)?$": r"\1-15",
    r"^(\d{4})(?:-00-00|-[-UNKX]+\d*)?$": r"\1-07-01",
    r"^(0?[1-9]|1[0-2])[-/.](\d{4})$": r"\2-\1-15",
    r"^[-UNKX ]*(?!UNK)([A-Za-z]{3})[- ]?(\d{4})$": r"15\1\2",
    r"^[-UNKX/ ]+(\d{4})$": r"\1-07-01",
}
_TIMES_OF_DAY = ("", " %H:%M", " %H:%M:%S", ":%H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_YEAR_MONTH_DAY = str.maketrans("年月", "--", "日")


def looks_like_a_date(cell: object) -> bool:
    """Say whether a cell is written as a date, be it readable or not."""
    text = _plain(cell)
    return bool(_CLEAR_DATE.fullmatch(text) or _UNCLEAR_DATE.fullmatch(text))


def is_a_bare_date(cell: object) -> bool:
    """Say whether a cell is written without any time of day, and not merely at midnight."""
    if isinstance(cell, datetime.date | np.datetime64):
        return type(cell) is datetime.date
    found = _CLEAR_DATE.fullmatch(_plain(cell))
    return found is None or found["time"] is None


def as_timestamps(cells: list[Any], name: str) -> list[pd.Timestamp]:
    """Read a column's distinct cells, or refuse them with the code that converts the column."""
    stamps = [_timestamp(cell, name) for cell in cells]
    if odd := [_plain(cell) for cell, stamp in zip(cells, stamps, strict=True) if stamp is None]:
        raise ValueError(f"Column {name!r} holds {listing(odd)}, {_refusal(odd, cells, name)}")
    return [stamp for stamp in stamps if stamp is not None]


def _plain(cell: object) -> str:
    return " ".join(str(cell).split()).translate(_YEAR_MONTH_DAY)


def _timestamp(cell: Any, name: str) -> pd.Timestamp | None:
    if isinstance(cell, datetime.date | np.datetime64):
        return pd.Timestamp(cell)
    text = _plain(cell)
    if _OPEN_END.match(text):
        return pd.Timestamp(datetime.date.max)
    found = _CLEAR_DATE.fullmatch(text)
    if found is None or _is_partial(text):
        return None
    # The parser would reverse the sign in GMT+09:00, as POSIX does.
    time = re.sub(r"(UTC|GMT)(?=[-+])", "", found["time"] or "", flags=re.IGNORECASE)
    if zone := _ZONE_NAME.search(time):
        raise ValueError(
            f"The date {text!r} in {name!r} has the zone {zone[0]!r}, and such names differ between"
            " countries. Put each zone's offset from UTC in its place, as in"
            f" data[{name!r}].str.replace({zone[0]!r}, '+hh:mm')."
        )
    try:
        return pd.Timestamp(f"{found['day']} {time}".strip())
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The date {text!r} in {name!r} could not be read ({error}). Correct it."
        ) from None


def _is_partial(text: str) -> bool:
    return any(re.match(pattern, text) for pattern in _PARTIAL_DATES)


def _refusal(odd: list[str], cells: list[Any], name: str) -> str:
    column = f"data[{name!r}]"
    if all(map(_is_partial, odd)):
        rules = ", ".join(
            f"r'{pattern}': r'{middle}'"
            for pattern, middle in _PARTIAL_DATES.items()
            if any(re.match(pattern, text) for text in odd)
        )
        return (
            "whose day is missing. Complete such dates by your analysis plan's rule. For the middle"
            f" of the month or year, use {column}.replace({{{rules}}}, regex=True)."
        )
    if layouts := _layouts(cells):
        calls = (f"pandas.to_datetime({column}, format={each!r})" for each in layouts)
        return (
            "which do not state their order of day, month and year. Convert it with"
            f" {' or '.join(calls)}."
        )
    return (
        "where dates such as '2021-03-31' are needed. Write those cells in that form, or leave them"
        " empty if there is no date."
    )


def _layouts(cells: list[Any]) -> list[str]:
    """Return the usual formats that read every cell, so that the advice is known to work."""
    days = [
        mark.join([*order, year])
        for order in (("%d", "%m"), ("%m", "%d"), ("%d", "%b"))
        for mark in ("/", "-", ".", *[" ", ""] * ("%b" in order))
        for year in ("%Y", "%y")
    ]

    def reads(layout: str) -> bool:
        try:
            return all(datetime.datetime.strptime(cell, layout) for cell in cells)
        except (ValueError, TypeError):
            return False

    return [day + time for day, time in itertools.product(days, _TIMES_OF_DAY) if reads(day + time)]
