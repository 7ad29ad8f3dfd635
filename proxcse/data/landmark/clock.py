"""Reading the times of visits and of follow-up, from numbers, timedeltas or dates."""

from __future__ import annotations

import datetime
import re
from typing import Literal

import numpy as np
import pandas as pd

from ...core.arrays import FloatArray, IntArray
from ..columns import Column
from ..frames import listing
from ..variables import is_date, read_numbers

# With a start, the unit is "days", and numbers, timedeltas and dates can all be read in it.
Unit = Literal["numbers", "durations", "days"]

DURATIONS = (datetime.timedelta, np.timedelta64)
DAY = pd.Timedelta(days=1)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d.*)?")


class Clock:
    """Reads these columns of times alike. ``start`` has a date for each patient, or is None."""

    def __init__(self, columns: list[Column], start: Column | None) -> None:
        self.knows_units = all(_kind(column) in ("dates", "durations") for column in columns)
        self._start = None if start is None else _start_dates(start)
        dated = [column for column in columns if _kind(column) == "dates"]
        if self._start is None:
            self.unit = _common_unit(columns, dated)
            return
        if not dated:
            raise ValueError(
                f"start= is the origin for dates, but {listing(each.name for each in columns)}"
                " hold none. Read them as dates, or leave start out if they are times since"
                " baseline."
            )
        self.unit = "days"
        # Beside a bare date, a time of day would put that day's visit after the start or the end.
        everything = [self._start, *map(_dates, dated)]
        self._whole_days = any(each.equals(each.dt.normalize()) for each in everything)

    def read(self, column: Column, patient: IntArray, role: str) -> FloatArray:
        """Return times as numbers, with NaN where they are unknown."""
        kind = _kind(column)
        if kind == "durations":
            days = np.full(len(column), np.nan)
            days[~column.missing] = pd.to_timedelta(column.present().cells.astype(object)) / DAY
            return days
        if kind != "dates" or self._start is None:
            return read_numbers(column, role)
        dates, start = _dates(column), self._start.take(patient).reset_index(drop=True)
        if dates.dt.tz is not None and start.dt.tz is not None and not self._whole_days:
            dates = dates.dt.tz_convert(start.dt.tz)
        # By the wall clock, so that summer time does not shorten a day.
        dates, start = dates.dt.tz_localize(None), start.dt.tz_localize(None)
        if self._whole_days:
            dates, start = dates.dt.normalize(), start.dt.normalize()
        return np.asarray(
            (dates - start).dt.total_seconds().to_numpy(dtype=float) / DAY.total_seconds()
        )


def dates_as_days(values: pd.Series, name: str) -> pd.Series:
    """Return dates as days since the first of them, and any other column as it is."""
    column = Column.read(values, name)
    if _kind(column) != "dates":
        return values
    dates = _dates(column)
    return (dates - dates.min()) / DAY


def _kind(column: Column) -> str | None:
    some = column.cells.take(np.flatnonzero(~column.missing)[:100]).tolist()
    if not some:
        return None
    if isinstance(some[0], DURATIONS):
        return "durations"
    return "dates" if any(map(is_date, some)) else "numbers"


def _common_unit(columns: list[Column], dated: list[Column]) -> Unit:
    if dated:
        raise ValueError(
            f"Column {dated[0].name!r} holds dates. Name the column of each patient's first day,"
            " such as that of randomization, in start=. Times are then counted from it in days."
        )
    kinds = {_kind(column) for column in columns} - {None}
    if len(kinds) > 1:
        raise ValueError(
            f"The follow-up time {columns[-1].name!r} and the visits' times must both be numbers,"
            " or both timedeltas. Convert one of them."
        )
    return "durations" if "durations" in kinds else "numbers"


def _start_dates(start: Column) -> pd.Series:
    if _kind(start) != "dates":
        raise ValueError(
            f"The start {start.name!r} must hold dates. Convert it with pandas.to_datetime; dates"
            " kept as numbers need unit='D', and origin='1960-01-01' from SAS and Stata, or"
            " '1899-12-30' from Excel."
        )
    return _dates(start)


def _dates(column: Column) -> pd.Series:
    """Return a column as timestamps. Text is read only in the one order that is not ambiguous."""
    cells = column.cells.mask(column.missing)
    if isinstance(cells.dtype, pd.DatetimeTZDtype) or str(cells.dtype).startswith("datetime64"):
        return cells.dt.as_unit("s")
    codes, distinct = pd.factorize(cells)
    labels = [each.strip() if isinstance(each, str) else each for each in distinct.tolist()]
    odd = [
        each
        for each in labels
        if not (isinstance(each, (datetime.date, np.datetime64)) or _ISO_DATE.fullmatch(str(each)))
    ]
    if not odd:
        try:
            parsed = pd.DatetimeIndex(
                [pd.Timestamp(x).tz_localize(None).as_unit("s") for x in labels]
            )
            return pd.Series(parsed).reindex(codes).reset_index(drop=True)
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"The dates in {column.name!r} could not be read ({error}). Correct them, or"
                " convert them with pandas.to_datetime."
            ) from None
    raise ValueError(
        f"Column {column.name!r} holds {listing(odd)}, where dates such as '2021-03-31' are needed."
        " Convert it with pandas.to_datetime(..., format=...), giving the order of day and month."
    )
