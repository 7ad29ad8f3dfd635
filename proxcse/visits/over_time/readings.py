"""The panel's values as the numbers that the imputation works on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...core.arrays import FloatArray, IntArray
from ...data.coding import blanks_as_no
from ...data.columns import Column
from ...data.dates import dates_as_days
from ...data.prepare import Prepared
from ...data.variables import Variable
from ...imputation.column_kinds import WorkingValues
from ...imputation.histories import Courses, Reading, RepeatedColumn
from ...imputation.one_table import FEWEST_OBSERVED
from ...imputation.predictors import own_predictor
from .read_study import StudyOverTime
from .usual_visits import latest_rows

# A regression on the visits before has about this many predictors for each column.
_PREDICTORS_PER_COLUMN = 3


def courses_of(
    study: StudyOverTime, start: Prepared, by_formula: Sequence[Mapping[float, Prepared]]
) -> tuple[Courses, dict[tuple[str, float], int]]:
    """Return the analysed rows' courses, and where each column and time stands among the readings.

    A visit that an arm attends too seldom to learn from is left out, unless it is analysed.
    """
    panel, rows, sample = study.panel, start.rows, start.sample
    analysed, categories = set(), set()
    for formula, by_time in zip(study.formulas, by_formula, strict=True):
        for at, data in by_time.items():
            for label, (name, time) in panel.sources(formula, at).items():
                analysed.add((name, time))
                if label in data.design.variables and data.design.variables[label].is_factor:
                    categories.add(name)
    n_columns = len(sample.column_names(("W", "Z", "X0")))
    needed = max(n_columns + _PREDICTORS_PER_COLUMN * len(panel.tables.changing), FEWEST_OBSERVED)
    kept = {}
    for (name, time), picked in panel.picked.items():
        event, is_seen = panel.event(time)[rows], picked.own[rows] >= 0
        count = min(
            np.count_nonzero(is_seen & (event == 0) & arm)
            for arm in (sample.reference, ~sample.reference)
        )
        is_whole = (is_seen | (event == 1)).all()
        if count >= needed or (is_whole and count > 1):
            kept[name, time] = picked
        elif (name, time) in analysed:
            raise ValueError(
                f"Cannot impute {name!r} at time {time:g}: one arm has only {count}"
                f" observed values, and {needed} are needed. Widen the window, leave that time out,"
                f" or use fewer columns{' or outcomes' * (len(study.formulas) > 1)}."
            )

    columns, used = {}, {}
    for name in dict.fromkeys(name for name, _ in kept):
        used[name] = panel.rows_used(name, rows)
        everywhere = np.ones(len(used[name]), dtype=bool)
        column = panel.tables.visits.column(name)
        variable = Variable.of(column, used[name], everywhere, [name in categories])
        columns[name] = RepeatedColumn(variable)

    def places(name: str, picked: IntArray) -> IntArray:
        return np.where(picked[rows] < 0, -1, used[name].searchsorted(picked[rows]))

    def last_outcome(name: str) -> FloatArray:
        """Return the last visit with the outcome that a column belongs to, or else with any."""
        own = {n for each in study.formulas if name in each.outcomes for n in each.outcomes}
        last = np.full(len(rows), baseline)
        for (column, time), picked in kept.items():
            if column in (own or panel.tables.outcomes):
                last[picked.latest[rows] >= 0] = time
        return last

    baseline = panel.visits.schedule.baseline
    readings = [
        Reading(columns[name], time, places(name, picked.own), places(name, picked.latest))
        for (name, time), picked in kept.items()
    ]
    last = {column: last_outcome(name) for name, column in columns.items()}
    courses = Courses(readings, baseline, panel.ends[rows], panel.had_event[rows], last)
    return courses, {key: position for position, key in enumerate(kept)}


def auxiliary_predictors(study: StudyOverTime, rows: IntArray) -> FloatArray:
    """Return the constant auxiliaries, and the changing columns' baselines that the model lacks."""
    panel, schedule = study.panel, study.panel.visits.schedule
    cells = dict(study.auxiliary)
    early = schedule.by(panel.visits.times, schedule.baseline)
    for name in panel.tables.changing:
        if name not in study.in_formulas_at_baseline.values():
            cells[name] = panel.cells(name, latest_rows(panel.visits, name, early))
    predictors: list[FloatArray] = [np.empty((0, len(rows)))]
    for name, values in cells.items():
        column = blanks_as_no(Column.read(dates_as_days(values, name), name))
        if not column.missing[rows].all():
            variable = Variable.of(column, rows, np.ones(len(rows), dtype=bool), [False])
            predictor = own_predictor(
                name, WorkingValues.of(variable, None, True), with_square=False
            )
            # It is never analysed, so a flag serves as well as imputing its gaps would.
            numbers = predictor.values(lambda _: np.arange(len(rows))) * variable.observed
            predictors += [numbers, variable.gap[None].astype(float)]
    return np.vstack(predictors)


def summaries_of_courses(study: StudyOverTime) -> dict[str, FloatArray]:
    """Return what became of each patient, without gaps, as an aid to imputing the baseline."""
    panel = study.panel
    summaries = {}
    for name in panel.tables.changing:
        own = [
            panel.cells(name, each.latest) for key, each in panel.picked.items() if key[0] == name
        ]
        if own:
            numbers = pd.concat(own, axis=1).astype(object).apply(pd.to_numeric, errors="coerce")
            ranks = numbers.astype(float).rank(pct=True) - 0.5
            summaries[f"(mean rank of {name})"] = ranks.mean(axis=1).fillna(0).to_numpy()
    for time in panel.landmarks:
        event = panel.event(time)
        summaries[f"(event by {time})"] = (event == 1).astype(float)
        summaries[f"(left by {time})"] = np.isnan(event).astype(float)
    span = np.minimum(panel.ends, panel.visits.schedule.at)
    return summaries | {"(time of the event)": span * panel.had_event, "(time followed)": span}
