"""A draw from a log-concave posterior, as those of the logistic and the hazard models are.

The normal law at the mode serves when events are many. When they are few, the posterior is skewed,
and draws from that law would impute too many. So the draw is carried on by elliptical slice
sampling (Murray, Adams and MacKay, 2010), which needs no tuning.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ...core.arrays import FloatArray

_NEWTON_STEPS = 50
# A step of this squared length, in posterior SDs, is lost in the draw.
_TOLERANCE = 0.05
_SLICES = 8


class LogConcave(Protocol):
    """A posterior, up to a constant."""

    def log_density(self, at: FloatArray) -> float:
        """Return its logarithm."""

    def derivatives(self, at: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the gradient of the logarithm, and minus its Hessian."""

    def noise(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return standard normal numbers, as (draw, parameter)."""


def find_mode(posterior: LogConcave, start: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mode and the information there, by Newton's method."""
    mode, height = start, posterior.log_density(start)
    for _ in range(_NEWTON_STEPS):
        gradient, information = posterior.derivatives(mode)
        step = np.linalg.solve(information, gradient)
        if step @ gradient < _TOLERANCE:
            return mode + step, information
        while (reached := posterior.log_density(mode + step)) < height:
            step /= 2
        mode, height = mode + step, reached
    return mode, information


def draw_parameters(
    posterior: LogConcave, start: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Return one draw, given where to start the search for the mode."""
    mode, information = find_mode(posterior, start)
    sizes, axes = np.linalg.eigh(information)
    # The symmetric root gives the same draw however the predictors were coded.
    root = axes / np.sqrt(sizes) @ axes.T

    def excess(point: FloatArray) -> float:
        """Return the log of the posterior over the normal law, at a point in that law's units."""
        return posterior.log_density(mode + root @ point) + point @ point / 2

    point, *directions = posterior.noise(1 + _SLICES, rng)
    height = excess(point)
    for direction in directions:
        level, angle = height - rng.exponential(), rng.uniform(0, 2 * np.pi)
        low, high = angle - 2 * np.pi, angle
        while (
            height := excess(tried := point * np.cos(angle) + direction * np.sin(angle))
        ) < level:
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = rng.uniform(low, high)
        point = tried
    return np.asarray(mode + root @ point)
