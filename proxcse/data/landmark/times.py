"""The times of a landmark analysis, as numbers that rounding cannot put out of order."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray
from ...core.options import as_list
from ..columns import Column
from ..variables import read_numbers

_DURATIONS = (datetime.timedelta, np.timedelta64)
_DAY = pd.Timedelta(days=1)
# Times are equal within this share of the time to the landmark. It covers the single
# precision in which Stata stores numbers.
_ROUNDING = 2.5e-7


def holds_durations(column: Column) -> bool:
    """Say whether a column holds timedeltas."""
    present = column.present().cells
    return len(present) > 0 and isinstance(present.iloc[0], _DURATIONS)


@dataclass(frozen=True)
class Schedule:
    """The landmark, its window, and the baseline and history times.

    They are in the unit of the data's times, or in days if those are ``durations``.
    """

    at: float
    before: float
    after: float
    baseline: float
    history: tuple[float, ...]
    durations: bool

    @classmethod
    def of(
        cls, at: Any, window: Any, history_times: Any, baseline_time: Any, durations: bool
    ) -> Schedule:
        """Check the options of ``landmark`` that are times."""
        if len(as_list(window)) not in (1, 2):
            raise ValueError(
                f"window must be one number, or a pair (before, after), not {window!r}."
            )
        given = as_list(history_times) or [at]
        sides = as_list(window)[0], as_list(window)[-1]
        landmark, before, after, start, *history = _numbers(
            [at, *sides, baseline_time, *given], durations
        )
        if min(before, after) < 0 or landmark <= start:
            raise ValueError(
                f"window must not be negative, and at={at} must come after"
                f" baseline_time={baseline_time}."
            )
        schedule = cls(landmark, before, after, start, tuple(history), durations)
        if history != sorted(set(history)) or history[-1] > landmark + schedule.tolerance:
            raise ValueError(f"history_times must rise and end by at={at}, but are {given}.")
        return schedule

    @property
    def tolerance(self) -> float:
        """The largest difference between two times that are the same."""
        span = self.at - self.baseline
        return _ROUNDING * span if np.isfinite(span) else 0.0

    def by(self, times: FloatArray, limit: float | FloatArray) -> BoolArray:
        """Mark the times at or before a limit."""
        return times <= limit + self.tolerance

    def in_window(self, times: FloatArray) -> BoolArray:
        """Mark the times at which an outcome counts, edges included."""
        inside = self.by(-times, self.before - self.at) & self.by(times, self.at + self.after)
        return inside & ~self.by(times, self.baseline)

    def read(self, column: Column, role: str) -> FloatArray:
        """Return a column of times as numbers, with NaN where they are missing."""
        if not column.missing.all() and holds_durations(column) != self.durations:
            raise ValueError(
                f"The {role} {column.name!r} and the visits' times must both be numbers, or both"
                " timedeltas. Convert one of them."
            )
        if not self.durations:
            return read_numbers(column, role)
        days = np.full(len(column), np.nan)
        days[~column.missing] = pd.to_timedelta(column.present().cells.astype(object)) / _DAY
        return days


def _numbers(times: Sequence[Any], durations: bool) -> list[float]:
    options = "at, window, history_times and baseline_time"
    numbers = []
    for time in times:
        if isinstance(time, _DURATIONS):
            number = pd.Timedelta(time) / _DAY if durations else np.nan
        else:
            # Zero is the one number that needs no unit.
            number = float(time) if isinstance(time, Real) and not (durations and time) else np.nan
        if np.isnan(number) and durations:
            raise ValueError(
                f"The visits' times are timedeltas, so {options} must be too, not {time!r}. Write,"
                " for example, at=pandas.Timedelta(days=365)."
            )
        if np.isnan(number):
            raise ValueError(f"{options} must be numbers, in the unit of time.")
        numbers.append(number)
    return numbers
