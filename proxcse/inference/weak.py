"""A confidence set for cse that holds however weak the proxies are.

It collects the effects for which some slopes of the bridges on W pass an Anderson-Rubin
(Stock and Wright, 2000) test of the equations in ``reduced_form``.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from ..core.arrays import FloatArray
from ..core.caveats import Caveat
from ..core.records import Analysis, Feature, ReducedForm
from .bounds import bounds_interval, effect_bounds
from .estimates import parameters
from .pooling import rubin

_SEARCH_POINTS = 4000


def weak_interval(analysis: Analysis, alpha: float) -> tuple[float, float]:
    """Return the limits of the weak-proxy-robust set for cse."""
    randomized = analysis.study.randomized
    if not analysis.method.proximal:
        raise ValueError("method='weak' is for the proximal estimate, and not the comparator.")
    analysis.require(Feature.WEAK_SET)
    if not analysis.study.needs_proxies:
        # The arms differ by chance alone, and the slopes on W bear on nothing but precision.
        limits = parameters(analysis).interval(alpha)[0]
        if not analysis.is_adjusted:
            limits = bounds_interval(effect_bounds(analysis)[0], alpha)
        return float(limits[0]), float(limits[1])
    df = np.inf if analysis.gaps.is_first_release else float(parameters(analysis).df[0])
    lower, upper = weak_set(pooled_form(analysis), alpha, randomized, df)
    return (-upper, -lower) if analysis.study.a_d else (lower, upper)


def allowed_terms(analysis: Analysis) -> str:
    """Say what the set takes the outcome bridges to be linear in."""
    if analysis.gaps.is_first_release:
        return "W and in the covariates"
    return "W (or, if skewed, its normal scores), the covariates and their chosen terms"


def weak_set_doubts(analysis: Analysis, lower: float, upper: float) -> list[Caveat]:
    """Say when the set allows for terms that a linear outcome bridge of the fit lacks."""
    if set(analysis.method.linear) <= {"q0", "q1"} or not analysis.study.needs_proxies:
        return []
    terms = dict.fromkeys(term for fit in analysis.fits for term in fit.weak_terms)
    if terms:
        return [
            Caveat.fact(
                "weak set adds terms",
                f"The weak-proxy set allows for {', '.join(terms)}, which the data call for and"
                " this linear fit lacks. So it need not contain the fit's estimate.",
                "Add such terms to the formula, or use the default backend.",
            )
        ]
    estimate = parameters(analysis).values[0]
    if not analysis.gaps.is_first_release and (estimate < lower or estimate > upper):
        return [
            Caveat.fact(
                "weak set excludes estimate",
                "The weak-proxy set excludes this linear fit's estimate. The set tames outlying"
                " values and can add terms, and the fit does neither.",
                "See diagnostics.influential, or use the default backend.",
            )
        ]
    return []


def pooled_form(analysis: Analysis) -> ReducedForm:
    """Return the reduced form over all imputations, or raise ValueError if there is none."""
    forms = [fit.reduced_form for fit in analysis.fits if fit.reduced_form is not None]
    if len(forms) < len(analysis.fits):
        raise ValueError(
            "method='weak' needs every column of Z to vary, with at least two rows per column of"
            " the model, among the survivors of the arm that is not a_d and, outside a trial, in"
            " arm a_d. It takes up to five columns in each proxy. Use fewer columns."
        )
    if len({form.estimate.shape for form in forms}) > 1:
        raise ValueError(
            "method='weak' needs the same columns of W and Z in every imputation, and some lack a"
            " level. Merge rare levels."
        )
    curved = [fit.curved_form for fit in analysis.fits if fit.curved_form is not None]
    # Imputations can be pooled only if they have the same equations.
    if len(curved) == len(forms) and len({form.estimate.shape for form in curved}) == 1:
        forms = curved
    values, covariance, _ = rubin(
        np.array([form.estimate.ravel() for form in forms]),
        np.array([form.covariance for form in forms]),
    )
    return ReducedForm(values.reshape(forms[0].estimate.shape), covariance)


class MomentTest:
    """The test as a function of theta = (1, -slopes), up to a common factor."""

    def __init__(self, form: ReducedForm, randomized: bool) -> None:
        self.estimate = form.estimate
        # (moment, entry, moment, entry)
        self.covariance = form.covariance.reshape(form.estimate.shape * 2)
        if randomized:
            self.estimate = np.column_stack([form.estimate, np.eye(len(form.estimate))[-1]])
            self.covariance = np.pad(self.covariance, ((0, 0), (0, 1), (0, 0), (0, 1)))

    def noise(self, thetas: FloatArray) -> FloatArray:
        """Return the moments' covariance, as (candidate, moment, moment).

        Given the slopes, the effect is known well enough to fix it at its estimate here.
        """
        effects = thetas @ self.estimate[-1, :-1] / self.estimate[-1, -1]
        whole = np.column_stack([thetas, -effects])
        # (candidate, moment, entry, moment)
        half = np.tensordot(whole, self.covariance, axes=(1, 3))
        return np.asarray(np.einsum("niaj,na->nij", half, whole))

    def __call__(self, thetas: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the least statistic over the effect, where that is, and its variance."""
        noise = self.noise(thetas)
        units = np.sqrt(np.maximum(np.einsum("nii->ni", noise), 1e-300))
        precision = np.linalg.pinv(noise / units[:, :, None] / units[:, None], hermitian=True)
        moments = thetas @ self.estimate[:, :-1].T / units
        by_effect = self.estimate[:, -1] / units

        def product(left: FloatArray, right: FloatArray) -> FloatArray:
            return np.asarray(np.einsum("ni,nij,nj->n", left, precision, right))

        variance = 1 / product(by_effect, by_effect)
        centre = product(by_effect, moments) * variance
        left = moments - centre[:, None] * by_effect
        return product(left, left), centre, variance


