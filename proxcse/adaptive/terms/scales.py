"""Putting a column on a scale where no single cell, or long tail, can take over."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from ...core.arrays import FloatArray, IntArray
from ..tuning import TUNING

# The numbers under which two sums of the baseline covariates stand among the working columns.
PROGNOSIS, PROPENSITY = -1, -2

# What a fold leaves of an aliased column is noise, which must not be scaled up.
_VANISHING = 1e-4
# Normal scores are interpolated between at most this many values, which bounds the time.
_MOST_KNOTS = 512
# Even a small study sets this many rows aside at each end, so that no mistyped cell places a fence.
_FEWEST_OUTSIDE = 2


@dataclass(frozen=True, eq=False)
class Scale:
    """A column's two forms: tamed and standardised, and as normal scores.

    Neither depends on the column's units, origin or direction. ``knots`` and
    ``knot_scores`` are empty unless the column is skewed.
    """

    n_distinct: int
    median: float
    low_fence: float = -np.inf
    high_fence: float = np.inf
    centre: float = 0.0
    spread: float = 1.0
    knots: FloatArray = field(default_factory=lambda: np.empty(0))
    knot_scores: FloatArray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, values: FloatArray, with_scores: bool = True) -> Scale:
        """Return the scale of these values."""
        ordered = np.sort(values)
        count = len(ordered)
        n_distinct = 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))
        median = float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2
        if ordered[-1] - ordered[0] <= 1e-13 * abs(median):
            return cls(1, median, centre=median, spread=np.inf)

        scale = cls(n_distinct, median)
        # A fence leaves out a few rows at most, so a real tail keeps its shape.
        n_outside = round(TUNING.rows_beyond_a_fence * count**0.5)
        n_outside = min(max(_FEWEST_OUTSIDE, n_outside), (count - 1) // 2)
        low, high = ordered[[n_outside, -1 - n_outside]]
        if n_distinct > 2 and high - low > 1e-13 * abs(median):
            reach = TUNING.fence_sds * ordered.clip(low, high).std()
            scale = replace(
                scale, low_fence=min(low, median - reach), high_fence=max(high, median + reach)
            )
        tamed = scale.line(ordered)
        scale = replace(scale, centre=float(tamed.mean()), spread=float(tamed.std()))
        if n_distinct == 2 or not with_scores:
            return scale
        return scale._with_scores(ordered, (tamed - scale.centre) / scale.spread)

    @classmethod
    def untamed(cls, values: FloatArray) -> Scale:
        """Return a scale that only standardises values of about unit size, unless they vanish."""
        spread = float(values.std())
        return cls(
            len(values),
            0.0,
            centre=float(values.mean()),
            spread=spread if spread > _VANISHING else np.inf,
        )

    def _with_scores(self, ordered: FloatArray, line: FloatArray) -> Scale:
        count = len(ordered)
        knots = np.unique(ordered[_knot_positions(count)] if count > _MOST_KNOTS else ordered)
        mid_ranks = (ordered.searchsorted(knots, "left") + ordered.searchsorted(knots, "right")) / 2
        scored = replace(self, knots=knots, knot_scores=ndtri(mid_ranks / count))
        # The line has mean zero and variance one, so this is their correlation.
        scores = scored.score(ordered)
        similarity = scores @ line / count / scores.std()
        return scored if similarity < TUNING.skewed_below else self

    @property
    def skewed(self) -> bool:
        """Whether the normal scores differ from the line."""
        return len(self.knots) > 0

    def line(self, values: FloatArray) -> FloatArray:
        """Return standardised values: linear within the fences, logarithmic beyond."""
        tamed = np.minimum(np.maximum(values, self.low_fence), self.high_fence)
        (beyond,) = (tamed != values).nonzero()
        if len(beyond):
            fence = tamed[beyond]
            unit = TUNING.tail_unit * (fence - self.median)
            tamed[beyond] += unit * np.log1p((values[beyond] - fence) / unit)
        tamed -= self.centre
        tamed /= self.spread
        return np.asarray(tamed)

    def score(self, values: FloatArray) -> FloatArray:
        """Return a skewed column's normal scores, which for a lab value resemble its log."""
        return np.asarray(np.interp(values, self.knots, self.knot_scores))


@lru_cache(maxsize=8)
def _knot_positions(count: int) -> IntArray:
    """Return ranks whose normal scores are evenly spaced. A sample's columns share them."""
    lower = count * ndtr(np.linspace(ndtri(0.5 / count), 0, _MOST_KNOTS // 2))
    return mirrored(lower.astype(int), count - 1)


def mirrored(positions: IntArray, last: int) -> IntArray:
    """Add each position's mirror image, so that reversing a column changes nothing."""
    return np.union1d(positions, last - positions)


class ScaledColumns:
    """Some rows of the working columns, by number, in the forms that terms are built from.

    Each column in ``sums`` is the sum of other columns' lines, times the slopes given there.
    """

    def __init__(
        self,
        values: Mapping[int, FloatArray],
        scales: Mapping[int, Scale],
        sums: Mapping[int, Mapping[int, float]],
    ) -> None:
        self.scales = scales
        self._values = dict(values)
        self._sums = sums
        self._lines: dict[int, FloatArray] = {}
        self._scores: dict[int, FloatArray] = {}

    def take(self, rows: IntArray, further: Mapping[int, int]) -> ScaledColumns:
        """Return some rows, on which some ``further`` numbers also stand for these columns."""
        sources = {column: column for column in self._values} | dict(further)
        is_whole = all(len(rows) == len(each) for each in self._values.values())
        values = {
            column: self._values[source] if is_whole else self._values[source][rows]
            for column, source in sources.items()
        }
        scales = {**self.scales, **{column: self.scales[each] for column, each in further.items()}}
        return ScaledColumns(values, scales, self._sums)

    def raw(self, column: int) -> FloatArray:
        """Return a working column before it is tamed."""
        if column in self._sums and column not in self._values:
            parts = (slope * self.line(each) for each, slope in self._sums[column].items())
            self._values[column] = np.asarray(sum(parts))
        return self._values[column]

    def line(self, column: int) -> FloatArray:
        """Return a column tamed and standardised."""
        if column not in self._lines:
            self._lines[column] = self.scales[column].line(self.raw(column))
        return self._lines[column]

    def score(self, column: int) -> FloatArray:
        """Return a column's normal scores if it is skewed, and otherwise its line."""
        if not self.scales[column].skewed:
            return self.line(column)
        if column not in self._scores:
            self._scores[column] = self.scales[column].score(self.raw(column))
        return self._scores[column]
