"""A table of visits, from which one row's value is picked for each patient."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, IntArray
from ..columns import Column
from ..frames import column_of, listing
from ..spelling import check_spelling
from .times import Schedule


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame whose named index levels, such as the id, are columns too."""
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(names) if names else frame


class Visits:
    """Visit rows with their patient codes and times. A picked row is -1 if there is none."""

    def __init__(self, frame: pd.DataFrame, id: str, time: Column, schedule: Schedule) -> None:
        self.frame = frame
        self.schedule = schedule
        self._columns: dict[str, Column] = {}
        patient = self.column(id, "id")
        for column, role in ((patient, "id"), (time, "time")):
            if column.missing.any():
                raise ValueError(
                    f"The {role} {column.name!r} is missing in {column.missing.sum():,} row(s)."
                    " Fill them in or drop them."
                )
        check_spelling(patient)
        self.patient, self.ids = pd.factorize(patient.cells, sort=True)
        self.times = schedule.read(time, "time")

    def column(self, name: str, role: str = "variable") -> Column:
        """Return a column of the visits, which is read once."""
        if name not in self._columns:
            self._columns[name] = column_of(self.frame, name, role)
        return self._columns[name]

    def pick(self, name: str, eligible: BoolArray, cost: FloatArray) -> IntArray:
        """Return each patient's cheapest eligible row with a value; of equals, the earliest."""
        column = self.column(name)
        rows = np.flatnonzero(eligible & ~column.missing)
        least = np.full(len(self.ids), np.inf)
        np.minimum.at(least, self.patient[rows], cost[rows])
        rows = rows[self.schedule.by(cost[rows], least[self.patient[rows]])]
        chosen = self._earliest(rows)
        rivals, codes = chosen[self.patient[rows]], pd.factorize(column.cells)[0]
        clash = (self.times[rows] == self.times[rivals]) & (codes[rows] != codes[rivals])
        if clash.any():
            raise ValueError(
                f"Patient {self.named(rows[clash])} has different values of {name!r} at one time."
                " Keep one row per patient and time."
            )
        return chosen

    def first_recorded(self, name: str) -> tuple[IntArray, IntArray]:
        """Return each patient's first row with a value, and the rows that differ from it."""
        column = self.column(name)
        rows = np.flatnonzero(~column.missing)
        first, codes = self._earliest(rows), pd.factorize(column.cells)[0]
        return first, rows[codes[rows] != codes[first[self.patient[rows]]]]

    def constant(self, name: str, role: str) -> Column:
        """Return each patient's one value of a column."""
        column = self.column(name, role)
        first, differing = self.first_recorded(name)
        if len(differing):
            check_spelling(column)
            both = column.cells.take([first[self.patient[differing[0]]], differing[0]])
            raise ValueError(
                f"The {role} {name!r} changes within patient {self.named(differing)}, with values"
                f" such as {listing(both)}. It must describe the end of follow-up, and be the same"
                " in all of a patient's rows."
            )
        return replace(column.take(first), missing=first < 0)

    def values(self, name: str, rows: IntArray) -> pd.Series:
        """Return a column's values on picked rows."""
        return self.column(name).cells.reindex(rows).reset_index(drop=True)

    def named(self, rows: IntArray | BoolArray) -> str:
        """Return the patients of these visits, for a message."""
        return listing(self.ids[np.unique(self.patient[rows])])

    def _earliest(self, rows: IntArray) -> IntArray:
        rows = rows[np.lexsort((self.times[rows], self.patient[rows]))]
        patients, first = np.unique(self.patient[rows], return_index=True)
        chosen = np.full(len(self.ids), -1)
        chosen[patients] = rows[first]
        return chosen
