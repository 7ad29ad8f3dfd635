"""Every reported estimate, as a function of an analysis' scores."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.linalg import cluster_totals
from ..core.linearised import Label, Linearised
from ..core.memo import remembered
from ..core.records import PARAMETERS, Analysis, Fit
from ..core.removed import kept, recall
from ..estimator.identification import IDENTIFICATION_FORMULAS
from ..estimator.influence_function import ALIVE, BASE
from ..estimator.ratios import effect, effect_sign, parameter_map, ratios
from ..estimator.variance import Sampling
from .pooling import median_adjusted, pool_imputations, rubins_rules, with_first_from_all
from .wald import Estimate
from .weak_proxies import resting_on_proxies, widening_for

# One repeat's position, or all of them for their average.
Repeats = int | slice
Statistic = Callable[[int, Repeats], Linearised]


def _averaged(values: FloatArray, repeats: Repeats) -> FloatArray:
    """Reduce the axes (repeat, row, score) to (row, score)."""
    # A comparator with fewer repeats is cycled, to pair it with each of the others.
    if isinstance(repeats, int):
        return np.asarray(values[repeats % len(values)])
    return np.asarray(values[0] if len(values) == 1 else values.mean(axis=0))


@remembered
def _samplings(analysis: Analysis) -> list[Sampling]:
    small_sample_terms = analysis.method.small_sample_terms
    return [Sampling(fit.units, fit.trial, small_sample_terms) for fit in analysis.fits]


def robust_ratios(analysis: Analysis, m: int, repeats: Repeats) -> Linearised:
    """Return ``cse``, ``psi_same`` and ``survival`` in imputation m."""
    fit = analysis.fits[m]
    corrections = None if fit.corrections is None else _averaged(fit.corrections, repeats)
    return ratios(
        _averaged(fit.scores, repeats), corrections, fit.units.weights, analysis.study.a_d
    )


def _single(analysis: Analysis, statistic: Statistic, m: int, repeats: Repeats) -> Estimate:
    return Estimate.sampled(statistic(m, repeats), _samplings(analysis)[m])


def _reported_ratios(analysis: Analysis, m: int, repeats: Repeats) -> Estimate:
    """Return the ratios, with ``survival`` from all the rows whose event is known.

    Only a survivor can lack an outcome, so the analysed rows' own survival is too low. The
    covariances come from both estimates' errors on the rows and clusters that they share.
    """
    fit = analysis.fits[m]
    own = _single(analysis, partial(robust_ratios, analysis), m, repeats)
    if fit.cohort.survival is None:
        return own
    survival = Estimate.sampled(
        fit.cohort.survival, Sampling(fit.cohort, fit.cohort.trial or fit.trial)
    )
    # With a trial, the errors of both are on all its rows already.
    shared = fit.cohort.analysed if fit.trial is None else slice(None)
    errors = np.zeros((len(survival.contributions), len(own.values)))
    errors[shared], errors[:, -1:] = own.contributions, survival.contributions
    totals = cluster_totals(errors, survival.groups)
    covariance = own.covariance.copy()
    covariance[-1] = covariance[:, -1] = totals.T @ totals[:, -1]
    covariance[-1, -1] = survival.covariance[0, 0]
    values = np.append(own.values[:-1], survival.values)
    return replace(own, values=values, covariance=covariance, contributions=errors[shared])


def _by_imputation(
    analysis: Analysis, single: Callable[[int, Repeats], Estimate], only_checked: bool = False
) -> list[Estimate]:
    imputations = []
    for m, fit in enumerate(analysis.fits):
        if only_checked and not fit.checked:
            continue
        if analysis.method.aggregate == "median":
            imputations.append(median_adjusted([single(m, r) for r in range(len(fit.scores))]))
        else:
            imputations.append(single(m, slice(None)))
    return imputations


def _pooled(analysis: Analysis, statistic: Statistic) -> Estimate:
    return pool_imputations(_by_imputation(analysis, partial(_single, analysis, statistic)))


def _pooled_checks(analysis: Analysis, statistic: Statistic, to_parts: FloatArray) -> Estimate:
    """Pool a statistic of the checked imputations, with its cse from all of them.

    ``to_parts`` takes it to cse, followed by the parts that a few imputations can estimate.
    """
    single = partial(_single, analysis, statistic)
    few = pool_imputations(_by_imputation(analysis, single, only_checked=True))
    if few.n_imputations == len(analysis.fits):
        return few
    parts = with_first_from_all(few.transform(to_parts), parameters(analysis))
    return parts.transform(np.asarray(np.linalg.inv(to_parts)))


def pool_routes(analysis: Analysis, routes: Statistic, count: int, name: str) -> Estimate:
    """Return other estimates of cse, followed by the reported one. They are kept by name.

    Most of the noise of a few imputations is common to all, so those give only the gaps from cse.
    """

    def statistic(m: int, repeats: Repeats) -> Linearised:
        return routes(m, repeats).stack(robust_ratios(analysis, m, repeats)["cse"])

    *others, cse = np.eye(count + 1)
    to_parts = np.array([cse, *(each - cse for each in others)])
    return recall(analysis, name, partial(_pooled_checks, analysis, statistic, to_parts))


@kept("parameters")
def _pooled_ratios(analysis: Analysis) -> Estimate:
    return pool_imputations(_by_imputation(analysis, partial(_reported_ratios, analysis)))


def effects_by_imputation(analysis: Analysis) -> list[Estimate]:
    """Return cse in each completed data set."""

    def statistic(m: int, repeats: Repeats) -> Linearised:
        return robust_ratios(analysis, m, repeats)["cse"]

    return _by_imputation(analysis, partial(_single, analysis, statistic))


@remembered
def parameters(analysis: Analysis) -> Estimate:
    """Return cse, psi_1, psi_0 and survival, with the variance of the paper's Theorem 5.3."""
    combined = _pooled_ratios(analysis)
    estimate = resting_on_proxies(analysis, combined.transform(parameter_map(analysis.study.a_d)))
    if analysis.study.randomized:
        # The arm a_d shows its own mean and survival, without any proxy.
        shown = {PARAMETERS.index(f"psi_{analysis.study.a_d}"), PARAMETERS.index("survival")}
        estimate = replace(estimate, weak=estimate.weak - shown)
    widening = widening_for(analysis, float(estimate.df[0])) if estimate.se[0] > 0 else None
    return estimate if widening is None else replace(estimate, widenings={0: widening})


