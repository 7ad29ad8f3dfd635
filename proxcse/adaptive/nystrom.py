"""Low-rank features of a Gaussian kernel, beside a trend."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..core.arrays import FloatArray, Positions
from ..core.linalg import chunks, inverse_root
from ..core.passes import in_parallel, sum_over_rows

MAX_RANK = 120
_CACHED_CELLS = 6_000_000
# A chunk's features should fit in cache, yet be worth handing to a thread.
_CHUNK_CELLS = 500_000
_CHUNK_ROWS = (1024, 32_768)
# Keeps the landmarks' kernel matrix invertible when landmarks nearly coincide.
_JITTER = 1e-8

# Takes a matrix of columns to the trend (term, row) and the coordinates (coordinate, row).
Expand = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


def default_rank(n_rows: int) -> int:
    """Return the number of landmarks for a bridge that acts on this many rows."""
    return min(round(8 * float(n_rows) ** 0.25), MAX_RANK)


def median_heuristic(squared_distances: FloatArray) -> float:
    """Return the median of the positive squared distances, or 1 if none is."""
    positive = np.sort(squared_distances[squared_distances > 0])
    count = len(positive)
    return float(positive[(count - 1) // 2] + positive[count // 2]) / 2 if count else 1.0


@dataclass(frozen=True, eq=False)
class KernelFeatures:
    """A constant, a trend, and Nystrom features at bandwidths that share their landmarks.

    :meth:`raw` is cheap and unwhitened. ``whiteners[b]`` maps it to the constant, the
    trend times ``trend_factor``, and features whose inner product is the kernel at
    bandwidth ``b``. Callers apply that map to sums over rows, never to the rows.
    """

    expand: Expand
    # The number of leading features that are not the kernel's, the constant included.
    n_trend: int
    landmarks: FloatArray  # (landmark, coordinate)
    bandwidths: tuple[float, ...]
    trend_factor: float = 1.0

    @property
    def n_raw(self) -> int:
        """The number of raw features."""
        return self.n_trend + len(self.bandwidths) * len(self.landmarks)

    @cached_property
    def whiteners(self) -> FloatArray:
        """The maps from the raw features, as (bandwidth, feature, raw feature)."""
        rank, n_trend = len(self.landmarks), self.n_trend
        distances = cdist(self.landmarks, self.landmarks, "sqeuclidean")
        whiteners = np.zeros((len(self.bandwidths), n_trend + rank, self.n_raw))
        whiteners[:, :n_trend, :n_trend] = self.trend_factor * np.eye(n_trend)
        whiteners[:, 0, 0] = 1.0
        jitter = _JITTER * np.eye(rank)
        for position, bandwidth in enumerate(self.bandwidths):
            first = n_trend + position * rank
            root = inverse_root(np.exp(distances / -bandwidth) + jitter)
            whiteners[position, n_trend:, first : first + rank] = root
        return whiteners

    def raw(self, columns: FloatArray) -> FloatArray:
        """Return the constant, trend and kernel values, as (raw feature, row)."""
        trend, coordinates = self.expand(columns)
        features = np.empty((self.n_raw, len(columns)))
        features[0] = 1.0
        features[1 : self.n_trend] = trend
        # This takes (1, x, |x|^2) to the squared distance from each landmark.
        to_distances = np.ones((len(self.landmarks), len(coordinates) + 2))
        to_distances[:, 0] = (self.landmarks**2).sum(axis=1)
        to_distances[:, 1:-1] = -2 * self.landmarks
        points = np.concatenate([features[:1], coordinates, (coordinates**2).sum(axis=0)[None]])
        shape = (len(self.bandwidths), len(self.landmarks), len(columns))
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

    def predict(self, coefficients: FloatArray, columns: FloatArray) -> FloatArray:
        """Return the function with these raw coefficients, on any rows."""
        return FeatureRows(self, columns).evaluate(coefficients)


class FeatureRows:
    """The raw features of fixed rows: kept if they are few, and streamed otherwise."""

    def __init__(self, features: KernelFeatures, columns: FloatArray) -> None:
        self.features = features
        self.columns = columns
        self.chunk_rows = min(max(_CHUNK_CELLS // features.n_raw, _CHUNK_ROWS[0]), _CHUNK_ROWS[1])
        is_small = len(columns) * features.n_raw <= _CACHED_CELLS
        self._kept = features.raw(columns) if is_small else None

    def __getitem__(self, rows: Positions) -> FloatArray:
        return self.features.raw(self.columns[rows]) if self._kept is None else self._kept[:, rows]

    def on(self, columns: FloatArray) -> FeatureRows:
        """Return the same features on other rows."""
        return self if columns is self.columns else FeatureRows(self.features, columns)

    def evaluate(self, coefficients: FloatArray) -> FloatArray:
        """Return functions' values. The first axis turns from raw feature to row."""
        flat = coefficients.reshape(len(coefficients), -1)
        values = np.empty((len(self.columns), flat.shape[1]))

        def fill(rows: slice) -> None:
            values[rows] = self[rows].T @ flat

        in_parallel(fill, chunks(len(values), self.chunk_rows))
        return values.reshape(len(values), *coefficients.shape[1:])

    def total(self, weights: FloatArray) -> FloatArray:
        """Return weighted sums of the raw features: the transpose of :meth:`evaluate`."""

        def summand(rows: slice) -> list[FloatArray]:
            # Unlike @, np.dot lets other threads run even when its result is small.
            return [np.dot(self[rows], weights[rows].reshape(-1, weights[0].size))]

        (total,) = sum_over_rows(summand, len(weights), self.chunk_rows)
        return total.reshape(-1, *weights.shape[1:])
