"""Combining repeats (mean or median rule) and imputations (Rubin's rules)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..core.arrays import FloatArray, IntArray
from ..core.linalg import covariance_of_sum
from ..core.options import check_alpha

AGGREGATES = ("mean", "median")


@dataclass(frozen=True, eq=False)
class Estimate:
    """A vector of estimates with its uncertainty.

    ``contributions`` has one row per unit. ``between`` is the part of
    ``covariance`` that comes from imputing ``n_imputations`` times.
    """

    values: FloatArray
    covariance: FloatArray
    contributions: FloatArray
    between: FloatArray
    n_imputations: int = 1

    def transform(self, matrix: FloatArray, offset: FloatArray | float = 0.0) -> Estimate:
        """Return the estimate of ``matrix @ values - offset``."""

        def apply(values: FloatArray) -> FloatArray:
            # An undefined entry must not spread through a coefficient of zero.
            undefined = np.isnan(values)
            if not undefined.any():
                return np.asarray(values @ matrix.T)
            return np.where(undefined @ (matrix.T != 0), np.nan, np.nan_to_num(values) @ matrix.T)

        return replace(
            self,
            values=apply(self.values) - offset,
            covariance=apply(apply(self.covariance).T),
            contributions=apply(self.contributions),
            between=apply(apply(self.between).T),
        )

    @property
    def se(self) -> FloatArray:
        """Standard errors."""
        return np.asarray(np.sqrt(np.maximum(np.diag(self.covariance), 0.0)))

    @property
    def missing_information(self) -> FloatArray:
        """The share of each variance that is due to missing values."""
        total = np.diag(self.covariance)
        return np.asarray(
            np.divide(np.diag(self.between), total, out=np.zeros(len(total)), where=total > 0)
        )

    @property
    def df(self) -> FloatArray:
        """Rubin's degrees of freedom: infinite without imputation."""
        share = self.missing_information**2
        return np.asarray(
            np.divide(
                self.n_imputations - 1, share, out=np.full(len(share), np.inf), where=share > 0
            )
        )

    @property
    def statistics(self) -> FloatArray:
        """Estimates over standard errors; NaN for a quantity that is known exactly."""
        exact = self.se <= 1e-13 * np.abs(self.values)
        return np.asarray(self.values / np.where(exact, np.nan, self.se))

    @property
    def pvalues(self) -> FloatArray:
        """Two-sided p-values against zero."""
        return np.asarray(2 * special.stdtr(self.df, -np.abs(self.statistics)))

    def interval(self, alpha: float) -> FloatArray:
        """Return Wald limits, one row per estimate."""
        check_alpha(alpha)
        df = self.df
        level = 1 - alpha / 2
        critical = np.where(
            np.isinf(df), special.ndtri(level), special.stdtrit(np.minimum(df, 1e12), level)
        )
        return np.asarray(self.values[:, None] + np.outer(critical * self.se, [-1, 1]))

    def joint_test(self) -> tuple[float, int, float]:
        """Return the Wald statistic that all are zero, its rank and its p-value."""
        if not np.isfinite(self.covariance).all() or np.isnan(self.statistics).any():
            return np.nan, len(self.values), np.nan
        correlation = self.covariance / np.outer(self.se, self.se)
        spreads, axes = np.linalg.eigh(correlation)
        free = spreads > 1e-10
        rotated = axes.T @ self.statistics
        if np.abs(rotated[~free]).max(initial=0.0) > 1e-3:
            raise ValueError(
                "The hypotheses contradict each other, since cse = psi_1 - psi_0. Drop one."
            )
        statistic = float((rotated[free] ** 2 / spreads[free]).sum())
        rank = int(free.sum())
        df = self.df.min()
        pvalue = (
            special.chdtrc(rank, statistic)
            if np.isinf(df)
            else special.fdtrc(rank, df, statistic / rank)
        )
        return statistic, rank, float(pvalue)


def from_contributions(
    values: FloatArray, contributions: FloatArray, groups: IntArray | None
) -> Estimate:
    """Return the estimate of a single split."""
    covariance = covariance_of_sum(contributions, groups)
    return Estimate(values, covariance, contributions, np.zeros_like(covariance))


def median_adjusted(repeats: Sequence[Estimate]) -> Estimate:
    """Apply the paper's rule to each entry; correlations come from the mean matrix."""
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
    return Estimate(centre, mean * np.outer(scale, scale), contributions, np.zeros_like(mean))


def rubin(values: FloatArray, covariances: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the pooled values, their covariance and its between-imputation part.

    ``values`` has the axes (imputation, estimate), and ``covariances`` has (imputation,
    estimate, estimate).
    """
    count = len(values)
    centre = values.mean(axis=0)
    deviations = values - centre
    between = deviations.T @ deviations * (1 + 1 / count) / max(count - 1, 1)
    return centre, covariances.mean(axis=0) + between, between


def pool_imputations(imputations: Sequence[Estimate]) -> Estimate:
    """Combine one estimate per imputed data set by Rubin's rules."""
    if len(imputations) == 1:
        return imputations[0]
    values, covariance, between = rubin(
        np.array([each.values for each in imputations]),
        np.array([each.covariance for each in imputations]),
    )
    contributions = np.mean([each.contributions for each in imputations], axis=0)
    return Estimate(values, covariance, contributions, between, len(imputations))