def _minimise(
    objective: Callable[[FloatArray], FloatArray], candidates: FloatArray
) -> tuple[FloatArray, float]:
    """Polish the best of many candidates; the objective takes one per row."""
    found = optimize.minimize(
        lambda point: objective(point[None])[0],
        candidates[objective(candidates).argmin()],
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": np.inf},
    )
    return found.x, float(found.fun)


def _passes_at_infinity(
    test: MomentTest, directions: FloatArray, units: FloatArray, critical: float
) -> bool:
    """Say whether the last slopes, as many as ``directions`` has columns, can be infinite."""
    n_free = directions.shape[1]

    def statistic(points: FloatArray) -> FloatArray:
        finite = np.zeros((len(points), 1 + len(units) - n_free))
        return test(np.column_stack([finite, points / units[-n_free:]]))[0]

    if n_free == 1:
        return bool(statistic(np.ones((1, 1)))[0] <= critical)
    return _minimise(statistic, directions)[1] <= critical


def weak_set(
    form: ReducedForm, alpha: float, randomized: bool = True, df: float = np.inf
) -> tuple[float, float]:
    """Return the least and greatest value in the set: NaN if it is empty.

    ``df`` are the degrees of freedom of the covariance.
    """
    test = MomentTest(form, randomized)
    n_slopes = test.estimate.shape[1] - 2
    n_spare = len(test.estimate) - n_slopes
    if n_spare < 1:
        return -np.inf, np.inf
    critical = special.chdtri(n_spare, alpha)
    if np.isfinite(df):
        critical = n_spare * special.fdtri(n_spare, df, 1 - alpha)
    rng = np.random.default_rng(0)
    directions = rng.standard_normal((_SEARCH_POINTS, n_slopes))
    units = np.sqrt(np.einsum("iaia->a", test.covariance[:-1, 1:-1, :-1, 1:-1]))

    # The set is unbounded if infinite slopes pass: all of them, or the second bridge's alone.
    for n_free in {n_slopes, n_slopes if randomized else n_slopes // 2}:
        if _passes_at_infinity(test, directions[:, :n_free], units, critical):
            return -np.inf, np.inf

    # Search around the slopes' estimates in units of their errors, with heavy tails.
    scales = np.append(units, 1.0)
    solver = (np.linalg.pinv(test.estimate[:, 1:] / scales) / scales[:, None])[:n_slopes]
    theta = np.append(1.0, -solver @ test.estimate[:, 0])
    axes, spreads, _ = np.linalg.svd(solver * units[:, None] @ _root(test.noise(theta[None])[0]))
    steps = axes * spreads / units[:, None]

    def at(points: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        return test(theta - np.column_stack([np.zeros(len(points)), points @ steps.T]))

    candidates = directions / np.abs(rng.standard_normal((_SEARCH_POINTS, 1)))
    best, least = _minimise(lambda points: at(points)[0], candidates)
    if least > critical:
        return np.nan, np.nan

    def extreme(side: float) -> float:
        def reach(points: FloatArray) -> FloatArray:
            statistic, centre, variance = at(points)
            half = np.sqrt(np.maximum((critical - statistic) * variance, 0.0))
            return np.where(statistic <= critical, -side * centre - half, np.finfo(float).max / 4)

        return -side * _minimise(reach, np.vstack([best, candidates]))[1]

    return extreme(-1.0), extreme(1.0)


def _root(covariance: FloatArray) -> FloatArray:
    sizes, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(sizes, 0.0)))
