"""Low-rank features of a Gaussian kernel with a linear trend."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import pdist, squareform

from .._typing import Array
from ..linalg import Scaling, chunks

MAX_RANK = 160
# Keeps the landmarks' kernel matrix invertible when landmarks nearly coincide.
_JITTER = 1e-8
_POOL_PER_LANDMARK = 20


def default_rank(n_rows: int) -> int:
    """Return the number of landmarks for an equation with this many rows."""
    return min(round(9 * float(n_rows) ** 0.25), MAX_RANK)


def median_heuristic(squared_distances: Array) -> float:
    """Return the median of the positive squared distances, or 1 if none is."""
    positive = squared_distances[squared_distances > 0]
    return float(np.median(positive)) if len(positive) else 1.0


def inverse_root(matrix: Array) -> Array:
    """Return R with R'R equal to the inverse of a positive definite matrix."""
    root: Array = lapack.dtrtri(np.linalg.cholesky(matrix), lower=1)[0]
    return root


def _distinct_rows(rows: Array, most: int, rng: np.random.Generator) -> Array:
    pool = rows[rng.permutation(len(rows))[: _POOL_PER_LANDMARK * most]]
    keys = (pool * np.sqrt(np.pi + np.arange(pool.shape[1]))).sum(axis=1)
    first = np.unique(keys, return_index=True)[1]
    distinct: Array = pool[np.sort(first)[:most]]
    return distinct


@dataclass(frozen=True, eq=False)
class KernelFeatures:
    """Nystrom features at several bandwidths that share their landmarks.

    :meth:`raw` is cheap and unwhitened. ``whiteners[b]`` maps it to the trend
    followed by features whose inner product is the kernel at bandwidth ``b``.
    Callers apply that map to sums over rows, never to the rows.
    """

    scaling: Scaling
    landmarks: Array
    bandwidths: tuple[float, ...]
    whiteners: Array

    @classmethod
    def of(
        cls, columns: Array, rank: int, multiples: Sequence[float], rng: np.random.Generator
    ) -> KernelFeatures:
        """Draw landmarks; bandwidths are ``multiples`` of their median distance."""
        scaling = Scaling.of(columns)
        landmarks = _distinct_rows(scaling(columns), rank, rng)
        distances = pdist(landmarks, "sqeuclidean")
        median, square = median_heuristic(distances), squareform(distances)
        rank, n_trend = len(landmarks), 1 + columns.shape[1]
        whiteners = np.zeros((len(multiples), n_trend + rank, n_trend + len(multiples) * rank))
        # The linear kernel is 1 + x'y / p, so that it does not grow with the columns.
        whiteners[:, range(n_trend), range(n_trend)] = (
            max(np.count_nonzero(scaling.factor), 1) ** -0.5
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

    def raw(self, columns: Array) -> Array:
        """Return the trend and the kernel values at each bandwidth and landmark.

        The result has one row per feature and one column per row of ``columns``.
        """
        n_trend, rank = self.n_trend, len(self.landmarks)
        features = np.empty((self.n_raw, len(columns)))
        trend = np.empty((n_trend + 1, len(columns)))
        trend[0], trend[1:-1] = 1.0, self.scaling(columns).T
        trend[-1] = np.einsum("ij,ij->j", trend[1:-1], trend[1:-1])
        features[:n_trend] = trend[:-1]
        # One product gives minus the squared distances: -|l|^2 + 2 l'x - |x|^2.
        expansion = np.column_stack(
            [-(self.landmarks**2).sum(axis=1), 2 * self.landmarks, -np.ones(rank)]
        )
        np.matmul(
            np.vstack([expansion / b for b in self.bandwidths]), trend, out=features[n_trend:]
        )
        np.exp(features[n_trend:], out=features[n_trend:])
        return features

    def evaluate(self, columns: Array, coefficients: Array) -> Array:
        """Return the functions with these raw coefficients, streamed over the rows."""
        flat = coefficients.reshape(len(coefficients), -1)
        values = np.empty((len(columns), flat.shape[1]))
        for rows in chunks(len(columns)):
            values[rows] = self.raw(columns[rows]).T @ flat
        return values.reshape(len(columns), *coefficients.shape[1:])

    def total(self, columns: Array, weights: Array) -> Array:
        """Return weighted sums of the raw features: the transpose of :meth:`evaluate`."""
        flat = weights.reshape(len(weights), -1)
        total = np.zeros((self.n_raw, flat.shape[1]))
        for rows in chunks(len(columns)):
            total += self.raw(columns[rows]) @ flat[rows]
        return total.reshape(-1, *weights.shape[1:])
