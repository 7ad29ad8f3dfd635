"""One set of imputations for all the outcomes and times: the baseline, and then each course."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import FloatArray, IntArray
from ...core.linalg import Scaling
from ...core.sample import Sample
from ...data.prepare import Prepared
from ...imputation.bayesian_regression import PredictorTable
from ...imputation.one_table import (
    Donors,
    baseline_predictors,
    cycles_between,
    cycles_to_forget,
    draw_donors,
)
from ...imputation.reference_based import AT_RANDOM, like_controls
from ...imputation.sequential import SequentialImputer, cycle
from .data_by_time import AtTime, OverTime


@dataclass(frozen=True, eq=False)
class Drawn:
    """One imputation: the baseline's donors, each reading's values, and when the event came."""

    donors: Donors
    sources: IntArray  # (reading, patient)
    event_times: FloatArray


def imputations(data: OverTime, count: int, rng: np.random.Generator) -> Iterator[Drawn]:
    """Yield the imputations, which are steps of one chain in each arm."""
    start = data.start
    design, sample = start.design, start.sample
    baselines: list[Donors] = [{}] * count
    if data.has_baseline_gaps:
        baselines = draw_donors(design, sample, start.study, count, rng)
    predictors = baseline_predictors(design, sample, start.study)
    # Each further outcome has curves of its own.
    for other in (each.start for each in data.outcomes[1:]):
        own = baseline_predictors(other.design, other.sample, other.study)
        predictors += [each for each in own if each.curved]
    everyone = np.arange(len(sample))

    def table(donors: Donors) -> PredictorTable:
        columns = [each.values(lambda name: donors.get(name, everyone)) for each in predictors]
        values = np.nan_to_num(np.vstack([sample.weights, *columns, data.auxiliary]))
        values = Scaling.of(values.T).with_constant(values.T).T
        distinct = {row.tobytes(): row for row in values if row.any()}
        n_clusters = 0 if sample.groups is None else int(sample.groups.max()) + 1
        return PredictorTable(np.array(list(distinct.values())), sample.groups, n_clusters)

    treated = sample.reference == bool(start.study.a_d)
    arms = [np.flatnonzero(~treated), np.flatnonzero(treated)]
    leavers = np.broadcast_to(data.leavers, len(sample))[arms[1]]
    first = table(baselines[0])
    imputers = [SequentialImputer(data.courses.take(arm), first.take(arm), rng) for arm in arms]
    forgetting = cycles_to_forget(max(imputer.held.mean(axis=1).max() for imputer in imputers))
    # The reference-based draws have their own stream, so that they change no event.
    other_rng = np.random.default_rng(rng.integers(2**63))
    for number, donors in enumerate(baselines):
        baseline = table(donors) if donors else first
        sources = np.empty((len(data.courses.readings), len(sample)), dtype=np.intp)
        event_times = np.empty(len(sample))
        for arm, imputer in zip(arms, imputers, strict=True):
            imputer.baseline = baseline.take(arm)
        for _ in range(max(cycles_between(forgetting, count) if number else 2 * forgetting, 1)):
            cycle(imputers, rng)
        for arm, imputer in zip(arms, imputers, strict=True):
            event_times[arm], sources[:, arm] = imputer.complete(), imputer.sources
        if (leavers != AT_RANDOM).any():
            sources[:, arms[1]] = like_controls(imputers[1], imputers[0], leavers, other_rng)
        yield Drawn(donors, sources, event_times)


def sample_at(data: OverTime, start: Prepared, at: AtTime, drawn: Drawn) -> Sample:
    """Return the sample of one time under one imputation, given its own formula's ``start``."""
    design, sample = at.prepared.design, at.prepared.sample
    alive = drawn.event_times > at.time
    rows = np.flatnonzero(alive)
    blocks = {
        key: design.completed(key, sample.blocks[key], drawn.donors) for key in ("W", "Z", "X0")
    }

    def values_of(name: str) -> pd.Series:
        if name in at.readings:
            j = at.readings[name]
            return data.courses.readings[j].column.variable.at(drawn.sources[j, rows])
        if name in at.prepared.study.filled_from and not design.variables[name].gap.any():
            return design.variables[name].at(rows)
        donors = drawn.donors.get(name)
        return start.design.variables[name].at(rows if donors is None else donors[rows])

    later = {name for key in ("Y", "XT") for each in design.blocks[key] for name in each.variables}
    values = {name: values_of(name) for name in later}
    outcome = design.of_survivors("Y", values, alive)[:, 0]
    if np.isnan(outcome).any():
        raise ValueError(
            f"The outcome {at.prepared.study.outcome!r} is undefined for some values that the"
            " visits hold, and so for some imputations. Make it a column of the visits, without"
            " such values."
        )
    # A level that no known survivor has, or a term that is undefined, adds nothing.
    blocks["XT"] = design.of_survivors("XT", values, alive)
    defined = {key: np.nan_to_num(each, copy=False) for key, each in blocks.items()}
    return replace(sample, outcome=outcome, alive=alive, blocks=defined)
