"""The residuals of patients with similar predictions, which a continuous column's draws borrow.

These are the local residual draws of Schenker and Taylor (1996).
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import FloatArray, IntArray

# A recipient draws among about the square root of the number of rows, within these limits.
_NEIGHBOURS = (5, 200)
# Predictions of about unit scale are tied if they agree to this many decimals.
_DECIMALS = 9


def _n_neighbours(n: int) -> int:
    return min(max(min(int(n**0.5), _NEIGHBOURS[1]), _NEIGHBOURS[0]), n)


def near_neighbours(
    offered: FloatArray, wanted: FloatArray, count: int, rng: np.random.Generator
) -> IntArray:
    """Draw positions in ``offered`` from near each wanted value, with ties broken afresh."""
    offered, wanted = offered.round(_DECIMALS), wanted.round(_DECIMALS)
    order = np.argsort(offered)
    has_ties = bool((np.diff(offered[order]) == 0).any())
    if has_ties:
        # The order among equals must not depend on the platform's way of sorting.
        order = np.argsort(offered, kind="stable")
    ordered, n = offered[order], len(order)
    low = ordered.searchsorted(wanted, "left")
    high = ordered.searchsorted(wanted, "right") if has_ties else low
    width = np.maximum(_n_neighbours(n), high - low)
    start = np.clip((low + high - width + rng.integers(2, size=len(low))) // 2, 0, n - width)
    places = start + (rng.random((count, len(wanted))) * width).astype(np.intp)
    if has_ties:
        # A window can end among equals, and each of them deserves the same chance.
        first = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
        sizes = np.diff(np.append(first, n))
        run = np.repeat(np.arange(len(first)), sizes)[places]
        places = first[run] + (rng.random(places.shape) * sizes[run]).astype(np.intp)
    return order[places]


def without_chance_curves(fitted: FloatArray, residuals: FloatArray) -> FloatArray:
    """Take the local mean out of the residuals, as far as it is noise and no curve.

    Neighbours' residuals let the draws follow a curve, but few neighbours also pass on their own
    noise. With F the statistic of a square in the fitted values, the share 1 / F counts as that.
    """
    n, centred = len(fitted), fitted - fitted.mean()
    square = centred**2 - (centred**2).mean()
    square -= centred * (centred @ square) / max(centred @ centred, 1e-300)
    by_chance = (square @ square) * (residuals @ residuals) / n
    explained = (square @ residuals) ** 2
    order, width = np.argsort(fitted.round(_DECIMALS), kind="stable"), _n_neighbours(n)
    totals = np.append(0.0, residuals[order].cumsum())
    start = np.clip(np.arange(n) - width // 2, 0, n - width)
    local = np.empty(n)
    local[order] = (totals[start + width] - totals[start]) / width
    return np.asarray(residuals - local * (by_chance / explained if explained > by_chance else 1.0))