def as_estimates_of_cse(analysis: Analysis, estimate: Estimate, rows: Iterable[int]) -> Estimate:
    """Widen these rows as cse is. The weak-proxy set is for the effect, whatever estimates it."""
    widening = parameters(analysis).widenings.get(0)
    widenings = {row: widening for row in rows if widening is not None and estimate.se[row] > 0}
    return replace(resting_on_proxies(analysis, estimate), widenings=widenings)


def by_repeat(analysis: Analysis) -> list[Estimate]:
    """Return the parameters of each split alone, imputation by imputation."""
    to_parameters = parameter_map(analysis.study.a_d)
    return [
        _reported_ratios(analysis, m, r).transform(to_parameters)
        for m, fit in enumerate(analysis.fits)
        for r in range(len(fit.scores))
    ]


def difference(first: Analysis, second: Analysis) -> Estimate:
    """Return the first cse minus the second, from paired influence values.

    Against the comparator of the paper's section A.8.2, this is a test in the manner of Hausman
    (1978), except that neither estimator need be efficient.
    """

    def statistic(m: int, repeats: Repeats) -> Linearised:
        return robust_ratios(first, m, repeats)["cse"] - robust_ratios(second, m, repeats)["cse"]

    paired = recall(first, "difference", partial(_pooled, first, statistic))
    paired = resting_on_proxies(first, paired)
    # A median of differences is not the difference of the two reported medians.
    return replace(paired, values=parameters(first).values[:1] - parameters(second).values[:1])


@remembered
def companion_effects(analysis: Analysis) -> tuple[list[Label], Estimate]:
    """Return the companions that all checked fits have, and cse followed by their effects."""
    labels = in_every_fit([fit.companions for fit in analysis.checked_fits])

    def statistic(m: int, repeats: Repeats) -> Linearised:
        companions = analysis.fits[m].companions.select(labels)
        return robust_ratios(analysis, m, repeats)["cse"].stack(companions)

    pooled = partial(_pooled_checks, analysis, statistic, np.eye(1 + len(labels)))
    return labels, as_estimates_of_cse(analysis, recall(analysis, "companions", pooled), [0])


