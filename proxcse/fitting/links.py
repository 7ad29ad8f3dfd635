"""Starting h1, q0 or q1 from a logistic curve, as far as the data prefer that to a line.

The curve is m = low + (high - low) expit(b'f), where f is the bridge's trend. Near ``low`` it is
exponential, as costs, counts and inverse probabilities are, and a binary outcome follows all of it.
A kernel needs far more rows to learn such a shape than a form with no more parameters than a line.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ..backends.family import Family
from ..backends.kernel.features import FeatureRows, KernelFeatures
from ..core.arrays import FloatArray, IntArray
from ..core.linalg import cluster_totals, inverse_root, thinned
from ..core.tuning import TUNING
from ..selection.expansion import Expansion
from .starts import Start

_MOST_ROWS = 20_000
# The solver meets the moments that the curve leaves unmet, so the search need not be exact.
_MOST_STEPS = 12
_SETTLED = 1e-3


@dataclass(frozen=True, eq=False)
class Link:
    """A curve's ``share``, from zero to one, and the ``start``: that share of the curve."""

    share: float
    start: Start


def fit_link(family: Family, fold: int, total_weight: float) -> Link | None:
    """Return one training set's link, or None if a line does as well.

    ``total_weight`` is that of the whole training set, the dead included.
    """
    shared = family.shared
    is_weight = shared.floor is not None
    trained = np.flatnonzero(family.omitted != fold)
    target, weights = family.targets[trained, fold, 0], shared.weights[trained]
    acts = shared.multiplier[trained]
    if not acts.any():
        return None
    mean = weights @ target / (weights @ acts)
    if is_weight:
        # q0 = 1 / P(arm) exceeds one. q1 exceeds the reference arm's chance of surviving.
        low = weights @ target / total_weight
        high = low + TUNING.weight_ceiling * np.sqrt(acts.sum()) * (mean - low)
    else:
        low, high = target.min(), target.max()
    if not low < mean < high:
        return None
    share = 1.0
    if not is_weight:
        room = min(mean - low, high - mean) / _sd(target, weights)
        share -= _ramp(room, *TUNING.link_fades_between)
    if not share:
        return None

    rows = trained[thinned(len(trained), _MOST_ROWS)]
    moments = _Moments(family, fold, rows)
    curve = _Curve(moments, low, high, mean)
    gain = moments.misfit(moments.line) - moments.misfit(curve.values(curve.slopes))
    # An outcome that crowds an end of its range is evidence in itself, so a tie goes to its curve.
    tie = 0.0 if is_weight else TUNING.full_link_gain
    share *= _ramp(gain + tie, 0.0, TUNING.full_link_gain)
    if not share:
        return None

    assert family.domain is not None
    trend = FeatureRows(_trend(family.expansions[fold][0]), family.domain)
    p = expit(trend.evaluate(curve.slopes))
    to_slopes = curve.to_slopes()

    def by_target(by_value: FloatArray) -> FloatArray:
        # A weight's curve counts as known. Following a few large weights through its slopes
        # makes the variance erratic, and the intervals cover less often.
        if is_weight:
            return np.zeros((len(rows), by_value.shape[1]))
        # dm = (high - low) p (1 - p) f'db, and db = to_slopes (w dS).
        steepness = share * (high - low) * p * (1 - p)
        return to_slopes.T @ trend.total(by_value * steepness[:, None])

    residuals = moments.residuals(curve.values(curve.slopes))
    return Link(share, Start(share * (low + (high - low) * p), rows, residuals, by_target))


def _ramp(value: float, start: float, end: float) -> float:
    return float(np.clip((value - start) / (end - start), 0, 1))


def _sd(values: FloatArray, weights: FloatArray) -> float:
    return float(np.sqrt(np.cov(values, aweights=weights, ddof=0)))


def _trend(expansion: Expansion) -> KernelFeatures:
    no_landmarks = np.empty((0, len(expansion.coordinates)))
    return KernelFeatures(expansion, 1 + len(expansion.scaling), no_landmarks, (1.0,))


def _ridge(size: int) -> FloatArray:
    """Return the trend's own penalty, which is one row's worth on all but the constant."""
    return np.diag([0.0] + [1.0] * (size - 1))


