"""A logistic curve as the offset of h1, q0 or q1, as far as the data allow or call for one.

The curve is m = low + (high - low) expit(b'f), where f is the bridge's trend. Near ``low`` it is
exponential, as costs, counts and inverse probabilities are, and a binary outcome follows all of it.
A kernel needs far more rows to learn such a shape than a form with no more parameters than a line.

The estimate needs only the outcome bridges or the weights to be right, and curved weights make it
noisier. So they are used only as far as h1 is in doubt.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, logit

from ..backends.family import Family
from ..core.arrays import FloatArray
from ..core.linalg import cluster_totals, inverse_root, on_rows, thinned
from .family_trends import FamilyTrends
from .kernel_form import logistic_curve
from .nystrom import FeatureRows
from .offsets import Offset
from .tuning import TUNING

_MOST_ROWS = 20_000
# The solver meets the moments that the curve leaves unmet, so the search need not be exact.
_MOST_STEPS = 12
_SETTLED = 1e-3


@dataclass(frozen=True, eq=False)
class Link:
    """A curve's ``share``, from zero to one, and the ``offset``: that share of it, if any."""

    share: float = 0.0
    offset: Offset | None = None


def outcome_link(family: Family, trends: FamilyTrends) -> tuple[Link, float]:
    """Return the link for h1, and how far h1 is still in doubt, from zero to one."""
    target, weights = family.targets[:, 0], family.equation.weights
    low, mean, high = target.min(), np.average(target, weights=weights), target.max()
    if not low < mean < high:
        return Link(), 0.0
    moments = _Moments(family, trends)
    link, misfit = Link(), moments.misfit(moments.line)
    room = min(mean - low, high - mean) / _sd(target, weights)
    impossible = np.average((moments.line < low) | (moments.line > high), weights=moments.weights)
    share = 1 - _ramp(room, *TUNING.link_fades_between)
    if share := share * _ramp(impossible, *TUNING.link_rises_between):
        curve = _Curve(moments, *_ends(target, mean), mean)
        link = _link(family, trends, curve, share)
        misfit = min(misfit, curve.misfit)
    return link, _ramp(misfit, *TUNING.doubt_rises_between)


def weight_link(family: Family, trends: FamilyTrends, total_weight: float, doubt: float) -> Link:
    """Return the link for q0 or q1, whose share is at most the ``doubt`` of h1.

    ``total_weight`` is that of the whole training set, the dead included.
    """
    weights, acts = family.equation.weights, family.equation.multiplier
    total = float(weights @ family.targets[:, 0])
    mean = total / float(weights @ acts)
    # q0 = 1 / P(arm) exceeds one. q1 exceeds the reference arm's chance of surviving.
    low = total / total_weight
    high = low + TUNING.weight_ceiling * np.sqrt(acts.sum()) * (mean - low)
    if not (doubt and low < mean < high):
        return Link()
    return _link(family, trends, _Curve(_Moments(family, trends), low, high, mean), doubt)


def _ends(outcomes: FloatArray, mean: float) -> tuple[float, float]:
    """Return the outcomes' range, with its far end moved out if they thin out towards that end."""
    ordered = np.sort(outcomes)
    low, high = ordered[0], ordered[-1]
    inner = min(TUNING.tail_outcomes, len(ordered)) - 1
    is_upwards = high - mean > mean - low
    tail = high - ordered[-1 - inner] if is_upwards else ordered[inner] - low
    reach = TUNING.tail_reach * tail**2 / (high - low)
    return (low, high + reach) if is_upwards else (low - reach, high)


def _link(family: Family, trends: FamilyTrends, curve: _Curve, most: float) -> Link:
    """Give the curve the share ``most``, or less if it fits clearly worse than the line."""
    moments = curve.moments
    loss = curve.misfit - moments.misfit(moments.line)
    share = most * (1 - _ramp(loss, *TUNING.link_yields_between))
    if not share:
        return Link()
    trend = FeatureRows.of_trend(trends.domain)
    p = expit(trend.evaluate(curve.slopes[:, None]))
    # A weight's curve counts as known. Following a few large weights through its slopes makes the
    # variance erratic, and the intervals cover less often.
    to_slopes = curve.to_slopes() if family.equation.floor is None else None

    def by_target(by_value: FloatArray) -> FloatArray:
        if to_slopes is None:
            return np.zeros((len(moments.rows), by_value.shape[1]))
        # dm = (high - low) p (1 - p) f'db, and db = to_slopes (w dS).
        steepness = share * curve.height * p * (1 - p)
        return moments.by_row(trend.total(by_value * steepness).T @ to_slopes).T

    def predict(inputs: FloatArray) -> FloatArray:
        index = trend.at(inputs).evaluate(curve.slopes[:, None])
        return np.asarray(share * (curve.low + curve.height * expit(index)))

    values = share * (curve.low + curve.height * p)
    residuals = moments.residuals(curve.values(curve.slopes))
    operation = partial(logistic_curve, share * curve.low, share * curve.height, curve.slopes)
    return Link(share, Offset(values, predict, moments.rows, residuals, by_target, operation))


def _ramp(value: float, start: float, end: float) -> float:
    return float(min(max((value - start) / (end - start), 0.0), 1.0))


