"""The imputed courses as a table, with a row for each imputation, time and patient."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.arrays import IntArray
from ...data.coding import blanks_as_no
from ...data.columns import Column
from ...imputation.completed_table import (
    IMPUTATION,
    check_free,
    imputed_variables,
    numbered,
    sources_of,
)
from .data_by_time import AtTime, OverTime
from .draws import Drawn


def completed_courses(
    data: OverTime, draws: Sequence[Drawn | None], time: str, missing: str
) -> pd.DataFrame:
    """Return the patients under each draw, which is None if there is nothing to impute.

    Those who are not analysed stay as they were, since a trial's weights use them.
    """
    study, n_patients = data.study, len(data.study.baseline)
    later = {name: name for name in study.in_formula.outcomes}
    later |= {label: each.column for label, each in study.in_formula.history.items()}
    ids = study.baseline.index.to_frame(index=False)
    check_free([IMPUTATION, time], [*ids, *study.baseline, *later])
    check_free([IMPUTATION, "event"], [*ids, time])
    at_baseline = ids.assign(**study.baseline.reset_index(drop=True))
    is_kept = np.ones(n_patients, dtype=bool)
    if missing == "drop":
        # from_formula would count the dropped in survival, though their events are not imputed.
        used = [name for key in ("W", "Z", "X0") for name in data.start.study.variables[key]]
        for name in study.baseline.columns.intersection(used):
            is_kept &= ~blanks_as_no(Column.read(at_baseline[name], name)).missing
    imputed = {at.time: imputed_variables(at.prepared) for at in data.times}
    of_sources = {name: study.panel.rows_used(name, data.start.rows) for name in later.values()}

    def part(at: AtTime, drawn: Drawn | None) -> pd.DataFrame:
        rows, event = at.prepared.rows, study.panel.event(at.time)
        columns = {}
        if drawn is not None:
            event[rows] = drawn.event_times <= at.time
            for name in drawn.donors.keys() & (set(imputed[at.time]) - later.keys()):
                sources = sources_of(data.start, name, drawn.donors, n_patients)
                columns[name] = at_baseline[name].take(sources).reset_index(drop=True)

        def rows_of(label: str) -> IntArray:
            if label not in at.readings:
                return np.full(n_patients, -1)
            own = study.panel.picked[study.panel.sources[at.time][label]].own.copy()
            if drawn is not None and label in imputed[at.time]:
                sources = at.with_measured(drawn.sources)[at.readings[label]]
                own[rows] = of_sources[later[label]][sources]
            return np.where(event == 1, -1, own)

        columns |= {label: study.panel.cells(name, rows_of(label)) for label, name in later.items()}
        return at_baseline.assign(**{time: at.label}, event=event, **columns)[is_kept]

    stacked = pd.concat(part(at, drawn) for drawn in draws for at in data.times)
    first = [time, *ids, "event"]
    return numbered(stacked[[*first, *stacked.columns.drop(first)]].copy(), len(draws))
