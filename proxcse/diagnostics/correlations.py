"""The paper's table of partial correlations between W and Z."""

from __future__ import annotations

from itertools import combinations, product
from math import comb
from typing import Any

import numpy as np
from scipy import special

from ..core.arrays import FloatArray
from ..core.linalg import Scaling, residualise, thinned
from ..core.sample import Sample

_MOST_ROWS = 20_000
_MOST_TERMS = 300
_MOST_COLUMNS = 3
_ROWS_PER_TERM = 5
_HEAVY_TIE = 0.05


def partial_correlations(sample: Sample) -> dict[str, dict[str, Any]]:
    """Correlate W and Z given the baseline covariates' interactions up to order 3.

    An order with too many terms for the rows is left out. The p-values assume
    independent rows of equal weight, and are NaN otherwise.
    """
    rows = thinned(len(sample), _MOST_ROWS)
    baseline = sample.columns(("X0",), rows)
    x = Scaling.of(baseline)(baseline)
    proxies = sample.columns(("W", "Z"), rows)
    proxies = Scaling.of(proxies)(proxies)
    weights = sample.weights[rows]
    untied = _untied(proxies)
    names = sample.column_names(("W", "Z"))
    n_w = len(sample.names["W"])
    pairs = list(product(range(n_w)[:_MOST_COLUMNS], range(n_w, len(names))[:_MOST_COLUMNS]))
    plain = sample.groups is None and np.ptp(sample.weights) == 0
    table: dict[str, dict[str, Any]] = {}
    terms = x
    for order in (1, 2, 3):
        if order > 1:
            if terms.shape[1] + comb(x.shape[1], order) > min(
                _MOST_TERMS, len(rows) / _ROWS_PER_TERM
            ):
                break
            products = (
                x[:, list(chosen)].prod(axis=1) for chosen in combinations(range(x.shape[1]), order)
            )
            terms = np.column_stack([terms, *products])
        adjusted, n_fitted = residualise(np.hstack([proxies, untied]), terms, weights)
        residuals, to_rank = np.hsplit(adjusted.round(10), 2)
        df = len(rows) - n_fitted - 1
        for i, j in pairs:
            if df < 1 or not np.ptp(residuals[:, [i, j]], axis=0).all():
                continue
            row: dict[str, Any] = {"W": names[i], "Z": names[j], "order": order}
            ranks = np.column_stack([_mid_ranks(to_rank[:, k], weights) for k in (i, j)])
            for name, value, pvalue in (
                ("pearson", *_t_test(_correlation(residuals[:, [i, j]], weights), df)),
                ("kendall", *_kendall(to_rank[:, i], to_rank[:, j], weights, df)),
                ("spearman", *_t_test(_correlation(ranks, weights), df)),
            ):
                row |= {name: float(value), f"{name}_p": float(pvalue) if plain else np.nan}
            table[str(len(table))] = row
    return table


def _untied(proxies: FloatArray) -> FloatArray:
    """Replace a heavily tied column by its ranks, with ties broken by a fixed random draw.

    Otherwise the covariates would break the ties of both proxies alike, and so relate them.
    """
    rng = np.random.default_rng(0)
    untied = proxies.copy()
    for column in untied.T:
        counts = np.unique(column, return_counts=True)[1]
        if counts.max() > max(_HEAVY_TIE * len(column), 2):
            column[np.lexsort((rng.random(len(column)), column))] = np.linspace(-2, 2, len(column))
    return untied


def _correlation(pair: FloatArray, weights: FloatArray) -> float:
    covariance = np.cov(pair.T, aweights=weights)
    return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))


def _mid_ranks(values: FloatArray, weights: FloatArray) -> FloatArray:
    codes = np.unique(values, return_inverse=True)[1]
    masses = np.bincount(codes, weights)
    return np.asarray((np.cumsum(masses) - masses / 2)[codes])


def _kendall(w: FloatArray, z: FloatArray, weights: FloatArray, df: int) -> tuple[float, float]:
    from scipy import stats

    if np.ptp(weights) > 0:
        weighted = stats.weightedtau(w, z, False, weights.tolist().__getitem__, additive=False)
        return weighted.statistic, np.nan
    test = stats.kendalltau(w, z, method="asymptotic")
    # Fitting the covariates leaves fewer effective rows than the rank test counts.
    lower = special.ndtri(test.pvalue / 2) * np.sqrt(df / (len(w) - 2))
    return test.statistic, 2 * special.ndtr(lower)


def _t_test(correlation: float, df: int) -> tuple[float, float]:
    statistic = abs(correlation) * np.sqrt(df / max(1 - correlation**2, 1e-300))
    return correlation, 2 * special.stdtr(df, -statistic)
