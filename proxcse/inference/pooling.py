"""Combining repeats (mean or median rule) and imputations (Rubin's rules)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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

AGGREGATES = ("mean", "median")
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
        """The degrees of freedom without missing values: infinite unless clustered."""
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
        """Rubin's fraction of missing information, which allows for few imputations.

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
        # A covariance from few clusters has a noisy inverse, as in Hotelling's T-squared.
        typical = float(1 / np.mean(1 / self.df))
        left = typical - rank + 1
        if left < 1:
            return JointTest(statistic, rank, np.nan, np.nan)
        return JointTest(statistic, rank, statistic / rank * left / typical, left)


def median_adjusted(repeats: Sequence[Estimate]) -> Estimate:
    """Apply the paper's rule to each entry; correlations come from the mean matrix.

    The estimate is the repeats' median t, and its variance is the median of V_r + (t_r - t)^2.
    """
    values = np.array([repeat.values for repeat in repeats])
    centre = np.median(values, axis=0)
    deviations = values - centre
    # (repeat, estimate, estimate)
    matrices = (
        np.array([r.covariance for r in repeats]) + deviations[:, :, None] * deviations[:, None]
    )
    variances = np.median(np.diagonal(matrices, axis1=1, axis2=2), axis=0)
    mean = matrices.mean(axis=0)
    scale = np.sqrt(
        np.divide(variances, np.diag(mean), out=np.zeros(len(mean)), where=np.diag(mean) != 0)
    )
    contributions = np.mean([repeat.contributions for repeat in repeats], axis=0)
    covariance = mean * np.outer(scale, scale)
    return replace(repeats[0], values=centre, covariance=covariance, contributions=contributions)


def rubin(values: FloatArray, covariances: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the pooled values, their covariance and its between-imputation part.

    The covariance is mean(V_k) + (1 + 1 / m) B, where B is that of the m values themselves.

    ``values`` has the axes (imputation, estimate), and ``covariances`` has (imputation,
    estimate, estimate).
    """
    count = len(values)
    centre = values.mean(axis=0)
    deviations = values - centre
    between = deviations.T @ deviations * (1 + 1 / count) / max(count - 1, 1)
    return centre, covariances.mean(axis=0) + between, between


def excess_variance(chi_squares: Sequence[float]) -> float:
    """Return the relative increase in variance, from one chi-square statistic per imputation.

    It is r = (1 + 1 / m) var(sqrt(chi-square)).
    """
    count = len(chi_squares)
    roots = np.sqrt(np.maximum(chi_squares, 0.0))
    return float((1 + 1 / count) * np.var(roots, ddof=1)) if count > 1 else 0.0


def pool_f(statistics: Sequence[float], df: float) -> float:
    """Combine one F statistic per imputation, as D2 of Li, Meng, Raghunathan and Rubin (1991).

    D2 = (mean(F) - r (m + 1) / (m - 1)) / (1 + r), where r is the excess variance. Their plain mean
    would count the imputed values as evidence.
    """
    count = len(statistics)
    excess = excess_variance([df * each for each in statistics])
    allowance = (count + 1) / max(count - 1, 1) * excess
    return max(float(np.mean(statistics)) - allowance, 0.0) / (1 + excess)


def pool_imputations(imputations: Sequence[Estimate]) -> Estimate:
    """Combine one estimate per imputed data set by Rubin's rules."""
    if len(imputations) == 1:
        return imputations[0]
    values, covariance, between = rubin(
        np.array([each.values for each in imputations]),
        np.array([each.covariance for each in imputations]),
    )
    # Fits that the user pools may differ in the rows that they dropped. Those with the fewest
    # then stand for all in the contributions, which no standard error reads from here on.
    fewest = min(len(each.contributions) for each in imputations)
    alike = [each for each in imputations if len(each.contributions) == fewest]
    contributions = np.mean([each.contributions for each in alike], axis=0)
    return replace(
        alike[0],
        values=values,
        covariance=covariance,
        contributions=contributions,
        between=between,
        n_imputations=len(imputations),
    )


def anchored(few: Estimate, whole: Estimate) -> Estimate:
    """Put ``whole``, from all the imputations, in place of the first entry of one from a few.

    That entry keeps its correlations with the others, both within and between the imputations.
    """

    def rescaled(matrix: FloatArray, variance: float) -> FloatArray:
        factors = np.ones(len(matrix))
        factors[0] = np.sqrt(variance / matrix[0, 0]) if matrix[0, 0] > 0 else 0.0
        matrix = matrix * np.outer(factors, factors)
        matrix[0, 0] = variance
        return matrix

    between = rescaled(few.between, whole.between[0, 0])
    within = rescaled(few.covariance - few.between, (whole.covariance - whole.between)[0, 0])
    return replace(
        few,
        values=np.append(whole.values[0], few.values[1:]),
        covariance=within + between,
        contributions=np.column_stack([whole.contributions[:, 0], few.contributions[:, 1:]]),
        between=between,
        n_imputations=whole.n_imputations,
    )
