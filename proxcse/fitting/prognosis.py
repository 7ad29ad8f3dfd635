"""A prediction of the outcome from the baseline alone, which tightens the bounds.

It is the same under either arm, so the effect on the outcome less its prediction is the effect on
the outcome. Each survivor's comes from a regression on other survivors: residuals from their own
would be too small, and so would the bounds.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import FloatArray
from ..core.linalg import Basis, thinned
from ..core.sample import Sample
from ..core.trial import within

# Cross-fitting keeps a survivor's own outcome out of its prediction.
_FOLDS = 10
_MOST_ROWS = 20_000


def prognosis(sample: Sample) -> FloatArray:
    """Return the held-out prediction, about its mean. It is zero for the dead."""
    rows = np.flatnonzero(sample.alive)
    baseline = sample.columns(("W", "Z", "X0"), rows)
    y = sample.outcome[rows]
    some = thinned(len(rows), _MOST_ROWS)
    weights = sample.weights[rows[some]] / sample.weights[rows[some]].mean()
    basis = Basis.of(baseline[some], weights / len(some))
    # The basis less its constant, and the outcome, each about its arm's mean.
    both = np.column_stack([basis.values(baseline[some], np.eye(basis.size)[:, 1:]), y[some]])
    arms = sample.reference[rows[some]].astype(int)
    both = within(arms, weights, both) * np.sqrt(weights)[:, None]
    # A ridge of one row for each column.
    ridge = (basis.size - 1) * np.eye(basis.size - 1)

    def slopes(grams: FloatArray) -> FloatArray:
        """Return a column of coefficients for each of several regressions."""
        found = np.linalg.solve(grams[:, :-1, :-1] + ridge, grams[:, :-1, -1:])[:, :, 0]
        return np.concatenate([np.zeros((1, len(grams))), found.T])

    gram = both.T @ both
    # Folds are dealt in the order of a first fit, so that the order of the rows plays no part.
    keys = basis.values(baseline, slopes(gram[None])[:, 0]) + y / 1000
    units = np.arange(len(rows))
    if sample.groups is not None:
        units = np.unique(sample.groups[rows], return_inverse=True)[1]
    folds = np.empty(units.max() + 1, dtype=int)
    folds[np.argsort(np.bincount(units, keys) / np.bincount(units))] = (
        np.arange(len(folds)) % _FOLDS
    )
    folds = folds[units]
    held_out = (both[folds[some] == fold] for fold in range(_FOLDS))
    by_fold = slopes(gram - np.array([each.T @ each for each in held_out]))
    predicted = np.zeros(len(sample))
    predicted[rows] = basis.values(baseline, by_fold)[np.arange(len(rows)), folds]
    return predicted
