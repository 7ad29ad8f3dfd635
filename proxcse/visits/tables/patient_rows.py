"""The user's tables, with each row's patient, and with parameters as columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, IntArray
from ...data.coding import shown_label
from ...data.columns import Column, as_number
from ...data.frames import as_frame, column_of, listing, suggestion
from ...data.spelling import check_spelling, plainly_spelt
from .adam_flags import flagged_rows, imputed_rows


class PatientRows:
    """Rows that each belong to one of the patients in ``ids``.

    ``parameter`` names a column of codes and one of values. Each code is then a column too,
    which is missing in the other codes' rows.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        patient: IntArray,
        ids: pd.Index,
        parameter: Sequence[str] | None = None,
    ) -> None:
        self.frame, self.patient, self.ids, self.parameter = frame, patient, ids, parameter
        self._columns: dict[str, Column] = {}

    @cached_property
    def codes(self) -> dict[str, BoolArray]:
        """The rows of each parameter."""
        if self.parameter is None:
            return {}
        column = column_of(self.frame, self.parameter[0], "column of parameter codes")
        unlabelled = column.missing & ~column_of(self.frame, self.parameter[1], "value").missing
        if unlabelled.any():
            raise ValueError(
                f"The parameter code {column.name!r} is missing in {unlabelled.sum():,} row(s) that"
                " have a value. Fill it in. If it is 'NA', as for sodium, read the file with"
                " keep_default_na=False, na_values=['']."
            )
        check_spelling(column)
        codes, labels = pd.factorize(column.cells.mask(column.missing))
        return {plainly_spelt(shown_label(label)): codes == j for j, label in enumerate(labels)}

    @cached_property
    def imputed(self) -> BoolArray:
        """The rows that the table itself marks as no measurements. A baseline may be derived."""
        return imputed_rows(self.frame, self.patient) & ~self.flags["ABLFL"]

    @cached_property
    def flags(self) -> dict[str, BoolArray]:
        """The rows that the table chooses for baseline, and for analysis."""
        return {name: flagged_rows(self.frame, name) for name in ("ABLFL", "ANL01FL")}

    @property
    def names(self) -> list[Any]:
        """The columns and the parameters."""
        return [*self.codes, *self.frame.columns]

    def column(self, name: str, role: str = "variable") -> Column:
        """Return a column or a parameter, which is read once."""
        if name not in self._columns:
            self._columns[name] = self._read(name, role)
        return self._columns[name]

    def _read(self, name: str, role: str) -> Column:
        if self.parameter is None or (name in self.frame.columns and name not in self.codes):
            return column_of(self.frame, name, role)
        codes, values = self.parameter
        if name not in self.codes:
            raise ValueError(
                f"The {role} {name!r} is neither a column of the data nor a code in"
                f" {codes!r}.{suggestion(name, self.names)}"
            )
        if name in self.frame.columns:
            raise ValueError(
                f"{name!r} is both a column and a code in {codes!r}. Rename the column."
            )
        column = column_of(self.frame, values, "value")
        return replace(column, name=name, missing=column.missing | ~self.codes[name])

    def first(self, rows: IntArray) -> IntArray:
        """Return each patient's first among these rows, or -1."""
        patients, first = np.unique(self.patient[rows], return_index=True)
        chosen = np.full(len(self.ids), -1)
        chosen[patients] = rows[first]
        return chosen

    def first_recorded(self, name: str) -> tuple[IntArray, IntArray]:
        """Return each patient's first row with a value, and the rows that differ from it."""
        column = self.column(name)
        # An imputed row still carries the patient's constants, such as the arm.
        rows = np.flatnonzero(~column.missing & ~(self.imputed & (name in self.codes)))
        first, codes = self.first(rows), pd.factorize(column.cells)[0]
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
                f" such as {listing(both)}. It must have one value for each patient. If the table"
                " has a row for each endpoint, keep one. If patients at different sites share a"
                " number, pass both columns as id=[site, number]."
            )
        return self.picked(name, first)

    def picked(self, name: str, rows: IntArray) -> Column:
        """Return a column's values on one row for each patient, where -1 is none."""
        column = self.column(name)
        cells = column.cells.reindex(rows).reset_index(drop=True)
        return Column(column.name, cells, rows < 0, np.zeros(len(rows), dtype=bool))

    def whose(self, rows: IntArray | BoolArray) -> list[Any]:
        """Return the ids of these rows' patients."""
        return list(self.ids[np.unique(self.patient[rows])].tolist())

    def named(self, rows: IntArray | BoolArray) -> str:
        """Return the patients of these rows, for an error."""
        return listing(self.whose(rows))


