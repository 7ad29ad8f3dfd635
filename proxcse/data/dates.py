"""Dates of any type, each as finely as it is known, and the days between them."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, FloatArray, IntArray
from .columns import Column
from .date_text import as_timestamps, is_a_bare_date, is_date

DURATIONS = (datetime.timedelta, np.timedelta64)
DAY = pd.Timedelta(days=1)
SECONDS_IN_DAY = 86_400
_HOUR = 3_600
# Databases write a day in this year for "not yet".
_OPEN_END = (datetime.datetime(9999, 1, 1) - datetime.datetime(1970, 1, 1)).total_seconds()
# Times that are rounded to the hour put one in 24 at midnight. Many more are dates without a time.
_MOST_AT_MIDNIGHT = 0.1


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
        cells, bare = column.cells.mask(column.missing), column.missing
        if isinstance(cells.dtype, pd.DatetimeTZDtype | np.dtype) and cells.dtype.kind == "M":
            wall, zone = _seconds(cells.dt.tz_localize(None)), cells.dt.tz
            offset = wall - (np.nan if zone is None else _seconds(cells.dt.tz_convert(None)))
        else:
            codes, distinct = pd.factorize(cells)
            stamps = as_timestamps(distinct.tolist(), column.name)
            wall, offset = np.array([*map(_reading, stamps), (np.nan, np.nan)])[codes].T
            bare = np.array([*map(is_a_bare_date, distinct.tolist()), True])[codes]
            zone = _shared_zone(stamps)
        bare = bare | (wall >= _OPEN_END)
        timed = ~bare & (wall % SECONDS_IN_DAY > 0)
        midnight = ~bare & ~timed
        # Midnight stands for a bare date, unless it is one instant among others.
        if timed.any():
            is_rare = midnight.sum() <= _MOST_AT_MIDNIGHT * (~bare).sum()
            timed |= midnight & (is_rare | ~np.isnan(offset))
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

    def days_since(self, origin: Dates, by_calendar: bool = False) -> FloatArray:
        """Return exact days where both have a time of day, and elsewhere calendar days."""
        wall = self.seen_from(origin)
        start = np.where(np.isfinite(origin.wall), origin.wall, np.nan)
        calendar = np.floor(wall / SECONDS_IN_DAY) - np.floor(start / SECONDS_IN_DAY)
        exact = self.timed & origin.timed & (not by_calendar)
        return np.where(exact, (wall - start) / SECONDS_IN_DAY, calendar)


def dates_as_days(values: pd.Series, name: str) -> pd.Series:
    """Return durations as days, dates as days since the first, and any other column as it is."""
    column = Column.read(values, name)
    kind = kind_of(column)
    if kind == "durations":
        return pd.Series(days_in(column))
    if kind != "dates":
        return values
    days = pd.Series(Dates.read(column).wall / SECONDS_IN_DAY)
    return days - days.min()


def days_in(durations: Column) -> FloatArray:
    """Return durations as numbers of days."""
    days = np.full(len(durations), np.nan)
    days[~durations.missing] = pd.to_timedelta(durations.present().cells.astype(object)) / DAY
    return days


def kind_of(column: Column) -> Literal["numbers", "durations", "dates"] | None:
    """Say what a column of times holds, unless it is empty."""
    first = column.cells.take(np.flatnonzero(~column.missing)[:1]).tolist()
    if first and isinstance(first[0], DURATIONS):
        return "durations"
    return "dates" if first and holds_dates(column) else "numbers" if first else None


def holds_dates(column: Column) -> bool:
    """Say whether a column holds dates, be they readable or not."""
    some = column.cells.take(np.flatnonzero(~column.missing)[:100]).tolist()
    return column.cells.dtype.kind == "M" or any(map(is_date, some))


def _seconds(naive: pd.Series) -> FloatArray:
    return np.asarray(
        (naive.to_numpy("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    )


def _shared_zone(stamps: list[pd.Timestamp]) -> datetime.tzinfo | None:
    """Return the cells' one zone. A fixed offset is none, since it says nothing of summer time."""
    zones = list({str(each.tzinfo): each.tzinfo for each in stamps if each.tzinfo}.values())
    return zones[0] if len(zones) == 1 and zones[0].utcoffset(None) is None else None


def _reading(stamp: pd.Timestamp) -> tuple[float, float]:
    offset = stamp.utcoffset()
    wall = stamp.tz_localize(None).as_unit("s").to_datetime64().astype("int64")
    return float(wall), np.nan if offset is None else offset.total_seconds()
