"""Dates written as text. Only those whose order of day, month and year is certain are read."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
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
    rf"(\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d\d?[- ]?[a-z]{{3}}[- ]?\d{{4}}|\d{{4}}-(0\d|1[0-2])"
    rf"|\d\d?[- /]?{_MONTH}[- /]?\d\d)([ T:].*)?",
    re.IGNORECASE,
)
_OPEN_END = re.compile(r"9999[-/.]\d\d[-/.]\d\d|\d\d[-/.]\d\d[-/.]9999")
# A name such as IST means different zones in different countries.
_ZONE_NAME = re.compile(r"(?<![a-z])(?!UTC|GMT|[AP]M)[a-z]{2,}", re.IGNORECASE)
_YEAR_MONTH_DAY = str.maketrans("年月", "--", "日")
_DATE_TYPES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
    pd.Period,
)


def is_date(cell: object) -> bool:
    """Say whether a cell is a date, a time or a duration, or is written as a date in any way."""
    if not isinstance(cell, str):
        return isinstance(cell, _DATE_TYPES)
    text = _plain(cell)
    return bool(_CLEAR_DATE.fullmatch(text) or _UNCLEAR_DATE.fullmatch(text))


def is_a_bare_date(cell: object) -> bool:
    """Say whether a cell is written without any time of day, and not merely at midnight."""
    if isinstance(cell, datetime.date | np.datetime64):
        return type(cell) is datetime.date
    found = _CLEAR_DATE.fullmatch(_plain(cell))
    return found is None or found["time"] is None


def as_timestamps(cells: list[Any], name: str) -> list[pd.Timestamp]:
    """Read a column's distinct cells."""
    stamps = [_timestamp(cell) for cell in cells]
    if odd := [_plain(cell) for cell, stamp in zip(cells, stamps, strict=True) if stamp is None]:
        raise ValueError(
            f"Column {name!r} holds {listing(odd)}, where whole dates with a certain order of day,"
            " month and year are needed, such as '2021-03-31'. Convert it with"
            " pandas.to_datetime(..., format=...). First complete any partial date by your analysis"
            " plan's rule, and replace a time zone's name by its offset, such as '+05:30'."
        )
    return [stamp for stamp in stamps if stamp is not None]


def _plain(cell: object) -> str:
    return " ".join(str(cell).split()).translate(_YEAR_MONTH_DAY)


def _timestamp(cell: Any) -> pd.Timestamp | None:
    if isinstance(cell, datetime.date | np.datetime64):
        return pd.Timestamp(cell)
    text = _plain(cell)
    if _OPEN_END.match(text):
        return pd.Timestamp(datetime.date.max)
    found = _CLEAR_DATE.fullmatch(text)
    if found is None or _ZONE_NAME.search(found["time"] or ""):
        return None
    # The parser would reverse the sign in GMT+09:00, as POSIX does.
    time = re.sub(r"(UTC|GMT)(?=[-+])", "", found["time"] or "", flags=re.IGNORECASE)
    with suppress(ValueError, TypeError):
        return pd.Timestamp(f"{found['day']} {time}".strip())
    return None
