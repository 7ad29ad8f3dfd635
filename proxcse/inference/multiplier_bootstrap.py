"""The multiplier bootstrap, for pointwise and simultaneous intervals.

It is Algorithm 1 of the paper's section A.6.3. The simultaneous limits take the largest studentised
draw, and so are the sup-t band of Montiel Olea and Plagborg-Møller (2019).
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..core.arrays import FloatArray
from ..core.linalg import cluster_totals, symmetric_power
from ..core.options import check_alpha
from .wald import Estimate, t_quantile

DEFAULT_DRAWS = 100_000


def multiplier_draws(
    contributions: FloatArray, n_draws: int, rng: np.random.Generator
) -> FloatArray:
    """Return draws of ``e @ contributions``, with one standard normal e per row.

    With ``contributions = QR``, the vector ``e @ Q`` is again standard normal, so
    drawing it directly has exactly the same law, at a cost free of the row count.
    """
    triangle = np.asarray(np.linalg.qr(contributions, mode="r"))
    triangle *= np.where(np.diag(triangle) < 0, -1.0, 1.0)[:, None]
    draws: FloatArray = rng.standard_normal((n_draws, len(triangle))) @ triangle
    return draws


def bootstrap_interval(
    estimate: Estimate,
    alpha: float,
    simultaneous: bool,
    n_draws: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Return limits from studentised draws, one row per estimate.

    Studentising carries over what repeats and imputations add to a standard error.
    """
    totals = cluster_totals(estimate.contributions, estimate.groups)
    return _studentised(estimate, totals, alpha, simultaneous, n_draws, rng)


def correlation_root(estimate: Estimate) -> FloatArray:
    """Return a root of the correlations. One of the covariance would lose the smaller units."""
    scales = np.where(estimate.se > 0, estimate.se, 1.0)
    return symmetric_power(np.nan_to_num(estimate.covariance / np.outer(scales, scales)), 0.5)


def simultaneous_limits(estimate: Estimate, alpha: float) -> FloatArray:
    """Return limits that hold for all the estimates at once, from their covariance."""
    root = correlation_root(estimate)
    return _studentised(estimate, root, alpha, True, DEFAULT_DRAWS, np.random.default_rng(0))


def bootstrap_errors(estimate: Estimate, n_draws: int, rng: np.random.Generator) -> FloatArray:
    """Return the SD of the multiplier draws, with what repeats and imputations add to it."""
    totals = np.nan_to_num(cluster_totals(estimate.contributions, estimate.groups))
    added = np.maximum(np.diag(estimate.covariance) - (totals**2).sum(axis=0), 0.0)
    return np.asarray(np.sqrt(multiplier_draws(totals, n_draws, rng).var(axis=0, ddof=1) + added))


def _studentised(
    estimate: Estimate,
    totals: FloatArray,
    alpha: float,
    simultaneous: bool,
    n_draws: int,
    rng: np.random.Generator,
) -> FloatArray:
    check_alpha(alpha)
    totals = np.nan_to_num(totals)
    norms = np.linalg.norm(totals, axis=0)
    varies = np.isfinite(estimate.statistics) & (norms > 0)
    draws = multiplier_draws(totals * varies / np.where(varies, norms, 1.0), n_draws, rng)
    if simultaneous:
        critical = np.quantile(np.abs(draws).max(axis=1), 1 - alpha)
        limits = np.tile([-critical, critical], (len(norms), 1))
        # The level that each interval has by itself.
        alpha = min(alpha, float(2 * special.ndtr(-critical)))
    else:
        limits = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0).T
    if estimate.uses_t:
        limits = t_quantile(estimate.df[:, None], special.ndtr(limits))
    return estimate.limits(limits, alpha)
