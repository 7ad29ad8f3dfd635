"""Grouping a trial's rows into strata that have both arms, and about one chance of treatment.

If that chance depends on the baseline, rows with the same chance are still a randomized trial
(Rosenbaum and Rubin, 1983, Theorem 1). So classes of the fitted chance can serve as strata.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

from ..core.arrays import BoolArray, FloatArray, IntArray
from ..core.records import Covariate

# A number with no more values than this is taken as a set of levels.
MOST_VALUES = 10
# A class is this many SDs of the log odds wide, over the fourth root of the rows. The imbalance
# left in it is of the order of its squared width, and so a small and fixed share of a standard
# error, whatever the size of the trial.
_CLASS_WIDTH = 2
# Keeps the log odds finite in a level that has one arm.
_RIDGE = 0.5
_QUARTILES = special.ndtri([0.25, 0.5, 0.75])
# With fewer rows in an arm, one row would carry its class, and show nothing of its spread.
_FEWEST_IN_AN_ARM = 3
_NEWTON_STEPS = 50


def classes_by_chance(
    predictors: Sequence[Covariate], treated: BoolArray, weights: FloatArray
) -> IntArray:
    """Return classes of rows in which the predictors give about the same chance of treatment."""
    if not predictors:
        return np.zeros(len(treated), dtype=np.intp)
    # Rounded, so that levels with the same counts stay together.
    log_odds = _log_odds(predictors, treated, weights).round(8)
    values, bins = np.unique(log_odds, return_inverse=True)
    if len(values) > MOST_VALUES:
        width = _CLASS_WIDTH * log_odds.std() * len(treated) ** -0.25
        bins = np.unique(np.round((log_odds - log_odds.mean()) / width), return_inverse=True)[1]
    return _with_neighbours(bins, treated)


def _columns(predictor: Covariate) -> sparse.csr_matrix:
    """Return an indicator of each level, or a broken line in the normal scores and one of gaps."""
    values, codes, counts = np.unique(predictor.values, return_inverse=True, return_counts=True)
    if predictor.levels is not None or len(values) <= MOST_VALUES:
        return sparse.csr_matrix((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    counts = counts * ~np.isnan(values)
    ranks = np.where(counts, (counts.cumsum() - counts / 2) / counts.sum(), 0.5)
    scores = special.ndtri(ranks)[codes]
    bends = np.abs(scores[:, None] - _QUARTILES) / 2
    return sparse.csr_matrix(np.column_stack([scores, bends, np.isnan(predictor.values)]))


def _log_odds(
    predictors: Sequence[Covariate], treated: BoolArray, weights: FloatArray
) -> FloatArray:
    """Fit an additive logistic regression of the arm, by Newton's method with step halving."""
    x = sparse.hstack([np.ones((len(treated), 1)), *map(_columns, predictors)], format="csr")
    ridge = np.r_[0.0, np.full(x.shape[1] - 1, _RIDGE)]

    def loss(slopes: FloatArray) -> float:
        index = x @ slopes
        return float(weights @ (np.logaddexp(0, index) - treated * index) + ridge @ slopes**2 / 2)

    slopes = np.zeros(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        chance = special.expit(x @ slopes)
        information = x.T @ sparse.diags(weights * chance * (1 - chance)) @ x + sparse.diags(ridge)
        step = spsolve(information.tocsc(), x.T @ (weights * (treated - chance)) - ridge * slopes)
        while loss(slopes + step) > loss(slopes) + 1e-6:
            step /= 2
        slopes += step
        if np.abs(step).max() < 1e-8:
            break
    return np.asarray(x @ slopes)


def _counts(codes: IntArray, treated: BoolArray) -> IntArray:
    """Return the numbers of rows, as (code, arm)."""
    return np.bincount(2 * codes + treated, minlength=2 * codes.max() + 2).reshape(-1, 2)


def _with_neighbours(bins: IntArray, treated: BoolArray) -> IntArray:
    """Merge each ordered bin that is short of an arm with the next one towards the middle."""
    counts = _counts(bins, treated)
    middle = int(counts.min(axis=1).argmax())
    classes = np.full(len(counts), middle)
    for inwards in (range(middle), range(len(counts) - 1, middle, -1)):
        waiting = []
        for each in inwards:
            waiting.append(each)
            if counts[waiting].sum(axis=0).min() >= _FEWEST_IN_AN_ARM:
                classes[waiting], waiting = each, []
    return np.asarray(np.unique(classes, return_inverse=True)[1][bins])


def has_one_arm(strata: IntArray, treated: BoolArray) -> BoolArray:
    """Mark the rows whose stratum lacks the opposite arm."""
    return np.asarray(_counts(strata, treated).min(axis=1)[strata] == 0)


def pooled_within(classes: IntArray, strata: IntArray, treated: BoolArray) -> IntArray:
    """Return the strata, split by class, with those of a class that have one arm made into one.

    The pool also takes in the class's smallest other strata, until each arm has at least half of
    its share in the class. So pooling at most doubles a weight, the usual limit in surveys. Strata
    with the same counts go in together, so that their names decide nothing.
    """
    cells, codes = np.unique(strata * (classes.max() + 1) + classes, return_inverse=True)
    counts, pooled = _counts(codes, treated), np.arange(len(cells))
    class_of, is_whole = cells % (classes.max() + 1), counts.min(axis=1) > 0
    for each in np.unique(class_of[~is_whole]):
        own = np.flatnonzero(class_of == each)
        own = own[np.lexsort((counts[own, 0], counts[own].sum(axis=1), is_whole[own]))]
        running = counts[own].cumsum(axis=0)
        shares = running / running.sum(axis=1, keepdims=True)
        is_enough = (shares >= shares[-1] / 2).all(axis=1)
        is_enough[: np.count_nonzero(~is_whole[own]) - 1] = False
        is_enough[:-1] &= np.diff(counts[own], axis=0).any(axis=1)
        pooled[own[: is_enough.argmax() + 1]] = own[0]
    return np.asarray(np.unique(pooled, return_inverse=True)[1][codes])
