"""How far a row's fitted value follows its own target, in a bridge with T = 1."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core.arrays import FloatArray, Positions
from ..core.linalg import cluster_totals, whole_clusters
from ..core.passes import in_parallel
from .protocol import Equation

# With more rows or clusters than this, leverage is too small to be worth a pass.
_MOST_UNITS = 50_000
_BATCH_ROWS = 4096

# Takes row positions to a matrix with one row for each.
Features = Callable[[Positions], FloatArray]


def leverage(equation: Equation, responses: Features, tests: Features) -> FloatArray | None:
    """Return each row's leverage. In a cluster, that is the leverage of the cluster's mean.

    Row j's target moves row i's fitted value by its weight times ``responses[i] @ tests[j]``.
    """
    groups = equation.groups
    count = len(equation.weights)
    if (count if groups is None else len(np.unique(groups))) > _MOST_UNITS:
        return None
    values = np.empty(count)

    def fill(rows: Positions) -> None:
        weights = equation.weights[rows, None]
        units = None if groups is None else np.unique(groups[rows], return_inverse=True)[1]
        response = cluster_totals(responses(rows) * weights, units)
        test = cluster_totals(tests(rows) * weights, units)
        own = (response * test).sum(axis=1) / cluster_totals(weights, units)[:, 0]
        values[rows] = own if units is None else own[units]

    in_parallel(fill, whole_clusters(count, groups, _BATCH_ROWS))
    return values
