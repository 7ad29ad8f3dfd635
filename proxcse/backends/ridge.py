"""Batches of ridge problems ``|b - B beta - C alpha|^2 + penalty |alpha|^2``."""

from __future__ import annotations

import numpy as np

from .._typing import Array

# Gives a slope of zero to a column that is constant or aliased in a training set.
_TREND_JITTER = 1e-10


def _normal_matrices(operators: Array, n_trend: int) -> Array:
    normal: Array = operators.swapaxes(1, 2) @ operators
    slopes = np.arange(1, n_trend)
    normal[:, slopes, slopes] += _TREND_JITTER * normal[:, :1, 0] / n_trend**2
    return normal


def ridge_solvers(operators: Array, n_trend: int, penalties: Array) -> Array:
    """Return the maps from b to ``[beta, alpha]``, for one penalty per ``[B, C]``."""
    normal, kernel = _normal_matrices(operators, n_trend), np.arange(n_trend, operators.shape[2])
    normal[:, kernel, kernel] += penalties[:, None]
    return np.linalg.solve(normal, operators.swapaxes(1, 2))


def ridge_paths(
    operators: Array, n_trend: int, penalties: Array, problems: Array, targets: Array
) -> Array:
    """Return ``[beta, alpha]`` with the axes (case, coefficient, target, penalty).

    Case ``i`` solves for the columns of ``targets[i]`` with the matrix and the row of
    penalties at ``problems[i]``. The trend beta is profiled out, and one
    eigendecomposition per matrix then serves all its cases, targets and penalties.
    """
    trend, kernel = operators[..., :n_trend], operators[..., n_trend:]
    trend_solver = np.linalg.solve(_normal_matrices(trend, n_trend), trend.swapaxes(1, 2))
    absorbed = trend_solver @ kernel
    residual = kernel - trend @ absorbed
    eigenvalues, vectors = np.linalg.eigh(residual.swapaxes(1, 2) @ residual)
    shrinkage = 1 / (np.maximum(eigenvalues, 0.0)[:, :, None] + penalties[:, None, :])

    n_targets, n_penalties = targets.shape[2], penalties.shape[1]
    paths = np.empty((len(problems), operators.shape[2], n_targets * n_penalties))
    for path, p, target in zip(paths, problems, targets, strict=True):
        spectral = (vectors[p].T @ (residual[p].T @ target))[:, :, None] * shrinkage[p, :, None]
        path[n_trend:] = vectors[p] @ spectral.reshape(len(spectral), -1)
        path[:n_trend] = (trend_solver[p] @ target).repeat(n_penalties, axis=1) - absorbed[
            p
        ] @ path[n_trend:]
    return paths.reshape(len(problems), -1, n_targets, n_penalties)