class _Moments:
    """The equation sum w g (S - T m) = 0, where g is the instruments' trend, made orthonormal.

    Its solution among lines is ``line``. A line and a curve both meet these moments, so two more
    decide between them: a bump and a step in the line's prediction from the instruments.
    """

    def __init__(self, family: Family, fold: int, rows: IntArray) -> None:
        shared = family.shared
        of_inputs, of_instruments = family.expansions[fold]
        self.target, self.multiplier = family.targets[rows, fold, 0], shared.multiplier[rows]
        self.mean_weight = np.average(shared.weights[rows], weights=self.multiplier)
        self.weights = shared.weights[rows] / self.mean_weight
        self.acting = self.weights * self.multiplier
        self.f = _trend(of_inputs).raw(shared.inputs[rows])
        g = _trend(of_instruments).raw(shared.instruments[rows])
        self.g = inverse_root((g * self.acting) @ g.T + _ridge(len(g))) @ g

        operator = (self.g * self.acting) @ self.f.T
        to_slopes = np.linalg.solve(operator.T @ operator + _ridge(len(self.f)), operator.T)
        slopes = to_slopes @ (self.g @ (self.weights * self.target))
        self.line = slopes @ self.f

        index = operator @ slopes @ self.g
        index -= np.average(index, weights=self.weights)
        index /= _sd(index, self.weights) or 1.0
        tests = np.array([np.exp(-(index**2) / 2), np.tanh(index)])
        # Cleared of the instruments in this way, a test does not feel the fitting of the slopes.
        tests -= (tests * self.acting) @ self.f.T @ to_slopes @ self.g
        self._tests = tests * self.weights
        groups = None if shared.groups is None else shared.groups[rows]
        errors = cluster_totals((self._tests * self.residuals(self.line)).T, groups)
        self._precision = np.linalg.pinv(errors.T @ errors, rcond=1e-8, hermitian=True)

    def residuals(self, values: FloatArray) -> FloatArray:
        """Return S - T m."""
        return self.target - self.multiplier * values

    def misfit(self, values: FloatArray) -> float:
        """Return the chi-square of the two deciding moments."""
        unmet = self._tests @ self.residuals(values)
        return float(unmet @ self._precision @ unmet)


class _Curve:
    """The ``slopes`` b that minimise |sum w g (S - T m)|^2 + b'Pb, by Gauss and Newton's steps."""

    def __init__(self, moments: _Moments, low: float, high: float, mean: float) -> None:
        self._moments, self._low, self._height = moments, low, high - low
        p = (mean - low) / self._height
        # P is the line's penalty, in the units that the curve has at its mean.
        self._penalty = _ridge(len(moments.f)) * (self._height * p * (1 - p)) ** 2
        self.slopes = np.append(logit(p), np.zeros(len(moments.f) - 1))
        loss, unmet = self._loss(self.slopes)
        for _ in range(_MOST_STEPS):
            jacobian, normal = self._linearised()
            step = np.linalg.solve(normal, jacobian.T @ unmet - self._penalty @ self.slopes)
            tried = self._loss(self.slopes + step)
            while tried[0] > loss and np.abs(step).max() > _SETTLED:
                step /= 2
                tried = self._loss(self.slopes + step)
            self.slopes = self.slopes + step
            loss, unmet = tried
            if np.abs(step).max() <= _SETTLED:
                break

    def values(self, slopes: FloatArray) -> FloatArray:
        """Return m on the equation's rows."""
        return np.asarray(self._low + self._height * expit(slopes @ self._moments.f))

    def to_slopes(self) -> FloatArray:
        """Return db / d(w S) = (J'J + P)^-1 J'g, as (slope, row)."""
        jacobian, normal = self._linearised()
        moments = self._moments
        return np.asarray(np.linalg.solve(normal, jacobian.T) @ moments.g / moments.mean_weight)

    def _loss(self, slopes: FloatArray) -> tuple[float, FloatArray]:
        moments = self._moments
        unmet = moments.g @ (moments.weights * moments.residuals(self.values(slopes)))
        return float(unmet @ unmet + slopes @ self._penalty @ slopes), unmet

    def _linearised(self) -> tuple[FloatArray, FloatArray]:
        """Return J = sum w T g (high - low) p (1 - p) f', and J'J + P."""
        moments = self._moments
        p = expit(self.slopes @ moments.f)
        jacobian = (moments.g * (moments.acting * self._height * p * (1 - p))) @ moments.f.T
        return jacobian, jacobian.T @ jacobian + self._penalty