def read_tables(
    data: Any, patients: Any, id: Sequence[str], parameter: Sequence[str] | None
) -> tuple[PatientRows, PatientRows | None, list[Any]]:
    """Return the visits, the patients if they have their own table, and the ids that it lacks."""
    if parameter is not None and (isinstance(parameter, str) or len(parameter) != 2):
        raise ValueError(
            "parameter must name the column of codes and the column of values, such as"
            f" ('PARAMCD', 'AVAL'), not {parameter!r}."
        )
    frame, keys = _with_keys(data, id, "data")
    if patients is None:
        patient, ids = _factorized(keys)
        return PatientRows(frame, patient, ids, parameter), None, []

    own_frame, own_keys = _with_keys(patients, id, "patients' table")
    own_patient, ids = _factorized(own_keys)
    keys = [_in_the_type_of(*pair) for pair in zip(own_keys, keys, strict=True)]
    for first, second in zip(own_keys, keys, strict=True):
        labels = dict.fromkeys([*first.cells.unique(), *second.cells.unique()])
        check_spelling(first, labels, declared=True)
    codes, visited = _factorized(keys)
    patient = ids.astype(object).get_indexer(visited.astype(object))[codes]
    strangers = visited[np.unique(codes[patient < 0])].tolist()
    if len(strangers) == len(visited):
        raise ValueError(
            f"No visit belongs to a patient in patients=: the id is {listing(strangers, 2)} in the"
            f" visits, and {listing(ids.tolist(), 2)} there. Give it one spelling and type in both."
        )
    visits = PatientRows(frame[patient >= 0], patient[patient >= 0], ids, parameter)
    return visits, PatientRows(own_frame, own_patient, ids), strangers


def _in_the_type_of(own: Column, key: Column) -> Column:
    """Return the visits' id as the patients' table writes it, if one has numbers and one text."""
    theirs, (codes, labels) = own.cells.unique().tolist(), pd.factorize(key.cells)
    if isinstance(theirs[0], str) == isinstance(labels[0], str):
        return key

    def by_number(ids: list[Any]) -> dict[Any, Any]:
        found = {
            each if as_number(each) is None else Decimal(str(each).strip()): each for each in ids
        }
        if len(found) < len(ids):
            raise ValueError(
                f"The id {key.name!r} is text in one table and a number in the other, and some"
                " texts, like '01' and '1', are one number. Read it as text in both."
            )
        return found

    spelling = by_number(theirs)
    matched = [spelling.get(number, label) for number, label in by_number(labels.tolist()).items()]
    return replace(key, cells=pd.Series(np.array(matched, dtype=object)[codes]))


def _with_keys(data: Any, id: Sequence[str], where: str) -> tuple[pd.DataFrame, list[Column]]:
    """Return a table, with its named index levels as columns too, and the columns of its id."""
    frame = as_frame(data)
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    if not len(frame):
        raise ValueError(f"There are no rows in the {where}. Check how it was read or filtered.")
    if not id:
        raise ValueError("id must name the column, or the columns, that identify a patient.")
    for name in id:
        if name not in frame.columns:
            raise ValueError(
                f"The id {name!r} is not a column of the {where}.{suggestion(name, frame.columns)}"
            )
    if frame[id[0]].isna().any(axis=None):
        # Spreadsheets leave rows that hold nothing at all.
        frame = frame.dropna(how="all")
    keys = [column_of(frame, name, "id") for name in id]
    for key in keys:
        if key.missing.any():
            raise ValueError(
                f"The id {key.name!r} is missing in {key.missing.sum():,} row(s) of the {where}."
                " Say whose rows they are, or remove them if they are no patient's."
            )
        check_spelling(key, declared=True)
    return frame, keys


def _factorized(keys: Sequence[Column]) -> tuple[IntArray, pd.Index]:
    """Return each row's patient, and the patients' sorted ids."""
    names = [key.name for key in keys]
    if len(keys) == 1:
        codes, ids = pd.factorize(keys[0].cells, sort=True)
        return codes, ids.rename(names[0])
    codes, ids = pd.MultiIndex.from_arrays([key.cells for key in keys]).factorize(sort=True)
    return codes, ids.set_names(names)
