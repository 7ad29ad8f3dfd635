"""The patients and their visits, however many tables they came in."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.caveats import Caveat, counted, named
from ...data.coding import label_key
from ...data.columns import Column
from ...data.date_text import is_date
from ...data.frames import listing, suggestion
from ...exceptions import MissingDataWarning
from .patient_rows import PatientRows, read_tables


@dataclass(frozen=True, eq=False)
class StudyTables:
    """The tables, the columns that change with time, and the warnings found so far."""

    visits: PatientRows
    patients: PatientRows | None
    outcomes: Sequence[str]
    history: Sequence[str]
    warnings: list[tuple[type[Warning], Caveat]] = field(default_factory=list)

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
        visits, own, strangers = read_tables(data, patients, id, parameter)
        tables = cls(visits, own, outcomes, history)
        if strangers:
            tables.warn(
                "visits of no patient",
                f"The visits of {counted(len(strangers), 'patient')} are left out, since the table"
                " of patients has no row for them.",
                "If they belong to the study, add them to patients=, or correct the id.",
                who=strangers,
            )
        return tables

    @property
    def changing(self) -> list[str]:
        """The columns that are not constant, even if no patient shows two values."""
        return [*self.outcomes, *self.history]

    def warn(
        self,
        code: str,
        fact: str,
        remedy: str = "",
        category: type[Warning] = MissingDataWarning,
        who: Collection[Any] = (),
    ) -> None:
        """Keep a warning until the result is known to exist.

        Reports state the ``fact``, summaries add the ``remedy``, and only the console names the
        patients ``who`` are concerned.
        """
        names = f"This concerns patient {listing(who)}." if len(who) else ""
        self.warnings.append((category, Caveat.fact(code, fact, remedy, names)))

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
        if isinstance(name, list | tuple):
            raise ValueError(
                f"The {role} must be one column, not {list(name)!r}. Combine them with .fillna()."
            )
        if self.patients is None or not self.is_of_patients(name, role):
            return self.visits.constant(name, role)
        column = self.patients.constant(name, role)
        # A column that changes from row to row, such as AVAL, is another thing of the same name.
        if name in self.visits.names and not len(self.visits.first_recorded(name)[1]):
            self._compare(column)
        return column

    def _compare(self, own: Column) -> None:
        """Warn if the visits give a patient another value than the patients' table does."""
        rows = self.visits.first_recorded(own.name)[0]
        rows = rows[(rows >= 0) & ~own.missing]
        theirs = self.visits.column(own.name).cells.take(rows).tolist()
        pairs = zip(own.cells.take(self.visits.patient[rows]).tolist(), theirs, strict=True)
        differing = rows[~np.array([_agree(*pair) for pair in pairs], dtype=bool)]
        if len(differing):
            self.warn(
                "tables differ",
                f"The two tables give different values of {quoted(own.name)} for"
                f" {counted(len(differing), 'patient')}. Those in the table of patients are used.",
                "If the visits are right, remove the column from patients=.",
                UserWarning,
                self.visits.whose(differing),
            )


def quoted(name: str) -> str:
    """Mark a column's name for a caveat. Quotes set apart a name such as 'end'."""
    return f"'{named(name)}'"


def _agree(first: Any, second: Any) -> bool:
    if type(first) is type(second) and first == second:
        return True
    if is_date(first) or is_date(second):
        # A date may have been parsed in one table only.
        return type(first) is not type(second)
    return label_key(first) == label_key(second)
