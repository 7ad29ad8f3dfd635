"""Kernel features on all the standardised columns, at random landmarks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist

from ...core.arrays import FloatArray
from ...core.linalg import Scaling
from ..nystrom import KernelFeatures, median_heuristic

_POOL_PER_LANDMARK = 20


def _distinct_rows(rows: FloatArray, most: int, rng: np.random.Generator) -> FloatArray:
    # Adding zero makes -0.0 and 0.0 the same bytes.
    pool = rows[rng.permutation(len(rows))[: _POOL_PER_LANDMARK * most]] + 0.0
    positions = {row.tobytes(): i for i, row in enumerate(pool[:most])}
    for i in range(most, len(pool)):
        if len(positions) == most:
            break
        positions.setdefault(pool[i].tobytes(), i)
    distinct: FloatArray = pool[list(positions.values())]
    return distinct


def _standardised(scaling: Scaling, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    scaled = scaling(columns).T
    return scaled, scaled


def random_features(
    columns: FloatArray, rank: int, multiples: Sequence[float], rng: np.random.Generator
) -> KernelFeatures:
    """Draw landmarks. The bandwidths are ``multiples`` of their median squared distance."""
    scaling = Scaling.of(columns)
    landmarks = scaling(_distinct_rows(columns, rank, rng))
    median = median_heuristic(pdist(landmarks, "sqeuclidean"))
    return KernelFeatures(
        expand=partial(_standardised, scaling),
        n_trend=1 + columns.shape[1],
        landmarks=landmarks,
        bandwidths=tuple(median * multiple for multiple in multiples),
        # The linear kernel is 1 + x'y / p, so that it does not grow with the columns.
        trend_factor=max(int(np.count_nonzero(scaling.factor)), 1) ** -0.5,
    )
