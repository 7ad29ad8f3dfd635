"""The adjacent-category logit model, for a column with ordered levels (Agresti, 2010, section 4.1).

With a score s_k for each level, P(level k | x) is proportional to exp(a_k + s_k b'x). For two
levels that is logistic regression. Poisson and normal regression have the same form, so the model
also suits counts, and numbers that pile up at a floor or a ceiling. Each level has an a_k of its
own, so the imputations keep the shape of the column. The slopes are shared, so a rare level learns
from the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.linalg import pivoted_whitening
from .posterior import draw_parameters
from .regression import Line, PredictorTable, draw_posterior

# Weak normal priors keep a perfect predictor or an empty level from making a draw infinite. The
# first is the SD of a log odds ratio between adjacent levels, for one SD of a predictor. The second
# is the SD of each a_k about a smooth curve.
_LOG_ODDS_SD = 2.5
_LEVEL_SD = 1.0


@dataclass(frozen=True, eq=False)
class Ordinal:
    """One draw of the model: the a_k, the s_k, and the ``line`` b'x."""

    intercepts: FloatArray
    scores: FloatArray
    line: Line

    def log_probabilities(self, index: FloatArray) -> FloatArray:
        """Return those of the levels, on a new first axis, given values of the line."""
        logits = (self.intercepts + self.scores * index.T[..., None]).T
        return np.asarray(logits - _log_total(logits))


def _log_total(logits: FloatArray) -> FloatArray:
    top = logits.max(axis=0)
    return np.asarray(top + np.log(np.exp(logits - top).sum(axis=0)))


def uncorrelated(table: PredictorTable, usable: BoolArray) -> FloatArray:
    """Return slopes, as (predictor, direction), whose lines are centred, uncorrelated and of SD 1.

    A prior that treats these directions alike does not depend on how the predictors were coded.
    """
    n = table.values.shape[1]
    return np.asarray(pivoted_whitening(table.gram, usable, most=n)[:, 1:] * n**0.5)


class _Posterior:
    """That of the a_k and then the slopes, given the predictors ``x`` as (direction, row)."""

    def __init__(
        self,
        x: FloatArray,
        levels: IntArray,
        offset: FloatArray,
        scores: FloatArray,
        shares: FloatArray,
    ) -> None:
        self._x, self._offset, self._scores = x, offset, scores
        self._n_levels = k = len(scores)
        self._totals = np.concatenate([np.bincount(levels, minlength=k), x @ scores[levels]])
        # The a_k lie about the log shares of all the data, plus any line and parabola in the
        # scores, which move the column's mean and spread.
        curves = np.array([scores, scores**2]) * _LOG_ODDS_SD
        self.centre = np.concatenate([np.log(shares), np.zeros(len(x))])
        self._precision = np.eye(k + len(x)) / _LOG_ODDS_SD**2
        self._precision[:k, :k] = np.linalg.inv(curves.T @ curves + np.eye(k) * _LEVEL_SD**2)

    def _logits(self, at: FloatArray) -> FloatArray:
        index = at[self._n_levels :] @ self._x + self._offset
        return np.asarray(at[: self._n_levels, None] + self._scores[:, None] * index)

    def log_density(self, at: FloatArray) -> float:
        away = at - self.centre
        log_prior = -away @ self._precision @ away / 2
        return float(at @ self._totals - _log_total(self._logits(at)).sum() + log_prior)

    def derivatives(self, at: FloatArray) -> tuple[FloatArray, FloatArray]:
        x, k, logits = self._x, self._n_levels, self._logits(at)
        chances = np.exp(logits - _log_total(logits))
        counts, means = chances.sum(axis=1), self._scores @ chances
        covariances = chances * (self._scores[:, None] - means)
        information = self._precision.copy()
        information[:k, :k] += np.diag(counts) - chances @ chances.T
        information[:k, k:] = covariances @ x.T
        information[k:, :k] = information[:k, k:].T
        information[k:, k:] += (x * (self._scores @ covariances)) @ x.T
        expected = np.concatenate([counts, x @ means])
        return self._totals - expected - self._precision @ (at - self.centre), information

    def noise(self, count: int, rng: np.random.Generator) -> FloatArray:
        # Noise that is drawn by row, and not by slope, gives the same line in any coding.
        n = self._x.shape[1]
        of_slopes = rng.standard_normal((count, n)) @ self._x.T / n**0.5
        return np.hstack([rng.standard_normal((count, self._n_levels)), of_slopes])


def draw_ordinal(
    table: PredictorTable,
    levels: IntArray,
    scores: FloatArray,
    shares: FloatArray,
    usable: BoolArray,
    rng: np.random.Generator,
) -> Ordinal:
    """Regress levels on the usable predictors. ``shares`` are the levels' in all the data."""
    scores = (scores - scores.mean()) * (len(scores) - 1) / (np.ptp(scores) or 1.0)
    directions = uncorrelated(table, usable)
    effects = _cluster_effects(table, scores[levels], usable, rng)
    offset = Line(np.zeros(len(usable)), effects)(table)
    posterior = _Posterior(directions.T @ table.values, levels, offset, scores, shares)
    drawn = draw_parameters(posterior, posterior.centre, rng)
    return Ordinal(drawn[: len(scores)], scores, Line(directions @ drawn[len(scores) :], effects))


def _cluster_effects(
    table: PredictorTable, scores: FloatArray, usable: BoolArray, rng: np.random.Generator
) -> FloatArray | None:
    """Draw the clusters' effects on the line, from a linear mixed model of the scores.

    A unit of the line moves the mean score by its variance, so the effects are divided by that.
    """
    if table.clusters is None:
        return None
    linear = draw_posterior(table, scores, usable, rng)
    if linear.drawn.effects is None:
        return None
    effects = np.clip(linear.drawn.effects / linear.sd**2, -2 * _LOG_ODDS_SD, 2 * _LOG_ODDS_SD)
    is_seen = np.bincount(table.clusters, minlength=table.n_clusters) > 0
    return np.where(is_seen, effects, rng.choice(effects[is_seen], len(effects)))
