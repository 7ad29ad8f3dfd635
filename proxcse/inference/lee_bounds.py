"""Bounds on the effect among those who would survive in either arm, which need no proxies."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ..core.arrays import BoolArray, FloatArray
from ..core.linearised import Linearised
from ..core.memo import remembered
from ..core.options import check_alpha
from ..core.records import Analysis
from ..core.removed import kept
from .arms import CohortByArm
from .pooling import pool_imputations
from .wald import Estimate, t_quantile

# Taking the shorter of two intervals that differ only by chance would lower the coverage.
_CLEARLY_SHORTER = 0.95


def trimming_bounds(arms: CohortByArm, y: FloatArray) -> Linearised:
    """Return the lower and the upper bound (Zhang and Rubin, 2003; Lee, 2009).

    Under monotonicity, those who would survive in either arm are all the survivors of the arm with
    fewer, and an unknown part of the other's: at worst its lowest or its highest outcomes.
    """
    treated, control = arms.survival()
    trim_treated = treated.value >= control.value
    kept = control / treated if trim_treated else treated / control
    trimmed = arms.measured & (arms.treated == trim_treated)
    whole = arms.mean(y, arms.measured & ~trimmed)
    low, high = _lowest_mean(arms, y, trimmed, kept), -_lowest_mean(arms, -y, trimmed, kept)
    lower, upper = (low - whole, high - whole) if trim_treated else (whole - high, whole - low)
    return lower.named("lower").stack(upper.named("upper"))


def _lowest_mean(arms: CohortByArm, y: FloatArray, rows: BoolArray, kept: Linearised) -> Linearised:
    """Return the mean of the lowest outcomes, which are a share ``kept`` of these rows.

    It is the cut plus the mean shortfall below the cut, which splits a tied value exactly.
    At the right cut that sum is stationary, so the cut's own error does not enter.
    """
    weights = arms.cohort.weights
    order = np.flatnonzero(rows)[np.argsort(y[rows])]
    reached = np.cumsum(weights[order]) / (weights @ rows)
    cut = y[order[min(int(reached.searchsorted(kept.value - 1e-12)), len(order) - 1)]]
    return arms.mean(np.minimum(y - cut, 0), rows) / kept + cut


def _pooled_bounds(analysis: Analysis, tightened: bool) -> Estimate:
    by_fit = []
    for fit in analysis.fits:
        arms = CohortByArm.of(fit, analysis.study.a_d, adjusted=False)
        y = fit.units.outcome
        if tightened and fit.prognosis is not None:
            y = y - fit.prognosis
        by_fit.append(arms.estimate(trimming_bounds(arms, arms.spread(y))))
    return pool_imputations(by_fit)


def has_bounds(analysis: Analysis) -> bool:
    """Say whether these are a trial's results, with all that the bounds need."""
    return analysis.study.randomized and "bounds()" not in analysis.unavailable


@remembered
@kept("bounds")
def effect_bounds(analysis: Analysis) -> tuple[Estimate, bool]:
    """Return the two bounds, and whether the baseline tightened them.

    The outcome less its prognosis has the same effect, and is used if its 95% interval is clearly
    shorter. It need not be: taking a prediction from a binary outcome widens its range.
    """
    if not analysis.study.randomized:
        raise ValueError(
            "bounds() needs design='randomized'. In an observational study the arms differ from"
            " the start, and trimming cannot allow for that."
        )
    analysis.require("bounds()")
    plain, tightened = (_pooled_bounds(analysis, each) for each in (False, True))
    shorter, longer = (np.ptp(imbens_manski_interval(each, 0.05)) for each in (tightened, plain))
    return (tightened, True) if shorter < _CLEARLY_SHORTER * longer else (plain, False)


def imbens_manski_interval(bounds: Estimate, alpha: float) -> FloatArray:
    """Return limits that cover the effect wherever it lies within the bounds.

    Following Imbens and Manski (2004), each bound moves out by c of its standard errors, where
    Phi(c + width / the larger error) - Phi(-c) = 1 - alpha. So c is the two-sided critical value
    when the bounds meet, and falls to the one-sided as they part.
    """
    check_alpha(alpha)
    if not bounds.se.max() > 0:
        return bounds.values.copy()
    width = max(bounds.values[1] - bounds.values[0], 0.0) / bounds.se.max()
    critical = optimize.brentq(
        lambda c: special.ndtr(-c - width) + special.ndtr(-c) - alpha, -10, 40
    )
    if bounds.groups is None:
        # The few outcomes in a trimmed tail can carry most of a bound's variance.
        bounds = replace(bounds, groups=np.arange(len(bounds.contributions)))
    reach = -t_quantile(bounds.df, special.ndtr(-critical)) * bounds.se
    return np.asarray(bounds.values + reach * [-1, 1])
