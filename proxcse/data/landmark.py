"""From one row per visit to one row per patient at a chosen time."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.options import as_list
from .coding import code_event
from .columns import check_spelling_in, is_missing, read_numbers
from .frames import as_frame, column_of, listing


def landmark(
    data: Any,
    *,
    id: str,
    time: str,
    followup: str,
    status: str,
    at: float,
    outcome: str,
    window: float | tuple[float, float],
    baseline: Sequence[str] = (),
    history: Sequence[str] = (),
    history_times: Sequence[float] | None = None,
    event_values: Sequence[Any] | None = None,
    baseline_time: float = 0,
) -> pd.DataFrame:
    """Reshape visit rows to one row per patient at a landmark time.

    Parameters
    ----------
    data : DataFrame or dict of arrays
        One row per visit, in any order.
    id, time : str
        The columns of the patient and of the visit's time since baseline.
    followup, status : str
        The columns of the time at which follow-up ended and of the status then.
        Each is constant within a patient, apart from missing cells.
    at : float
        The landmark, in the unit of ``time``.
    outcome : str
        The column measured at the landmark.
    window : float or (float, float)
        How far before and after ``at`` an outcome may be measured. The nearest one
        is used, the earlier of two equally near, and never a baseline value.
    baseline : sequence of str
        Columns taken from the last measurement up to ``baseline_time``.
    history : sequence of str
        Time-varying columns. Each gives its last value at each of
        ``history_times``, from visits before the one that gave the outcome.
    history_times : sequence of float, optional
        Rising times up to ``at``. The default is ``[at]``.
    event_values : sequence, optional
        The values of ``status`` that truncate the outcome. Any other value is
        censoring. Without it, ``status`` must be 0/1, Boolean or yes/no.
    baseline_time : float
        The latest time that counts as baseline.

    Returns
    -------
    DataFrame
        Indexed by patient, with the columns ``<name>_0`` for each baseline column
        that is also the outcome or in ``history``, and ``<name>`` for the others;
        ``<name>_1``, ``<name>_2``, ... for each history; the outcome, under its own
        name; and ``event``. The event is 1 if it happened by ``at``, 0 if the
        patient was followed to ``at`` without it, and missing if censored earlier.
        The outcome and histories are missing unless the event is 0.
    """
    frame = as_frame(data)
    baseline, history, times = as_list(baseline), as_list(history), as_list(history_times) or [at]
    if len(as_list(window)) not in (1, 2):
        raise ValueError(f"window must be one number, or a pair (before, after), not {window!r}.")
    before, after = as_list(window)[0], as_list(window)[-1]
    _check_times(at, before, after, times, baseline_time)

    visits = _Visits(frame, id, time)
    event = _event(visits, followup, status, event_values, at)
    alive, visit_times = event == 0, visits.times
    in_window = (
        (visit_times >= at - before) & (visit_times <= at + after) & (visit_times > baseline_time)
    )
    chosen = visits.pick(outcome, in_window & alive[visits.patient], np.abs(visit_times - at))
    measured = np.where(chosen >= 0, visit_times[chosen], np.inf)
    earlier = alive[visits.patient] & (visit_times < measured[visits.patient])

    columns = []
    for name in baseline:
        label = f"{name}_0" if name == outcome or name in history else name
        columns.append(
            (
                label,
                visits.values(name, visits.pick(name, visit_times <= baseline_time, -visit_times)),
            )
        )
    for name in history:
        for step, until in enumerate(times, start=1):
            rows = visits.pick(name, earlier & (visit_times <= until), -visit_times)
            columns.append((f"{name}_{step}", visits.values(name, rows)))
    columns += [(outcome, visits.values(outcome, chosen)), ("event", pd.Series(event))]
    labels = pd.Index([label for label, _ in columns])
    if labels.has_duplicates:
        raise ValueError(
            f"The result would have two columns named {listing(labels[labels.duplicated()])}. "
            "Rename the source column, or list it once."
        )
    return pd.DataFrame(dict(columns)).set_axis(visits.ids.rename(id))


def _check_times(at: float, before: float, after: float, times: list[float], start: float) -> None:
    numbers = [at, before, after, start, *times]
    if not all(isinstance(number, Real) and not np.isnan(float(number)) for number in numbers):
        raise ValueError(
            "at, window, history_times and baseline_time must be numbers, in the unit of time."
        )
    if min(before, after) < 0 or at <= start:
        raise ValueError(
            f"window must not be negative, and at={at} must come after baseline_time={start}."
        )
    if not times or times != sorted(set(times)) or times[-1] > at:
        raise ValueError(f"history_times must rise and end by at={at}, but are {times}.")


class _Visits:
    """Visit rows with their patient codes and times."""

    def __init__(self, frame: pd.DataFrame, id: str, time: str) -> None:
        self.frame = frame
        for name, role in ((id, "id"), (time, "time")):
            count = is_missing(column_of(frame, name, role)).sum()
            if count:
                raise ValueError(
                    f"The {role} {name!r} is missing in {count:,} row(s). Fill them in or drop"
                    " them."
                )
        check_spelling_in(column_of(frame, id, "id"))
        self.patient, self.ids = pd.factorize(column_of(frame, id, "id"), sort=True)
        self.times = read_numbers(column_of(frame, time, "time"), time, "time")

    def pick(self, name: str, eligible: BoolArray, cost: FloatArray) -> IntArray:
        """Return each patient's cheapest eligible row with a value, or -1."""
        column = column_of(self.frame, name, "variable")
        rows = np.flatnonzero(eligible & ~is_missing(column))
        rows = rows[np.lexsort((self.times[rows], cost[rows], self.patient[rows]))]
        patients, first = np.unique(self.patient[rows], return_index=True)
        chosen = np.full(len(self.ids), -1)
        chosen[patients] = rows[first]
        rivals, codes = chosen[self.patient[rows]], pd.factorize(column)[0]
        clash = (self.times[rows] == self.times[rivals]) & (codes[rows] != codes[rivals])
        if clash.any():
            raise ValueError(
                f"Patient {listing(self.ids[self.patient[rows[clash]]].unique())} has different"
                f" values of {name!r} at one time. Keep one row per patient and time."
            )
        return chosen

    def values(self, name: str, rows: IntArray) -> pd.Series:
        """Return a column's values on these rows, missing where the row is -1."""
        return column_of(self.frame, name, "variable").reindex(rows).reset_index(drop=True)

    def constant(self, name: str, role: str) -> pd.Series:
        """Return each patient's one value of a column."""
        column = column_of(self.frame, name, role)
        grouped = column.mask(is_missing(column)).groupby(self.patient)
        varies = grouped.nunique().to_numpy() > 1
        if varies.any():
            raise ValueError(
                f"The {role} {name!r} changes within patient {listing(self.ids[varies])}. It must "
                "describe the end of follow-up, and be the same in all of a patient's rows."
            )
        return grouped.first()


