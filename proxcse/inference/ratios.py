"""Estimates as ratios of mean scores, and their influence values."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array
from ..core.scores import ALIVE, BASE, CROSS, SAME


def parameter_map(a_d: int) -> Array:
    """Return the matrix that turns (cse, psi_same, survival) into the parameters."""
    psi_1, psi_0 = ([0, 1, 0], [-1, 1, 0]) if a_d else ([1, 1, 0], [0, 1, 0])
    return np.array([[1, 0, 0], psi_1, psi_0, [0, 0, 1]], dtype=float)


def _divisor(survival: Array) -> Array:
    # A mean among survivors has no meaning unless their estimated share is positive.
    return np.where(survival > 0, survival, np.nan)


def effect(means: Array, a_d: int) -> Array:
    """Return cse from mean scores along the last axis."""
    cse: Array = (
        (1 - 2 * a_d) * (means[..., CROSS] - means[..., SAME]) / _divisor(means[..., ALIVE])
    )
    return cse


def ratios(
    scores: Array, corrections: Array | None, weights: Array, a_d: int
) -> tuple[Array, Array]:
    """Return (cse, psi_same, survival) and each row's contribution to their error.

    The contributions sum to zero. Times the number of rows, they are the weighted
    influence values.
    """
    shares = weights / weights.sum()
    means = shares @ scores
    divisor = _divisor(means[ALIVE])
    cse, psi_same, survival = effect(means, a_d), means[SAME] / divisor, means[ALIVE] / means[BASE]
    gradient = np.zeros((len(means), 3))
    gradient[[CROSS, SAME, ALIVE], 0] = np.array([1 - 2 * a_d, 2 * a_d - 1, -cse]) / divisor
    gradient[[SAME, ALIVE], 1] = np.array([1, -psi_same]) / divisor
    gradient[[ALIVE, BASE], 2] = np.array([1, -survival]) / means[BASE]
    influence = (scores if corrections is None else scores + corrections) @ gradient
    contributions = (influence - shares @ influence) * shares[:, None]
    return np.array([cse, psi_same, survival]), contributions
