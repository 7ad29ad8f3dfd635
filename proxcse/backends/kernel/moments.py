"""Sums of feature products over cells of rows. Training sets are sums of cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.linalg import chunks
from ..family import Family
from .features import FeatureRows


def sum_over(sets: BoolArray | FloatArray, by_cell: FloatArray) -> FloatArray:
    """Return sums over unions of cells, given one mask of cells per union."""
    flat = sets.reshape(-1, len(by_cell)).astype(float)
    total: FloatArray = flat @ by_cell.reshape(len(by_cell), -1)
    return total.reshape(*sets.shape[:-1], *by_cell.shape[1:])


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted sums, with the cell as first axis.

    With g the test features and f the bridge features at bandwidth b,
    ``operators[b]`` sums T g f', ``target`` sums g S for every member of the family,
    and ``gram`` sums g g' (it is empty where it is not needed).
    """

    weight: FloatArray
    operators: list[FloatArray]
    target: FloatArray
    gram: FloatArray


def cell_moments(
    family: Family, cells: IntArray, bridge: FeatureRows, test: FeatureRows, with_gram: bool
) -> Moments:
    """Accumulate the moments of each cell in one streamed pass over the rows."""
    equation, n_cells = family.shared, int(cells.max()) + 1
    weights = equation.weights / equation.weights.mean()
    n_test = test.features.n_raw
    operator = np.zeros((n_cells, n_test, bridge.features.n_raw))
    target = np.zeros((n_cells, n_test, family.targets[0].size))
    gram = np.zeros((n_cells, n_test, n_test) if with_gram else (n_cells, 0, 0))
    weighted = np.ptp(weights) > 0

    # Rows where T = 0 sort last in their cell, and need no bridge features.
    order = np.lexsort((equation.multiplier == 0, cells))
    for cell, members in enumerate(np.split(order, np.cumsum(np.bincount(cells))[:-1])):
        for chunk in chunks(len(members)):
            rows = members[chunk]
            g = test[rows]
            weighted_g = g * weights[rows] if weighted else g
            target[cell] += weighted_g @ family.targets[rows].reshape(len(rows), -1)
            if with_gram:
                gram[cell] += weighted_g @ g.T
            active = np.count_nonzero(equation.multiplier[rows])
            operator[cell] += weighted_g[:, :active] @ bridge[rows[:active]].T

    (whitener,) = test.features.whiteners
    operator = whitener @ operator
    return Moments(
        np.bincount(cells, weights).astype(float),
        [operator @ each.T for each in bridge.features.whiteners],
        (whitener @ target).reshape(n_cells, -1, *family.targets.shape[1:]),
        whitener @ gram @ whitener.T if with_gram else gram,
    )
