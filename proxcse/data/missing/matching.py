"""Finding donors for a variable's gaps, by predictive mean matching.

Every function returns donors as (candidate, recipient): several independent draws for
each gap, from which the chain keeps one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from .regression import PredictorTable, draw_posterior, explained_share

# A recipient draws among about the square root of the number of rows, within these limits.
_NEIGHBOURS = (5, 200)
# Predictions of about unit scale are tied if they agree to this many decimals.
_DECIMALS = 9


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
    width = np.maximum(min(int(np.clip(n**0.5, *_NEIGHBOURS)), n), high - low)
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

    def continuous(self, values: FloatArray) -> FloatArray:
        """Return target values: a drawn prediction plus a neighbour's residual.

        The neighbour's own value would fall short wherever recipients lie beyond donors.
        """
        posterior = draw_posterior(self.pool, values, self.usable, self.rng)
        fitted = values - posterior.residuals
        spread = max(float(np.sqrt(np.mean(posterior.residuals**2))), 1e-12)
        residuals = posterior.residuals * (posterior.sd / spread)
        wanted = posterior.best(self.recipients)
        neighbours = near_neighbours(fitted, wanted, self.count, self.rng)
        return np.asarray(posterior.drawn(self.recipients) + residuals[neighbours])

    def heaped(self, values: FloatArray) -> IntArray:
        """Return rows of the pool, for a variable whose common values must be kept."""
        line = draw_posterior(self.pool, values, self.usable, self.rng).drawn
        # Matching undoes a shift of the line, so a bootstrap supplies that uncertainty.
        n = len(values)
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
            drawn = among.heaped(is_level.astype(float))
            donors = np.where((donors < 0) & is_level[drawn], remaining[drawn], donors)
            remaining = remaining[~is_level]
        return np.where(donors < 0, remaining[0], donors)


def order_of_levels(table: PredictorTable, codes: IntArray, usable: BoolArray) -> IntArray:
    """Return a factor's levels, the most predictable first.

    A line can tell an extreme level from all the others, but not one in the middle.
    """
    levels = np.unique(codes)
    shares = [explained_share(table, (codes == level).astype(float), usable) for level in levels]
    return levels[np.argsort(-np.round(shares, _DECIMALS), kind="stable")]
