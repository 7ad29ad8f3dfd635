"""The familiar comparisons of the arms, which answer other questions than cse does."""

from __future__ import annotations

import numpy as np

from ..core.arrays import BoolArray, FloatArray
from ..core.linearised import Linearised
from ..core.records import Analysis, Cohort, Fit
from .pooling import Estimate, pool_imputations
from .sampling import Sampling

OTHER_ESTIMANDS = (
    "survival_difference",
    "survivors_only",
    "sace_lower",
    "sace_upper",
    "survival_effect",
)


def _mean(values: FloatArray | BoolArray, rows: BoolArray, cohort: Cohort) -> Linearised:
    shares = cohort.weights * rows / (cohort.weights @ rows)
    # From one of the values, so that the mean of a constant is exact.
    origin = float(values[rows.argmax()])
    mean = origin + float(shares @ (values - origin))
    return Linearised.one("mean", mean, shares * (values - mean))


def _lowest_mean(y: FloatArray, rows: BoolArray, kept: Linearised, cohort: Cohort) -> Linearised:
    """Return the mean of the lowest outcomes, which are a share ``kept`` of these rows.

    It is the cut plus the mean shortfall below the cut, which splits a tied value exactly.
    At the right cut that sum is stationary, so the cut's own error does not enter.
    """
    order = np.flatnonzero(rows)[np.argsort(y[rows])]
    reached = np.cumsum(cohort.weights[order]) / (cohort.weights @ rows)
    cut = y[order[min(int(reached.searchsorted(kept.value - 1e-12)), len(order) - 1)]]
    return _mean(np.minimum(y - cut, 0), rows, cohort) / kept + cut


def _trimming_bounds(y: FloatArray, treated: BoolArray, cohort: Cohort) -> list[Linearised]:
    """Bound the effect among those who would survive in either arm (Lee, 2009).

    Under monotonicity, they are all the survivors of the arm with fewer, and an unknown
    part of the other's: at worst its lowest or its highest outcomes.
    """
    survival = [_mean(cohort.alive, arm, cohort) for arm in (treated, ~treated)]
    trim_treated = survival[0].value >= survival[1].value
    more, fewer = survival if trim_treated else survival[::-1]
    measured = cohort.alive & cohort.analysed
    trimmed = measured & (treated == trim_treated)
    whole = _mean(y, measured & ~trimmed, cohort)
    low = _lowest_mean(y, trimmed, fewer / more, cohort)
    high = -_lowest_mean(-y, trimmed, fewer / more, cohort)
    return [low - whole, high - whole] if trim_treated else [whole - high, whole - low]


def _of_one_fit(analysis: Analysis, fit: Fit) -> Estimate:
    cohort = fit.cohort
    y = np.zeros(len(cohort.alive))
    y[cohort.analysed] = fit.units.outcome
    treated = cohort.reference == bool(analysis.study.a_d)
    entries = [
        _mean(values, treated & rows, cohort) - _mean(values, ~treated & rows, cohort)
        for values, rows in ((cohort.alive, True), (y, cohort.alive & cohort.analysed))
    ]
    unknown = Linearised.unknown("unknown", len(y))
    if analysis.study.randomized:
        entries += [*_trimming_bounds(y, treated, cohort), entries[0]]
    else:
        entries += [unknown, unknown, cohort.survival_effect or unknown]
    return Sampling.of(cohort).estimate(Linearised.stack(*entries))


def other_estimands(analysis: Analysis) -> Estimate:
    """Return the entries of ``OTHER_ESTIMANDS``, treated less control."""
    return pool_imputations([_of_one_fit(analysis, fit) for fit in analysis.fits])
