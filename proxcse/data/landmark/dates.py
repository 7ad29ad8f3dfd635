"""Dates of any type, each as finely as it is known, and the days between them."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, IntArray
from ..columns import Column
from ..frames import listing
from ..variables import is_date

SECONDS_IN_DAY = 86_400
_HOUR = 3_600
# Databases write a day in this year for "not yet".
_OPEN_END = (datetime.datetime(9999, 1, 1) - datetime.datetime(1970, 1, 1)).total_seconds()
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# The year comes first, or the month has a name, so the order of day and month is certain.
_CLEAR_DATE = re.compile(
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?[- /]?{_MONTH}[- /]?\d{{4}}|{_MONTH} \d\d?,? \d{{4}})"
    r"(?:[ T:](\d.*))?",
    re.IGNORECASE,
)
_PARTIAL_DATE = re.compile(
    rf"\d{{4}}(-\d\d)?(-+[UNK]*)*|[UNK]*[- ]?{_MONTH}[- ]?\d{{4}}", re.IGNORECASE
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d\d|\d{4})")


@dataclass(frozen=True, eq=False)
class Dates:
    """Readings of a clock on the wall, in seconds since 1970: NaN if unknown, infinite if open.

    ``offset`` is that clock's lead over UTC, or NaN if it is not said. A ``timed`` cell has a time
    of day. ``zone`` gives the offset at any other moment, if the column has a time zone.
    """

    wall: FloatArray
    offset: FloatArray
    timed: BoolArray
    zone: datetime.tzinfo | None

    @classmethod
    def read(cls, column: Column) -> Dates:
        """Read timestamps, dates or text."""
        cells, zone = column.cells.mask(column.missing), None
        if isinstance(cells.dtype, pd.DatetimeTZDtype | np.dtype) and cells.dtype.kind == "M":
            wall, zone = _seconds(cells.dt.tz_localize(None)), cells.dt.tz
            offset = wall - (np.nan if zone is None else _seconds(cells.dt.tz_convert(None)))
        else:
            codes, distinct = pd.factorize(cells)
            stamps = _stamps(distinct.tolist(), column.name)
            wall, offset = np.array([*map(_reading, stamps), (np.nan, np.nan)])[codes].T
            zones = {
                each.tzinfo for each in stamps if not isinstance(each.tzinfo, datetime.timezone)
            }
            zone = zones.pop() if len(zones) == 1 else None
        timed = wall % SECONDS_IN_DAY > 0
        timed &= wall < _OPEN_END
        # Midnight stands for a bare date, unless it is one instant among others in a zone.
        timed |= timed.any() & ~np.isnan(offset)
        return cls(np.where(wall >= _OPEN_END, np.inf, wall), offset, timed, zone)

    def take(self, rows: IntArray) -> Dates:
        """Return the dates of these rows."""
        return replace(self, wall=self.wall[rows], offset=self.offset[rows], timed=self.timed[rows])

    def seen_from(self, other: Dates) -> FloatArray:
        """Return these moments as the other dates' clock showed them."""
        moved = self.timed & np.isfinite(self.wall + self.offset + other.offset)
        utc, theirs = (self.wall - self.offset)[moved], other.offset[moved]
        if other.zone is not None:
            instants = pd.Series(utc.astype("int64").astype("datetime64[s]")).dt.tz_localize("UTC")
            there = _seconds(instants.dt.tz_convert(other.zone).dt.tz_localize(None))
        else:
            # An hour's change of offset between two days is summer time, which shortens no day.
            is_summer = np.abs(self.offset[moved] - theirs) == _HOUR
            is_summer &= np.abs(self.wall - other.wall)[moved] > SECONDS_IN_DAY
            there = np.where(is_summer, self.wall[moved], utc + theirs)
        wall = self.wall.copy()
        wall[moved] = there
        return wall

    def days_since(self, origin: Dates) -> FloatArray:
        """Return exact days where both have a time of day, and elsewhere calendar days."""
        wall = self.seen_from(origin)
        start = np.where(np.isfinite(origin.wall), origin.wall, np.nan)
        calendar = np.floor(wall / SECONDS_IN_DAY) - np.floor(start / SECONDS_IN_DAY)
        return np.where(self.timed & origin.timed, (wall - start) / SECONDS_IN_DAY, calendar)


def holds_dates(column: Column) -> bool:
    """Say whether a column holds dates, be they readable or not."""
    some = column.cells.take(np.flatnonzero(~column.missing)[:100]).tolist()
    return column.cells.dtype.kind == "M" or any(
        is_date(each) or _CLEAR_DATE.fullmatch(str(each).strip()) for each in some
    )


def _seconds(naive: pd.Series) -> FloatArray:
    return np.asarray(
        (naive.to_numpy("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    )


def _reading(stamp: pd.Timestamp) -> tuple[float, float]:
    offset = stamp.utcoffset()
    wall = stamp.tz_localize(None).as_unit("s").to_datetime64().astype("int64")
    return float(wall), np.nan if offset is None else offset.total_seconds()


def _stamps(labels: list[Any], name: str) -> list[pd.Timestamp]:
    """Read distinct cells. Text is read only where its order of day and month is certain."""
    stamps, odd = [], []
    for label in labels:
        if isinstance(label, str) and (found := _CLEAR_DATE.fullmatch(label.strip())):
            label = f"{found[1]} {found[3] or ''}".strip()
        elif not isinstance(label, datetime.date | np.datetime64):
            odd.append(str(label).strip())
            continue
        try:
            stamps.append(pd.Timestamp(label))
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"The date {label!r} in {name!r} could not be read ({error}). Correct it."
            ) from None
    if odd:
        raise ValueError(_refusal(odd, name))
    return stamps


def _refusal(odd: list[str], name: str) -> str:
    cells, opening = f"data[{name!r}]", f"Column {name!r} holds {listing(odd)}"
    if all(map(_PARTIAL_DATE.fullmatch, odd)):
        return (
            f"{opening}, whose day is missing. Complete such dates by your analysis plan's rule."
            " For the middle of the month, in dates such as '2021-03', use"
            rf" {cells}.str.replace(r'^(\d{{4}}-\d\d)$', r'\1-15', regex=True)."
        )
    dates = [found for each in odd if (found := _YEAR_LAST.fullmatch(each))]
    if not dates:
        return (
            f"{opening}, where dates such as '2021-03-31' are needed. Correct those cells, or"
            " convert the column with pandas.to_datetime, giving its format=."
        )
    mark, year = dates[0][2], "%Y" if len(dates[0][4]) == 4 else "%y"
    orders = [("%d", "%m")] * all(int(each[3]) <= 12 for each in dates)
    orders += [("%m", "%d")] * all(int(each[1]) <= 12 for each in dates)
    calls = (f"pandas.to_datetime({cells}, format={mark.join([*o, year])!r})" for o in orders)
    return (
        f"{opening}, which do not state their order of day and month. Convert it with"
        f" {' or '.join(calls) or 'pandas.to_datetime, once all cells have one order'}."
    )
