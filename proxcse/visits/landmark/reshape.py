"""The function ``landmark``, which puts a patient's row together."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from ...core.caveats import Caveat
from ...core.options import as_list, check_choice
from ...data.dates import dates_as_days
from ...data.formula.scope import Scope, capture_namespace
from ...data.frames import listing
from ...data.provenance import as_code
from ...exceptions import OverlapWarning
from ..tables.schedule import Schedule
from ..tables.study_tables import StudyTables
from ..tables.timeline import Timeline
from ..tables.visit_table import Visits
from .description import description, note_on
from .informative_dropout import check_informative_dropout
from .ipcw import CensoringModel, censoring_sources, censoring_weights
from .patient_records import PatientRecords, records_as_given, records_of_visits

Time = float | timedelta


def landmark(
    data: Any,
    *,
    id: str | Sequence[str],
    time: str | None = None,
    followup: str,
    status: str,
    at: Time,
    outcome: str | Sequence[str],
    window: Time | tuple[Time, Time] | None = None,
    baseline: Sequence[str] = (),
    history: Sequence[str] = (),
    history_times: Sequence[Time] | None = None,
    event_values: Sequence[Any] | None = None,
    baseline_time: Time = 0,
    censoring: str | None = None,
    patients: Any = None,
    start: str | None = None,
    parameter: tuple[str, str] | None = None,
    earlier: Sequence[Time] = (),
    completers: bool = True,
) -> pd.DataFrame:
    """Make one row per patient at a landmark time from a study's tables.

    Parameters
    ----------
    data : DataFrame or dict of arrays
        One row per visit, in any order. Without ``time`` and ``window``, it has one
        row per patient, whose outcome is the one at the landmark.
    id : str or list of str
        The column or columns that identify a patient. They may be levels of the index.
    time : str, optional
        The visit's time since baseline, as numbers or timedeltas, or its date.
    followup, status : str
        The columns of the time or date at which follow-up ended, and of the status
        then. Each is constant within a patient, apart from missing cells. The status may
        also be the date of the event, which the others lack.
    at : float or timedelta
        The landmark. It is in the unit of ``time``, or in days with ``start``, as are
        the other times.
    outcome : str or list of str
        The column or columns measured at the landmark.
    window : float or (float, float), optional
        How far before and after ``at`` an outcome may be measured. The nearest one
        is used, the earlier of two equally near, and never a baseline value.
    baseline : sequence of str
        Columns taken from the last measurement up to ``baseline_time``, or from
        the row that ADaM's ``ABLFL`` marks. One that is constant within patients is taken
        whenever it was recorded.
    history : sequence of str
        Time-varying columns. Each gives its nearest value within ``window`` of each of
        ``history_times``, and is otherwise missing. That value precedes the outcomes,
        and is never the baseline's.
    history_times : sequence of float, optional
        Rising times up to ``at``. The default is the usual time of the last visit before
        the window opens.
    event_values : sequence, optional
        The values of ``status`` that truncate the outcome. Any other value is
        censoring. Without it, ``status`` must be 0/1, Boolean, yes/no, Y/blank or
        dead/alive. ADaM's ``CNSR`` needs none: its 0 is the event.
    baseline_time : float
        The latest time that counts as baseline.
    censoring : str, optional
        What censoring depends on. A column's name gives Kaplan-Meier weights within
        its levels, and ``"1"`` gives them for all patients together. A formula, such
        as ``"arm + age"`` or ``"~ age"``, gives a Cox model. Columns count with their
        baseline values.
    patients : DataFrame or dict of arrays, optional
        A second table, with a row per patient. The result has exactly these patients,
        with or without visits. A column that both tables have is read from this one,
        unless it is an outcome or a history.
    start : str, optional
        The column of each patient's first date, which is day 0 for dated times.
    parameter : (str, str), optional
        For a table with a row per parameter, its columns of codes and of values. Each
        code can then be named like a column.
    earlier : sequence of float
        The times of earlier visits. Each gives every outcome's nearest value within
        ``window`` of it, for the model's ``auxiliary=``.
    completers : bool
        Whether a patient who was measured in the window, and whose follow-up then
        ended before ``at`` without the event, is a survivor. If not, they are censored.

    Returns
    -------
    DataFrame
        Indexed by patient, with the columns ``<name>_0`` for each baseline column
        that is also an outcome or in ``history``, and ``<name>`` for the others;
        ``<name>_1``, ``<name>_2``, ... for each history; ``<name>_at_<time>`` for
        each earlier outcome; the outcomes, under their own names; and ``event``. The
        event is 1 if it happened by ``at``, 0 for a survivor, and missing for the
        censored. The outcomes and histories are missing unless the event is 0. With
        ``censoring``, the column ``weight`` is the inverse probability of remaining
        uncensored up to the event or the landmark, and zero for the censored. Pass
        it to the model as ``weights="weight"``. The table's ``attrs`` describe this call
        and keep its warnings, for the summary and the report.

    Warns
    -----
    MissingDataWarning
        If rows are ignored or seem absent, follow-up is incomplete, a baseline is doubtful,
        survivors who lack the outcome have earlier ones that are not used, or earlier
        outcomes predict censoring.
    OverlapWarning
        If the censoring weights are extreme, or some patients cannot reach the landmark.
    UserWarning
        If a column may not mean what it is taken to, as when units seem to differ.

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
    given = dict(locals())
    check_choice("completers", completers, (True, False))
    if not as_list(outcome):
        raise ValueError("outcome must name at least one column.")
    tables = StudyTables.read(
        data, patients, as_list(id), parameter, as_list(outcome), as_list(history)
    )
    _check_timing(time, window, history_times, earlier)

    timeline = Timeline.read(
        tables, time=time, followup=followup, status=status, event_values=event_values, start=start
    )
    window = 0 if window is None else window
    schedule = Schedule.of(at, window, baseline_time, history_times, earlier, timeline.unit)
    if timeline.visits is None:
        records = records_as_given(tables, schedule, timeline.ending, completers)
    else:
        visits = Visits(tables.visits, timeline.visits, schedule)
        records = records_of_visits(tables, visits, timeline.ending, completers)

    columns = [
        (f"{name}_0" if name in tables.changing else name, records.baseline(name))
        for name in as_list(baseline)
    ]
    columns += [*records.later, ("event", pd.Series(records.known.event))]
    model = None
    if censoring is not None:
        weights, model = _weights(tables, records, censoring, (followup, status))
        columns.append(("weight", weights))
    result = _table(columns).set_axis(tables.visits.ids)
    record = description(
        tables,
        schedule,
        time=time,
        followup=followup,
        status=status,
        event_values=timeline.ending.event_values,
        censoring=model,
    )
    note_on(result, replace(record, call=_as_call(given)))
    for category, caveat in dict.fromkeys(tables.warnings):
        warnings.warn(caveat.as_warning(category), stacklevel=2)
    return result


