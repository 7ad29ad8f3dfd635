"""What a table says of its own rows, in the columns that ADaM defines, in any letter case."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray
from ..frames import column_of

# The columns of codes in ADaM, SDTM, OMOP and MIMIC.
PARAMETER_CODES = re.compile(
    r"PARAMCD|PARAM|[A-Z]{2}TESTCD|(measurement|observation)_concept_id|itemid", re.IGNORECASE
)
# A derived row that sums up real measurements, or stands for one below a limit.
_SUMMARY = re.compile(r"AVERAGE|AVG|MEAN|MEDIAN|SUM|TOTAL|.*LOQ|.*LOD")
_IMPUTED = re.compile(r".*(OCF|IMP).*|[WB]O?C|[WBL]OV|NOCB|MO(TH|V)|ML|MI|(EX|IN)T(RA|ER)P|PHANTOM")


def _marks(frame: pd.DataFrame, name: str) -> pd.Series | None:
    """Return a column of marks in capitals, with "" in its blanks, if the table has it."""
    for label in frame.columns:
        if str(label).strip().upper() == name:
            column = column_of(frame, label, "mark")
            codes, marks = pd.factorize(column.cells.mask(column.missing))
            return pd.Series(np.array([*(str(m).strip().upper() for m in marks), ""])[codes])
    return None


def imputed_rows(frame: pd.DataFrame) -> BoolArray:
    """Mark the rows that DTYPE says were derived, whatever the code, unless they are summaries."""
    marks = _marks(frame, "DTYPE")
    if marks is None:
        return np.zeros(len(frame), dtype=bool)
    by_count = marks.value_counts().index.tolist()
    measured = [mark for mark in by_count if _SUMMARY.fullmatch(mark)]
    # A table without blanks has a word of its own for a measurement.
    own_word = [mark for mark in by_count if not _IMPUTED.fullmatch(mark)][:1]
    measured += [""] if "" in by_count else own_word
    return np.asarray(~marks.isin(measured).to_numpy())


def flagged_rows(frame: pd.DataFrame, name: str) -> BoolArray:
    """Mark the rows that a flag, such as ABLFL, chooses. Without that column, there are none."""
    marks = _marks(frame, name)
    if marks is None:
        return np.zeros(len(frame), dtype=bool)
    return np.asarray(marks.isin(["Y", "YES", "TRUE", "1", "1.0"]).to_numpy())
