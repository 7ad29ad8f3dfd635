"""Each patient's baseline value of a column, and doubts about when baseline was."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import IntArray
from .measurements import check_flag
from .mixtures import check_one_quantity
from .patient_rows import PatientRows
from .study_tables import StudyTables
from .visits import Visits

# With a landmark this many units away, the unit may be days, and time may start at 1.
_FEWEST_DAYS = 10
# In a longer unit, a visit this near the start, as a share of the whole, is day 1.
_FIRST_DAY_SHARE = 0.01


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
    if not changes and not len(differing):
        is_repeated = recorded.sum() > np.count_nonzero(first >= 0)
        n_late = np.count_nonzero(recorded & schedule.beyond(times, schedule.baseline))
        if n_late and not is_repeated:
            tables.warn(
                "late baseline",
                f"{name!r} has one record a patient, and {n_late:,} of them lie after"
                " baseline_time. They are taken as baseline values. If treatment can change it,"
                " list it in history; if not, a later baseline_time silences this.",
            )
        else:
            _check_not_mostly_empty(tables, visits, name, first)
        return first

    _check_not_by_parameter(table, name)
    # Times of day need no allowance for rounding, which in a long study comes to a minute.
    early = np.where(
        visits.clock.exact, times <= schedule.baseline, schedule.by(times, schedule.baseline)
    )
    rows = visits.pick(name, early, -times, ("ABLFL", "ANL01FL"))
    check_flag(tables, visits, name, rows, "ABLFL")
    _check_before_the_start(tables, visits, name, rows[rows >= 0])
    if not _skips_the_first_day(tables, visits, name):
        _check_not_mostly_empty(tables, visits, name, rows)
    return rows


def _check_before_the_start(tables: StudyTables, visits: Visits, name: str, rows: IntArray) -> None:
    after = visits.clock.exact[rows] & visits.schedule.beyond(visits.times[rows], 0)
    if after.any():
        tables.warn(
            "baseline after the start",
            f"By their times of day, {after.sum():,} baseline value(s) of {name!r} were measured"
            " after the start. If treatment had begun by then, that biases the effect: leave"
            " baseline_time at 0.",
            UserWarning,
        )


def _skips_the_first_day(tables: StudyTables, visits: Visits, name: str) -> bool:
    """Warn if time may be counted from 1. An exact time after the start leaves no such doubt."""
    schedule, times, table = visits.schedule, visits.times, visits.table
    span = schedule.at - schedule.baseline
    first_day = schedule.baseline + (1 if span >= _FEWEST_DAYS else _FIRST_DAY_SHARE * span)
    early = schedule.by(times, schedule.baseline)
    seen_at_start = schedule.by(-visits.latest(early), -schedule.baseline)
    skipped = visits.recorded(name) & ~early & schedule.by(times, first_day)
    skipped &= ~seen_at_start[table.patient] & ~visits.clock.exact
    if skipped.any():
        tables.warn(
            "skipped baseline",
            f"The baseline of {name!r} is empty or older for"
            f" {len(np.unique(table.patient[skipped])):,} patient(s), because their visit just"
            " after baseline_time is skipped. If treatment starts after that visit, as on study"
            f" day 1, pass baseline_time={schedule.typed(times[skipped].max())}.",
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
            f"The baseline of {name!r} is empty for {n_empty:,} of {len(rows):,} patients, who have"
            f" no value by baseline_time={visits.schedule.baseline:g}. If the baseline visit is"
            " later, and still before treatment, raise baseline_time.",
        )
