"""Looking for a further hidden cause in the directions that W and Z hardly share.

Several items of one cause differ by noise alone, so their weak directions are unrelated to the arm
and to the outcome. A second cause that the proxies barely measure shows in both. A part of W that
is not valid shows in the arm alone.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.linalg import Scaling, cluster_totals, residualise, thinned
from ..core.records import SmallTable
from ..core.sample import Sample
from ..inference.widening import WEAK_F
from .strength import canonical_pairs, robust_f

_MOST_ROWS = 50_000


def weak_directions(sample: Sample) -> SmallTable:
    """Test the directions of W that Z does not clearly share, if there are any."""
    n_w = len(sample.names["W"])
    if n_w < 2:
        return {}
    rows = np.flatnonzero(sample.alive)
    rows = rows[thinned(len(rows), _MOST_ROWS)]
    weights = sample.weights[rows]
    groups = None if sample.groups is None else sample.groups[rows]
    columns = np.column_stack(
        [sample.columns(("W", "Z"), rows), sample.reference[rows], sample.outcome[rows]]
    )
    adjusted, n_fitted = residualise(
        Scaling.of(columns)(columns), sample.columns(("X0", "XT"), rows), weights
    )
    w, z, arm, outcome = np.hsplit(adjusted, [n_w, -2, -1])
    w, z, correlations = canonical_pairs(w, z, weights)
    few, many = (w, z) if w.shape[1] <= z.shape[1] else (z, w)
    n_pairs = len(correlations)
    strengths = [
        robust_f(few[:, k], many[:, k:], weights, groups, n_fitted) for k in range(n_pairs)
    ]
    n_strong = next((k for k, f in enumerate(strengths) if f < WEAK_F), n_pairs)
    if not 0 < n_strong < w.shape[1]:
        return {}
    (strong_w, weak_w), (strong_z, weak_z) = (np.hsplit(each, [n_strong]) for each in (w, z))
    w_by_arm = _moments(weak_w, strong_w, strong_z, arm, weights)
    spare_w = {"spare W": _chi_square(w_by_arm, groups)}
    if n_strong == n_pairs:
        return spare_w
    z_by_arm = _moments(weak_z, strong_z, strong_w, arm, weights)
    inputs, instruments = np.hstack([strong_w, arm]), np.hstack([strong_z, arm])
    outcome_by_z = _moments(outcome, inputs, instruments, weak_z, weights)
    # An imbalance matters in the one direction that predicts the outcome.
    root = np.sqrt(weights)[:, None]
    predictors = np.hstack([weak_w, weak_z, strong_w, instruments])
    slopes = np.linalg.lstsq(predictors * root, outcome * root, rcond=None)[0]
    by_arm = np.hstack([w_by_arm, z_by_arm])
    return spare_w | {
        "cause": _chi_square(outcome_by_z, groups),
        "imbalance": _chi_square(by_arm @ slopes[: by_arm.shape[1]], groups),
    }


def _moments(
    targets: FloatArray,
    inputs: FloatArray,
    instruments: FloatArray,
    tested: FloatArray,
    weights: FloatArray,
) -> FloatArray:
    """Return, by row, ``tested`` times what two-stage least squares leaves of the targets."""
    weighted = instruments * weights[:, None]
    solver = np.linalg.pinv(weighted.T @ inputs)
    residuals = targets - inputs @ solver @ (weighted.T @ targets)
    # Cleared of the instruments in this way, a test does not feel the fitting of the slopes.
    cleared = tested - instruments @ ((tested.T * weights) @ inputs @ solver).T
    by_row = np.einsum("r,ri,rj->rij", weights, residuals, cleared)
    return np.reshape(by_row, (len(weights), -1))


def _chi_square(by_row: FloatArray, groups: IntArray | None) -> dict[str, float]:
    errors, moments = cluster_totals(by_row, groups), by_row.sum(axis=0)
    statistic = moments @ np.linalg.pinv(errors.T @ errors, hermitian=True) @ moments
    return {"statistic": float(statistic), "df": len(moments)}
