"""Batches of ridge problems ``|b - B beta - C alpha|^2 + penalty |alpha|^2``."""

from __future__ import annotations

import numpy as np

from ...core.arrays import FloatArray

# Gives a slope of zero to a column that is constant or aliased in a training set.
_TREND_JITTER = 1e-10


def ridge_solvers(operators: FloatArray, n_trend: int, penalties: FloatArray) -> FloatArray:
    """Return the maps from b to ``[beta, alpha]``, for one penalty per ``[B, C]``."""
    normal = operators.swapaxes(1, 2) @ operators
    diagonal = normal.reshape(len(normal), -1)[:, :: normal.shape[1] + 1]
    diagonal[:, 1:n_trend] += _TREND_JITTER * diagonal[:, :1] / n_trend**2
    diagonal[:, n_trend:] += penalties[:, None]
    return np.asarray(np.linalg.solve(normal, operators.swapaxes(1, 2)), dtype=float)


def ridge_paths(
    operators: FloatArray, n_trend: int, penalties: FloatArray, targets: FloatArray
) -> FloatArray:
    """Return ``[beta, alpha]`` with the axes (problem, coefficient, target, penalty).

    The trend beta is profiled out, and one eigendecomposition per problem then serves
    all its targets, which are columns, and its row of penalties.
    """
    trend, kernel = operators[..., :n_trend], operators[..., n_trend:]
    trend_solver = ridge_solvers(trend, n_trend, np.zeros(len(trend)))
    absorbed = trend_solver @ kernel
    residual = (kernel - trend @ absorbed).swapaxes(1, 2)
    eigenvalues, vectors = np.linalg.eigh(residual @ residual.swapaxes(1, 2))
    shrinkage = 1 / (np.maximum(eigenvalues, 0.0)[:, :, None] + penalties[:, None, :])
    spectral = (vectors.swapaxes(1, 2) @ (residual @ targets))[..., None] * shrinkage[:, :, None]
    directions = np.concatenate([-absorbed @ vectors, vectors], axis=1)
    paths: FloatArray = directions @ spectral.reshape(*eigenvalues.shape, -1)
    paths = paths.reshape(len(paths), -1, *spectral.shape[2:])
    paths[:, :n_trend] += (trend_solver @ targets)[..., None]
    return paths
