"""What is known of each patient's course, as the numbers that its imputation works on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..data.variables import Variable
from .column_kinds import WorkingValues
from .observed_values import Support


@dataclass(frozen=True, eq=False)
class RepeatedColumn:
    """A column that is measured again and again: all its values, and their working form."""

    variable: Variable

    @cached_property
    def measure(self) -> WorkingValues:
        """The values as numbers."""
        return WorkingValues.of(self.variable, None, tamed=True)

    @property
    def form(self) -> FloatArray:
        """Standardised values, or normal scores if they are skewed, or a factor's codes."""
        return np.asarray(self.measure.forms[-1])

    def unscored(self, values: FloatArray) -> list[FloatArray]:
        """Return values of the form on the column's own scale too, if that is another."""
        if len(self.measure.forms) == 1:
            return []
        distinct = self.support.distinct
        return [np.interp(values, distinct.lowest, self.support.amounts[distinct.starts])]

    @cached_property
    def support(self) -> Support:
        """The values that a draw can take: those of any visit in either arm."""
        return Support.of(self.form, self.measure.forms[0], np.arange(len(self.form)))


@dataclass(frozen=True, eq=False)
class Reading:
    """One column at one visit. Each patient has a position among its values, or -1.

    ``own`` is the value of that time. ``latest`` is the last before the column's next visit, which
    may be another or the only one, and is what the later visits are predicted from.
    """

    column: RepeatedColumn
    time: float
    own: IntArray
    latest: IntArray


@dataclass(frozen=True, eq=False)
class Courses:
    """The readings in their order, and when each patient's follow-up ended, and how.

    ``last_outcome`` has, for each column, the visit after which a patient counts as having left.
    """

    readings: Sequence[Reading]
    start: float
    ends: FloatArray
    had_event: BoolArray
    last_outcome: Mapping[RepeatedColumn, FloatArray]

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
        last = {column: times[patients] for column, times in self.last_outcome.items()}
        return Courses(readings, self.start, self.ends[patients], self.had_event[patients], last)


# Later visits are predicted from this many of a column's last values, and from its mean.
LAGS = 2


@dataclass(frozen=True, eq=False)
class _Track:
    """One column so far: its ``recent`` values, and the ``total`` and ``count`` of all."""

    recent: tuple[FloatArray, ...]
    total: FloatArray
    count: int


@dataclass(frozen=True, eq=False)
class Past:
    """What some patients' visits so far tell of the later ones. It never grows with the visits."""

    tracks: Mapping[RepeatedColumn, _Track]

    @classmethod
    def at_start(cls, courses: Courses) -> Past:
        """Return the history before the first reading."""
        nothing = _Track((), np.zeros(len(courses.ends)), 0)
        return cls({each.column: nothing for each in courses.readings})

    def then(self, column: RepeatedColumn, values: FloatArray) -> Past:
        """Return the history after one more reading."""
        own = self.tracks[column]
        longer = _Track((*own.recent, values)[-LAGS:], own.total + values, own.count + 1)
        return Past({**self.tracks, column: longer})

    def take(self, patients: IntArray) -> Past:
        """Return these patients' history."""
        return Past(
            {
                column: _Track(
                    tuple(v[patients] for v in own.recent), own.total[patients], own.count
                )
                for column, own in self.tracks.items()
            }
        )

    def predictors(self, for_hazard: bool = False) -> list[FloatArray]:
        """Return each column's last values and its mean so far, or a category's last level.

        A skewed column's last value enters in two forms, since a high count may foretell more than
        its rank says. The hazard has one slope for all intervals, so it gets as many predictors in
        each.
        """
        found: list[FloatArray] = []
        for column, own in self.tracks.items():
            last = own.recent[-1] if own.recent else own.total
            if column.measure.kind == "unordered":
                found += [1.0 * (last == code) for code in column.support.distinct.lowest[1:]]
            elif for_hazard:
                found += [last, own.total / max(own.count, 1)]
            else:
                found += [*own.recent, own.total / own.count] if own.count > LAGS else own.recent
                found += column.unscored(last) if own.recent else []
        return found
