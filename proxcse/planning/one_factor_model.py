"""Finding the pairs of candidates that share more than one common cause would give them.

With one cause, each correlation is the product of two loadings: r_ij = l_i l_j (Spearman, 1904).
A pair is tested against the product that all the other pairs imply.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtri

from ..core.arrays import FloatArray

# The chance of marking any pair when all is well.
_LEVEL = 0.04
# Coarse scales bend correlations by about this much, which a large table would detect.
_LEAST_EXCESS = 0.05
FEWEST_CANDIDATES = 4


@dataclass(frozen=True, eq=False)
class Pair:
    """Two candidates by number, their correlation, and each row's contribution to its error."""

    first: int
    second: int
    correlation: float
    contributions: FloatArray


def sharing_pairs(pairs: Sequence[Pair], n_candidates: int) -> list[Pair]:
    """Mark the pair of clearest excess, set it aside, and go on while any stands out."""
    if n_candidates < FEWEST_CANDIDATES:
        return []
    critical = -ndtri(_LEVEL / len(pairs))
    sound, marked = list(pairs), []
    while len(sound) > n_candidates:
        deviates = {pair: _excess(pair, sound, n_candidates) for pair in sound}
        found = [pair for pair in sound if deviates[pair] > critical]
        if not found:
            break
        if n_candidates == FEWEST_CANDIDATES:
            # Among four, a pair's excess is just as well that of the other two. The stronger
            # pair is the one that a user would be tempted to choose.
            return [max(found, key=lambda pair: abs(pair.correlation))]
        marked.append(max(found, key=deviates.__getitem__))
        sound.remove(marked[-1])
    return marked


def _excess(tested: Pair, pairs: Sequence[Pair], n_candidates: int) -> float:
    """Return by how many standard errors a pair's correlation exceeds what the others imply."""
    others = [pair for pair in pairs if pair is not tested]
    first, second = np.array([(pair.first, pair.second) for pair in others]).T
    observed = np.array([pair.correlation for pair in others])
    matrix = np.zeros((n_candidates, n_candidates))
    matrix[first, second] = matrix[second, first] = observed
    spreads, axes = np.linalg.eigh(matrix)
    start = np.clip(axes[:, -1] * np.sqrt(spreads[-1]), -0.99, 0.99)
    loadings = least_squares(lambda x: x[first] * x[second] - observed, start, bounds=(-1, 1)).x

    def gradient(pair: Pair) -> FloatArray:
        slopes = np.zeros(n_candidates)
        slopes[[pair.first, pair.second]] = loadings[[pair.second, pair.first]]
        return slopes

    # The implied correlation follows the other pairs' by these factors.
    jacobian = np.array(list(map(gradient, others)))
    factors = gradient(tested) @ np.linalg.pinv(jacobian, rcond=1e-8)
    if not np.allclose(factors @ jacobian, gradient(tested), atol=1e-6):
        return 0.0
    errors = tested.contributions - factors @ [pair.contributions for pair in others]
    implied = loadings[tested.first] * loadings[tested.second]
    excess = (tested.correlation - implied) * np.sign(tested.correlation)
    return float(excess / np.sqrt(errors @ errors)) if excess > _LEAST_EXCESS else 0.0
