"""The rows whose arm and event are known, whether or not they could be analysed.

Only survivors can lack an outcome, so survival among the analysed rows alone is too low.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.linearised import Linearised
from ..core.records import Cohort
from ..core.sample import Sample
from .columns import Column
from .rows import Rows


@dataclass(frozen=True, eq=False)
class Baseline:
    """Those ``rows`` of a cohort or a trial that have W, Z and X0, as a sample."""

    rows: BoolArray
    sample: Sample


def _cells(cohort: Cohort) -> IntArray:
    return np.asarray(2 * cohort.reference + cohort.alive)


def standing_for_all(cohort: Cohort, rows: BoolArray) -> FloatArray:
    """Return weights under which these rows stand for all those of the same arm and event."""
    cells = _cells(cohort)
    whole, present = (np.bincount(cells, cohort.weights * each, 4) for each in (1, rows))
    weights = cohort.weights[rows] * whole[cells[rows]] / present[cells[rows]]
    return np.asarray(weights / weights.mean())


def spread_over_cohort(cohort: Cohort, rows: BoolArray, estimate: Linearised) -> Linearised:
    """Return an estimate with everyone's contributions, given those of the rows that stand in.

    A cell's size is known from all its rows, so they share its total.
    """
    cells, contributions = _cells(cohort), estimate.contributions[:, 0]
    totals = np.bincount(cells[rows], contributions, 4)[cells]
    whole, present = (np.bincount(cells, cohort.weights * each, 4)[cells] for each in (1, rows))
    spread = totals * cohort.weights / whole
    spread[rows] += contributions - (totals * cohort.weights)[rows] / present[rows]
    return replace(estimate, contributions=spread[:, None])


def known_rows(
    rows: Rows, by_arm: Mapping[str, BoolArray], extras: Mapping[str, Column]
) -> BoolArray:
    """Mark the data's rows that have an arm, an event, and any weight, cluster and stratum."""
    known = rows.entry.selected & ~np.isnan(rows.entry.status)
    known &= np.any(list(by_arm.values()), axis=0)
    for column in extras.values():
        known &= ~column.missing
    return np.asarray(known)


def cohort_of(
    sample: Sample, rows: Rows, known: BoolArray, reference: BoolArray, groups: Column | None
) -> Cohort:
    """Return the known rows. ``reference`` marks that arm among all the data's rows."""
    positions = np.flatnonzero(known)
    if len(positions) == len(sample):
        everyone = np.ones(len(sample), dtype=bool)
        return Cohort(sample.reference, sample.alive, sample.weights, sample.groups, everyone)
    weights = rows.entry.weights[positions]
    return Cohort(
        reference=reference[positions],
        alive=rows.entry.status[positions] == 0,
        weights=weights / weights.mean(),
        groups=None if groups is None else pd.factorize(groups.take(positions).cells)[0],
        analysed=np.isin(positions, rows.positions),
    )
