"""Each patient's baseline value of a column, and warnings about when baseline was."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import IntArray
from ...core.caveats import counted
from .adam_flag_checks import check_one_baseline, check_unflagged
from .mixed_units import check_one_quantity
from .patient_rows import PatientRows
from .study_tables import StudyTables, quoted
from .visit_table import Visits


def baseline_column(tables: StudyTables, visits: Visits, name: str) -> pd.Series:
    """Return each patient's baseline value."""
    changes = name in tables.changing
    if not changes and tables.is_of_patients(name, "baseline column"):
        return tables.constant(name, "baseline column").cells
    if not changes:
        check_one_quantity(tables, visits, name)
    return visits.table.picked(name, _baseline_rows(tables, visits, name, changes)).cells


def _baseline_rows(tables: StudyTables, visits: Visits, name: str, changes: bool) -> IntArray:
    schedule, times, table = visits.schedule, visits.times, visits.table
    first, differing = table.first_recorded(name)
    recorded = ~table.column(name).missing
    is_flagged = visits.deciding_flag(name, at_baseline=True) == "ABLFL"
    if not (changes or len(differing) or (is_flagged and name in table.codes)):
        is_repeated = recorded.sum() > np.count_nonzero(first >= 0)
        n_late = int(np.sum(recorded & (schedule.beyond(times, schedule.baseline) | visits.late)))
        if n_late and not is_repeated:
            tables.warn(
                "late baseline",
                f"{quoted(name)} has one record a patient, which is taken as its baseline value"
                f" although it is later for {counted(n_late, 'patient')}.",
                "If treatment can change it, it is a time-varying covariate. If not, raise"
                " baseline_time, or put the column in patients=.",
            )
        else:
            _check_not_mostly_empty(tables, visits, name, first)
        return first

    _check_not_by_parameter(table, name)
    check_one_baseline(table, name)
    # Times of day need no allowance for rounding, which in a long study comes to a minute.
    early = np.where(
        visits.clock.exact, times <= schedule.baseline, schedule.by(times, schedule.baseline)
    )
    rows = visits.pick(name, early, -times)
    check_unflagged(tables, visits, name, rows, early, None)
    _check_before_the_start(tables, visits, name, rows[rows >= 0])
    if is_flagged or not _skips_the_first_day(tables, visits, name):
        _check_not_mostly_empty(tables, visits, name, rows)
    return rows


def _check_before_the_start(tables: StudyTables, visits: Visits, name: str, rows: IntArray) -> None:
    after = visits.late | (visits.clock.exact & visits.schedule.beyond(visits.times, 0))
    if who := visits.table.whose(rows[after[rows]]):
        tables.warn(
            "baseline after the start",
            f"For {counted(len(who), 'patient')}, the baseline value of {quoted(name)} was measured"
            " after the start. If treatment had begun by then, that biases the effect.",
            "Check baseline_time, and any ABLFL.",
            UserWarning,
            who,
        )


def _skips_the_first_day(tables: StudyTables, visits: Visits, name: str) -> bool:
    """Warn if time may be counted from 1. An exact time after the start leaves no such doubt."""
    schedule, times, table = visits.schedule, visits.times, visits.table
    early = schedule.by(times, schedule.baseline)
    seen_at_start = schedule.by(-visits.latest(early), -schedule.baseline)
    skipped = visits.recorded(name) & ~early & schedule.by(times, schedule.first_day)
    skipped &= ~seen_at_start[table.patient] & ~visits.clock.exact
    if skipped.any():
        tables.warn(
            "skipped baseline",
            f"The baseline of {quoted(name)} is empty or older for"
            f" {counted(len(table.whose(skipped)), 'patient')}, because a visit just after the"
            " start does not count as baseline.",
            "If treatment starts after that visit, raise baseline_time to it, as with"
            " baseline_time=1 for study day 1.",
        )
    return bool(skipped.any())


def _check_not_by_parameter(table: PatientRows, name: str) -> None:
    """Refuse a column such as ADaM's BASE, which has one value for each patient and parameter."""
    if table.parameter is None or name in table.codes:
        return
    column = table.column(name)
    code = pd.factorize(table.column(table.parameter[0]).cells)[0]
    rows = pd.DataFrame({"patient": table.patient, "code": code, "value": column.cells})
    if not rows[~column.missing].drop_duplicates().duplicated(["patient", "code"]).any():
        raise ValueError(
            f"{name!r} differs between a patient's parameters. For a parameter's baseline value,"
            " list its code in baseline instead."
        )


def _check_not_mostly_empty(tables: StudyTables, visits: Visits, name: str, rows: IntArray) -> None:
    n_empty = np.count_nonzero(rows < 0)
    if 2 * n_empty > len(rows):
        tables.warn(
            "empty baseline",
            f"The baseline of {quoted(name)} is empty for {n_empty:,} of {len(rows):,} patients,"
            f" who have no value by time {visits.schedule.baseline:g}.",
            "If the baseline visit is later, and still before treatment, raise baseline_time.",
        )
