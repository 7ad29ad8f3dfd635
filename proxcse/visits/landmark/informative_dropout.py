"""Whether patients leave follow-up after a bad visit, which weights on baseline values miss."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import FloatArray
from ...core.linalg import thinned
from ..tables.event_status import EventStatus
from ..tables.study_tables import StudyTables, quoted
from ..tables.visit_table import Visits

# A difference counts from this many standard errors and this many standard deviations on.
_CLEAR = 3.0
_LARGE = 0.25
_FEWEST_LEAVERS = 10
_PERIODS = 4
_MOST_ROWS = 20_000


def check_informative_dropout(
    tables: StudyTables, visits: Visits, known: EventStatus, given: pd.DataFrame
) -> None:
    """Warn if an outcome predicts censoring. ``given`` has the censoring model's columns."""
    for name in tables.outcomes:
        difference, se = _leavers_difference(visits, name, known, given)
        if abs(difference) > max(_CLEAR * se, _LARGE):
            tables.warn(
                "leavers",
                "Patients who were censored soon after a visit had unusual outcomes there:"
                f" {quoted(name)} was {abs(difference):.1f} SD"
                f" {'lower' if difference < 0 else 'higher'} than in those who stayed. The"
                " censoring weights allow only for baseline values, so the effect may be biased.",
                "ProxCSE.from_visits takes the same tables, and imputes what became of such"
                " patients from their visits.",
            )


def _leavers_difference(
    visits: Visits, name: str, known: EventStatus, given: pd.DataFrame
) -> tuple[float, float]:
    """Return, in SDs, how visits that censoring soon follows differ from others, and its SE."""
    schedule, column = visits.schedule, visits.table.column(name)
    values = pd.to_numeric(column.cells.astype(object), errors="coerce").astype(float)
    rows = pd.DataFrame({"patient": visits.table.patient, "time": visits.times, "value": values})
    between = schedule.beyond(visits.times, schedule.baseline) & ~schedule.in_window(visits.times)
    rows = rows[
        between & (visits.times < schedule.at) & visits.recorded(name) & np.isfinite(values)
    ]
    rows = rows.drop_duplicates(["patient", "time"]).sort_values("time")
    # Soon is within the usual time from one visit to the next.
    gaps = rows.groupby("patient")["time"].diff().fillna(rows["time"] - schedule.baseline)
    ends_soon = known.ends[rows["patient"]] < rows["time"] + gaps.median()
    event = known.event[rows["patient"]]
    rows = rows.assign(left=ends_soon & np.isnan(event))[~(ends_soon & (event == 1))]
    rows = rows.iloc[thinned(len(rows), _MOST_ROWS)]
    if min(rows["left"].sum(), (~rows["left"]).sum()) < _FEWEST_LEAVERS:
        return 0.0, np.inf

    period = pd.qcut(rows["time"].rank(method="first"), _PERIODS, labels=False)
    design = np.hstack([np.eye(_PERIODS)[period], _as_numbers(given)[rows["patient"]]])
    # Ranks keep a skewed outcome's tail from deciding.
    both = np.column_stack([rows["left"], rows["value"].rank()]).astype(float)
    left, value = (both - design @ np.linalg.lstsq(design, both, rcond=None)[0]).T
    if min(left.std(), value.std()) < 1e-9:
        return 0.0, np.inf
    return float(left @ value / (left @ left) / value.std()), float((left @ left) ** -0.5)


def _as_numbers(table: pd.DataFrame) -> FloatArray:
    """Return standardised numbers and indicators, with zero in their gaps."""
    if not table.shape[1]:
        return np.empty((len(table), 0))
    read = table.astype(object).apply(pd.to_numeric, errors="coerce").astype(float)
    labels = read.columns[read.isna().all()]
    numbers = read.drop(columns=labels)
    if len(labels):
        numbers = numbers.join(pd.get_dummies(table[labels].astype(str), dtype=float))
    return np.asarray(((numbers - numbers.mean()) / numbers.std()).fillna(0).to_numpy())
