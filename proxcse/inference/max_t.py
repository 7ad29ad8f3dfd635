"""P-values that allow for testing several effects: the step-down max-t method.

With the p-values in rising order, and z_k the normal deviate that has the two-sided p-value p_k,

    adjusted p_k = max over j <= k of P(max over i >= j of |Z_i| >= z_j),

where Z is normal with the estimates' correlations (Westfall and Young, 1993). Going through z lets
each effect keep its own degrees of freedom, and its allowance for weak proxies.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..core.arrays import FloatArray
from .multiplier_bootstrap import DEFAULT_DRAWS, correlation_root, multiplier_draws
from .wald import Estimate


def adjusted_pvalues(estimate: Estimate) -> FloatArray:
    """Return p-values whose chance of any false rejection is at most the level that is used."""
    pvalues = estimate.pvalues
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    rising = pvalues[order]
    draws = multiplier_draws(correlation_root(estimate), DEFAULT_DRAWS, np.random.default_rng(0))
    largest_from_each = np.maximum.accumulate(np.abs(draws[:, order[::-1]]), axis=1)[:, ::-1]
    n_beyond = np.count_nonzero(largest_from_each >= -ndtri(rising / 2), axis=0)
    # The exact chance lies between the p-value and Sidak's 1 - (1 - p)^k, which is for independent
    # tests. That also gives the p-values that are too small for the draws to reach.
    with np.errstate(divide="ignore"):
        sidak = -np.expm1(np.arange(len(order), 0, -1) * np.log1p(-rising))
    chances = np.clip((n_beyond + 1) / (DEFAULT_DRAWS + 1), rising, np.maximum(sidak, rising))
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.maximum.accumulate(chances)
    return adjusted
