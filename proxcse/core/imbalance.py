"""How far apart a trial's arms are at baseline, against what chance would give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .arrays import FloatArray
from .linalg import cluster_totals
from .trial import Trial, means_by

# The proxies' adjustment fades out as the arms' difference in them rises between these normal
# deviates. Chance takes one trial in 400 past the first.
IMBALANCE_FADES_BETWEEN = (3.0, 4.0)


@dataclass(frozen=True)
class Imbalance:
    """How far apart the arms are in some columns, as a normal deviate.

    ``design_effect`` is the factor by which clusters raise the variance of that difference.
    """

    deviate: float
    design_effect: float


def imbalance_of(trial: Trial, columns: FloatArray) -> Imbalance:
    """Refer the squared length of the sum of b (A - pi) x to Satterthwaite's chi-square.

    The columns x are orthonormal within the strata. Of the covariances that the sum may have, the
    one that makes it least surprising is taken.
    """
    chance = means_by(trial.strata, trial.weights, trial.reference[:, None].astype(float))[
        trial.strata, 0
    ]
    residuals = trial.weights * (trial.reference - chance)
    observed = columns * residuals[:, None]
    expected = columns * (trial.weights * np.sqrt(chance * (1 - chance)))[:, None]
    roots = [expected, observed]
    if trial.groups is not None:
        roots.append(cluster_totals(observed, trial.groups))
    covariances = [root.T @ root for root in roots]
    length = float(((residuals @ columns) ** 2).sum())
    pvalue = max(_tail(length, each) for each in covariances)
    design_effect = np.trace(covariances[-1]) / np.trace(covariances[1])
    return Imbalance(-float(special.ndtri(max(pvalue, 1e-300) / 2)), max(design_effect, 1.0))


def _tail(length: float, covariance: FloatArray) -> float:
    mean, spread = np.trace(covariance), np.sum(covariance**2)
    return float(special.chdtrc(mean**2 / spread, length * mean / spread)) if spread > 0 else 0.0
