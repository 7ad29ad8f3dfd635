"""What is known of each patient's course, as the numbers that its imputation works on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from ..variables import Variable
from .matching import Support
from .predictors import Measure


@dataclass(frozen=True, eq=False)
class Repeated:
    """A column that is measured again and again: all its values, and their working form."""

    variable: Variable
    is_outcome: bool

    @cached_property
    def measure(self) -> Measure:
        """The values as numbers."""
        return Measure.of(self.variable, None, tamed=True)

    @property
    def form(self) -> FloatArray:
        """Standardised values, or normal scores if they are skewed, or a factor's codes."""
        return np.asarray(self.measure.forms[-1])

    @cached_property
    def support(self) -> Support:
        """The values that a draw can take: those of any visit in either arm."""
        return Support.of(self.form, np.arange(len(self.form)))

    @cached_property
    def heaps(self) -> FloatArray:
        """The common values of the form."""
        return self.measure.heaps(self.form)


@dataclass(frozen=True, eq=False)
class Reading:
    """One column at one visit. Each patient has a position among its values, or -1.

    ``own`` is the value of that time. ``latest`` is the last before the column's next visit, which
    may be another or the only one, and is what the later visits are predicted from.
    """

    column: Repeated
    time: float
    own: IntArray
    latest: IntArray


@dataclass(frozen=True, eq=False)
class Courses:
    """The readings in their order, and when each patient's follow-up ended, and how."""

    readings: Sequence[Reading]
    start: float
    ends: FloatArray
    had_event: BoolArray

    @cached_property
    def times(self) -> FloatArray:
        """The times of baseline and of the visits."""
        return np.unique([self.start, *(each.time for each in self.readings)])

    def is_dead(self, time: float) -> BoolArray:
        """Mark those who are known to have had the event by then."""
        return self.had_event & (self.ends <= time)

    def is_alive(self, time: float) -> BoolArray:
        """Mark those who are known to have been free of it."""
        return (self.ends >= time) & ~self.is_dead(time)

    def take(self, patients: IntArray) -> Courses:
        """Return these patients' courses."""
        readings = [
            Reading(each.column, each.time, each.own[patients], each.latest[patients])
            for each in self.readings
        ]
        return Courses(readings, self.start, self.ends[patients], self.had_event[patients])

    def past(self, values: FloatArray, n_readings: int, for_hazard: bool = False) -> FloatArray:
        """Return the predictors that the first readings give, from values as (reading, ...).

        A column gives its last two values and its mean so far, and a factor its last level. The
        hazard has one slope for all intervals, so it gets as many predictors in each.
        """
        nothing = np.zeros(values.shape[1:])
        predictors = []
        for column in dict.fromkeys(each.column for each in self.readings):
            own = [values[j] for j in range(n_readings) if self.readings[j].column is column]
            if column.measure.kind == "factor":
                last = own[-1] if own else nothing
                predictors += [last == code for code in range(1, int(column.form.max()) + 1)]
            elif for_hazard:
                predictors += [own[-1], np.mean(own, axis=0)] if own else [nothing, nothing]
            else:
                predictors += own[-2:] + [np.mean(own, axis=0) for _ in own[2:3]]
        return np.array(predictors, dtype=float).reshape(len(predictors), *nothing.shape)
