"""How well each bridge solves its equation, on held-out rows if the fit splits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.bridges import Bridge, row_sets
from ..core.linalg import Scaling, thinned
from ..core.sample import Sample

_MOST_ROWS = 50_000
# Details that count how often something happened; the others are summarised by medians.
_SHARES = ("at_edge", "clipped_share", "kernel_share")


def moment_violations(
    sample: Sample,
    table: Sequence[Bridge],
    folds: IntArray,
    residuals: Mapping[str, FloatArray],
    targets: Mapping[str, FloatArray],
) -> dict[str, FloatArray]:
    """Return, per bridge, the squared moments of its residual and of a constant's.

    The test functions are a constant, the instruments and their squares, all
    standardised, and moments are summed within folds. They are the same for every
    backend, so that backends can be compared. The ``residuals`` are on each equation's rows, and
    the ``targets`` on all.
    """
    masks = row_sets(sample)
    violations = {}
    tests: dict[tuple[object, ...], FloatArray] = {}
    for bridge in table:
        rows = np.flatnonzero(masks[bridge.rows])
        some = thinned(len(rows), _MOST_ROWS)
        rows = rows[some]
        if bridge.operator not in tests:
            tests[bridge.operator] = _test_functions(sample.columns(bridge.instruments, rows))
        weights = sample.weights[rows]
        multiplier = masks[bridge.multiplier][rows]
        target = targets[bridge.name][rows]
        in_fold = (folds[rows] == np.arange(folds.max() + 1)[:, None]) * weights
        training = weights - in_fold if len(in_fold) > 1 else in_fold
        constants = training @ target / np.maximum(training @ multiplier, 1e-300)
        candidates = (residuals[bridge.name][some], target - multiplier * constants[folds[rows]])
        moments = np.vstack([in_fold * each for each in candidates]) @ tests[bridge.operator].T
        violations[bridge.name] = (moments**2).reshape(2, -1).sum(axis=1)
    return violations


def _test_functions(instruments: FloatArray) -> FloatArray:
    """Return a constant, the instruments and their squares, standardised, as (function, row)."""
    count = instruments.shape[1]
    tests = np.ones((1 + 2 * count, len(instruments)))
    lines, squares = tests[1 : 1 + count], tests[1 + count :]
    lines[:] = Scaling.of(instruments)(instruments).T
    # A standardised column's square has the mean one, unless the column is constant.
    np.subtract(lines**2, lines.any(axis=1, keepdims=True), out=squares)
    spreads = np.sqrt(np.einsum("cr,cr->c", squares, squares) / len(instruments))
    # What is left of a balanced indicator's square is only rounding.
    squares /= np.where(spreads > 1e-9, spreads, np.inf)[:, None]
    return tests


def summarise_bridge(
    violations: Sequence[FloatArray], details: Sequence[Mapping[str, Any]]
) -> dict[str, float]:
    """Return one bridge's row of the table, from all its repeats and folds."""
    row = {}
    if violations:
        fitted, constant = np.sum(violations, axis=0)
        row["violation"] = float(fitted / constant) if constant > 0 else np.nan
    for key in dict.fromkeys(key for each in details for key in each):
        values = sorted(float(each[key]) for each in details if key in each)
        row[key] = float(np.mean(values)) if key in _SHARES else values[len(values) // 2]
    return row
