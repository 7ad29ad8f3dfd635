"""Each patient's baseline value of a column, and doubts about when baseline was."""

from __future__ import annotations

import numpy as np

from ...core.arrays import IntArray
from .visits import Visits

# With a landmark this many units away, the unit may be days, and time may start at 1.
_FEWEST_DAYS = 10
# In a longer unit, a visit this near the start, as a share of the whole, is day 1.
_FIRST_DAY_SHARE = 0.01


def baseline_rows(visits: Visits, name: str, changes: bool) -> tuple[IntArray, list[str]]:
    """Return each patient's baseline row, and warnings.

    ``changes`` says that the column is an outcome or a history, and so is not constant
    even if no patient shows two values.
    """
    schedule, times = visits.schedule, visits.times
    early = schedule.by(times, schedule.baseline)
    rows = visits.pick(name, early, -times)
    first, differing = visits.first_recorded(name)
    recorded = ~visits.column(name).missing
    if not changes and not len(differing):
        n_late = np.count_nonzero((rows < 0) & (first >= 0))
        is_repeated = recorded.sum() > np.count_nonzero(first >= 0)
        if n_late and not is_repeated:
            return first, [
                f"{name!r} has one record a patient, and {n_late:,} of them lie after"
                " baseline_time. They are taken as baseline values. If treatment can change it,"
                " list it in history; if not, a later baseline_time silences this."
            ]
        return first, _mostly_empty(visits, name, first)

    span = schedule.at - schedule.baseline
    first_day = schedule.baseline + (1 if span >= _FEWEST_DAYS else _FIRST_DAY_SHARE * span)
    seen_at_start = np.zeros(len(visits.ids), dtype=bool)
    seen_at_start[visits.patient[early & schedule.by(-times, -schedule.baseline)]] = True
    skipped = recorded & ~early & schedule.by(times, first_day) & ~seen_at_start[visits.patient]
    if skipped.any():
        latest = f"{times[skipped].max():g}"
        return rows, [
            f"The baseline of {name!r} is empty or older for"
            f" {len(np.unique(visits.patient[skipped])):,} patient(s), because their visit just"
            " after baseline_time is skipped. If treatment starts after that visit, as on study"
            " day 1, pass baseline_time="
            f"{f'pandas.Timedelta(days={latest})' if schedule.durations else latest}."
        ]
    return rows, _mostly_empty(visits, name, rows)


def _mostly_empty(visits: Visits, name: str, rows: IntArray) -> list[str]:
    n_empty = np.count_nonzero(rows < 0)
    if 2 * n_empty <= len(rows):
        return []
    return [
        f"The baseline of {name!r} is empty for {n_empty:,} of {len(rows):,} patients, who have no"
        f" value by baseline_time={visits.schedule.baseline:g}. If the baseline visit is later,"
        " raise baseline_time."
    ]
