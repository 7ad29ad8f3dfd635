"""Finding donors for a variable's gaps, by predictive mean matching.

Every function returns donors as (candidate, recipient): several independent draws for
each gap, from which the chain keeps one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from .regression import Posterior, PredictorTable, draw_posterior, explained_share

# A recipient draws among about the square root of the number of rows, within these limits.
_NEIGHBOURS = (5, 200)
# Predictions of about unit scale are tied if they agree to this many decimals.
_DECIMALS = 9


def _n_neighbours(n: int) -> int:
    return min(max(min(int(n**0.5), _NEIGHBOURS[1]), _NEIGHBOURS[0]), n)


def near_neighbours(
    offered: FloatArray,
    wanted: FloatArray,
    count: int,
    rng: np.random.Generator,
    copies: IntArray | None = None,
) -> IntArray:
    """Draw positions in ``offered`` from near each wanted value, with ties broken afresh.

    ``copies`` says how often each position is on offer, by default once.
    """
    offered, wanted = offered.round(_DECIMALS), wanted.round(_DECIMALS)
    order = np.argsort(offered)
    has_ties = bool((np.diff(offered[order]) == 0).any())
    if has_ties:
        # The order among equals must not depend on the platform's way of sorting.
        order = np.argsort(offered, kind="stable")
    if copies is not None:
        order = np.repeat(order, copies[order])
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


@dataclass(frozen=True, eq=False)
class Support:
    """The distinct observed values of a variable, rising, and a row that has each."""

    values: FloatArray
    rows: IntArray

    @classmethod
    def of(cls, values: FloatArray, rows: IntArray) -> Support:
        """Return the support of the values of these rows."""
        distinct, first = np.unique(values, return_index=True)
        return cls(distinct, rows[first])

    def nearest(self, targets: FloatArray) -> IntArray:
        """Return the row whose value is nearest to each target."""
        return self.rows[((self.values[1:] + self.values[:-1]) / 2).searchsorted(targets)]


@dataclass(frozen=True, eq=False)
class Matching:
    """The rows to learn from, the rows to fill, and how many candidates each gets."""

    pool: PredictorTable
    recipients: PredictorTable
    usable: BoolArray
    count: int
    rng: np.random.Generator

    def numbers(self, values: FloatArray, posterior: Posterior, heaps: FloatArray) -> FloatArray:
        """Return target values: a drawn prediction plus a neighbour's residual.

        The neighbour's own value would fall short wherever recipients lie beyond donors. It is
        kept only if it is one of the ``heaps``, the common values.
        """
        if len(heaps):
            donors = self._rows_near(posterior)
            gaps = posterior.drawn(self.recipients) - posterior.drawn(self.pool)[donors]
            return np.asarray(values[donors] + gaps * ~np.isin(values, heaps)[donors])
        fitted = values - posterior.residuals
        residuals = _without_chance_curves(fitted, posterior.residuals)
        residuals *= posterior.sd / max(float(np.sqrt(np.mean(residuals**2))), 1e-12)
        wanted = posterior.best(self.recipients)
        neighbours = near_neighbours(fitted, wanted, self.count, self.rng)
        return np.asarray(posterior.drawn(self.recipients) + residuals[neighbours])

    def _rows_near(self, posterior: Posterior) -> IntArray:
        """Return rows of the pool whose predictions are near the recipients'."""
        line = posterior.drawn
        # Matching undoes a shift of the line, so a bootstrap supplies that uncertainty.
        n = len(posterior.residuals)
        copies = np.bincount(self.rng.integers(n, size=n), minlength=n)
        return near_neighbours(line(self.pool), line(self.recipients), self.count, self.rng, copies)

    def factor(self, codes: IntArray, levels: IntArray) -> IntArray:
        """Return rows of the pool, by asking of each level in turn whether it is the one."""
        donors = np.full((self.count, self.recipients.values.shape[1]), -1)
        n = len(codes)
        remaining = np.arange(n)
        for level in levels[np.isin(levels, np.flatnonzero(np.bincount(codes)))][:-1]:
            is_level = codes[remaining] == level
            among = replace(self, pool=self.pool.take(remaining)) if len(remaining) < n else self
            posterior = draw_posterior(among.pool, is_level.astype(float), self.usable, self.rng)
            drawn = among._rows_near(posterior)
            donors = np.where((donors < 0) & is_level[drawn], remaining[drawn], donors)
            remaining = remaining[~is_level]
        return np.where(donors < 0, remaining[0], donors)


def _without_chance_curves(fitted: FloatArray, residuals: FloatArray) -> FloatArray:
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


def order_of_levels(table: PredictorTable, codes: IntArray, usable: BoolArray) -> IntArray:
    """Return a factor's levels, the most predictable first.

    A line can tell an extreme level from all the others, but not one in the middle.
    """
    levels = np.unique(codes)
    shares = [explained_share(table, (codes == level).astype(float), usable) for level in levels]
    return levels[np.argsort(-np.round(shares, _DECIMALS), kind="stable")]
