"""The observed outcomes by arm and visit, and each patient's follow-up, for the report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.arrays import BoolArray, FloatArray
from ...core.records import Observed
from ...data.formula.filling import filled_anew
from ...data.formula.scope import Scope
from ...data.prepare import Prepared
from ...data.variables import Variable
from .panel import Panel
from .usual_visits import latest_rows


def observed_of(
    panel: Panel,
    outcomes: Sequence[str],
    data: Prepared,
    start: Prepared,
    scope: Scope,
    clock: tuple[str, bool],
) -> Observed:
    """Return the outcome's term at baseline and at each visit, given the last time's ``data``.

    Only those who were measured count, even if the term has its own rule for the others.
    """
    visits, rows = panel.visits, data.rows
    schedule = visits.schedule
    early = schedule.by(visits.times, schedule.baseline)
    by_time = {schedule.baseline: [latest_rows(visits, name, early) for name in outcomes]}
    for name, time in panel.picked:
        if name == outcomes[0] and time <= schedule.at:
            picked = (panel.picked.get((each, time)) for each in outcomes)
            by_time[time] = [np.full(len(panel.ends), -1) if p is None else p.own for p in picked]

    filled = data.study.filled_from.keys() & data.study.variables["Y"]

    def term(time: float) -> FloatArray:
        own = dict(zip(outcomes, (each[rows] for each in by_time[time]), strict=True))
        others = {
            name: start.design.variables.get(name)
            for name in data.design.blocks["Y"][0].variables - own.keys() - filled
        }
        seen = np.all([each >= 0 for each in own.values()], axis=0) & (panel.event(time)[rows] != 1)
        for variable in others.values():
            seen &= variable is not None and variable.observed
        if not seen.any():
            return np.full(len(rows), np.nan)
        values = {name: each.at(np.flatnonzero(seen)) for name, each in others.items() if each}
        for name, each in own.items():
            column = panel.tables.visits.column(name)
            values[name] = Variable.of(column, each[seen], seen[seen], [False]).values
        for code in filled:
            cells = {n: visits.table.picked(n, r) for n, r in zip(own, by_time[time], strict=True)}
            column = filled_anew(code, scope, cells, rows[seen])
            values[code] = column.take(rows[seen]).cells.infer_objects()
        return np.where(seen, data.design.of_survivors("Y", values, seen)[:, 0], np.nan)

    terms = {time: values for time in by_time if np.isfinite(values := term(time)).any()}
    treated = data.sample.reference == bool(data.study.a_d)
    counts, means, sds = np.array(
        [
            [_moments(values, data.cohort.weights, arm) for values in terms.values()]
            for arm in (~treated, treated)
        ]
    ).transpose(2, 0, 1)
    times = np.array(list(terms))
    return Observed(
        *clock, times, counts.astype(int), means, sds, panel.ends[rows], panel.had_event[rows]
    )


def _moments(values: FloatArray, weights: FloatArray, arm: BoolArray) -> tuple[float, float, float]:
    rows = arm & ~np.isnan(values)
    if rows.sum() < 2:
        return rows.sum(), values[rows].sum() if rows.any() else np.nan, np.nan
    variance = np.cov(values[rows], aweights=weights[rows])
    return rows.sum(), np.average(values[rows], weights=weights[rows]), float(variance) ** 0.5
