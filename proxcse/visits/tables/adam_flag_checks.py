"""What is lost by following ADaM's flags ABLFL and ANL01FL, and when they cannot be followed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, IntArray
from ...core.caveats import counted
from .adam_flags import label_of
from .patient_rows import PatientRows
from .study_tables import StudyTables, quoted
from .visit_table import Visits


def check_one_baseline(table: PatientRows, name: str) -> None:
    """Refuse a patient's several baselines, such as one for each period of a study."""
    # In a row per parameter, the flag is about the parameter's value alone.
    if table.parameter is not None and name not in table.codes:
        return
    column = table.column(name)
    rows = np.flatnonzero(table.flags["ABLFL"] & ~column.missing)
    values = pd.factorize(column.cells.take(rows))[0]
    distinct = pd.DataFrame(
        {"patient": table.patient[rows], "value": values}, rows
    ).drop_duplicates()
    repeats = distinct.index[distinct.duplicated("patient")].to_numpy()
    if len(repeats):
        by_code = " If the table has a row per parameter, pass parameter=(codes, values)."
        raise ValueError(
            f"ABLFL marks several different values of {name!r} as the baseline of patient"
            f" {table.named(repeats)}. Keep the rows of one BASETYPE, or mark only the row that"
            f" counts.{by_code * (table.parameter is None)}"
        )


def check_unflagged(
    tables: StudyTables,
    visits: Visits,
    name: str,
    chosen: IntArray,
    near: BoolArray,
    time: float | None,
) -> None:
    """Count the patients whose only values ``near`` a time, or else at baseline, have no flag.

    If that is most of them, the flag may have been made for another analysis.
    """
    table, flag = visits.table, visits.deciding_flag(name, at_baseline=time is None)
    if flag is None:
        if time is not None and name in tables.outcomes and table.flags["ANL01FL"].any():
            tables.warn(
                "outcome without flags",
                f"ANL01FL marks no value of {quoted(name)} after baseline, so all of them count.",
                "If only some should, mark those.",
                UserWarning,
            )
        return
    unflagged = near & visits.with_a_value(name) & ~table.flags[flag]
    lost = table.whose(unflagged & (chosen < 0)[table.patient])
    when = "at baseline" if time is None else f"near time {time:g}"
    remedy = f"To use all the rows, pass data.drop(columns={label_of(table.frame, flag)!r})."
    if len(lost) > np.count_nonzero(chosen >= 0):
        raise ValueError(
            f"For most patients, {flag} marks none of their values of {name!r} {when}, so it may"
            f" belong to another analysis. {remedy} If those values are not to count, make them"
            " missing."
        )
    if lost:
        tables.warn(
            "unflagged rows",
            f"For {counted(len(lost), 'patient')}, {quoted(name)} counts as missing {when}, since"
            f" {flag} marks none of their values there.",
            remedy,
            who=lost,
        )
