"""The paper's table of partial correlations between W and Z."""

from __future__ import annotations

from itertools import combinations, product
from math import comb
from typing import Any

import numpy as np
from scipy import special

from ..core.linalg import Scaling, thinned
from ..core.sample import Sample
from .adjust import residualise

_MOST_ROWS = 20_000
_MOST_TERMS = 300
_MOST_COLUMNS = 3
_ROWS_PER_TERM = 5


def partial_correlations(sample: Sample) -> dict[str, dict[str, Any]]:
    """Correlate W and Z given the baseline covariates' interactions up to order 3.

    An order with too many terms for the rows is left out. The p-values assume
    independent rows of equal weight, and are NaN otherwise.
    """
    from scipy import stats

    rows = thinned(len(sample), _MOST_ROWS)
    baseline = sample.columns(("X0",), rows)
    x = Scaling.of(baseline)(baseline)
    proxies = sample.columns(("W", "Z"), rows)
    proxies = Scaling.of(proxies)(proxies)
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
        residuals, n_fitted = residualise(proxies, terms, sample.weights[rows])
        residuals = residuals.round(10)
        df = len(rows) - n_fitted - 1
        for i, j in pairs:
            w = residuals[:, i]
            z = residuals[:, j]
            if df < 1 or not (np.ptp(w) and np.ptp(z)):
                continue
            row: dict[str, Any] = {"W": names[i], "Z": names[j], "order": order}
            kendall = stats.kendalltau(w, z, method="asymptotic")
            # Fitting the covariates leaves fewer effective rows than the rank test counts.
            kendall_z = special.ndtri(kendall.pvalue / 2) * np.sqrt(df / (len(rows) - 2))
            for name, value, pvalue in (
                ("pearson", *_t_test(np.corrcoef(w, z)[0, 1], df)),
                ("kendall", kendall.statistic, 2 * special.ndtr(kendall_z)),
                ("spearman", *_t_test(np.corrcoef(stats.rankdata(w), stats.rankdata(z))[0, 1], df)),
            ):
                row |= {name: float(value), f"{name}_p": float(pvalue) if plain else np.nan}
            table[str(len(table))] = row
    return table


def _t_test(correlation: float, df: int) -> tuple[float, float]:
    statistic = abs(correlation) * np.sqrt(df / max(1 - correlation**2, 1e-300))
    return correlation, 2 * special.stdtr(df, -statistic)
