"""Which rows of a visit table are measurements, and of what."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, IntArray
from ..frames import listing
from .mixtures import check_one_quantity
from .study_tables import StudyTables
from .visits import Visits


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
            "undated measurements",
            f"Ignored {undated.sum():,} measurement(s) whose time is unknown, of patient"
            f" {table.named(undated)}. Fill in the time or the start, if they should count.",
        )
    # A copy that keeps its source's time changes nothing, and needs no word.
    moved = table.imputed & has_value & ~undated
    if moved.any():
        moments = pd.MultiIndex.from_arrays([table.patient, visits.times])
        moved &= ~moments.isin(moments[has_value & ~table.imputed])
    if moved.any():
        tables.warn(
            "imputed rows",
            f"Ignored {moved.sum():,} row(s) that DTYPE marks as carried forward or otherwise"
            " derived, since they are not measurements. If they are, blank their DTYPE.",
        )
    visits = visits.without(table.imputed)
    for name in dict.fromkeys(tables.changing):
        check_one_quantity(tables, visits, name)
    return visits


def check_flag(tables: StudyTables, visits: Visits, name: str, chosen: IntArray, flag: str) -> None:
    """Warn if the rows that were chosen are not those that the table's own flag marks."""
    table = visits.table
    flagged = table.flags[flag] & ~table.column(name).missing
    rows = chosen[chosen >= 0]
    rows = rows[~flagged[rows]]
    if len(rows) and flagged.any():
        times = "at" if name in tables.outcomes else "history_times"
        options = "baseline_time" if flag == "ABLFL" else f"{times} and window"
        tables.warn(
            "unflagged rows",
            f"For {len(rows):,} patient(s) ({listing(table.ids[table.patient[rows]].tolist(), 3)}),"
            f" the value of {name!r} comes from a row that {flag} does not mark, since no marked"
            f" row lies at its time. To follow the flag, change {options}, or drop such rows.",
            UserWarning,
        )


def _with_a_value(tables: StudyTables) -> BoolArray:
    columns = [tables.visits.column(name) for name in tables.changing]
    return np.asarray(np.any([~column.missing for column in columns], axis=0))
