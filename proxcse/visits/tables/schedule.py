"""The times of a landmark analysis, as numbers that rounding cannot put out of order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray
from ...core.options import as_list
from ...data.dates import DAY, DURATIONS
from ...data.frames import listing
from .clock import Unit

# Times are equal within this share of the time to the landmark. It covers the single
# precision in which Stata stores numbers.
_ROUNDING = 2.5e-7
# With a landmark this many units away, the unit may be days, and time may start at 1.
_FEWEST_DAYS = 10
# In a longer unit, a visit this near the start, as a share of the whole, is day 1.
_FIRST_DAY_SHARE = 0.01

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
BY_TIME = (Mapping, pd.Series)


@dataclass(frozen=True)
class Schedule:
    """The landmark, its window, and the times of baseline, histories and earlier outcomes.

    They are in the data's own ``unit`` if that is "numbers", and otherwise in days. Unless the user
    ``names_history``, its one time is the landmark, which stands for the last visit before it.
    """

    at: float
    before: float
    after: float
    baseline: float
    history: tuple[float, ...]
    earlier: tuple[float, ...]
    unit: Unit
    names_history: bool

    @classmethod
    def of(
        cls, at: Any, window: Any, baseline_time: Any, history_times: Any, earlier: Any, unit: Unit
    ) -> Schedule:
        """Check the options of ``landmark`` that are times."""
        (window,) = windows_at([at], window, unit)
        if len(as_list(window)) not in (1, 2):
            raise ValueError(
                f"window must be one number, or a pair (before, after), not {window!r}."
            )
        sides = as_list(window)[0], as_list(window)[-1]
        landmark, before, after, start = _numbers([at, *sides, baseline_time], unit)
        if min(before, after) < 0 or landmark <= start:
            raise ValueError(
                f"window must not be negative, and at={at} must come after"
                f" baseline_time={baseline_time}."
            )
        history = _numbers(as_list(history_times) or [at], unit)
        visits = _numbers(as_list(earlier), unit)
        is_named = bool(as_list(history_times))
        schedule = cls(
            landmark, before, after, start, tuple(history), tuple(visits), unit, is_named
        )
        if history != sorted(set(history)) or history[-1] > landmark + schedule.tolerance:
            raise ValueError(
                f"history_times must rise and end by at={at}, but are {as_list(history_times)}."
            )
        if len(set(visits)) < len(visits) or not all(start < each < landmark for each in visits):
            raise ValueError(
                f"earlier must list distinct times between baseline_time={baseline_time} and"
                f" at={at}, not {as_list(earlier)}. For the baseline value, list the outcome in"
                " baseline."
            )
        return schedule

    @property
    def tolerance(self) -> float:
        """The largest difference between two times that are the same."""
        span = self.at - self.baseline
        return _ROUNDING * span if np.isfinite(span) else 0.0

    @property
    def first_day(self) -> float:
        """The latest time that may be the day of the start, since study days begin at 1."""
        span = self.at - self.baseline
        return self.baseline + (1 if span >= _FEWEST_DAYS else _FIRST_DAY_SHARE * span)

    def by(self, times: FloatArray, limit: float | FloatArray) -> BoolArray:
        """Mark the times at or before a limit."""
        return times <= limit + self.tolerance

    def beyond(self, times: FloatArray, limit: float | FloatArray) -> BoolArray:
        """Mark the times after a limit. An unknown time is neither ``by`` nor beyond it."""
        return times > limit + self.tolerance

    def in_window(self, times: FloatArray, centre: float | None = None) -> BoolArray:
        """Mark the times in the window around the landmark or another time, edges included."""
        centre = self.at if centre is None else centre
        inside = self.by(-times, self.before - centre) & self.by(times, centre + self.after)
        return inside & self.beyond(times, self.baseline)


def windows_at(times: Sequence[Any], window: Any, unit: Unit) -> list[Any]:
    """Return each time's window, from one for them all or from a dict by time."""
    if not isinstance(window, BY_TIME):
        return [window] * len(times)
    keys, windows = list(window.keys()), list(dict(window).values())
    matches = np.isclose(np.c_[_numbers(times, unit)], _numbers(keys, unit), rtol=_ROUNDING, atol=0)
    faults = {
        "has no window for": compress(times, matches.sum(axis=1) == 0),
        "has several windows for": compress(times, matches.sum(axis=1) > 1),
        "has a window for a time that at= lacks:": compress(keys, matches.sum(axis=0) == 0),
    }
    if found := [f"{fault} {named}" for fault, own in faults.items() if (named := listing(own))]:
        raise ValueError(
            f"window {', and '.join(found)}. As a dict, it needs one key for each time in at."
        )
    return [windows[row.argmax()] for row in matches]


def _numbers(times: Sequence[Any], unit: Unit) -> list[float]:
    options = "at, window, earlier, history_times and baseline_time"
    numbers = []
    for time in times:
        number = np.nan
        if isinstance(time, DURATIONS):
            number = np.nan if unit == "numbers" else pd.Timedelta(time) / DAY
        # Zero is the one number that needs no unit.
        elif isinstance(time, Real) and not (unit == "durations" and time):
            number = float(time)
        if np.isnan(number) and unit == "durations":
            raise ValueError(
                f"The data's times are timedeltas, so {options} must be too, not {time!r}. Write,"
                " for example, at=pandas.Timedelta(days=365)."
            )
        if np.isnan(number):
            measure = "days since start" if unit == "days" else "the unit of the data's times"
            raise ValueError(f"{options} must be numbers, in {measure}, not {time!r}.")
        numbers.append(number)
    return numbers
