"""Low-rank features of a Gaussian kernel with a linear trend."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ...core.arrays import FloatArray, IntArray
from ...core.linalg import Scaling, chunks, inverse_root

MAX_RANK = 120
_CACHED_ROWS = 4096
# Keeps the landmarks' kernel matrix invertible when landmarks nearly coincide.
_JITTER = 1e-8
_POOL_PER_LANDMARK = 20


def default_rank(n_rows: int) -> int:
    """Return the number of landmarks for a bridge that acts on this many rows."""
    return min(round(8 * float(n_rows) ** 0.25), MAX_RANK)


def median_heuristic(squared_distances: FloatArray) -> float:
    """Return the median of the positive squared distances, or 1 if none is."""
    positive = np.sort(squared_distances[squared_distances > 0])
    count = len(positive)
    return float(positive[(count - 1) // 2] + positive[count // 2]) / 2 if count else 1.0


def _distinct_rows(rows: FloatArray, most: int, rng: np.random.Generator) -> FloatArray:
    pool = rows[rng.permutation(len(rows))[: _POOL_PER_LANDMARK * most]]
    first = {row.tobytes(): i for i, row in enumerate(pool[:most] + 0.0)}
    for i in range(most, len(pool)):
        if len(first) == most:
            break
        first.setdefault((pool[i] + 0.0).tobytes(), i)
    distinct: FloatArray = pool[list(first.values())]
    return distinct


@dataclass(frozen=True, eq=False)
class KernelFeatures:
    """Nystrom features at several bandwidths that share their landmarks.

    :meth:`raw` is cheap and unwhitened. ``whiteners[b]`` maps it to the trend
    followed by features whose inner product is the kernel at bandwidth ``b``.
    Callers apply that map to sums over rows, never to the rows.
    """

    scaling: Scaling
    landmarks: FloatArray
    bandwidths: tuple[float, ...]
    whiteners: FloatArray

    @classmethod
    def of(
        cls, columns: FloatArray, rank: int, multiples: Sequence[float], rng: np.random.Generator
    ) -> KernelFeatures:
        """Draw landmarks; bandwidths are ``multiples`` of their median distance."""
        scaling = Scaling.of(columns)
        landmarks = scaling(_distinct_rows(columns, rank, rng))
        distances = pdist(landmarks, "sqeuclidean")
        median, square = median_heuristic(distances), squareform(distances)
        rank, n_trend = len(landmarks), 1 + columns.shape[1]
        whiteners = np.zeros((len(multiples), n_trend + rank, n_trend + len(multiples) * rank))
        # The linear kernel is 1 + x'y / p, so that it does not grow with the columns.
        whiteners[:, range(n_trend), range(n_trend)] = (
            max(int(np.count_nonzero(scaling.factor)), 1) ** -0.5
        )
        whiteners[:, 0, 0] = 1.0
        for b, multiple in enumerate(multiples):
            kernel = np.exp(-square / (median * multiple)) + _JITTER * np.eye(rank)
            whiteners[b, n_trend:, n_trend + b * rank : n_trend + (b + 1) * rank] = inverse_root(
                kernel
            )
        return cls(scaling, landmarks, tuple(median * m for m in multiples), whiteners)

    @property
    def n_trend(self) -> int:
        """The number of leading trend features, the constant included."""
        return int(1 + self.landmarks.shape[1])

    @property
    def n_raw(self) -> int:
        """The number of raw features."""
        return self.n_trend + len(self.bandwidths) * len(self.landmarks)

    @cached_property
    def _expansion(self) -> FloatArray:
        """Takes (1, x, |x|^2) to minus the squared distance from each landmark."""
        norms = (self.landmarks**2).sum(axis=1)
        return np.column_stack([-norms, 2 * self.landmarks, -np.ones(len(norms))])

    def raw(self, columns: FloatArray) -> FloatArray:
        """Return the trend and the kernel values at each bandwidth and landmark.

        The result has one row per feature and one column per row of ``columns``.
        """
        n_trend = self.n_trend
        features, trend = (
            np.empty((self.n_raw, len(columns))),
            np.empty((n_trend + 1, len(columns))),
        )
        trend[0], trend[1:-1] = 1.0, self.scaling(columns).T
        trend[-1] = np.einsum("ij,ij->j", trend[1:-1], trend[1:-1])
        features[:n_trend] = trend[:-1]
        blocks = features[n_trend:].reshape(len(self.bandwidths), len(self.landmarks), -1)
        for b in reversed(range(len(blocks))):
            if self.bandwidths[b + 1 : b + 2] == (16 * self.bandwidths[b],):
                # Four products are far cheaper than an exponential.
                np.square(blocks[b + 1], out=blocks[b])
                for _ in range(3):
                    np.square(blocks[b], out=blocks[b])
            else:
                np.matmul(self._expansion / self.bandwidths[b], trend, out=blocks[b])
                np.exp(blocks[b], out=blocks[b])
        return features


class FeatureRows:
    """The raw features of fixed rows: kept if they are few, and streamed otherwise."""

    def __init__(self, features: KernelFeatures, columns: FloatArray) -> None:
        self.features, self.columns = features, columns
        self._kept = features.raw(columns) if len(columns) <= _CACHED_ROWS else None

    def __getitem__(self, rows: IntArray | slice) -> FloatArray:
        return self.features.raw(self.columns[rows]) if self._kept is None else self._kept[:, rows]

    def evaluate(self, coefficients: FloatArray) -> FloatArray:
        """Return the values of the functions with these raw coefficients."""
        flat = coefficients.reshape(len(coefficients), -1)
        values = np.empty((len(self.columns), flat.shape[1]))
        for rows in chunks(len(values)):
            values[rows] = self[rows].T @ flat
        return values.reshape(len(values), *coefficients.shape[1:])

    def total(self, weights: FloatArray) -> FloatArray:
        """Return weighted sums of the raw features: the transpose of :meth:`evaluate`."""
        total = np.zeros((self.features.n_raw, weights[0].size))
        for rows in chunks(len(weights)):
            total += self[rows] @ weights[rows].reshape(-1, total.shape[1])
        return total.reshape(-1, *weights.shape[1:])
