"""Kernel features on a few chosen coordinates, at landmarks that need no seed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....core.arrays import FloatArray
from ....core.linalg import thinned
from ....core.tuning import TUNING
from ....selection.expansion import Expansion
from ..features import KernelFeatures, default_rank

_POOL_ROWS = 2000


def _spread_out(points: FloatArray, most: int) -> FloatArray:
    """Take the point nearest the centre, then always the farthest from those taken.

    ``points`` is (coordinate, row), and the result (landmark, coordinate).
    """

    def distances(centre: FloatArray) -> FloatArray:
        # Rounding lets the order of the rows, and not noise, settle an exact tie.
        return np.asarray(((points - centre[:, None]) ** 2).sum(axis=0).round(9))

    taken = [int(distances(points.mean(axis=1)).argmin())]
    gaps = distances(points[:, taken[0]])
    while len(taken) < most and gaps.max() > 0:
        taken.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, distances(points[:, taken[-1]]))
    return points[:, taken].T


def spread_features(
    expansion: Expansion, columns: FloatArray, rank: int | None, multiples: Sequence[float]
) -> KernelFeatures:
    """Place landmarks. The bandwidths are ``multiples`` of the mean squared distance."""
    points = expansion.points(columns[thinned(len(columns), _POOL_ROWS)])
    rank = rank or min(default_rank(len(columns)), TUNING.landmarks_per_coordinate * len(points))
    # The coordinates are standardised, so each adds two to the mean squared distance.
    distance = 2.0 * max(len(points), 1)
    return KernelFeatures(
        expand=expansion,
        n_trend=1 + len(expansion.scaling),
        landmarks=_spread_out(points, rank),
        bandwidths=tuple(distance * multiple for multiple in multiples),
    )
