"""A confidence set for cse that holds however weak the proxies are.

It collects the effects for which some slopes of the bridges on W pass a test of the equations in
``reduced_form``. The test is that of Anderson and Rubin (1949), in the form for any moments of
Stock and Wright (2000). The slopes are projected out, as in Dufour and Taamouti (2005).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import optimize, special

from ..core.arrays import FloatArray
from ..core.linalg import covariance_root
from ..core.records import Analysis, ReducedForm
from .pooling import rubins_rules

_SEARCH_POINTS = 4000
# For each candidate of the slopes: the least statistic, the effect that has it, and its variance.
_Tested = tuple[FloatArray, FloatArray, FloatArray]


def pooled_form(analysis: Analysis) -> ReducedForm:
    """Return the reduced form over all imputations, or raise ValueError if there is none."""
    forms = [fit.reduced_form for fit in analysis.fits if fit.reduced_form is not None]
    if len(forms) < len(analysis.fits):
        raise ValueError(
            "The weak-proxy set needs every column of Z to vary, with at least two rows per column"
            " of the model, among the survivors of the arm that is not a_d and, outside a trial, in"
            " arm a_d. It takes up to five columns in each proxy. Use fewer columns."
        )
    if len({form.estimate.shape for form in forms}) > 1:
        raise ValueError(
            "The weak-proxy set needs the same columns of W and Z in every imputation, and some"
            " lack a level. Merge rare levels."
        )
    curved = [fit.curved_form for fit in analysis.fits if fit.curved_form is not None]
    # Imputations can be pooled only if they have the same equations.
    if len(curved) == len(forms) and len({form.estimate.shape for form in curved}) == 1:
        forms = curved
    values, covariance, _ = rubins_rules(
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

    def __call__(self, thetas: FloatArray) -> _Tested:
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


class WeakProxySet:
    """The effects that pass the test, at any level. ``df`` are those of the form's covariance.

    Given the slopes, an effect's statistic is ``least + (effect - centre)^2 / variance``. So only
    the slopes are searched, from many random starts, of which the best is polished.
    """

    def __init__(self, form: ReducedForm, randomized: bool = True, df: float = np.inf) -> None:
        self._test = MomentTest(form, randomized)
        self._randomized, self._df = randomized, df
        self._n_slopes = self._test.estimate.shape[1] - 2
        self._n_spare = len(self._test.estimate) - self._n_slopes
        self._units = np.sqrt(np.einsum("iaia->a", self._test.covariance[:-1, 1:-1, :-1, 1:-1]))
        # Each table and plot asks again, and a search takes some hundredths of a second.
        self._limits: dict[float, tuple[float, float]] = {}
        self._pvalues: dict[tuple[float, float], float] = {}

    def limits(self, alpha: float) -> tuple[float, float]:
        """Return the least and greatest value in the set: NaN if it is empty."""
        if alpha not in self._limits:
            self._limits[alpha] = self._search_limits(alpha)
        return self._limits[alpha]

    def pvalue_beyond(self, effect: float, side: float) -> float:
        """Return the largest alpha whose upper limit (side 1), or lower (-1), reaches an effect."""
        if (effect, side) not in self._pvalues:
            self._pvalues[effect, side] = self._search_pvalue(effect, side)
        return self._pvalues[effect, side]

    def _search_pvalue(self, effect: float, side: float) -> float:
        if self._n_spare < 1:
            return 1.0

        def statistic(least: FloatArray, centre: FloatArray, variance: FloatArray) -> FloatArray:
            return least + np.maximum(side * (effect - centre), 0.0) ** 2 / variance

        smallest = min(self._minimise(statistic)[1], self._at_infinity)
        if np.isinf(self._df):
            return float(special.chdtrc(self._n_spare, smallest))
        return float(special.fdtrc(self._n_spare, self._df, smallest / self._n_spare))

    def _search_limits(self, alpha: float) -> tuple[float, float]:
        if self._n_spare < 1:
            return -np.inf, np.inf
        critical = special.chdtri(self._n_spare, alpha)
        if np.isfinite(self._df):
            critical = self._n_spare * special.fdtri(self._n_spare, self._df, 1 - alpha)
        if self._at_infinity <= critical:
            return -np.inf, np.inf
        best, smallest = self._minimise(lambda least, centre, variance: least)
        if smallest > critical:
            return np.nan, np.nan

        def extreme(side: float) -> float:
            def reach(least: FloatArray, centre: FloatArray, variance: FloatArray) -> FloatArray:
                half = np.sqrt(np.maximum((critical - least) * variance, 0.0))
                return np.where(least <= critical, -side * centre - half, np.finfo(float).max / 4)

            return -side * self._minimise(reach, otherwise=best)[1]

        return extreme(-1.0), extreme(1.0)

    @cached_property
    def _draws(self) -> tuple[FloatArray, FloatArray]:
        """Random directions, and starts along them whose distances have heavy tails."""
        rng = np.random.default_rng(0)
        directions = rng.standard_normal((_SEARCH_POINTS, self._n_slopes))
        return directions, directions / np.abs(rng.standard_normal((_SEARCH_POINTS, 1)))

    @cached_property
    def _at_infinity(self) -> float:
        """The least statistic of infinite slopes: all of them, or the second bridge's alone."""
        counts = {self._n_slopes, self._n_slopes if self._randomized else self._n_slopes // 2}
        return min(map(self._with_infinite_slopes, counts))

    def _with_infinite_slopes(self, count: int) -> float:
        def statistic(points: FloatArray) -> FloatArray:
            finite = np.zeros((len(points), 1 + self._n_slopes - count))
            return self._test(np.column_stack([finite, points / self._units[-count:]]))[0]

        if count == 1:
            return float(statistic(np.ones((1, 1)))[0])
        directions = self._draws[0][:, :count]
        return _polish(statistic, directions[statistic(directions).argmin()])[1]

    @cached_property
    def _axes(self) -> tuple[FloatArray, FloatArray]:
        """The estimate of theta, and steps of one standard error of the slopes."""
        estimate, units = self._test.estimate, self._units
        scales = np.append(units, 1.0)
        solver = (np.linalg.pinv(estimate[:, 1:] / scales) / scales[:, None])[: self._n_slopes]
        theta = np.append(1.0, -solver @ estimate[:, 0])
        errors = solver * units[:, None] @ covariance_root(self._test.noise(theta[None])[0])
        axes, spreads, _ = np.linalg.svd(errors)
        return theta, axes * spreads / units[:, None]

    def _at(self, points: FloatArray) -> _Tested:
        theta, steps = self._axes
        return self._test(theta - np.column_stack([np.zeros(len(points)), points @ steps.T]))

    @cached_property
    def _at_starts(self) -> _Tested:
        return self._at(self._draws[1])

    def _minimise(
        self, objective: Callable[..., FloatArray], otherwise: FloatArray | None = None
    ) -> tuple[FloatArray, float]:
        """Minimise a function of the test over the slopes, from one more start if it is better."""
        values = objective(*self._at_starts)
        start = self._draws[1][values.argmin()]
        if otherwise is not None and objective(*self._at(otherwise[None]))[0] <= values.min():
            start = otherwise
        return _polish(lambda points: objective(*self._at(points)), start)


def _polish(
    objective: Callable[[FloatArray], FloatArray], start: FloatArray
) -> tuple[FloatArray, float]:
    """Return a local minimum and its value. The objective takes one point per row."""
    found = optimize.minimize(
        lambda point: objective(point[None])[0],
        start,
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": np.inf},
    )
    return found.x, float(found.fun)
