"""Low-rank features of a Gaussian kernel (Williams and Seeger, 2001), beside a trend.

The kernel is k(u, v) = exp(-|u - v|^2 / bandwidth). A row's features are its kernel values at a few
*centres*, times the inverse root of the centres' own kernel matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..core.arrays import FloatArray, Positions
from ..core.linalg import chunks, inverse_root, on_rows, thinned
from ..core.passes import in_parallel, sum_over_rows
from .trend import TrendRows
from .tuning import TUNING

# More rows can inform more centres, so their number is this multiple of the fourth root of the
# rows.
_CENTRES_PER_ROOT = 8
# The cap keeps the cost linear in the rows.
_MOST_CENTRES = 120
# The centres are picked among this many rows, since each pick takes a pass over them.
_POOL_ROWS = 2000
_CACHED_CELLS = 6_000_000
# A chunk's features should fit in cache, yet be worth handing to a thread.
_CHUNK_CELLS = 500_000
_CHUNK_ROWS = (1024, 32_768)
# Features that are kept gain nothing from the cache, and a part of them takes time to cut out.
_KEPT_CHUNK_ROWS = 8192
# Keeps the centres' kernel matrix invertible when centres nearly coincide.
_JITTER = 1e-8


@dataclass(frozen=True, eq=False)
class KernelFeatures:
    """A trend, and Nystrom features at bandwidths that share their centres.

    :meth:`raw` is cheap and unwhitened. ``whiteners[b]`` maps it to the trend and to features whose
    inner product is the kernel at bandwidth ``b``. Callers apply that map to sums over rows, never
    to the rows.
    """

    # The number of leading features that are not the kernel's, the constant included.
    n_trend: int
    centres: FloatArray  # (centre, coordinate)
    bandwidths: tuple[float, ...]

    @classmethod
    def of(cls, rows: TrendRows, rank: int | None) -> KernelFeatures:
        """Place the centres. The one bandwidth is the mean squared distance between rows."""
        points = rows.points(thinned(len(rows), _POOL_ROWS))
        usual = min(round(_CENTRES_PER_ROOT * float(len(rows)) ** 0.25), _MOST_CENTRES)
        rank = rank or min(usual, TUNING.centres_per_coordinate * len(points))
        # The coordinates are standardised, so each adds two to the mean squared distance.
        return cls(rows.trend.size, _spread_out(points, rank), (2.0 * max(len(points), 1),))

    def at_multiples(self, multiples: Sequence[float]) -> KernelFeatures:
        """Return the features at these multiples of the bandwidth."""
        return replace(self, bandwidths=tuple(self.bandwidths[0] * each for each in multiples))

    @property
    def n_raw(self) -> int:
        """The number of raw features."""
        return self.n_trend + len(self.bandwidths) * len(self.centres)

    @cached_property
    def whiteners(self) -> FloatArray:
        """The maps from the raw features, as (bandwidth, feature, raw feature)."""
        rank, n_trend = len(self.centres), self.n_trend
        distances = cdist(self.centres, self.centres, "sqeuclidean")
        whiteners = np.zeros((len(self.bandwidths), n_trend + rank, self.n_raw))
        whiteners[:, :n_trend, :n_trend] = np.eye(n_trend)
        jitter = _JITTER * np.eye(rank)
        for position, bandwidth in enumerate(self.bandwidths):
            first = n_trend + position * rank
            root = inverse_root(np.exp(distances / -bandwidth) + jitter)
            whiteners[position, n_trend:, first : first + rank] = root
        return whiteners

    def whitened(self, sums: FloatArray) -> FloatArray:
        """Return ``whiteners @ sums``, without multiplying by the blocks that are 0 or 1."""
        n_trend = self.n_trend
        trend = np.broadcast_to(
            sums[..., :n_trend, :], (len(self.bandwidths), n_trend, sums.shape[-1])
        )
        return np.hstack([trend, self.whiteners[:, n_trend:, n_trend:] @ sums[..., n_trend:, :]])

    def raw(self, trend: FloatArray, coordinates: FloatArray) -> FloatArray:
        """Return the trend and the kernel values, as (raw feature, row)."""
        features = np.empty((self.n_raw, trend.shape[1]))
        features[: self.n_trend] = trend
        # This takes (1, x, |x|^2) to the squared distance from each centre.
        to_distances = np.ones((len(self.centres), len(coordinates) + 2))
        to_distances[:, 0] = (self.centres**2).sum(axis=1)
        to_distances[:, 1:-1] = -2 * self.centres
        points = np.concatenate([features[:1], coordinates, (coordinates**2).sum(axis=0)[None]])
        shape = (len(self.bandwidths), len(self.centres), trend.shape[1])
        blocks = features[self.n_trend :].reshape(shape)
        for position in reversed(range(len(blocks))):
            block = blocks[position]
            bandwidth = self.bandwidths[position]
            if self.bandwidths[position + 1 : position + 2] == (16 * bandwidth,):
                # Four squarings of the next block are far cheaper than an exponential.
                np.square(blocks[position + 1], out=block)
                for _ in range(3):
                    np.square(block, out=block)
            else:
                np.matmul(to_distances / -bandwidth, points, out=block)
                np.exp(block, out=block)
        return features


def _spread_out(points: FloatArray, most: int) -> FloatArray:
    """Take the point nearest the mean, then always the farthest from those taken. It needs no seed.

    ``points`` is (coordinate, row), and the result (centre, coordinate).
    """
    # The squared distance of x from y is (x, 1, |x|^2)'(-2 y, |y|^2, 1). It is rounded to whole
    # billionths, which lets the order of the rows, and not noise, settle an exact tie.
    norms, ones = (points**2).sum(axis=0, keepdims=True), np.ones((1, points.shape[1]))
    left = 1e9 * np.concatenate([points, ones, norms])
    right = np.concatenate([-2 * points, norms, ones])
    row = np.rint(1e9 * ((points - points.mean(axis=1, keepdims=True)) ** 2).sum(axis=0)).argmin()
    taken = [row]
    gaps = np.full(points.shape[1], np.inf)
    while len(taken) < most:
        gaps = np.minimum(gaps, np.rint(right[:, row] @ left))
        row = gaps.argmax()
        if not gaps[row] > 0:
            break
        taken.append(row)
    return points[:, taken].T


class FeatureRows:
    """The raw features of fixed rows: kept if they are few, and streamed otherwise."""

    def __init__(self, features: KernelFeatures, rows: TrendRows) -> None:
        self.features, self._rows = features, rows
        self.chunk_rows = min(max(_CHUNK_CELLS // features.n_raw, _CHUNK_ROWS[0]), _CHUNK_ROWS[1])
        self._kept = None
        if len(rows) * features.n_raw <= _CACHED_CELLS:
            self._kept = features.raw(*rows[:])
            self.chunk_rows = max(self.chunk_rows, _KEPT_CHUNK_ROWS)

    @classmethod
    def of_trend(cls, rows: TrendRows) -> FeatureRows:
        """Return the trend alone."""
        no_centres = np.empty((0, len(rows.trend.coordinates)))
        return cls(KernelFeatures(rows.trend.size, no_centres, (1.0,)), rows)

    def __getitem__(self, rows: Positions) -> FloatArray:
        return (
            self.features.raw(*self._rows[rows])
            if self._kept is None
            else on_rows(self._kept, rows)
        )

    def at(self, columns: FloatArray) -> FeatureRows:
        """Return the same features on other rows, given their columns."""
        return FeatureRows(self.features, TrendRows(self._rows.trend, columns))

    def evaluate(self, coefficients: FloatArray) -> FloatArray:
        """Return the values, as (row, function), of coefficients as (raw feature, function)."""
        return self._by_chunk(lambda rows: coefficients.T @ self[rows])

    def trend_part(self, coefficients: FloatArray) -> FloatArray:
        """Return the same for coefficients on the trend alone."""
        return self._by_chunk(lambda rows: coefficients.T @ self._rows[rows][0])

    def _by_chunk(self, values: Callable[[slice], FloatArray]) -> FloatArray:
        return np.hstack(in_parallel(values, chunks(max(len(self._rows), 1), self.chunk_rows))).T

    def total(self, weights: FloatArray) -> FloatArray:
        """Return weighted sums of the raw features: the transpose of :meth:`evaluate`."""

        def summand(rows: slice) -> list[FloatArray]:
            # Unlike @, np.dot lets other threads run even when its result is small.
            return [np.dot(self[rows], weights[rows])]

        return sum_over_rows(summand, len(weights), self.chunk_rows)[0]
