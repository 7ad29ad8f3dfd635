"""A table of visits, from which one row's value is picked for each patient."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, IntArray
from ..frames import listing
from .patient_rows import PatientRows
from .times import Schedule


@dataclass(frozen=True, eq=False)
class Visits:
    """A table with the time of each row. A picked row is -1 if there is none.

    A row whose time is NaN gives nothing but the columns that are constant within a patient.
    """

    table: PatientRows
    times: FloatArray
    schedule: Schedule

    def without(self, rows: BoolArray) -> Visits:
        """Return the visits with these rows ignored."""
        return replace(self, times=np.where(rows, np.nan, self.times))

    def pick(self, name: str, eligible: BoolArray, cost: FloatArray) -> IntArray:
        """Return each patient's cheapest eligible row with a value; of equals, the earliest."""
        column, patient = self.table.column(name), self.table.patient
        rows = np.flatnonzero(eligible & ~column.missing & ~np.isnan(self.times))
        least = np.full(len(self.table.ids), np.inf)
        np.minimum.at(least, patient[rows], cost[rows])
        rows = rows[self.schedule.by(cost[rows], least[patient[rows]])]
        chosen = self.table.first(rows[np.argsort(self.times[rows], kind="stable")])
        rivals, codes = chosen[patient[rows]], pd.factorize(column.cells)[0]
        clash = (self.times[rows] == self.times[rivals]) & (codes[rows] != codes[rivals])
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
        repeats = "If they repeat one measurement, keep the row that counts, or their mean."
        if self.table.parameter is None:
            return (
                "If the table has a row per parameter, pass parameter=(column of codes, column of"
                f" values), and use the codes as names. {repeats}"
            )
        if name in self.table.codes:
            return repeats
        return f"If it belongs to a parameter, name that parameter's code instead. {repeats}"
