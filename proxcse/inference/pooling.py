"""Combining estimates over repeated splits, and over imputed data sets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import FloatArray
from .wald import Estimate

AGGREGATES = ("mean", "median")


def median_adjusted(repeats: Sequence[Estimate]) -> Estimate:
    """Apply the median adjustment of the paper's section A.6.2 (Chernozhukov and others, 2018).

    Each estimate is the repeats' median t, and its variance is the median of V_r + (t_r - t)^2.
    The correlations come from the mean matrix.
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


def rubins_rules(
    values: FloatArray, covariances: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the pooled values, their covariance and its part between imputations (Rubin, 1987).

    The covariance is mean(V_k) + (1 + 1 / m) B, where B is that of the m values themselves.

    ``values`` has the axes (imputation, estimate), and ``covariances`` has (imputation,
    estimate, estimate).
    """
    count = len(values)
    centre = values.mean(axis=0)
    deviations = values - centre
    between = deviations.T @ deviations * (1 + 1 / count) / max(count - 1, 1)
    return centre, covariances.mean(axis=0) + between, between


def relative_increase_in_variance(chi_squares: Sequence[float]) -> float:
    """Return the relative increase in variance, from one chi-square statistic per imputation.

    It is r = (1 + 1 / m) var(sqrt(chi-square)), as in Li, Meng, Raghunathan and Rubin (1991).
    """
    count = len(chi_squares)
    roots = np.sqrt(np.maximum(chi_squares, 0.0))
    return float((1 + 1 / count) * np.var(roots, ddof=1)) if count > 1 else 0.0


def pool_f(statistics: Sequence[float], df: float) -> float:
    """Combine one F statistic per imputation, as D2 of Li, Meng, Raghunathan and Rubin (1991).

    D2 = (mean(F) - r (m + 1) / (m - 1)) / (1 + r), where r is the relative increase in variance.
    Their plain mean would count the imputed values as evidence.
    """
    count = len(statistics)
    excess = relative_increase_in_variance([df * each for each in statistics])
    allowance = (count + 1) / max(count - 1, 1) * excess
    return max(float(np.mean(statistics)) - allowance, 0.0) / (1 + excess)


def pool_imputations(imputations: Sequence[Estimate]) -> Estimate:
    """Combine one estimate per imputed data set by Rubin's rules."""
    if len(imputations) == 1:
        return imputations[0]
    values, covariance, between = rubins_rules(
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


def with_first_from_all(few: Estimate, whole: Estimate) -> Estimate:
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
