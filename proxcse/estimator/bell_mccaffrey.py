"""Allowing for few or unequal clusters, from the rows' contributions alone.

A cluster that is a large share of its arm pulls the arm's mean towards itself, which
hides its residual; and a variance that rests on a few clusters is itself uncertain.
The remedies follow Bell and McCaffrey (2002) and Imbens and Kolesar (2016).
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray

_LARGEST_SHARE = 0.9
# A residual is divided by this power of one minus its leverage. One half (HC2) makes the
# variance unbiased, and one (HC3) is the jackknife. Normal limits need more than the first
# where leverage is high, since the variance then rests on few rows.
LEVERAGE_POWER = 0.75


def _shares(groups: IntArray, reference: BoolArray, weights: FloatArray) -> FloatArray:
    """Return each cluster's share of each arm's weight, as (cluster, arm)."""
    totals = np.bincount(2 * groups + reference, weights, 2 * (groups.max() + 1)).reshape(-1, 2)
    return np.asarray(totals / np.maximum(totals.sum(axis=0), 1e-300))


def share_factors(groups: IntArray, reference: BoolArray, weights: FloatArray) -> FloatArray:
    """Return each row's factor, which makes the variance of an arm's mean unbiased."""
    own = _shares(groups, reference, weights)[groups, reference.astype(int)]
    return np.asarray((1 - np.minimum(own, _LARGEST_SHARE)) ** -0.5)


def effective_clusters(groups: IntArray, reference: BoolArray, weights: FloatArray) -> float:
    """Return how many equal clusters are worth those of the arm that has fewer."""
    return float(1 / (_shares(groups, reference, weights) ** 2).sum(axis=0).max())


def satterthwaite_df(contributions: FloatArray, groups: IntArray) -> float:
    """Return the degrees of freedom of one estimate's cluster-robust variance.

    Each cluster's variance is modelled from its rows and one correlation within clusters.
    Its own total would not do: when the large clusters happen to agree, they would count
    for little, just when the variance is too small.
    """
    if not (np.isfinite(contributions).all() and contributions.any()):
        return np.inf
    contributions = contributions / np.abs(contributions).max()
    within = np.bincount(groups, contributions**2)
    sizes = np.bincount(groups, np.abs(contributions) > 1e-10)
    shared = sizes > 1
    correlation = 0.0
    if shared.any():
        excess = np.bincount(groups, contributions)[shared] ** 2 / within[shared] - 1
        correlation = max(float(np.mean(excess / (sizes[shared] - 1))), 0.0)
    variances = within * (1 + correlation * (sizes - 1))
    return max(float(variances.sum() ** 2 / (variances @ variances)) - 1, 1.0)
