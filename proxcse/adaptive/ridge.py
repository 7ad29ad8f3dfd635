"""The ridge problem that every kernel fit comes down to.

With B the operator's trend columns and C its kernel columns, it minimises

    |b - B beta - C alpha|^2 + sum(trend_penalties * beta^2) + penalty |alpha|^2.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import FloatArray
from ..core.linalg import inverse_root, solve


def adversary_weighting(second_moments: FloatArray, penalty: float) -> FloatArray:
    """Return the matrix by which a penalised adversary's best reply multiplies moments.

    It tends to the identity as the penalty grows, so one grid of bridge penalties suits all.
    """
    return inverse_root(second_moments / penalty + np.eye(len(second_moments)))


def transposed(matrices: FloatArray) -> FloatArray:
    """Transpose a matrix, or each of a stack."""
    return matrices.swapaxes(-1, -2)


def normal_matrix(operator: FloatArray, trend_penalties: FloatArray, penalty: float) -> FloatArray:
    """Return the matrix of the penalised normal equations."""
    normal = operator.T @ operator
    diagonal = normal.reshape(-1)[:: len(normal) + 1]
    diagonal[: len(trend_penalties)] += trend_penalties
    diagonal[len(trend_penalties) :] += penalty
    return normal


def ridge_map(operator: FloatArray, trend_penalties: FloatArray, penalty: float) -> FloatArray:
    """Return the matrix that takes b to ``[beta, alpha]``."""
    normal = normal_matrix(operator, trend_penalties, penalty)
    return solve(normal, operator.T)


class RidgePath:
    """The solutions for many penalties, from one eigendecomposition.

    Each is the fit of the trend alone, plus a step along each of ``directions``. A
    step's length is ``loadings @ b`` over the direction's eigenvalue plus the penalty.

    The ``operators`` are (bandwidth, moment, coefficient), and share their trend columns. All that
    is computed from their kernel columns has the bandwidth as its first axis too.
    """

    def __init__(
        self, operators: FloatArray, trend_penalties: FloatArray, penalties: FloatArray
    ) -> None:
        n_trend = len(trend_penalties)
        trend, kernel = operators[0, :, :n_trend], operators[:, :, n_trend:]
        self.trend_map = ridge_map(trend, trend_penalties, 0.0)
        absorbed = self.trend_map @ kernel
        left = kernel - trend @ absorbed
        normal = transposed(left) @ left + (transposed(absorbed) * trend_penalties) @ absorbed
        eigenvalues, vectors = np.linalg.eigh(normal)
        # These have the further axes (coefficient, direction), (direction, moment), and
        # (direction, penalty).
        self.directions = np.concatenate([-absorbed @ vectors, vectors], axis=1)
        self.loadings = transposed(left @ vectors)
        self.shrinkage = 1 / (np.maximum(eigenvalues, 0.0)[:, :, None] + penalties)

    def misfit(
        self, moments: FloatArray, operators: FloatArray, observed: FloatArray
    ) -> FloatArray:
        """Fit each column of ``moments``, and score it on other operators and their moments.

        The result is ``|observed - operator @ coefficients|^2``, as (column, bandwidth, penalty).
        """
        by_trend = observed - operators[0, :, : len(self.trend_map)] @ (self.trend_map @ moments)
        # (column, bandwidth, direction, penalty)
        steps = (self.loadings @ moments).transpose(2, 0, 1)[..., None] * self.shrinkage
        errors = by_trend.T[:, None, :, None] - (operators @ self.directions) @ steps
        return np.asarray((errors**2).sum(axis=2))

    def noise(self, covariance: FloatArray, grams: FloatArray) -> FloatArray:
        """Return the variance of the steps' fitted values, summed over rows, by penalty.

        ``covariance`` is that of b, and ``grams`` sum the products of the features.
        """
        of_lengths = self.loadings @ covariance @ transposed(self.loadings)
        of_values = transposed(self.directions) @ grams @ self.directions
        return np.asarray(
            (self.shrinkage * ((of_lengths * of_values) @ self.shrinkage)).sum(axis=1)
        )
