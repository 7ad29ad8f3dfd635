"""What a table says of its own rows, in the columns that ADaM defines, in any letter case."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, IntArray
from ...data.frames import column_of

# A real measurement, a derived row that sums up some, or one that stands for a value below a limit.
_MEASURED = re.compile(
    r"|OBS(ERVED)?|OC|ORIGINAL|ACTUAL|MEASURED|NONE|NULL|NAN|N/?A"
    r"|AVERAGE|AVG|MEAN|MEDIAN|SUM|TOTAL|.*LOQ|.*LOD"
)
_IMPUTED = re.compile(r".*(OCF|IMP).*|[WB]O?C|[WBL]OV|NOCB|MO(TH|V)|ML|MI|(EX|IN)T(RA|ER)P|PHANTOM")


def label_of(frame: pd.DataFrame, name: str) -> Hashable | None:
    """Return the table's own spelling of one of ADaM's names, if it has that column."""
    return next((label for label in frame.columns if str(label).strip().upper() == name), None)


def _marks(frame: pd.DataFrame, name: str) -> pd.Series | None:
    """Return a column of marks in capitals, with "" in its blanks, if the table has it."""
    label = label_of(frame, name)
    if label is None:
        return None
    column = column_of(frame, label, "mark")
    codes, marks = pd.factorize(column.cells.mask(column.missing))
    return pd.Series(np.array([*(str(m).strip().upper() for m in marks), ""])[codes])


def imputed_rows(frame: pd.DataFrame, patient: IntArray) -> BoolArray:
    """Mark the rows that DTYPE says were derived, whatever the code, unless they are summaries."""
    marks = _marks(frame, "DTYPE")
    if marks is None or _describes_patients(marks, patient):
        return np.zeros(len(frame), dtype=bool)
    by_count = marks.value_counts().index.tolist()
    measured = [mark for mark in by_count if _MEASURED.fullmatch(mark)]
    if "" not in by_count:
        # A table without blanks has a word of its own for a measurement.
        measured += [mark for mark in by_count if not _IMPUTED.fullmatch(mark)][:1]
    return np.asarray(~marks.isin(measured).to_numpy())


def _describes_patients(marks: pd.Series, patient: IntArray) -> bool:
    """Say whether a column only shares ADaM's name, as one for the type of diabetes might."""
    if any(map(_IMPUTED.fullmatch, marks.unique())):
        return False
    by_patient = marks.groupby(patient)
    is_a_row_each = by_patient.ngroups == len(marks)
    return bool(by_patient.nunique().max() == 1) and not (is_a_row_each and (marks == "").any())


def flagged_rows(frame: pd.DataFrame, name: str) -> BoolArray:
    """Mark the rows that a flag, such as ABLFL, chooses. Without that column, there are none."""
    marks = _marks(frame, name)
    if marks is None:
        return np.zeros(len(frame), dtype=bool)
    return np.asarray(marks.isin(["Y", "YES", "TRUE", "1", "1.0"]).to_numpy())
