"""A table of visits, from which one row's value is picked for each patient."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...data.frames import listing
from .clock import VisitTimes
from .patient_rows import PatientRows
from .schedule import Schedule


@dataclass(frozen=True, eq=False)
class Visits:
    """A table with the time of each row. A picked row is -1 if there is none.

    A row whose time is NaN gives nothing but the columns that are constant within a patient.
    The rows that ABLFL marks stand at baseline, and those that were measured later are ``late``.
    """

    table: PatientRows
    clock: VisitTimes
    schedule: Schedule
    late: BoolArray | np.bool_ = np.False_

    @property
    def times(self) -> FloatArray:
        """Each row's time."""
        return self.clock.times

    def without(self, rows: BoolArray) -> Visits:
        """Return the visits with these rows ignored."""
        return replace(self, clock=replace(self.clock, times=np.where(rows, np.nan, self.times)))

    def with_flagged_baseline(self) -> Visits:
        """Return the visits with the rows that ABLFL marks at baseline, whatever their time."""
        schedule, flagged = self.schedule, self.table.flags["ABLFL"]
        limit = np.where(self.clock.exact, schedule.baseline, schedule.first_day)
        times = np.where(flagged, np.fmin(self.times, schedule.baseline), self.times)
        late = flagged & schedule.beyond(self.times, limit)
        return replace(self, clock=replace(self.clock, times=times), late=late)

    def with_a_value(self, name: str) -> BoolArray:
        """Mark the rows that have a time and a value of this column, whatever their flags."""
        return ~self.table.column(name).missing & ~np.isnan(self.times)

    def period(self, at_baseline: bool) -> BoolArray:
        """Mark the rows up to baseline, or those after it."""
        compare = self.schedule.by if at_baseline else self.schedule.beyond
        return compare(self.times, self.schedule.baseline)

    def deciding_flag(self, name: str, at_baseline: bool) -> str | None:
        """Name the flag that chooses a column's rows, at baseline or after it.

        A flag that marks none of them is not about them. Many tables leave ANL01FL blank at
        baseline, or for a parameter that their own analysis did not need.
        """
        for flag in ("ABLFL", "ANL01FL") if at_baseline else ("ANL01FL",):
            marked = self.table.flags[flag]
            if marked.any() and (marked & self.period(at_baseline) & self.with_a_value(name)).any():
                return flag
        return None

    def recorded(self, name: str) -> BoolArray:
        """Mark the rows whose value of this column counts."""
        rows = self.with_a_value(name)
        for at_baseline in (True, False):
            if flag := self.deciding_flag(name, at_baseline):
                rows &= self.table.flags[flag] | ~self.period(at_baseline)
        return rows

    def pick(self, name: str, eligible: BoolArray, cost: FloatArray) -> IntArray:
        """Return each patient's cheapest eligible row that counts; of equals, the earliest."""
        column, patient, order = self.table.column(name), self.table.patient, self.clock.order
        rows = np.flatnonzero(eligible & self.recorded(name))
        least = np.full(len(self.table.ids), np.inf)
        np.minimum.at(least, patient[rows], cost[rows])
        rows = rows[self.schedule.by(cost[rows], least[patient[rows]])]
        chosen = self.table.first(rows[np.lexsort((order[rows], self.times[rows]))])
        rivals, codes = chosen[patient[rows]], pd.factorize(column.cells)[0]
        clash = (self.times[rows] == self.times[rivals]) & (codes[rows] != codes[rivals])
        clash &= (order[rows] == order[rivals]) | (order[rivals] == 0)
        if clash.any():
            values = column.cells.take([rivals[clash][0], rows[clash][0]])
            raise ValueError(
                f"Patient {self.table.named(rows[clash])} has different values of {name!r} at one"
                f" time, such as {listing(values)}. If the table has a row per parameter, pass"
                " parameter=(column of codes, column of values), and use the codes as names. If"
                " they repeat one measurement, keep their mean, or mark all the rows that count"
                " with Y in a column ANL01FL."
            )
        return chosen

    def nearest(self, name: str, time: float, eligible: BoolArray) -> IntArray:
        """Return each patient's row nearest to a time, within the window around it."""
        inside = self.schedule.in_window(self.times, time)
        return self.pick(name, eligible & inside, np.abs(self.times - time))

    def time_of(self, rows: IntArray) -> FloatArray:
        """Return the times of picked rows, or NaN."""
        return np.append(self.times, np.nan)[rows]

    def latest(self, rows: BoolArray) -> FloatArray:
        """Return each patient's last time among the marked rows, or NaN."""
        times = np.full(len(self.table.ids), np.nan)
        np.fmax.at(times, self.table.patient[rows], self.times[rows])
        return times
