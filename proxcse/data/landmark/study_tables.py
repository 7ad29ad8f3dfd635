"""The patients and their visits, however many tables they came in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import MissingDataWarning
from ..coding import label_key
from ..columns import Column
from ..frames import suggestion
from ..spelling import slips
from ..variables import is_date
from .patient_rows import PatientRows, read_tables


@dataclass(frozen=True, eq=False)
class StudyTables:
    """The tables, the columns that change with time, and the warnings found so far."""

    visits: PatientRows
    patients: PatientRows | None
    outcomes: Sequence[str]
    history: Sequence[str]
    doubts: list[tuple[type[Warning], str]] = field(default_factory=list)
    # For a reader of any estimate from the table.
    caveats: list[str] = field(default_factory=list)

    @classmethod
    def read(
        cls,
        data: Any,
        patients: Any,
        id: Sequence[str],
        parameter: Sequence[str] | None,
        outcomes: Sequence[str],
        history: Sequence[str],
    ) -> StudyTables:
        """Read the tables, with the arguments of ``landmark``."""
        if not outcomes:
            raise ValueError("outcome must name at least one column.")
        visits, own, doubts = read_tables(data, patients, id, parameter)
        return cls(visits, own, outcomes, history, [(MissingDataWarning, each) for each in doubts])

    @property
    def changing(self) -> list[str]:
        """The columns that are not constant, even if no patient shows two values."""
        return [*self.outcomes, *self.history]

    def warn(self, message: str, category: type[Warning] = MissingDataWarning) -> None:
        """Keep a warning until the result is known to exist."""
        self.doubts.append((category, message))

    @property
    def names(self) -> list[Any]:
        """Everything that can be named."""
        return self.visits.names + ([] if self.patients is None else self.patients.names)

    def is_of_patients(self, name: str, role: str) -> bool:
        """Say whether a column is read from the patients' own table."""
        if self.patients is None:
            return False
        if name not in self.names:
            raise ValueError(
                f"The {role} {name!r} is in neither table.{suggestion(name, self.names)}"
            )
        return name in self.patients.names

    def constant(self, name: str, role: str) -> Column:
        """Return each patient's one value of a column. The patients' own table comes first."""
        if self.patients is None or not self.is_of_patients(name, role):
            return self.visits.constant(name, role)
        column = self.patients.constant(name, role)
        if name in self.visits.names:
            self._compare(column)
        return column

    def check_codes(self, baseline: Sequence[str]) -> None:
        """Warn of rows that a slip in their parameter's code keeps out of a column."""
        if self.visits.parameter is not None:
            counts = {code: int(rows.sum()) for code, rows in self.visits.codes.items()}
            for slip in slips(self.visits.parameter[0], counts, [*self.changing, *baseline]):
                self.warn(slip, UserWarning)

    def _compare(self, own: Column) -> None:
        """Warn if none of a patient's visits has the value that the patients' table has."""
        other = self.visits.column(own.name)
        rows = np.flatnonzero(~other.missing & ~own.missing[self.visits.patient])
        values = pd.factorize(other.cells.take(rows))[0]
        rows = rows[~pd.MultiIndex.from_arrays([self.visits.patient[rows], values]).duplicated()]
        patient = self.visits.patient[rows]
        pairs = zip(own.cells.take(patient).tolist(), other.cells.take(rows).tolist(), strict=True)
        agrees = np.array([_agree(*pair) for pair in pairs], dtype=bool)
        differing = rows[~np.isin(patient, patient[agrees])]
        if len(differing):
            self.warn(
                f"{own.name!r} is in both tables, and differs for patient"
                f" {self.visits.named(differing)}. It is read from patients=. If the visits are"
                " right, remove it there.",
                UserWarning,
            )


def _agree(first: Any, second: Any) -> bool:
    if type(first) is type(second) and first == second:
        return True
    if is_date(first) or is_date(second):
        # A date may have been parsed in one table only.
        return type(first) is not type(second)
    return label_key(first) == label_key(second)