def _sd(values: FloatArray, weights: FloatArray) -> float:
    shares = weights / weights.sum()
    return float(np.sqrt(shares @ (values - shares @ values) ** 2))


def _ridge(size: int) -> FloatArray:
    """Return the trend's own penalty, which is one row's worth on all but the constant."""
    return np.diag([0.0] + [1.0] * (size - 1))


class _Moments:
    """The equation sum w g (S - T m) = 0, where g is the instruments' trend, made orthonormal.

    Its solution among lines is ``line``. A line and a curve both meet these moments, so two more
    decide between them: a bump and a step in the line's prediction from the instruments.
    """

    def __init__(self, family: Family, trends: FamilyTrends) -> None:
        shared = family.equation
        self.rows = rows = thinned(len(family.targets), _MOST_ROWS)
        self.target, self.multiplier = family.targets[rows, 0], shared.multiplier[rows]
        self.mean_weight = np.average(shared.weights[rows], weights=self.multiplier)
        self.weights = shared.weights[rows] / self.mean_weight
        # The curve matters only where T = 1, so f is kept on those rows alone.
        self.acts = np.flatnonzero(self.multiplier)
        self.f = trends.inputs[rows[self.acts]][0]
        self._g = g = trends.instruments[rows][0]
        self._root_weights = self.weights[self.acts] ** 0.5
        self._acting_g = on_rows(g, self.acts) * self._root_weights
        self._whitener = inverse_root(self._acting_g @ self._acting_g.T + _ridge(len(g)))
        self._of_target = g @ (self.weights * self.target)

        operator = self.operator(1.0)
        to_slopes = np.linalg.solve(operator.T @ operator + _ridge(len(self.f)), operator.T)
        slopes = to_slopes @ (self._whitener @ self._of_target)
        self.line = slopes @ self.f

        (index,) = self.by_row((operator @ slopes)[None])
        index -= np.average(index, weights=self.weights)
        index /= _sd(index, self.weights) or 1.0
        tests = np.array([np.exp(-(index**2) / 2), np.tanh(index)])
        # Cleared of the instruments in this way, a test does not feel the fitting of the slopes.
        tests -= self.by_row((tests * self.weights)[:, self.acts] @ self.f.T @ to_slopes)
        self._tests = tests * self.weights
        groups = None if shared.groups is None else shared.groups[rows]
        errors = cluster_totals((self._tests * self.residuals(self.line)).T, groups)
        self._precision = np.linalg.pinv(errors.T @ errors, rcond=1e-8, hermitian=True)

    def operator(self, slopes: FloatArray | float) -> FloatArray:
        """Return sum w T g m' f', where m' is the slope of m in its index."""
        weighted = self.f * (self._root_weights * slopes)
        return np.asarray(self._whitener @ (self._acting_g @ weighted.T))

    def unmet(self, values: FloatArray) -> FloatArray:
        """Return sum w g (S - T m)."""
        fitted = self._acting_g @ (self._root_weights * values)
        return np.asarray(self._whitener @ (self._of_target - fitted))

    def by_row(self, coefficients: FloatArray) -> FloatArray:
        """Return sums of g, as (sum, row), given their coefficients as (sum, moment)."""
        return np.asarray(coefficients @ self._whitener @ self._g)

    def residuals(self, values: FloatArray) -> FloatArray:
        """Return S - T m."""
        residuals = self.target.copy()
        residuals[self.acts] -= values
        return residuals

    def misfit(self, values: FloatArray) -> float:
        """Return the chi-square of the two deciding moments."""
        unmet = self._tests @ self.residuals(values)
        return float(unmet @ self._precision @ unmet)


class _Curve:
    """The ``slopes`` b that minimise |sum w g (S - T m)|^2 + b'Pb, by Gauss and Newton's steps."""

    def __init__(self, moments: _Moments, low: float, high: float, mean: float) -> None:
        self.moments, self.low, self.height = moments, low, high - low
        p = (mean - low) / self.height
        # P is the line's penalty, in the units that the curve has at its mean.
        self._penalty = _ridge(len(moments.f)) * (self.height * p * (1 - p)) ** 2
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
        self.misfit = moments.misfit(self.values(self.slopes))

    def values(self, slopes: FloatArray) -> FloatArray:
        """Return m on the rows where T = 1."""
        return np.asarray(self.low + self.height * expit(slopes @ self.moments.f))

    def to_slopes(self) -> FloatArray:
        """Return db / d(w S) = (J'J + P)^-1 J'g, but for its last factor."""
        jacobian, normal = self._linearised()
        return np.asarray(np.linalg.solve(normal, jacobian.T) / self.moments.mean_weight)

    def _loss(self, slopes: FloatArray) -> tuple[float, FloatArray]:
        unmet = self.moments.unmet(self.values(slopes))
        return float(unmet @ unmet + slopes @ self._penalty @ slopes), unmet

    def _linearised(self) -> tuple[FloatArray, FloatArray]:
        """Return J = sum w T g (high - low) p (1 - p) f', and J'J + P."""
        p = expit(self.slopes @ self.moments.f)
        jacobian = self.moments.operator(self.height * p * (1 - p))
        return jacobian, jacobian.T @ jacobian + self._penalty
