"""Every reported estimate, as a function of an analysis' scores."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.records import Analysis, Fit, ReducedForm
from ..core.scores import ALIVE, BASE
from .pooling import Estimate, from_contributions, median_adjusted, pool_imputations, rubin
from .ratios import effect, parameter_map, ratios
from .weak import weak_set

# One repeat's position, or all of them for their average.
Repeats = int | slice
Statistic = Callable[[int, Repeats], tuple[FloatArray, FloatArray]]


def _averaged(values: FloatArray, repeats: Repeats) -> FloatArray:
    """Reduce the axes (repeat, row, score) to (row, score)."""
    # A comparator with fewer repeats is cycled, to pair it with each of the others.
    chosen: FloatArray = (
        values[repeats % len(values)] if isinstance(repeats, int) else values.mean(axis=0)
    )
    return chosen


def _ratios(fit: Fit, repeats: Repeats, a_d: int) -> tuple[FloatArray, FloatArray]:
    corrections = None if fit.corrections is None else _averaged(fit.corrections, repeats)
    return ratios(_averaged(fit.scores, repeats), corrections, fit.units.weights, a_d)


def _combine(analysis: Analysis, statistic: Statistic) -> Estimate:
    """Aggregate a statistic over repeats, then pool it over imputations."""
    imputations = []
    for m, fit in enumerate(analysis.fits):
        groups = fit.units.groups
        if analysis.method.aggregate == "median":
            repeats = [from_contributions(*statistic(m, r), groups) for r in range(len(fit.scores))]
            imputations.append(median_adjusted(repeats))
        else:
            imputations.append(from_contributions(*statistic(m, slice(None)), groups))
    return pool_imputations(imputations)


def parameters(analysis: Analysis) -> Estimate:
    """Return cse, psi_1, psi_0 and survival."""
    a_d = analysis.study.a_d
    return _combine(analysis, lambda m, r: _ratios(analysis.fits[m], r, a_d)).transform(
        parameter_map(a_d)
    )


def by_repeat(analysis: Analysis) -> list[Estimate]:
    """Return the parameters of each split alone, imputation by imputation."""
    a_d = analysis.study.a_d
    return [
        from_contributions(*_ratios(fit, r, a_d), fit.units.groups).transform(parameter_map(a_d))
        for fit in analysis.fits
        for r in range(len(fit.scores))
    ]


def difference(first: Analysis, second: Analysis) -> Estimate:
    """Return the first cse minus the second, from paired influence values."""

    def statistic(m: int, repeats: Repeats) -> tuple[FloatArray, FloatArray]:
        one, other = (_ratios(each.fits[m], repeats, first.study.a_d) for each in (first, second))
        return one[0][:1] - other[0][:1], one[1][:, :1] - other[1][:, :1]

    paired = _combine(first, statistic)
    # A median of differences is not the difference of the two reported medians.
    reported = parameters(first).values[0] - parameters(second).values[0]
    return paired.transform(np.eye(1), paired.values - reported)


def subgroup_effects(analysis: Analysis, codes: Sequence[IntArray], n_levels: int) -> Estimate:
    """Return cse within each level, given each imputation's level codes."""

    def statistic(m: int, repeats: Repeats) -> tuple[FloatArray, FloatArray]:
        fit = analysis.fits[m]
        scores = _averaged(fit.scores, repeats)
        levels = [
            ratios(scores, None, fit.units.weights * (codes[m] == level), analysis.study.a_d)
            for level in range(n_levels)
        ]
        contributions = np.column_stack([c[:, 0] for _, c in levels])
        if analysis.method.n_folds == 1:
            # In-sample residuals are too small by about their leverage, as in HC3.
            fitted = np.count_nonzero(fit.units.alive & ~fit.units.reference)
            contributions /= 1 - fit.bridge_fit["h1"].get("coefficients", 0) / fitted
        return np.array([v[0] for v, _ in levels]), contributions

    return _combine(analysis, statistic)


def over_repeats(values: FloatArray, aggregate: str) -> FloatArray:
    """Return the mean or median along the first axis."""
    return np.asarray(np.median(values, axis=0) if aggregate == "median" else values.mean(axis=0))


def aggregate_effects(means: FloatArray, aggregate: str, a_d: int) -> FloatArray:
    """Return cse from mean scores with the axes (repeat, identification row, score)."""
    if aggregate == "median":
        return over_repeats(effect(means, a_d), aggregate)
    return effect(over_repeats(means, aggregate), a_d)


def _split_means(fit: Fit) -> FloatArray:
    """Return mean scores with the axes (repeat, identification row, score)."""
    robust = fit.units.weights @ fit.scores / len(fit.units.weights)
    return np.concatenate([fit.identification_means, robust[:, None, :BASE]], axis=1)


def split_effects(analysis: Analysis) -> FloatArray:
    """Return cse with the axes (imputation, repeat, identification row).

    The identification rows are the three identification formulas and the robust estimate.
    """
    return effect(np.array([_split_means(fit) for fit in analysis.fits]), analysis.study.a_d)


def identification_estimates(analysis: Analysis) -> tuple[FloatArray, FloatArray]:
    """Return each identification formula's cse and its denominator."""
    method = analysis.method
    a_d = analysis.study.a_d
    effects = [
        aggregate_effects(fit.identification_means, method.aggregate, a_d) for fit in analysis.fits
    ]
    survival = [
        over_repeats(fit.identification_means[..., ALIVE], method.aggregate)
        for fit in analysis.fits
    ]
    return np.mean(effects, axis=0), np.mean(survival, axis=0)


def refit_errors(analysis: Analysis) -> FloatArray | None:
    """Return bootstrap standard errors of all pairwise differences of the four rows.

    The diagonal holds each row's own standard error.
    """
    refits = [fit.refits for fit in analysis.fits if fit.refits is not None]
    if len(refits) < len(analysis.fits):
        return None
    method = analysis.method
    a_d = analysis.study.a_d
    values = [aggregate_effects(_split_means(fit), method.aggregate, a_d) for fit in analysis.fits]
    covariance = rubin(np.array(values), np.array([np.cov(draws.T) for draws in refits]))[1]
    own = np.diag(covariance)
    return np.asarray(np.sqrt(np.maximum(own + own[:, None] - 2 * covariance, 0.0) + np.diag(own)))


def weak_interval(analysis: Analysis, alpha: float) -> tuple[float, float]:
    """Return the limits of the weak-proxy-robust set for cse."""
    if not (analysis.study.randomized and analysis.method.proximal):
        raise ValueError(
            "method='weak' is for the proximal estimate of a randomized design. If treatment "
            "was randomized, pass design='randomized'; otherwise use method='wald'."
        )
    forms = [fit.reduced_form for fit in analysis.fits if fit.reduced_form is not None]
    if len(forms) < len(analysis.fits):
        raise ValueError(
            "method='weak' needs Z to vary among the survivors of the arm that is not a_d, at "
            "least two of them per column, and under ten columns in each proxy. Use fewer columns."
        )
    values, covariance, _ = rubin(
        np.array([form.estimate.ravel() for form in forms]),
        np.array([form.covariance for form in forms]),
    )
    lower, upper = weak_set(ReducedForm(values.reshape(forms[0].estimate.shape), covariance), alpha)
    return (-upper, -lower) if analysis.study.a_d else (lower, upper)
