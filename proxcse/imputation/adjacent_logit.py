"""The adjacent-category logit model, for a column with ordered levels (Agresti, 2010, section 4.1).

With a score s_k for each level, P(level k | x) is proportional to exp(a_k + s_k b'x). For two
levels that is logistic regression. Poisson and normal regression have the same form, so the model
also suits counts, and numbers that pile up at a floor or a ceiling. Each level has an a_k of its
own, so the imputations keep the shape of the column. The slopes are shared, so a rare level learns
from the others.

A rare outcome leaves an arm a handful of patients from whom to learn what follows a "yes". So the
arms are fitted together. Each has its own a_k and b, but the prior says that their b are alike,
and so are their a_k but for a line in the scores, which moves the column's mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.linalg import pivoted_whitening
from .bayesian_regression import Line, Pool, PredictorTable, draw_posterior
from .slice_sampling import N_NOISES, draw_parameters

# Weak normal priors keep a perfect predictor or an empty level from making a draw infinite. These
# are the SDs of b'x, of a line and a parabola in the a_k, and of each a_k. All are in log odds
# between adjacent levels.
_INDEX_SD = 4.0
_CURVE_SD = 2.5
_LEVEL_SD = 1.0
# These are the SDs of an arm's own part in the slope for one SD of a predictor, in the parabola,
# and in each a_k. The first two are per normal score, so that the number of levels does not matter.
_ARM_SLOPE_SD = 0.14
_ARM_PARABOLA_SD = 0.15
_ARM_LEVEL_SD = 0.3
# No cluster moves the log odds by more than this.
_LARGEST_CLUSTER_EFFECT = 5.0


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


class _Likelihood:
    """That of one arm's a_k and then its slopes, given the predictors ``x`` as (direction, row)."""

    def __init__(
        self, x: FloatArray, levels: IntArray, offset: FloatArray, scores: FloatArray
    ) -> None:
        self._x, self._offset, self._scores = x, offset, scores
        self._n_levels = k = len(scores)
        self._totals = np.concatenate([np.bincount(levels, minlength=k), x @ scores[levels]])

    def _logits(self, at: FloatArray) -> FloatArray:
        index = at[self._n_levels :] @ self._x + self._offset
        return np.asarray(at[: self._n_levels, None] + self._scores[:, None] * index)

    def logarithm(self, at: FloatArray) -> float:
        return float(at @ self._totals - _log_total(self._logits(at)).sum())

    def derivatives(self, at: FloatArray) -> tuple[FloatArray, FloatArray]:
        x, k, logits = self._x, self._n_levels, self._logits(at)
        chances = np.exp(logits - _log_total(logits))
        counts, means = chances.sum(axis=1), self._scores @ chances
        covariances = chances * (self._scores[:, None] - means)
        information = np.empty((len(at), len(at)))
        information[:k, :k] = np.diag(counts) - chances @ chances.T
        information[:k, k:] = covariances @ x.T
        information[k:, :k] = information[:k, k:].T
        information[k:, k:] = (x * (self._scores @ covariances)) @ x.T
        return self._totals - np.concatenate([counts, x @ means]), information


def draw_ordinals(
    pools: Sequence[Pool],
    scores: FloatArray,
    shares: FloatArray,
    usable: BoolArray,
    rng: np.random.Generator,
) -> list[Ordinal]:
    """Regress each arm's levels on the usable predictors. ``shares`` are those of all the data."""
    k, n = len(scores), sum(len(each.values) for each in pools)
    scores = (scores - scores.mean()) * (k - 1) / (np.ptp(scores) or 1.0)
    # The prior treats uncorrelated directions alike, so no coding of the predictors matters.
    gram = np.sum([each.table.gram for each in pools], axis=0)
    directions = pivoted_whitening(gram, usable, most=n)[:, 1:] * n**0.5
    xs = [directions.T @ each.table.values for each in pools]
    likelihoods, effects = [], []
    for pool, x in zip(pools, xs, strict=True):
        levels = pool.values.astype(np.intp)
        effects.append(_cluster_effects(pool.table, scores[levels], usable, rng))
        offset = Line(np.zeros(len(usable)), effects[-1])(pool.table)
        likelihoods.append(_Likelihood(x, levels, offset, scores))
    # Noise that is drawn by row, and not by slope, gives the same line in any coding.
    shape = (N_NOISES, len(pools))
    by_row = rng.standard_normal((*shape, n)) @ np.hstack(xs).T / n**0.5
    noise = np.concatenate([rng.standard_normal((*shape, k)), by_row], axis=2)
    prior = _prior(scores, shares, directions.shape[1], len(pools))
    drawn = draw_parameters(likelihoods, *prior, noise.reshape(N_NOISES, -1), rng)
    return [
        Ordinal(each[:k], scores, Line(directions @ each[k:], of_clusters))
        for each, of_clusters in zip(drawn, effects, strict=True)
    ]


def _prior(
    scores: FloatArray, shares: FloatArray, n_slopes: int, n_arms: int
) -> tuple[FloatArray, FloatArray]:
    """Return the mean and covariance of all the arms' parameters."""
    k = len(scores)
    between_levels = np.ptp(ndtri(shares.cumsum() - shares / 2)) / max(k - 1, 1)
    # A line in the a_k moves the column's mean, and a parabola its spread.
    line, parabola = np.outer(scores, scores), np.outer(scores**2, scores**2)
    shared = np.diag(np.repeat([_LEVEL_SD**2, _INDEX_SD**2 / max(n_slopes, 1)], [k, n_slopes]))
    shared[:k, :k] += _CURVE_SD**2 * parabola
    own = np.diag(np.repeat([_ARM_LEVEL_SD, _ARM_SLOPE_SD * between_levels], [k, n_slopes]) ** 2)
    own[:k, :k] += _CURVE_SD**2 * line + (_ARM_PARABOLA_SD * between_levels**2) ** 2 * parabola
    mean = np.concatenate([np.log(shares), np.zeros(n_slopes)])
    return np.tile(mean, n_arms), np.kron(np.eye(n_arms), own) + np.tile(shared, (n_arms, n_arms))


def _cluster_effects(
    table: PredictorTable, scores: FloatArray, usable: BoolArray, rng: np.random.Generator
) -> FloatArray | None:
    """Draw the clusters' effects on the line, from a linear mixed model of the scores.

    A unit of the line moves the mean score by its variance, so the effects are divided by that.
    """
    if table.clusters is None or not len(scores):
        return None
    linear = draw_posterior(table, scores, usable, rng)
    if linear.drawn.effects is None:
        return None
    effects = np.clip(
        linear.drawn.effects / linear.sd**2, -_LARGEST_CLUSTER_EFFECT, _LARGEST_CLUSTER_EFFECT
    )
    is_seen = np.bincount(table.clusters, minlength=table.n_clusters) > 0
    return np.where(is_seen, effects, rng.choice(effects[is_seen], len(effects)))
