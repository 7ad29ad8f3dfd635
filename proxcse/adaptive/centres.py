"""Kernel features on a few chosen coordinates, at landmarks that need no seed."""

from __future__ import annotations

import numpy as np

from ..core.arrays import FloatArray
from ..core.linalg import on_rows, thinned
from .nystrom import KernelFeatures, default_rank
from .trend import Expansion
from .tuning import TUNING

_POOL_ROWS = 2000


def _spread_out(points: FloatArray, most: int) -> FloatArray:
    """Take the point nearest the centre, then always the farthest from those taken.

    ``points`` is (coordinate, row), and the result (landmark, coordinate).
    """
    # The squared distance of x from y is (x, 1, |x|^2)'(-2 y, |y|^2, 1). It is rounded to whole
    # billionths, which lets the order of the rows, and not noise, settle an exact tie.
    norms, ones = (points**2).sum(axis=0, keepdims=True), np.ones((1, points.shape[1]))
    left = 1e9 * np.concatenate([points, ones, norms])
    right = np.concatenate([-2 * points, norms, ones])
    row = np.rint(1e9 * ((points - points.mean(axis=1, keepdims=True)) ** 2).sum(axis=0)).argmin()
    taken = [row]
    gaps = np.full(points.shape[1], np.inf)
    while len(taken) < most:
        gaps = np.minimum(gaps, np.rint(right[:, row] @ left))
        row = gaps.argmax()
        if not gaps[row] > 0:
            break
        taken.append(row)
    return points[:, taken].T


def spread_features(expansion: Expansion, columns: FloatArray, rank: int | None) -> KernelFeatures:
    """Place landmarks. The one bandwidth is the mean squared distance between rows."""
    _, points = expansion(on_rows(columns, thinned(len(columns), _POOL_ROWS)))
    rank = rank or min(default_rank(len(columns)), TUNING.landmarks_per_coordinate * len(points))
    return KernelFeatures(
        expand=expansion,
        n_trend=1 + len(expansion.scaling),
        landmarks=_spread_out(points, rank),
        # The coordinates are standardised, so each adds two to the mean squared distance.
        bandwidths=(2.0 * max(len(points), 1),),
    )
