"""Sums of feature products over cells of rows. Every training set is a union of cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...backends.family import Family
from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.passes import sum_over_rows
from ..nystrom import FeatureRows

# Gives a slope of zero to a column that is constant or aliased in a training set.
_TREND_JITTER = 1e-10


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted sums over rows, of test features g and bridge features f.

    ``operators`` sums T g f' at each bandwidth, ``targets`` sums g S for every member
    of the family, and ``gram`` sums g g'. Only an adversary needs the last, so it may
    be zero. As :func:`cell_moments` returns them, each has the cell as a first axis.
    """

    weight: FloatArray
    operators: FloatArray  # (bandwidth, test feature, bridge feature)
    targets: FloatArray  # (test feature, fold, bridge)
    gram: FloatArray  # (test feature, test feature)

    def over(self, cells: BoolArray) -> Moments:
        """Return the sums over a union of cells."""
        by_cell = (self.weight, self.operators, self.targets, self.gram)
        return Moments(*(np.tensordot(cells.astype(float), each, axes=1) for each in by_cell))


def trend_jitter(operator: FloatArray, n_trend: int) -> FloatArray:
    """Return penalties on the trend that are too small to matter, unless it is singular."""
    size = _TREND_JITTER * (operator[:, 0] @ operator[:, 0]) / n_trend**2
    return np.append(0.0, np.full(n_trend - 1, size))


def cell_moments(
    family: Family, cells: IntArray, bridge: FeatureRows, test: FeatureRows, with_gram: bool
) -> Moments:
    """Accumulate the moments of each cell in one streamed pass over the rows."""
    equation = family.shared
    weights = equation.weights / equation.weights.mean()
    weighted = np.ptp(weights) > 0

    def summands(members: IntArray, chunk: slice) -> list[FloatArray]:
        rows = members[chunk]
        g = test[rows]
        weighted_g = g * weights[rows] if weighted else g
        n_active = np.count_nonzero(equation.multiplier[rows])
        return [
            weighted_g[:, :n_active] @ bridge[rows[:n_active]].T,
            weighted_g @ family.targets[rows].reshape(len(rows), -1),
            weighted_g @ g.T if with_gram else np.zeros((len(g), len(g))),
        ]

    # Rows where T = 0 sort last in their cell, and need no bridge features.
    order = np.lexsort((equation.multiplier == 0, cells))
    by_cell = [
        sum_over_rows(partial(summands, members), len(members), bridge.chunk_rows)
        for members in np.split(order, np.cumsum(np.bincount(cells))[:-1])
    ]
    operator, targets, gram = (np.array(sums) for sums in zip(*by_cell, strict=True))
    (whitener,) = test.features.whiteners
    operator = whitener @ operator
    return Moments(
        weight=np.bincount(cells, weights).astype(float),
        operators=np.stack([operator @ each.T for each in bridge.features.whiteners], axis=1),
        targets=(whitener @ targets).reshape(len(by_cell), -1, family.n_folds, family.n_bridges),
        gram=whitener @ gram @ whitener.T if with_gram else gram,
    )
