"""Fitting a bridge as a parametric start, plus a solver's fit of what the start leaves.

With m the start and K the solver, the bridge is m + K(S - T m). The solver's penalties then pull
it towards m, and not towards a constant.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..backends.family import Derivative, Family, Solutions
from ..core.arrays import BoolArray, FloatArray, IntArray

# Takes a family to its solutions, and their values on the domain as (row, fold, bridge).
Solve = Callable[[Family], tuple[Solutions, FloatArray]]


@dataclass(frozen=True, eq=False)
class Start:
    """One training set's start: its ``values`` on the domain, and how they follow the data.

    Its parameters were fitted to the equation's ``rows``, and left these ``residuals`` there.
    ``by_target`` takes a matrix c, as (row of the domain, total), to the derivative of c'm in
    the target of each of those rows, per unit of weight.
    """

    values: FloatArray
    rows: IntArray
    residuals: FloatArray
    by_target: Callable[[FloatArray], FloatArray]


def solve_from(
    starts: Sequence[Start | None], own_rows: BoolArray, solve: Solve, family: Family
) -> tuple[Solutions, FloatArray]:
    """Solve a family of one bridge from each fold's start, where it has one.

    ``own_rows`` marks the equation's rows among those of its domain. The values and the
    derivative are those of the whole bridge.
    """
    if not any(starts):
        return solve(family)
    nothing = np.zeros(len(own_rows))
    started = np.column_stack([each.values if each else nothing for each in starts])[:, :, None]
    multiplier = family.shared.multiplier[:, None, None]
    solutions, rest = solve(
        replace(family, targets=family.targets - multiplier * started[own_rows])
    )
    bridge = started + rest
    if solutions.derivative is not None:
        residuals = (family.targets - multiplier * bridge[own_rows])[:, :, 0]
        acting = family.shared.weights * family.shared.multiplier
        whole = partial(_derivative, solutions.derivative, starts, own_rows, acting, residuals)
        solutions = replace(solutions, derivative=whole)
    return solutions, bridge


def _derivative(
    of_rest: Derivative,
    starts: Sequence[Start | None],
    own_rows: BoolArray,
    acting: FloatArray,
    residuals: FloatArray,
    inputs: FloatArray,
    bridges: list[int],
    by_value: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Add what a row moves through the start.

    Let the total c'f have the derivative w a in the solver's targets. A change dm in the start
    adds to f and is taken off those targets, so it moves the total by (c - w T a)'dm.
    """
    by_target, remainder = of_rest(inputs, bridges, by_value)
    remainder = np.zeros_like(by_target) if remainder is None else remainder
    for fold, start in enumerate(starts):
        if start is None:
            continue
        by_start = by_value[:, fold].copy()
        by_start[own_rows] -= acting[:, None] * by_target[:, fold]
        through = start.by_target(by_start)
        by_target[start.rows, fold] += through
        # A weight acts through the start's own residual, and not through the bridge's.
        gap = start.residuals - residuals[start.rows, fold]
        remainder[start.rows, fold] += through * gap[:, None]
    return by_target, remainder