def in_every_fit(stored: Sequence[Linearised]) -> list[Label]:
    """Return the labels that all of these have."""
    return [label for label in stored[0].labels if all(label in each.labels for each in stored)]


def subgroup_effects(
    analysis: Analysis,
    codes: Sequence[IntArray],
    levels: Sequence[int],
    entries: Sequence[str] = ("cse",),
) -> Estimate:
    """Return cse, or other entries of ``ratios``, within some levels of each imputation's codes."""

    def statistic(m: int, repeats: Repeats) -> Linearised:
        fit = analysis.fits[m]
        scores = _averaged(fit.scores, repeats)
        corrections = None if fit.corrections is None else _averaged(fit.corrections, repeats)
        stand_in = 1.0
        if fit.subgroup_growth is not None:
            corrections, stand_in = None, fit.subgroup_growth

        def within(members: BoolArray) -> Linearised:
            weights = fit.units.weights * members
            own = ratios(scores, corrections, weights, analysis.study.a_d).select(entries)
            growth = _samplings(analysis)[m].growth_within(members) * stand_in
            return replace(own, contributions=(own.contributions.T * growth).T)

        return Linearised.stack(*(within(codes[m] == level) for level in levels))

    return resting_on_proxies(analysis, _pooled(analysis, statistic))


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


@kept("splits")
def split_effects(analysis: Analysis) -> FloatArray:
    """Return cse with the axes (imputation, repeat, identification row).

    The identification rows are the three identification formulas and the robust estimate.
    """
    return effect(np.array([_split_means(fit) for fit in analysis.fits]), analysis.study.a_d)


def monte_carlo_error(analysis: Analysis) -> float:
    """Return the SD of cse over seeds, from imputations or else repeats; NaN for one of each."""
    if len(analysis.fits) > 1:
        return float(parameters(analysis).monte_carlo_error[0])
    if len(analysis.fits[0].scores) == 1:
        return np.nan
    effects = split_effects(analysis)[0, :, -1]
    # A median of normal draws is noisier than their mean by the root of pi / 2.
    factor = np.sqrt(np.pi / 2) if analysis.method.aggregate == "median" else 1.0
    return float(factor * np.std(effects, ddof=1) / np.sqrt(len(effects)))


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


@kept("refit covariance")
def _refit_covariance(analysis: Analysis) -> FloatArray | None:
    refits = [fit.refits for fit in analysis.fits if fit.refits is not None]
    if len(refits) < len(analysis.fits):
        return None
    method = analysis.method
    a_d = analysis.study.a_d
    values = [aggregate_effects(_split_means(fit), method.aggregate, a_d) for fit in analysis.fits]
    return rubins_rules(np.array(values), np.array([np.cov(draws.T) for draws in refits]))[1]


def identification_rows(analysis: Analysis) -> Estimate:
    """Return cse by the three formulas of the paper's Theorem 4.1, and robustly (Theorem 5.1).

    Their joint covariance comes from the bootstrap refits if there are any, and else from the
    derivative through the bridges. It is NaN for a formula that has neither.
    """
    a_d = analysis.study.a_d

    labels = tuple(map(Label, IDENTIFICATION_FORMULAS))

    def formulas(m: int, repeats: Repeats) -> Linearised:
        fit = analysis.fits[m]
        contributions = np.full((len(fit.units.weights), len(labels)), np.nan)
        if fit.identification_contributions is not None:
            contributions = effect_sign(a_d) * fit.identification_contributions
        values = effect(_averaged(fit.identification_means, repeats), a_d)
        return Linearised(labels, values, contributions)

    reported = np.append(identification_estimates(analysis)[0], parameters(analysis).values[0])
    estimate = replace(pool_routes(analysis, formulas, len(labels), "formulas"), values=reported)
    refitted = _refit_covariance(analysis)
    if refitted is not None:
        estimate = replace(estimate, covariance=refitted)
    return as_estimates_of_cse(analysis, estimate, range(len(reported)))
