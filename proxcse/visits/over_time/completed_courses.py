"""The imputed courses as a table, with a row for each imputation, time and patient."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ...core.arrays import FloatArray, IntArray
from ...imputation.completed_table import (
    IMPUTATION,
    check_free,
    imputed_variables,
    numbered,
    sources_of,
)
from .data_by_time import AtTime, OutcomeOverTime, OverTime
from .draws import Drawn
from .formula_data import baseline_gaps


def completed_courses(
    data: OverTime, draws: Sequence[Drawn | None], time: str, missing: str
) -> pd.DataFrame:
    """Return the patients under each draw, which is None if there is nothing to impute.

    Those who are not analysed stay as they were, since a trial's weights use them.
    """
    study, panel, rows = data.study, data.study.panel, data.start.rows
    n_patients = len(study.baseline)
    ids = study.baseline.index.to_frame(index=False)
    later = [name for each in study.formulas for name in (*each.outcomes, *each.history)]
    check_free([IMPUTATION, time], [*ids, *study.baseline, *later])
    check_free([IMPUTATION, "event"], [*ids, time])
    at_baseline = ids.assign(**study.baseline.reset_index(drop=True))
    is_kept = np.ones(n_patients, dtype=bool)
    if missing == "drop":
        # from_formula would count the dropped in survival, though their events are not imputed.
        for gaps in baseline_gaps(study, [data.start]).values():
            is_kept &= ~gaps
    imputed = {at: imputed_variables(at.prepared) for each in data.outcomes for at in each.times}
    of_sources = {name: panel.rows_used(name, rows) for name in panel.tables.changing}

    def columns_of(
        outcome: OutcomeOverTime, at: AtTime, drawn: Drawn | None, event: FloatArray
    ) -> Iterator[tuple[str, pd.Series]]:
        """Yield the variables of one formula, filled as far as it needs them."""
        in_formula = outcome.in_formula
        donors = {} if drawn is None else drawn.donors
        for name in study.baseline.columns.intersection([*in_formula.baseline, *imputed[at]]):
            if name not in in_formula.outcomes and name not in in_formula.history:
                sources: IntArray = np.arange(n_patients)
                if name in donors and name in imputed[at]:
                    sources = sources_of(outcome.start, name, donors, n_patients)
                yield name, at_baseline[name].take(sources).reset_index(drop=True)
        keys = panel.sources(in_formula, at.time)
        columns = {name: name for name in in_formula.outcomes}
        columns |= {label: each.column for label, each in in_formula.history.items()}
        for label, name in columns.items():
            own = panel.picked[keys[label]].own.copy() if label in keys else np.full(n_patients, -1)
            if drawn is not None and label in keys and label in imputed[at]:
                own[rows] = of_sources[name][at.with_measured(drawn.sources)[at.readings[label]]]
            yield label, panel.cells(name, np.where(event == 1, -1, own))

    def part(position: int, at: float, drawn: Drawn | None) -> pd.DataFrame:
        event = panel.event(at)
        if drawn is not None:
            event[rows] = drawn.event_times <= at
        columns: dict[str, pd.Series] = {}
        for outcome in data.outcomes:
            for name, values in columns_of(outcome, outcome.times[position], drawn, event):
                if not values.equals(columns.setdefault(name, values)):
                    raise ValueError(
                        f"The formulas need different values of {name!r}, so one table cannot hold"
                        " them. Give one of the formulas a copy of that column, or for its value at"
                        f" baseline or at the visit before, write {name}_0 or {name}_1."
                    )
        return at_baseline.assign(**{time: study.labels[at]}, event=event, **columns)[is_kept]

    stacked = pd.concat(part(*at, drawn) for drawn in draws for at in enumerate(panel.landmarks))
    first = [time, *ids, "event"]
    return numbered(stacked[[*first, *stacked.columns.drop(first)]].copy(), len(draws))
