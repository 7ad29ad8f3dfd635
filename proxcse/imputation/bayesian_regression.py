"""A draw from the posterior of a linear regression, with a random intercept for clusters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import BoolArray, FloatArray, IntArray, Positions
from ..core.linalg import pivoted_whitening

_FEWEST_RESIDUAL_DF = 3
_NEGLIGIBLE_KURTOSIS = 0.1
# Keeps a response that is fitted exactly from having no variance at all.
_SMALLEST_VARIANCE = 1e-8


@dataclass(frozen=True, eq=False)
class PredictorTable:
    """Standardised predictors as (predictor, row), the first of them a constant."""

    values: FloatArray
    clusters: IntArray | None
    n_clusters: int

    @cached_property
    def gram(self) -> FloatArray:
        """The sums of products of the predictors, which several regressions can share."""
        return np.asarray(self.values @ self.values.T)

    def take(self, rows: Positions) -> PredictorTable:
        """Return these rows."""
        clusters = None if self.clusters is None else self.clusters[rows]
        if isinstance(rows, slice):
            return PredictorTable(self.values[:, rows], clusters, self.n_clusters)
        return PredictorTable(self.values.take(rows, axis=1), clusters, self.n_clusters)


@dataclass(frozen=True, eq=False)
class Pool:
    """The rows from which a regression learns: their predictors, and the column's values."""

    table: PredictorTable
    values: FloatArray

    def take(self, rows: BoolArray) -> Pool:
        """Return these rows."""
        return Pool(self.table.take(np.flatnonzero(rows)), self.values[rows])


@dataclass(frozen=True, eq=False)
class Line:
    """A slope for every predictor, zero if it is unused, and an effect for every cluster."""

    slopes: FloatArray
    effects: FloatArray | None = None

    def __call__(self, table: PredictorTable) -> FloatArray:
        mean: FloatArray = self.slopes @ table.values
        return mean if self.effects is None else mean + self.effects[table.clusters]


@dataclass(frozen=True, eq=False)
class Posterior:
    """The best line with its residuals, and one draw of the line and of the residual SD."""

    best: Line
    residuals: FloatArray
    drawn: Line
    sd: float

    def log_density(self, errors: FloatArray) -> FloatArray:
        """Return the errors' log density, up to a constant.

        It is Student's t with the residuals' kurtosis, if they have any. Under a normal law,
        an outlier could be explained only by an extreme imputation.
        """
        squares = (errors / self.sd) ** 2
        observed = self.residuals**2
        excess = observed @ observed / max(observed.sum() ** 2, 1e-300) * len(observed) - 3
        if excess < _NEGLIGIBLE_KURTOSIS:
            return -squares / 2
        df = 4 + 6 / excess
        return np.asarray(-(df + 1) / 2 * np.log1p(squares / (df - 2)))


class _LeastSquares:
    """The solution of normal equations on the predictors that are not aliased."""

    def __init__(self, gram: FloatArray, moments: FloatArray, usable: BoolArray, n: int) -> None:
        self.spread = pivoted_whitening(gram, usable, most=max(n - _FEWEST_RESIDUAL_DF, 1))
        self.rank = self.spread.shape[1]
        self.slopes = self.spread @ (moments @ self.spread)

    def draw(self, noise: FloatArray) -> FloatArray:
        """Return slopes from the posterior, given the moments of a response of pure noise.

        Noise that is drawn by row, and not by slope, gives the same line in any coding.
        """
        return np.asarray(self.slopes + self.spread @ (noise @ self.spread))


def explained_shares(table: PredictorTable, responses: FloatArray, usable: BoolArray) -> FloatArray:
    """Return the R-squared of each of (response, row) on the usable predictors."""
    most = max(responses.shape[1] - _FEWEST_RESIDUAL_DF, 1)
    # The first direction is the constant.
    parts = responses @ table.values.T @ pivoted_whitening(table.gram, usable, most)[:, 1:]
    variances = np.maximum(responses.var(axis=1), _SMALLEST_VARIANCE)
    return np.asarray((parts**2).sum(axis=1) / responses.shape[1] / variances)


def draw_posterior(
    table: PredictorTable, response: FloatArray, usable: BoolArray, rng: np.random.Generator
) -> Posterior:
    """Regress a response of about unit scale on the usable predictors, under a flat prior."""
    x, n = table.values, len(response)
    fit = _LeastSquares(table.gram, x @ response, usable, n)
    if table.clusters is not None:
        sizes = np.bincount(table.clusters, minlength=table.n_clusters)
        n_clusters = np.count_nonzero(sizes)
        if n_clusters > 2 and n - n_clusters - fit.rank >= _FEWEST_RESIDUAL_DF:
            return _draw_with_clusters(table, response, usable, fit, rng)
    residuals = response - fit.slopes @ x
    variance = (
        float(residuals @ residuals) / rng.chisquare(max(n - fit.rank, 1)) + _SMALLEST_VARIANCE
    )
    drawn = fit.draw(x @ rng.normal(0, variance**0.5, n))
    return Posterior(Line(fit.slopes), residuals, Line(drawn), variance**0.5)


def _draw_with_clusters(
    table: PredictorTable,
    response: FloatArray,
    usable: BoolArray,
    fit: _LeastSquares,
    rng: np.random.Generator,
) -> Posterior:
    """Draw the two variances from an analysis of variance, then the slopes and effects."""
    x, n = table.values, len(response)

    def totals(values: FloatArray) -> FloatArray:
        assert table.clusters is not None
        return np.asarray(np.bincount(table.clusters, values, table.n_clusters))

    sizes = totals(np.ones(n))
    n_clusters = np.count_nonzero(sizes)
    typical_size = (n - sizes @ sizes / n) / (n_clusters - 1)
    within_draw = rng.chisquare(n - n_clusters - fit.rank + 1)
    between_draw = rng.chisquare(n_clusters - 1)
    x_totals = np.array([totals(predictor) for predictor in x])  # (predictor, cluster)
    y_totals, moments = totals(response), x @ response
    # The second round has residuals from slopes that allow for the clusters.
    for _ in range(2):
        residuals = response - fit.slopes @ x
        residuals -= residuals.mean()
        between = float((totals(residuals) ** 2 / np.maximum(sizes, 1)).sum())
        within = max(float(residuals @ residuals) - between, 0) / within_draw + _SMALLEST_VARIANCE
        of_effects = max(between / between_draw - within, 0) / typical_size
        shrinkage = of_effects / (within + sizes * of_effects)
        shrunk = x_totals * shrinkage
        gram = table.gram - shrunk @ x_totals.T
        fit = _LeastSquares(gram, moments - shrunk @ y_totals, usable, n)

    # Taking this share of each cluster's mean off the noise gives its moments the shrunk Gram.
    taken = (1 - np.sqrt(1 - shrinkage * sizes)) / np.maximum(sizes, 1)
    noise = rng.normal(0, within**0.5, n)
    slopes = fit.draw(x @ noise - x_totals @ (taken * totals(noise)))
    effects = rng.normal(shrinkage * (y_totals - slopes @ x_totals), np.sqrt(shrinkage * within))
    best = Line(fit.slopes, shrinkage * (y_totals - fit.slopes @ x_totals))
    return Posterior(best, response - best(table), Line(slopes, effects), within**0.5)