def _as_call(given: Mapping[str, Any]) -> str:
    """Write the options that differ from their defaults. Tables become an ellipsis."""
    defaults = {name: each.default for name, each in signature(landmark).parameters.items()}
    options = {}
    for name, value in given.items():
        if isinstance(value, np.ndarray | pd.Index | range):
            value = list(value)
        is_default = type(value) is type(defaults[name]) and value == defaults[name]
        if name != "data" and not is_default:
            options[name] = ... if name == "patients" else value
    return as_code(options)


def _check_timing(time: str | None, window: Any, history_times: Any, earlier: Any) -> None:
    if time is not None and window is None:
        raise ValueError(
            "With time=, pass window= too: how far from at an outcome may be measured, or 0."
        )
    if time is None and (window is not None or as_list(history_times) or as_list(earlier)):
        raise ValueError(
            "window, history_times and earlier need time=, the column of the visits' times. Leave"
            " them out if the table already has a row per patient."
        )


def _weights(
    tables: StudyTables, records: PatientRecords, censoring: str, of_the_end: Sequence[str]
) -> tuple[pd.Series, CensoringModel]:
    sources = censoring_sources(censoring, tables.names, tables.changing, of_the_end)
    table = pd.DataFrame(
        {label: dates_as_days(records.baseline(name), name) for label, name in sources.items()},
        index=pd.RangeIndex(len(tables.visits.ids)),
    )
    scope = Scope(table, capture_namespace(0, depth=2), suggested=pd.Index(tables.names))
    weights, model, extremes = censoring_weights(censoring, scope, records.known)
    for caution in scope.cautions:
        fact = "A check of the input found that the censoring model may not be read as meant."
        tables.warnings.append((UserWarning, Caveat("censoring model", caution, fact)))
    for extreme in extremes:
        fact = (
            "Few or no patients who were followed to the landmark resemble some of the censored, so"
            " the censoring weights are unreliable."
        )
        tables.warnings.append((OverlapWarning, Caveat("extreme censoring weights", extreme, fact)))
    check_informative_dropout(tables, records.visits, records.known, table)
    return pd.Series(weights), model


def _table(columns: Sequence[tuple[str, pd.Series]]) -> pd.DataFrame:
    labels = pd.Index([label for label, _ in columns])
    if labels.has_duplicates:
        raise ValueError(
            f"The result would have two columns named {listing(labels[labels.duplicated()])}. "
            "Rename the source column, or list it once."
        )
    return pd.DataFrame(dict(columns))
