"""Testing that spare columns of Z fit the same bridges as the others.

The statistic is the J of Hansen (1982) with continuous updating (Hansen, Heaton and Yaron, 1996):
the least value of the weak-proxy set's statistic. It needs no fitted bridge, so serves every
backend.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize

from ..core.arrays import FloatArray
from ..core.memo import remembered
from ..core.records import Analysis
from ..core.removed import kept
from ..estimator.bell_mccaffrey import effective_clusters
from .anderson_rubin import MomentTest, pooled_form
from .estimates import parameters
from .wald import JointTest

_WEIGHTING_STEPS = 3
# A moment is a product of two residuals, whose heavy tails make a row count for less than one.
_DF_PER_ROW = 0.5


@remembered
def overidentification(analysis: Analysis) -> JointTest | None:
    """Return the test, or None if there is no spare Z, or too little to estimate its variance.

    The columns of a single variable would test the bridges' form more than the proxy.
    """
    typed = analysis.fits[0].reduced_form
    if typed is None or "over-identification" in analysis.unavailable:
        return None
    if len(analysis.study.variables["Z"]) < 2 or _n_spare(typed.estimate, analysis) < 1:
        return None
    try:
        form = pooled_form(analysis)
    except ValueError:
        return None
    rank, df = _n_spare(form.estimate, analysis), _covariance_df(analysis)
    # As in Hotelling's T-squared, inverting a noisy covariance costs degrees of freedom.
    left = df - rank + 1
    if rank < 1 or left < 1:
        return None
    statistic = _least(MomentTest(form, analysis.study.randomized))
    return JointTest(statistic, rank, statistic / rank * left / df, left)


@kept("moments' df")
def _covariance_df(analysis: Analysis) -> float:
    """Return the degrees of freedom of the moments' covariance, which rests on single arms."""
    units = analysis.fits[0].units
    weights = units.weights * units.alive
    rows = effective_clusters(np.arange(len(weights)), units.reference, weights)
    # An invalid Z leaves cse itself few degrees of freedom, so only its imputations' count here.
    of_imputations = replace(parameters(analysis), groups=None).df[0]
    limits = [_DF_PER_ROW * rows, float(of_imputations)]
    if units.groups is not None:
        limits.append(effective_clusters(units.groups, units.reference, weights) - 1)
    return min(limits)


def _n_spare(matrix: FloatArray, analysis: Analysis) -> int:
    """Count the moments beyond the unknowns. A trial's matrix lacks the effect's column."""
    n_moments, n_entries = matrix.shape
    return int(n_moments - (n_entries - 1) - analysis.study.randomized)


def _least(test: MomentTest) -> float:
    """Return the statistic's minimum, starting from the iterated GMM estimate."""
    target, columns = test.estimate[:, 0], test.estimate[:, 1:]
    scales = np.linalg.norm(columns, axis=0)
    whitened = np.eye(len(target))
    for _ in range(_WEIGHTING_STEPS):
        solver = np.linalg.pinv(whitened @ columns / scales)[:-1] / scales[:-1, None]
        theta = np.append(1.0, -solver @ whitened @ target)
        noise = test.noise(theta[None])[0]
        units = np.sqrt(np.maximum(np.diag(noise), 1e-300))
        sizes, axes = np.linalg.eigh(noise / units / units[:, None])
        whitened = (axes / np.sqrt(np.maximum(sizes, 1e-12))).T / units
    # Steps are in units of the slopes' errors.
    steps = np.linalg.qr(solver.T, mode="r")

    def statistic(point: FloatArray) -> float:
        return float(test(theta[None] - np.append(0.0, point @ steps))[0][0])

    return float(optimize.minimize(statistic, np.zeros(len(steps)), options={"gtol": 1e-2}).fun)
