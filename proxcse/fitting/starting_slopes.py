"""Fitting h1 around the slopes on W of an ordinary regression.

A penalty shrinks the slopes that the instruments say little about. Were it to shrink them to zero,
Y and the change Y - W would get different effects, though they have the same. So the bridge is
beta'W plus that of Y - beta'W, where beta is from the regression of Y on the trend.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..backends.family import Derivative, Family, Solutions
from ..backends.solver import Solver
from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.linalg import thinned

_MOST_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class _Regression:
    """One training set's. ``to_fit`` and ``to_slopes`` act on its outcomes times their weights."""

    rows: IntArray
    trend: FloatArray  # (term, row)
    to_fit: FloatArray  # (term, row)
    to_slopes: FloatArray  # (term of W, row)
    w: FloatArray  # (term of W, row of the domain)

    @classmethod
    def of(cls, family: Family, domain: FloatArray, fold: int) -> _Regression:
        expansion, _ = family.expansions[fold]
        rows = np.flatnonzero(family.omitted != fold)
        rows = rows[thinned(len(rows), _MOST_ROWS)]
        weights = family.shared.weights[rows]
        trend, _ = expansion(family.shared.inputs[rows])
        trend -= (trend @ weights / weights.sum())[:, None]
        # The trend's own penalty, which is worth one row.
        normal = (trend * weights) @ trend.T + weights.mean() * np.eye(len(trend))
        to_fit = np.asarray(np.linalg.solve(normal, trend))
        of_w, w = expansion.terms_of("W", domain)
        return cls(rows, trend, to_fit, expansion.scaling[:, of_w].T @ to_fit, w)


class StartingSlopes:
    """That regression in each training set, for any outcome.

    ``own_rows`` marks the equation's rows among those of its ``domain``.
    """

    def __init__(self, family: Family, domain: FloatArray, own_rows: BoolArray) -> None:
        self._domain, self._own_rows = domain, own_rows
        self._by_fold = [_Regression.of(family, domain, fold) for fold in range(family.n_folds)]

    def solve(
        self, solver: Solver, family: Family, rng: np.random.Generator
    ) -> tuple[Solutions, FloatArray]:
        """Return the solutions for Y - beta'W, and the whole bridge as (row, fold, 1).

        The solutions' derivative is that of the whole bridge.
        """
        weighted = family.targets[:, :, 0] * family.shared.weights[:, None]
        starts = np.column_stack(
            [
                each.to_slopes @ weighted[each.rows, k] @ each.w
                for k, each in enumerate(self._by_fold)
            ]
        )[:, :, None]
        rest = replace(family, targets=family.targets - starts[self._own_rows])
        solutions = solver.solve_family(rest, rng)
        bridge = solutions.predict(self._domain) + starts
        if solutions.derivative is not None:
            whole = partial(self._derivative, solutions.derivative, family, bridge[self._own_rows])
            solutions = replace(solutions, derivative=whole)
        return solutions, bridge

    def _derivative(
        self,
        of_rest: Derivative,
        family: Family,
        fitted: FloatArray,
        inputs: FloatArray,
        bridges: list[int],
        by_value: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """Add what a row moves through beta. A total follows beta as far as it does not fit W."""
        by_target, remainder = of_rest(inputs, bridges, by_value)
        remainder = np.zeros_like(by_target) if remainder is None else remainder
        weights = family.shared.weights
        for fold, each in enumerate(self._by_fold):
            own_w = each.w[:, self._own_rows] * weights
            by_slope = each.w @ by_value[:, fold] - own_w @ by_target[:, fold]
            through = each.to_slopes.T @ by_slope
            y = family.targets[each.rows, fold, 0]
            ordinary = np.average(y, weights=weights[each.rows])
            ordinary += each.to_fit @ (y * weights[each.rows]) @ each.trend
            by_target[each.rows, fold] += through
            # A weight acts through the regression's residual, and not through the bridge's.
            remainder[each.rows, fold] += through * (fitted[each.rows, fold, 0] - ordinary)[:, None]
        return by_target, remainder
