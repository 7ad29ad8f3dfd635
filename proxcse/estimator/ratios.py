"""The estimates as ratios of mean scores, as in the paper's Section 5.2.3.

    cse = (mean of CROSS - mean of SAME) / mean of ALIVE

By the delta method its influence function is (CROSS - SAME - cse ALIVE) / mean of ALIVE, which is
equation (8).
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import FloatArray
from ..core.linearised import Label, Linearised
from .influence_function import ALIVE, BASE, CROSS, SAME

_RATIOS = (Label("cse"), Label("psi_same"), Label("survival"))


def effect_sign(a_d: int) -> int:
    """Return the factor that turns "other arm less reference arm" into "treated less control"."""
    return 1 - 2 * a_d


def parameter_map(a_d: int) -> FloatArray:
    """Return the matrix that turns (cse, psi_same, survival) into the parameters."""
    psi_1, psi_0 = ([0, 1, 0], [-1, 1, 0]) if a_d else ([1, 1, 0], [0, 1, 0])
    return np.array([[1, 0, 0], psi_1, psi_0, [0, 0, 1]], dtype=float)


def _divisor(survival: FloatArray) -> FloatArray:
    # A mean among survivors has no meaning unless their estimated share is positive.
    return np.where(survival > 0, survival, np.nan)


def effect(means: FloatArray, a_d: int) -> FloatArray:
    """Return cse from mean scores along the last axis."""
    cse: FloatArray = (
        effect_sign(a_d) * (means[..., CROSS] - means[..., SAME]) / _divisor(means[..., ALIVE])
    )
    return cse


def ratios(
    scores: FloatArray, corrections: FloatArray | None, weights: FloatArray, a_d: int
) -> Linearised:
    """Return ``cse``, ``psi_same`` and ``survival``.

    The contributions sum to zero. Times the number of rows, they are the weighted
    influence values.
    """
    shares = weights / weights.sum()
    means = shares @ scores
    divisor = _divisor(means[ALIVE])
    cse = effect(means, a_d)
    psi_same = means[SAME] / divisor
    survival = means[ALIVE] / means[BASE]
    gradient = np.zeros((len(means), 3))
    gradient[[CROSS, SAME, ALIVE], 0] = np.array([effect_sign(a_d), 2 * a_d - 1, -cse]) / divisor
    gradient[[SAME, ALIVE], 1] = np.array([1, -psi_same]) / divisor
    gradient[[ALIVE, BASE], 2] = np.array([1, -survival]) / means[BASE]
    influence = (scores if corrections is None else scores + corrections) @ gradient
    contributions = (influence - shares @ influence) * shares[:, None]
    return Linearised(_RATIOS, np.array([cse, psi_same, survival]), contributions)
