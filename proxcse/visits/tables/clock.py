"""One clock for the visits and the follow-up, from numbers, timedeltas or dates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...data.columns import Column, as_number
from ...data.dates import SECONDS_IN_DAY, Dates, days_in, kind_of
from ...data.frames import listing
from ...data.variables import read_numbers

# With a start, the unit is "days", and numbers, timedeltas and dates can all be read in it.
Unit = Literal["numbers", "durations", "days"]

# No study follows everyone, even those who die, for this many days.
_LONGEST_FOLLOW_UP = 20 * 365
_DATES_FROM_NUMBERS = (
    "Convert it with pandas.to_datetime. Dates kept as numbers need unit='D', and"
    " origin='1960-01-01' from SAS and Stata, or '1899-12-30' from Excel. Numbers such as 20210331"
    " need format='%Y%m%d'."
)


@dataclass(frozen=True, eq=False)
class VisitTimes:
    """Each row's time, or NaN. Among rows of one time, ``order`` says which came first.

    A row is ``exact`` if both it and the start have a time of day.
    """

    times: FloatArray
    order: FloatArray
    exact: BoolArray

    @classmethod
    def plain(cls, times: FloatArray) -> VisitTimes:
        """Return times that are known no more finely than they are written."""
        return cls(times, np.zeros(len(times)), np.zeros(len(times), dtype=bool))


class Clock:
    """Reads these columns of times alike. ``start`` has a date for each patient, or is None.

    Beside a start, the ``visits`` decide whether it is day 0, or day 1 as in ADaM's study days.
    """

    def __init__(self, visits: Column | None, others: list[Column], start: Column | None) -> None:
        columns = others if visits is None else [visits, *others]
        self.in_study_days = visits is not None and _holds_study_days(visits)
        self._visits_are_numbers = visits is not None and kind_of(visits) == "numbers"
        self.knows_units = all(kind_of(column) != "numbers" for column in columns)
        self._start = None if start is None else _start_dates(start)
        dated = [column for column in columns if kind_of(column) == "dates"]
        if start is None:
            self.unit = _common_unit(columns, dated)
        elif dated:
            self.unit = "days"
        else:
            raise ValueError(
                f"start= is the origin for dates, but {listing(each.name for each in columns)}"
                " hold none. Read them as dates, or leave start out if they are times since"
                " baseline."
            )
        self._dates = {column: Dates.read(column) for column in dated}

    def read(self, column: Column, role: str, patient: IntArray | None = None) -> FloatArray:
        """Return times as numbers, or NaN. Without ``patient``, each row is one."""
        if kind_of(column) == "durations":
            return days_in(column)
        if self._start is None:
            return _numbers(column, role)
        start = self._start if patient is None else self._start.take(patient)
        if column in self._dates and self.in_study_days:
            days = self._dates[column].days_since(start, by_calendar=True)
            return days + (days >= 0)
        if column in self._dates:
            return self._dates[column].days_since(start)
        numbers = _numbers(column, role)
        _check_not_day_numbers(numbers, start, column.name)
        if _holds_study_days(column) and not self._visits_are_numbers:
            return numbers - (numbers > 0)
        return numbers

    def visit_times(self, column: Column, patient: IntArray, end: Column) -> VisitTimes:
        """Return the visits' times, each on the right side of the start and of the ``end``."""
        times = self.read(column, "time", patient)
        times[np.isinf(times)] = np.nan
        if self._start is None or column not in self._dates:
            return VisitTimes.plain(times)
        dates, start = self._dates[column], self._start.take(patient)
        # A bare date on the first day is not known to be nearer the start than a timed value.
        is_bare = (times == 0) & start.timed & ~dates.timed
        times[is_bare] -= start.wall[is_bare] % SECONDS_IN_DAY / SECONDS_IN_DAY
        if end in self._dates:
            after = dates.days_since(self._dates[end].take(patient))
            ends = self.read(end, "follow-up time")[patient]
            times = np.where((after <= 0) & (times > ends), ends, times)
            times = np.where((after > 0) & (times <= ends), ends + after, times)
        order = np.where(dates.timed, dates.seen_from(start), 0.0)
        return VisitTimes(times, order, dates.timed & start.timed)

    def utc_beside_local(self) -> list[str]:
        """Name the columns whose times of day meet the start's with UTC on one side only."""
        start = self._start

        def clash(first: Dates, second: Dates) -> bool:
            in_utc = bool(first.timed.any()) and bool((first.offset[first.timed] == 0).all())
            return in_utc and bool(np.isnan(second.offset[second.timed]).any())

        return [
            column.name
            for column, dates in self._dates.items()
            if start is not None and (clash(dates, start) or clash(start, dates))
        ]


def _numbers(column: Column, role: str) -> FloatArray:
    """Return times that are numbers. No time is guessed for a label such as "Week 24"."""
    if not pd.api.types.is_numeric_dtype(column.cells.dtype):
        cells = column.present().cells.unique().tolist()
        if labels := [cell for cell in cells if as_number(cell) is None]:
            raise ValueError(
                f"The {role} {column.name!r} holds {listing(labels)}, where times are needed. Use"
                " a column of days or dates, or give each label its time, in the unit of at=, with"
                f" data[{column.name!r}].map({{label: time, ...}})."
            )
    return read_numbers(column, role)


def _holds_study_days(column: Column) -> bool:
    """Say whether a column is one of CDISC's, whose names end in DY and which have no day 0."""
    if not column.name.strip().upper().endswith("DY") or kind_of(column) != "numbers":
        return False
    days = pd.to_numeric(column.present().cells.astype(object), errors="coerce")
    return bool(((days != 0) & (days % 1 == 0)).all())


def _common_unit(columns: list[Column], dated: list[Column]) -> Unit:
    if dated:
        raise ValueError(
            f"Column {dated[0].name!r} holds dates. Name the column of each patient's first day,"
            " such as that of randomization, in start=. Times are then counted from it in days."
        )
    kinds = {kind_of(column) for column in columns} - {None}
    if len(kinds) > 1:
        raise ValueError(
            f"The follow-up time {columns[-1].name!r} and the visits' times must both be numbers,"
            " or both timedeltas. Convert one of them."
        )
    return "durations" if "durations" in kinds else "numbers"


def _start_dates(start: Column) -> Dates:
    if kind_of(start) != "dates":
        raise ValueError(f"The start {start.name!r} must hold dates. {_DATES_FROM_NUMBERS}")
    return Dates.read(start)


def _check_not_day_numbers(numbers: FloatArray, start: Dates, name: str) -> None:
    """Refuse dates that a program has kept as numbers, which would read as lifelong follow-up."""
    known = np.isfinite(numbers + start.wall)
    if known.any() and np.quantile(numbers[known], 0.05) >= _LONGEST_FOLLOW_UP:
        raise ValueError(
            f"Column {name!r} holds numbers such as {np.median(numbers[known]):.0f}, which are too"
            f" large for days since the start, and look like dates. {_DATES_FROM_NUMBERS}"
        )
