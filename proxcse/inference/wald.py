"""A vector of estimates, with its Wald intervals and tests.

They rest on the estimator's asymptotic normality, which is the paper's Theorem 5.3.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.linearised import Linearised
from ..core.options import check_alpha
from ..estimator.bell_mccaffrey import satterthwaite_df
from ..estimator.variance import Sampling
from .widening import Widening

# Beyond this, Student's t is the normal, and SciPy's t and F functions are unreliable.
_LARGEST_DF = 1e8


def t_quantile(df: FloatArray, level: FloatArray | float) -> FloatArray:
    """Return quantiles of Student's t, or of the normal where ``df`` is infinite."""
    normal = np.isinf(df)
    return np.where(normal, special.ndtri(level), special.stdtrit(np.where(normal, 1, df), level))


def _two_sided(statistics: FloatArray, df: FloatArray) -> FloatArray:
    lower, normal = -np.abs(statistics), np.isinf(df)
    return 2 * np.where(normal, special.ndtr(lower), special.stdtr(np.where(normal, 1, df), lower))


@dataclass(frozen=True)
class JointTest:
    """A Wald statistic, and the F that goes with it on ``rank`` and ``df`` degrees of freedom."""

    statistic: float
    rank: int
    f: float
    df: float

    @property
    def pvalue(self) -> float:
        """The upper tail: of the chi-square if ``df`` is infinite."""
        if np.isinf(self.df):
            return float(special.chdtrc(self.rank, self.statistic))
        return float(special.fdtrc(self.rank, self.df, self.f))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A vector of estimates with its uncertainty.

    ``contributions`` has one row per unit. ``between`` is the part of
    ``covariance`` that comes from imputing ``n_imputations`` times. With
    ``groups``, the degrees of freedom allow for their number and sizes, unless
    there are no ``small_sample_terms``.

    ``weak`` has the positions of the estimates that rest on weak proxies. ``widenings`` has, by
    position, what makes an interval and a p-value hold whatever the proxies' strength.
    """

    values: FloatArray
    covariance: FloatArray
    contributions: FloatArray
    between: FloatArray
    n_imputations: int = 1
    groups: IntArray | None = None
    small_sample_terms: bool = True
    weak: frozenset[int] = frozenset()
    widenings: Mapping[int, Widening] = field(default_factory=dict)

    @classmethod
    def sampled(cls, linearised: Linearised, sampling: Sampling) -> Estimate:
        """Return the estimates of one data set, with their uncertainty."""
        errors = sampling.errors(linearised.contributions)
        covariance = sampling.covariance_of_errors(errors)
        return cls(
            linearised.values,
            covariance,
            errors,
            between=np.zeros_like(covariance),
            groups=sampling.groups,
            small_sample_terms=sampling.small_sample_terms,
        )

    @property
    def clusters(self) -> IntArray | None:
        """The groups, if the degrees of freedom allow for them."""
        return self.groups if self.small_sample_terms else None

    def transform(self, matrix: FloatArray, offset: FloatArray | float = 0.0) -> Estimate:
        """Return the estimate of ``matrix @ values - offset``."""

        def apply(values: FloatArray) -> FloatArray:
            # An undefined entry must not spread through a coefficient of zero.
            undefined = np.isnan(values)
            if not undefined.any():
                return np.asarray(values @ matrix.T)
            return np.where(undefined @ (matrix.T != 0), np.nan, np.nan_to_num(values) @ matrix.T)

        values, with_old = apply(self.values) - offset, apply(self.covariance)
        covariance = apply(with_old.T)
        widenings = {}
        for old, widening in self.widenings.items():
            # However it is written, as psi_1 - psi_0 is, a multiple of cse varies with it alone.
            scales = with_old[old] / self.covariance[old, old]
            explained = scales * with_old[old]
            for new in np.flatnonzero(np.abs(np.diag(covariance) - explained) < 1e-9 * explained):
                shift = values[new] - scales[new] * self.values[old]
                widenings[int(new)] = widening.moved(scales[new], shift)
        return replace(
            self,
            values=values,
            covariance=covariance,
            contributions=apply(self.contributions),
            between=apply(apply(self.between).T),
            weak=frozenset(np.flatnonzero(matrix[:, sorted(self.weak)].any(axis=1)).tolist()),
            widenings=widenings,
        )

    def as_usual(self) -> Estimate:
        """Return the same estimates with Wald's intervals and p-values."""
        return replace(self, widenings={})

    @property
    def too_narrow(self) -> BoolArray:
        """Which intervals may be too narrow: they rest on weak proxies, and nothing widens them."""
        return np.isin(np.arange(len(self.values)), list(self.weak - self.widenings.keys()))

    @property
    def se(self) -> FloatArray:
        """Standard errors."""
        return np.asarray(np.sqrt(np.maximum(np.diag(self.covariance), 0.0)))

    @property
    def _between_share(self) -> FloatArray:
        """The share of each variance that is due to missing values."""
        total = np.diag(self.covariance)
        return np.asarray(
            np.divide(np.diag(self.between), total, out=np.zeros(len(total)), where=total > 0)
        )

    @cached_property
    def _complete_df(self) -> FloatArray:
        """The degrees of freedom without missing values.

        They are infinite, or with clusters those of Bell and McCaffrey (2002).
        """
        if self.clusters is None:
            return np.full(len(self.values), np.inf)
        return np.array([satterthwaite_df(each, self.clusters) for each in self.contributions.T])

    @property
    def df(self) -> FloatArray:
        """The degrees of freedom of Barnard and Rubin (1999). All tests take them from here.

        With m imputations, their share s of the variance, and v degrees of freedom without gaps,

            1 / df = s^2 / (m - 1) + 1 / v_observed,    v_observed = v (1 - s) (v + 1) / (v + 3).
        """
        share = self._between_share
        inverse = share**2 / max(self.n_imputations - 1, 1)
        observed = self._complete_df
        if self.n_imputations > 1:
            observed = observed * (1 - 2 / (observed + 3)) * np.maximum(1 - share, 1e-3)
        inverse = inverse + 1 / observed
        finite = inverse > 1 / _LARGEST_DF
        return np.asarray(np.divide(1, inverse, out=np.full(len(share), np.inf), where=finite))

    @property
    def missing_information(self) -> FloatArray:
        """The fraction of missing information of Rubin (1987), which allows for few imputations.

        It is s + (1 - s) 2 / (df + 3), where df = (m - 1) / s^2.
        """
        share = self._between_share
        if not self.small_sample_terms:
            return share
        # Rubin's own degrees of freedom, so that clusters alone add no missing information.
        extra = 2 * share**2 / (max(self.n_imputations - 1, 1) + 3 * share**2)
        return np.asarray(share + (1 - share) * extra)

    @property
    def monte_carlo_error(self) -> FloatArray:
        """The standard error that comes from drawing finitely many imputations."""
        return np.asarray(np.sqrt(np.maximum(np.diag(self.between), 0) / (self.n_imputations + 1)))

    @property
    def uses_t(self) -> bool:
        """Whether tests and intervals use Student's t."""
        return self.n_imputations > 1 or self.clusters is not None

    @property
    def statistics(self) -> FloatArray:
        """Estimates over standard errors; NaN for a quantity that is known exactly."""
        exact = self.se <= 1e-13 * np.abs(self.values)
        return np.asarray(self.values / np.where(exact, np.nan, self.se))

    @property
    def pvalues(self) -> FloatArray:
        """Two-sided p-values against zero."""
        pvalues = _two_sided(self.statistics, self.df)
        for row, widening in self.widenings.items():
            stretched = _two_sided(self.statistics / widening.stretch, self.df)[row]
            pvalues[row] = widening.pvalue(self.values[row], pvalues[row], stretched)
        return pvalues

    def interval(self, alpha: float) -> FloatArray:
        """Return confidence limits, one row per estimate."""
        check_alpha(alpha)
        return self.limits(np.outer(t_quantile(self.df, 1 - alpha / 2), [-1, 1]), alpha)

    def limits(self, critical: FloatArray, alpha: float) -> FloatArray:
        """Return limits from a pair of critical values for each estimate, at the level alpha."""
        limits = np.asarray(self.values[:, None] + critical * self.se[:, None])
        for row, widening in self.widenings.items():
            limits[row] = widening.limits(self.values[row], limits[row], alpha)
        return limits

    def joint_test(self) -> JointTest:
        """Return the Wald test that all are zero."""
        if not np.isfinite(self.covariance).all() or np.isnan(self.statistics).any():
            return JointTest(np.nan, len(self.values), np.nan, np.inf)
        correlation = self.covariance / np.outer(self.se, self.se)
        spreads, axes = np.linalg.eigh(correlation)
        free = spreads > 1e-10
        rotated = axes.T @ self.statistics
        if np.abs(rotated[~free]).max(initial=0.0) > 1e-3:
            if self.clusters is not None and self.clusters.max() + 1 < len(self.values):
                return JointTest(np.nan, len(self.values), np.nan, np.inf)
            raise ValueError(
                "The hypotheses contradict each other, since cse = psi_1 - psi_0. Drop one."
            )
        statistic = float((rotated[free] ** 2 / spreads[free]).sum())
        rank = int(free.sum())
        if self.clusters is None or np.isinf(self.df).all():
            return JointTest(statistic, rank, statistic / rank, float(self.df.min()))
        # A covariance from few clusters has a noisy inverse, as in T-squared (Hotelling, 1931).
        typical = float(1 / np.mean(1 / self.df))
        left = typical - rank + 1
        if left < 1:
            return JointTest(statistic, rank, np.nan, np.nan)
        return JointTest(statistic, rank, statistic / rank * left / typical, left)
