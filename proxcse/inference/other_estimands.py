"""The familiar comparisons of the arms, which answer other questions than cse does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import BoolArray, FloatArray
from ..core.records import Analysis, Cohort, Fit
from .clusters import share_factors
from .pooling import Estimate, from_contributions, pool_imputations

OTHER_ESTIMANDS = (
    "survival_difference",
    "survivors_only",
    "sace_lower",
    "sace_upper",
    "survival_effect",
)

# A value, and each row's contribution to its error.
_Linearised = tuple[float, FloatArray]


def _mean(values: FloatArray | BoolArray, rows: BoolArray, cohort: Cohort) -> _Linearised:
    shares = cohort.weights * rows / (cohort.weights @ rows)
    # From one of the values, so that the mean of a constant is exact.
    origin = float(values[rows.argmax()])
    mean = origin + float(shares @ (values - origin))
    return mean, shares * (values - mean)


def _less(first: _Linearised, second: _Linearised) -> _Linearised:
    return first[0] - second[0], first[1] - second[1]


def _lowest_mean(y: FloatArray, rows: BoolArray, kept: _Linearised, cohort: Cohort) -> _Linearised:
    """Return the mean of the lowest outcomes, which are a share ``kept`` of these rows.

    It is the cut plus the mean shortfall below the cut, which splits a tied value exactly.
    At the right cut that sum is stationary, so the cut's own error does not enter.
    """
    order = np.flatnonzero(rows)[np.argsort(y[rows])]
    reached = np.cumsum(cohort.weights[order]) / (cohort.weights @ rows)
    cut = y[order[min(int(reached.searchsorted(kept[0] - 1e-12)), len(order) - 1)]]
    shortfall, by_row = _mean(np.minimum(y - cut, 0), rows, cohort)
    return cut + shortfall / kept[0], (by_row - shortfall / kept[0] * kept[1]) / kept[0]


def _trimming_bounds(y: FloatArray, treated: BoolArray, cohort: Cohort) -> list[_Linearised]:
    """Bound the effect among those who would survive in either arm (Lee, 2009).

    Under monotonicity, they are all the survivors of the arm with fewer, and an unknown
    part of the other's: at worst its lowest or its highest outcomes.
    """
    survival = [_mean(cohort.alive, arm, cohort) for arm in (treated, ~treated)]
    trim_treated = survival[0][0] >= survival[1][0]
    more, fewer = survival if trim_treated else survival[::-1]
    share = fewer[0] / more[0]
    kept = (share, (fewer[1] - share * more[1]) / more[0])
    measured = cohort.alive & cohort.analysed
    trimmed = measured & (treated == trim_treated)
    whole = _mean(y, measured & ~trimmed, cohort)
    low = _lowest_mean(y, trimmed, kept, cohort)
    negated = _lowest_mean(-y, trimmed, kept, cohort)
    high = (-negated[0], -negated[1])
    if trim_treated:
        return [_less(low, whole), _less(high, whole)]
    return [_less(whole, high), _less(whole, low)]


def _of_one_fit(analysis: Analysis, fit: Fit) -> Estimate:
    cohort = fit.cohort
    y = np.zeros(len(cohort.alive))
    y[cohort.analysed] = fit.units.outcome
    treated = cohort.reference == bool(analysis.study.a_d)
    entries = [
        _less(_mean(values, treated & rows, cohort), _mean(values, ~treated & rows, cohort))
        for values, rows in ((cohort.alive, True), (y, cohort.alive & cohort.analysed))
    ]
    unknown = (np.nan, np.full(len(y), np.nan))
    adjusted = cohort.survival_effect
    if analysis.study.randomized:
        entries += [*_trimming_bounds(y, treated, cohort), entries[0]]
    elif adjusted is None or adjusted.contributions is None:
        entries += [unknown] * 3
    else:
        entries += [unknown, unknown, (adjusted.effect, adjusted.contributions)]
    values, by_entry = zip(*entries, strict=True)
    contributions = np.column_stack(by_entry)
    if cohort.groups is not None:
        contributions *= share_factors(cohort.groups, cohort.reference, cohort.weights)[:, None]
    return from_contributions(np.array(values), contributions, cohort.groups)


def other_estimands(analysis: Analysis) -> Estimate:
    """Return the entries of ``OTHER_ESTIMANDS``, treated less control."""
    by_fit = [_of_one_fit(analysis, fit) for fit in analysis.fits]
    if len({len(each.contributions) for each in by_fit}) > 1:
        # Pooled fits may differ in the rows that they dropped. From here on, contributions only
        # give the clusters' degrees of freedom, so those of the fewest rows can serve.
        by_fit.sort(key=lambda each: len(each.contributions))
        by_fit = [replace(each, contributions=by_fit[0].contributions) for each in by_fit]
    return pool_imputations(by_fit)
