"""The function ``landmark``, which puts a patient's row together."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray
from ...core.options import as_list
from ...exceptions import MissingDataWarning, OverlapWarning
from ..formula.terms import Scope, capture_namespace
from ..frames import as_frame, column_of, listing
from .baseline import baseline_rows
from .censoring import censoring_weights
from .status import follow_up
from .times import Schedule, holds_durations
from .visits import Visits, with_index_as_columns

Time = float | timedelta


def landmark(
    data: Any,
    *,
    id: str,
    time: str,
    followup: str,
    status: str,
    at: Time,
    outcome: str,
    window: Time | tuple[Time, Time],
    baseline: Sequence[str] = (),
    history: Sequence[str] = (),
    history_times: Sequence[Time] | None = None,
    event_values: Sequence[Any] | None = None,
    baseline_time: Time = 0,
    censoring: str | None = None,
) -> pd.DataFrame:
    """Reshape visit rows to one row per patient at a landmark time.

    Parameters
    ----------
    data : DataFrame or dict of arrays
        One row per visit, in any order.
    id, time : str
        The columns of the patient and of the visit's time since baseline. They may
        be levels of the index. Times are numbers or timedeltas.
    followup, status : str
        The columns of the time at which follow-up ended and of the status then.
        Each is constant within a patient, apart from missing cells.
    at : float or timedelta
        The landmark, in the unit of ``time``, as are the other times.
    outcome : str
        The column measured at the landmark.
    window : float or (float, float)
        How far before and after ``at`` an outcome may be measured. The nearest one
        is used, the earlier of two equally near, and never a baseline value.
    baseline : sequence of str
        Columns taken from the last measurement up to ``baseline_time``. One that
        is constant within patients is taken whenever it was recorded.
    history : sequence of str
        Time-varying columns. Each gives its last value at each of
        ``history_times``, from visits before the one that gave the outcome.
    history_times : sequence of float, optional
        Rising times up to ``at``. The default is ``[at]``.
    event_values : sequence, optional
        The values of ``status`` that truncate the outcome. Any other value is
        censoring. Without it, ``status`` must be 0/1, Boolean, yes/no or
        dead/alive.
    baseline_time : float
        The latest time that counts as baseline.
    censoring : str, optional
        What censoring depends on. A column's name gives Kaplan-Meier weights within
        its levels, and ``"1"`` gives them for all patients together. A formula, such
        as ``"arm + age"`` or ``"~ age"``, gives a Cox model. Columns count with their
        baseline values.

    Returns
    -------
    DataFrame
        Indexed by patient, with the columns ``<name>_0`` for each baseline column
        that is also the outcome or in ``history``, and ``<name>`` for the others;
        ``<name>_1``, ``<name>_2``, ... for each history; the outcome, under its own
        name; and ``event``. The event is 1 if it happened by ``at``, 0 if the
        patient was followed to ``at`` without it, and missing if censored earlier.
        The outcome and histories are missing unless the event is 0. With
        ``censoring``, the column ``weight`` is the inverse probability of remaining
        uncensored up to the event or the landmark, and zero for the censored. Pass
        it to the model as ``weights="weight"``.

    Warns
    -----
    MissingDataWarning
        If a baseline column is mostly empty, or may come from the wrong visit.
    OverlapWarning
        If the censoring weights are extreme.
    UserWarning
        If ``status`` is named like a censoring flag.

    Examples
    --------
    >>> import proxcse
    >>> visits = {
    ...     "id": [1, 1, 2], "month": [0, 11, 0], "score": [40, 55, 35],
    ...     "end": [20, 20, 7], "died": [0, 0, 1],
    ... }
    >>> proxcse.landmark(
    ...     visits, id="id", time="month", followup="end", status="died",
    ...     at=12, window=2, outcome="score", baseline=["score"],
    ... ).loc[1].tolist()
    [40.0, 55.0, 0.0]
    """
    frame = with_index_as_columns(as_frame(data))
    baseline, history = as_list(baseline), as_list(history)
    time_column = column_of(frame, time, "time")
    schedule = Schedule.of(at, window, history_times, baseline_time, holds_durations(time_column))
    visits = Visits(frame, id, time_column, schedule)
    known = follow_up(visits, followup, status, event_values)
    found: list[tuple[type[Warning], str]] = [(UserWarning, each) for each in known.warnings]

    changing = {outcome, *history}

    def at_baseline(name: str) -> pd.Series:
        rows, doubts = baseline_rows(visits, name, name in changing)
        found.extend((MissingDataWarning, doubt) for doubt in doubts)
        return visits.values(name, rows)

    columns = [(f"{name}_0" if name in changing else name, at_baseline(name)) for name in baseline]
    columns += _later_columns(visits, outcome, history, known.event == 0)
    columns.append(("event", pd.Series(known.event)))
    if censoring is not None:
        sources = _censoring_sources(censoring, frame, changing, (followup, status))
        table = pd.DataFrame(
            {label: at_baseline(name) for label, name in sources.items()},
            index=pd.RangeIndex(len(visits.ids)),
        )
        scope = Scope(table, capture_namespace(0, depth=1), suggested=frame.columns)
        weights, extremes = censoring_weights(censoring, scope, known)
        columns.append(("weight", pd.Series(weights)))
        found += [(UserWarning, caution) for caution in scope.cautions]
        found += [(OverlapWarning, extreme) for extreme in extremes]

    labels = pd.Index([label for label, _ in columns])
    if labels.has_duplicates:
        raise ValueError(
            f"The result would have two columns named {listing(labels[labels.duplicated()])}. "
            "Rename the source column, or list it once."
        )
    for category, message in dict.fromkeys(found):
        warnings.warn(message, category, stacklevel=2)
    return pd.DataFrame(dict(columns)).set_axis(visits.ids.rename(id))


def _later_columns(
    visits: Visits, outcome: str, history: Sequence[str], alive: BoolArray
) -> list[tuple[str, pd.Series]]:
    """Return the survivors' histories, and then their outcome."""
    schedule, times = visits.schedule, visits.times
    of_survivor = alive[visits.patient]
    distance = np.abs(times - schedule.at)
    chosen = visits.pick(outcome, of_survivor & schedule.in_window(times), distance)
    measured = np.where(chosen >= 0, times[chosen], np.inf)
    earlier = of_survivor & ~schedule.by(measured[visits.patient], times)
    columns = []
    for name in history:
        for step, until in enumerate(schedule.history, start=1):
            rows = visits.pick(name, earlier & schedule.by(times, until), -times)
            columns.append((f"{name}_{step}", visits.values(name, rows)))
    return [*columns, (outcome, visits.values(outcome, chosen))]


def _censoring_sources(
    censoring: Any, frame: pd.DataFrame, changing: set[str], of_the_end: Sequence[str]
) -> Mapping[str, str]:
    """Return the names that ``censoring`` mentions, each with its column of the visits."""
    if not isinstance(censoring, str):
        raise ValueError(
            "censoring must be a column's name or a formula, such as 'arm' or 'arm + age', not"
            f" {censoring!r}."
        )
    offered = {f"{name}_0": name for name in changing} | {str(name): name for name in frame.columns}
    if censoring in offered:
        sources = {censoring: offered[censoring]}
    else:
        sources = {
            label: name
            for label, name in offered.items()
            if re.search(rf"(?<![\w.]){re.escape(label)}(?![\w(])", censoring)
        }
    for name in of_the_end:
        if name in sources:
            raise ValueError(
                f"censoring uses {name!r}, which describes the end of follow-up. Name the baseline"
                " columns on which censoring depends, such as the arm."
            )
    return sources