def _event(
    visits: _Visits, followup: str, status: str, event_values: Sequence[Any] | None, at: float
) -> FloatArray:
    end_column, final = (
        visits.constant(followup, "follow-up time"),
        visits.constant(status, "status"),
    )
    ends = np.full(len(final), np.nan)
    ends[end_column.notna()] = read_numbers(end_column.dropna(), followup, "follow-up time")
    if event_values is None:
        try:
            happened = code_event([final]) == 1
        except ValueError:
            raise ValueError(
                f"The status {status!r} holds {listing(sorted(final.dropna().unique(), key=str))}."
                " Say which of them truncate the outcome, with event_values=[...]."
            ) from None
    else:
        check_spelling_in(final)
        held, wanted = list(final.dropna().unique()), as_list(event_values)
        for value in wanted:
            if value not in held:
                raise ValueError(
                    f"No patient has the status {value!r} of event_values: {status!r} holds"
                    f" {listing(held)}. Correct or remove it."
                )
        happened = final.isin(wanted).to_numpy(dtype=bool)
    late = visits.times > ends[visits.patient]
    if late.any():
        raise ValueError(
            f"Patient {listing(visits.ids[np.unique(visits.patient[late])])} has a visit after the "
            f"follow-up time {followup!r}. Check that both times have the same unit and origin."
        )
    known_alive = (ends > at) | ((ends == at) & final.notna().to_numpy())
    return np.where(happened & (ends <= at), 1.0, np.where(known_alive, 0.0, np.nan))
