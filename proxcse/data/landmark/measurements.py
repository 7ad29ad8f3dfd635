"""Which rows of a visit table are measurements, and of what."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray
from ..frames import listing
from .study_tables import StudyTables
from .visits import Visits

# ADaM's marks of a row that is copied from another visit: LOCF, BOCF, WOCF and their kin.
_CARRIED_FORWARD = "OCF"
# The column of codes in ADaM and in SDTM.
_PARAMETER_CODES = re.compile(r"PARAMCD|PARAM|[A-Z]{2}TESTCD", re.IGNORECASE)


def measured_rows(tables: StudyTables) -> BoolArray:
    """Mark the rows that show a patient alive. A table may also hold rows for missed visits."""
    table = tables.visits
    rows = _with_a_value(tables)
    return rows if table.parameter is None else rows | ~table.column(table.parameter[1]).missing


def real_visits(tables: StudyTables, visits: Visits) -> Visits:
    """Return the visits, without the rows that are copies. Values that have no time are counted."""
    table, has_value = tables.visits, _with_a_value(tables)
    undated = has_value & np.isnan(visits.times)
    if undated.any():
        tables.warn(
            f"Ignored {undated.sum():,} measurement(s) whose time is unknown, of patient"
            f" {table.named(undated)}. Fill in the time or the start, if they should count."
        )
    _check_one_parameter(tables)
    if "DTYPE" not in table.frame.columns:
        return visits
    marks = table.column("DTYPE").cells.astype(str).str.upper()
    carried = marks.str.contains(_CARRIED_FORWARD, na=False).to_numpy(dtype=bool)
    # A copy that keeps its source's time changes nothing, and needs no word.
    moments = pd.MultiIndex.from_arrays([table.patient, visits.times])
    moved = carried & has_value & ~undated & ~moments.isin(moments[has_value & ~carried])
    if moved.any():
        tables.warn(
            f"Ignored {moved.sum():,} row(s) that DTYPE marks as carried forward, since they are"
            " not measurements."
        )
    return visits.without(carried)


def _with_a_value(tables: StudyTables) -> BoolArray:
    columns = [tables.visits.column(name) for name in tables.changing]
    return np.asarray(np.any([~column.missing for column in columns], axis=0))


def _check_one_parameter(tables: StudyTables) -> None:
    """Catch a column that mixes parameters which were never measured at the same time."""
    table = tables.visits
    for codes in filter(_PARAMETER_CODES.fullmatch, map(str, table.frame.columns)):
        for name in tables.changing:
            mixed = table.column(codes).take(~table.column(name).missing).present().cells.unique()
            if len(mixed) > 1 and name not in table.codes:
                tables.warn(
                    f"{name!r} mixes the parameters {listing(mixed)} of {codes!r}. Pass"
                    f" parameter=({codes!r}, {name!r}), and use the codes as names.",
                    UserWarning,
                )
                return
