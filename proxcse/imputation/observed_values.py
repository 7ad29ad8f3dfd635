"""The values that a column's gaps may take: those that were observed, and their rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ..core.arrays import FloatArray, IntArray

# A value is a heap if it has this share of the rows, as zero or "yes" may.
HEAP = 0.1
# Other values whose normal scores agree this closely count as one level.
_LEVEL_WIDTH = 0.25


@dataclass(frozen=True, eq=False)
class Runs:
    """Levels, as runs of a support's values: where each starts, its size and its lowest value."""

    starts: IntArray
    sizes: IntArray
    lowest: FloatArray

    @property
    def shares(self) -> FloatArray:
        """Each level's share of the values."""
        return np.asarray(self.sizes / self.sizes.sum())

    @property
    def scores(self) -> FloatArray:
        """The normal score of each level's middle rank."""
        return np.asarray(ndtri((self.starts + self.sizes / 2) / self.sizes.sum()))

    def of(self, values: FloatArray) -> IntArray:
        """Return the level of each value."""
        return np.maximum(self.lowest.searchsorted(values, "right") - 1, 0)


@dataclass(frozen=True, eq=False)
class Support:
    """All the observed values, rising, with their rows and their standardised ``amounts``.

    The values may be normal scores, but the amounts are on the column's own scale.
    """

    values: FloatArray
    rows: IntArray
    amounts: FloatArray

    @classmethod
    def of(cls, values: FloatArray, amounts: FloatArray, rows: IntArray) -> Support:
        """Return the support of these rows of a column."""
        rows = rows[np.argsort(values[rows], kind="stable")]
        return cls(values[rows], rows, amounts[rows])

    @cached_property
    def distinct(self) -> Runs:
        """A level for each value."""
        lowest, starts, sizes = np.unique(self.values, return_index=True, return_counts=True)
        return Runs(starts, sizes, lowest)

    @cached_property
    def grouped(self) -> Runs:
        """A level for each heap, and a few dozen at most for the other values."""
        distinct = self.distinct
        bins, is_heap = np.rint(distinct.scores / _LEVEL_WIDTH), distinct.shares >= HEAP
        starts = distinct.starts[np.append(True, (np.diff(bins) > 0) | is_heap[1:] | is_heap[:-1])]
        return Runs(starts, np.diff(starts, append=len(self.values)), self.values[starts])

    @cached_property
    def level_scores(self) -> FloatArray:
        """Where the grouped levels stand: halfway between their normal scores and their amounts.

        By rank alone, a count of 25 would be hardly more than one of 10, and what follows it would
        be imputed too low. By amount alone, the few largest would decide the slopes.
        """
        levels = self.grouped
        return (levels.scores + np.add.reduceat(self.amounts, levels.starts) / levels.sizes) / 2

    @cached_property
    def _midpoints(self) -> FloatArray:
        return np.asarray((self.distinct.lowest[1:] + self.distinct.lowest[:-1]) / 2)

    def nearest(self, targets: FloatArray) -> IntArray:
        """Return a row whose value is nearest to each target."""
        return self.rows[self.distinct.starts[self._midpoints.searchsorted(targets)]]
