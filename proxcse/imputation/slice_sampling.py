"""A draw from a log-concave posterior, as those of the logistic and the hazard models are.

The normal law at the mode serves when events are many. When they are few, the posterior is skewed,
and draws from that law would impute too many. So the draw is carried on by elliptical slice
sampling (Murray, Adams and MacKay, 2010), which needs no tuning.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..core.arrays import FloatArray

_NEWTON_STEPS = 50
# A step of this squared length, in posterior SDs, is lost in the draw.
_TOLERANCE = 0.05
# One gives the first draw, and each of the others a step of the slice sampler.
N_NOISES = 17


class Likelihood(Protocol):
    """A log-concave likelihood, up to a constant."""

    def logarithm(self, at: FloatArray) -> float:
        """Return its logarithm."""

    def derivatives(self, at: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the score and the information."""


class _Posterior:
    """A normal prior times some likelihoods, each of which has an equal part of the parameters."""

    def __init__(
        self, parts: Sequence[Likelihood], mean: FloatArray, covariance: FloatArray
    ) -> None:
        size = len(mean) // len(parts)
        self._parts = [(each, slice(j * size, (j + 1) * size)) for j, each in enumerate(parts)]
        self._mean = mean
        self._precision: FloatArray = np.linalg.inv(covariance).astype(float)

    def log_density(self, at: FloatArray) -> float:
        away = at - self._mean
        log_prior = -float(away @ self._precision @ away) / 2
        return log_prior + sum(each.logarithm(at[own]) for each, own in self._parts)

    def mode(self) -> tuple[FloatArray, FloatArray]:
        """Return the mode and the information there, by Newton's method."""
        at, height = self._mean, self.log_density(self._mean)
        for _ in range(_NEWTON_STEPS):
            gradient, information = self._precision @ (self._mean - at), self._precision.copy()
            for each, own in self._parts:
                score, of_part = each.derivatives(at[own])
                gradient[own] += score
                information[own, own] += of_part
            step = np.linalg.solve(information, gradient)
            if step @ gradient < _TOLERANCE:
                return at + step, information
            while (reached := self.log_density(at + step)) < height:
                step /= 2
            at, height = at + step, reached
        return at, information


def draw_parameters(
    likelihoods: Sequence[Likelihood],
    mean: FloatArray,
    covariance: FloatArray,
    noise: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Return a draw as (likelihood, parameter), under a normal prior.

    The ``noise`` is standard normal, as (N_NOISES, parameter).
    """
    posterior = _Posterior(likelihoods, mean, covariance)
    mode, information = posterior.mode()
    sizes, axes = np.linalg.eigh(information)
    # The symmetric root gives the same draw however the predictors were coded.
    root = axes / np.sqrt(sizes) @ axes.T

    def excess(point: FloatArray) -> float:
        """Return the log of the posterior over the normal law, at a point in that law's units."""
        return posterior.log_density(mode + root @ point) + float(point @ point) / 2

    point, *directions = noise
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
    return np.reshape(mode + root @ point, (len(likelihoods), -1))
