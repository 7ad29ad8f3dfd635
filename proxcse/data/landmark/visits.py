"""A table of visits, from which one row's value is picked for each patient."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, IntArray
from ..frames import listing
from .clock import VisitTimes
from .patient_rows import PatientRows
from .times import Schedule


@dataclass(frozen=True, eq=False)
class Visits:
    """A table with the time of each row. A picked row is -1 if there is none.

    A row whose time is NaN gives nothing but the columns that are constant within a patient.
    """

    table: PatientRows
    clock: VisitTimes
    schedule: Schedule

    @property
    def times(self) -> FloatArray:
        """Each row's time."""
        return self.clock.times

    def without(self, rows: BoolArray) -> Visits:
        """Return the visits with these rows ignored."""
        return replace(self, clock=replace(self.clock, times=np.where(rows, np.nan, self.times)))

    def recorded(self, name: str) -> BoolArray:
        """Mark the rows that count and have a value of this column."""
        return ~self.table.column(name).missing & ~np.isnan(self.times)

    def pick(
        self, name: str, eligible: BoolArray, cost: FloatArray, flags: Sequence[str] = ("ANL01FL",)
    ) -> IntArray:
        """Return each patient's cheapest eligible row with a value; of equals, the earliest.

        If the table's own ``flags`` mark some of a patient's eligible rows, only those compete.
        """
        column, patient, order = self.table.column(name), self.table.patient, self.clock.order
        eligible = eligible & self.recorded(name)
        for flag in flags:
            flagged = eligible & self.table.flags[flag]
            eligible = flagged | (eligible & ~np.isin(patient, patient[flagged]))
        rows = np.flatnonzero(eligible)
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
                f" time, such as {listing(values)}. {self._remedy_for_a_clash(name)}"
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

    def _remedy_for_a_clash(self, name: str) -> str:
        repeats = (
            "If they repeat one measurement, keep their mean, or mark the row that counts with Y"
            " in a column ANL01FL."
        )
        if self.table.parameter is None:
            return (
                "If the table has a row per parameter, pass parameter=(column of codes, column of"
                f" values), and use the codes as names. {repeats}"
            )
        if name in self.table.codes:
            return repeats
        return f"If it belongs to a parameter, name that parameter's code instead. {repeats}"
