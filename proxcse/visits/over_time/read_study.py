"""Reading the tables for ``from_visits``, with the code and the options of ``landmark``."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.options import as_list, check_choice
from ...core.records import Landmark
from ...data.formula.scope import Namespace
from ..landmark.description import clock_name, description
from ..tables.schedule import BY_TIME, Schedule, windows_at
from ..tables.study_tables import StudyTables
from ..tables.timeline import Timeline
from ..tables.visit_table import Visits
from .formula_variables import FormulaVariables, changes, variables_of_each
from .outcomes import Outcome
from .panel import Panel
from .patient_options import BY_PATIENT, column_for
from .table_warnings import check_hindsight, check_own_history, check_shared_visits


@dataclass(frozen=True)
class TableOptions:
    """The options of ``from_visits`` that say how to read the tables."""

    at: Any
    window: Any
    id: Any
    time: str
    followup: str
    status: str
    event_values: Any
    patients: Any
    start: str | None
    parameter: Any
    baseline_time: Any
    earlier: Any
    history_times: Any
    completers: bool

    def as_given(self) -> dict[str, Any]:
        """Return those that differ from their defaults, with the patients' table left out."""
        given = dict(vars(self))
        for name in ("at", "earlier", "history_times"):
            given[name] = as_list(given.get(name)) or None
        return given | {
            "window": dict(self.window) if isinstance(self.window, BY_TIME) else self.window,
            "patients": None if self.patients is None else ...,
            "baseline_time": self.baseline_time or None,
            "completers": None if self.completers else False,
        }


@dataclass(frozen=True, eq=False)
class StudyOverTime:
    """The ``panel``, a row of ``baseline`` values for each patient, and what is known by time.

    The landmarks rise, and each has its ``labels`` as the user gave it and its ``records``.
    ``auxiliary`` has the constant columns that only the imputation uses.
    """

    panel: Panel
    formulas: Sequence[FormulaVariables]
    baseline: pd.DataFrame
    auxiliary: Mapping[str, pd.Series]
    labels: Mapping[float, Hashable]
    records: Mapping[float, Landmark]
    clock: tuple[str, bool]

    @property
    def in_formulas_at_baseline(self) -> dict[str, str]:
        """The column behind each baseline variable of any formula."""
        return {name: own for each in self.formulas for name, own in each.baseline.items()}


def read_study(
    outcomes: Sequence[Outcome],
    data: Any,
    options: TableOptions,
    model_options: Mapping[str, Any],
    namespace: Namespace,
) -> StudyOverTime:
    """Find the formulas' columns, and read them at baseline and at every visit."""
    check_choice("completers", options.completers, (True, False))
    tables = StudyTables.read(
        data, options.patients, as_list(options.id), options.parameter, (), ()
    )
    n_steps = len(as_list(options.history_times))
    formulas = variables_of_each(
        outcomes, tables, model_options["time_varying"], n_steps, namespace
    )
    helpers = _names("auxiliary", model_options["auxiliary"])
    analysed = tuple(dict.fromkeys(name for each in formulas for name in each.outcomes))
    history = [own.column for each in formulas for own in each.history.values()]
    history += [name for name in helpers if changes(tables, name)]
    history = [name for name in dict.fromkeys(history) if name not in analysed]
    tables = replace(tables, outcomes=analysed, history=history)

    named = {"time": options.time, "followup": options.followup, "status": options.status}
    of_the_end = (options.followup, options.status)
    columns = {name: own for each in formulas for name, own in each.baseline.items()}
    if late := [n for n in columns.values() if n in of_the_end and n not in tables.changing]:
        raise ValueError(
            f"The formula uses {late[0]!r}, which describes the end of follow-up and so was not"
            " known at baseline. Remove it from the formula."
        )
    timeline = Timeline.read(
        tables, **named, event_values=options.event_values, start=options.start
    )
    if timeline.visits is None:
        raise ValueError("time must name the column of the visits' times or dates.")
    schedules = _schedules(options, timeline)
    last = list(schedules.values())[-1]
    panel = Panel.of(
        tables,
        Visits(tables.visits, timeline.visits, last),
        timeline.ending,
        formulas,
        {each.at: each for each in schedules.values()},
        last.history[:n_steps],
        options.completers,
    )

    for option in BY_PATIENT:
        for name in _names(option, model_options[option]):
            columns[name] = column_for(option, name, panel)
    baseline = pd.DataFrame({label: panel.baseline(name) for label, name in columns.items()})
    auxiliary = {name: panel.baseline(name) for name in helpers if name not in tables.changing}
    for formula in formulas:
        check_own_history(panel, formula)
        check_shared_visits(panel, formula.outcomes[0])
    check_hindsight(panel, auxiliary)
    events = timeline.ending.event_values
    return StudyOverTime(
        panel,
        formulas,
        baseline.set_axis(tables.visits.ids),
        auxiliary,
        labels={each.at: label for label, each in schedules.items()},
        records={
            each.at: description(tables, each, **named, event_values=events, censoring=None)
            for each in schedules.values()
        },
        clock=clock_name(last, str(options.time)),
    )


def _names(option: str, value: Any) -> Sequence[str]:
    names = as_list(value)
    if not all(isinstance(name, str) for name in names):
        raise ValueError(
            f"In from_visits, {option} takes the names of columns, and not values. Add them to the"
            " visits or the patients as a column."
        )
    return names


def _schedules(options: TableOptions, timeline: Timeline) -> dict[Hashable, Schedule]:
    """Return each landmark's schedule by its label, in the order of time."""
    labels = [
        pd.Timedelta(at)
        if isinstance(at, np.timedelta64)
        else at.item()
        if isinstance(at, np.generic)
        else at
        for at in as_list(options.at)
    ]
    windows = dict(zip(labels, windows_at(labels, options.window, timeline.unit), strict=True))
    plain = {
        at: Schedule.of(at, windows[at], options.baseline_time, None, (), timeline.unit)
        for at in labels
    }
    if not labels or len({each.at for each in plain.values()}) < len(labels):
        raise ValueError(f"at must be a time, or a list of distinct times, not {options.at!r}.")
    schedules = dict(sorted(plain.items(), key=lambda item: item[1].at))
    last = list(schedules)[-1]
    schedules[last] = Schedule.of(
        last,
        windows[last],
        options.baseline_time,
        options.history_times,
        options.earlier,
        timeline.unit,
    )
    return schedules
