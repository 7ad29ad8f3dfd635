"""The ridge problem that every kernel fit comes down to.

With B the operator's trend columns and C its kernel columns, it minimises

    |b - B beta - C alpha|^2 + sum(trend_penalties * beta^2) + penalty |alpha|^2.
"""

from __future__ import annotations

import numpy as np

from ...core.arrays import FloatArray
from ...core.linalg import inverse_root


def adversary_weighting(second_moments: FloatArray, penalty: float) -> FloatArray:
    """Return the matrix by which a penalised adversary's best reply multiplies moments.

    It tends to the identity as the penalty grows, so one grid of bridge penalties suits all.
    """
    identity = np.eye(len(second_moments))
    return identity if np.isinf(penalty) else inverse_root(second_moments / penalty + identity)


def normal_matrix(operator: FloatArray, trend_penalties: FloatArray, penalty: float) -> FloatArray:
    """Return the matrix of the penalised normal equations."""
    penalties = np.full(operator.shape[1], penalty)
    penalties[: len(trend_penalties)] = trend_penalties
    return np.asarray(operator.T @ operator + np.diag(penalties))


def ridge_map(operator: FloatArray, trend_penalties: FloatArray, penalty: float) -> FloatArray:
    """Return the matrix that takes b to ``[beta, alpha]``."""
    normal = normal_matrix(operator, trend_penalties, penalty)
    return np.asarray(np.linalg.solve(normal, operator.T))


class RidgePath:
    """The solutions for many penalties, from one eigendecomposition.

    Each is the fit of the trend alone, plus a step along each of ``directions``. A
    step's length is ``loadings @ b`` over the direction's eigenvalue plus the penalty.
    """

    def __init__(self, operator: FloatArray, trend_penalties: FloatArray) -> None:
        trend, kernel = np.hsplit(operator, [len(trend_penalties)])
        self.trend_map = ridge_map(trend, trend_penalties, 0.0)
        absorbed = self.trend_map @ kernel
        left = kernel - trend @ absorbed
        normal = left.T @ left + (absorbed.T * trend_penalties) @ absorbed
        eigenvalues, vectors = np.linalg.eigh(normal)
        self.eigenvalues = np.maximum(eigenvalues, 0.0)
        self.directions = np.vstack([-absorbed @ vectors, vectors])  # (coefficient, direction)
        self.loadings = vectors.T @ left.T  # (direction, moment)

    def shrinkage(self, penalties: FloatArray) -> FloatArray:
        """Return one over each eigenvalue plus each penalty, as (direction, penalty)."""
        return np.asarray(1 / np.add.outer(self.eigenvalues, penalties))

    def misfit(
        self, moments: FloatArray, penalties: FloatArray, operator: FloatArray, observed: FloatArray
    ) -> FloatArray:
        """Fit each column of ``moments``, and score it on another operator and its moments.

        The result is ``|observed - operator @ coefficients|^2``, as (column, penalty).
        """
        by_trend = observed - operator[:, : len(self.trend_map)] @ (self.trend_map @ moments)
        # (column, direction, penalty)
        steps = (self.loadings @ moments).T[:, :, None] * self.shrinkage(penalties)
        errors = by_trend.T[:, :, None] - (operator @ self.directions) @ steps
        return np.asarray((errors**2).sum(axis=1))

    def noise(self, covariance: FloatArray, gram: FloatArray, penalties: FloatArray) -> FloatArray:
        """Return the variance of the steps' fitted values, summed over rows, by penalty.

        ``covariance`` is that of b, and ``gram`` sums the products of the features.
        """
        of_lengths = self.loadings @ covariance @ self.loadings.T
        of_values = self.directions.T @ gram @ self.directions
        shrinkage = self.shrinkage(penalties)
        return np.asarray((shrinkage * ((of_lengths * of_values) @ shrinkage)).sum(axis=0))
