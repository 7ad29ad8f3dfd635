"""Taking out of the rows' contributions the part that a trial's balance removes.

In each arm a, regress the contributions c per unit of weight on the strata and the baseline
columns, with the weights b g and the penalty of ``core.trial``. Call the fit f_a. Differentiating
the factors g in a row's weight then turns its contribution into

    c - b g f_own(x) + b (pi_0 f_0(x) + pi_1 f_1(x)).

The first two terms are a residual. The last is the error of the whole trial's baseline, which
balance between the arms cannot remove. The variance is that of Ye, Shao, Yi and Zhao (2023), and is
the same under simple randomization, permuted blocks and minimisation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import FloatArray, IntArray
from ..core.memo import remembered
from ..core.trial import Trial, gram_within, means_by, totals_by
from .bell_mccaffrey import LEVERAGE_POWER

# A residual grows without limit as its leverage nears one, so leverage counts up to this.
_LARGEST_LEVERAGE = 0.9
# With more rows or clusters than this, the columns' leverage is too small to be worth a pass.
_MOST_PIECES = 50_000


@dataclass(frozen=True, eq=False)
class _Arm:
    """An arm's regression. ``masses`` are b g on its own rows, and zero on the others."""

    share: float
    masses: FloatArray
    centres: FloatArray  # (stratum, column)
    inverse_gram: FloatArray


class Projection:
    """The map from contributions to those of the balanced trial, on all its rows."""

    def __init__(self, trial: Trial) -> None:
        self._x, self._strata, self._base = trial.columns, trial.strata, trial.weights
        self._arms = []
        for rows, penalty in zip(trial.arms, trial.penalties, strict=True):
            masses = self._base * trial.factors * rows
            centres = means_by(self._strata, masses, self._x)
            gram = gram_within(self._strata[rows], masses[rows], self._x[rows])
            gram += np.diag(penalty) * masses.sum()
            share = masses.sum() / self._base.sum()
            self._arms.append(_Arm(share, masses, centres, np.asarray(np.linalg.inv(gram))))
        # The strata get the factors of HC2, and the columns those of the bridges.
        levels, slopes = 1 - np.clip(self._leverages(trial.groups), 0, _LARGEST_LEVERAGE)
        self._growth = levels**-0.5 * slopes**-LEVERAGE_POWER

    def __call__(self, contributions: FloatArray) -> FloatArray:
        result = contributions.T.copy()  # (entry, row)
        ones = np.ones(len(contributions))
        for arm in self._arms:
            own = contributions * (arm.masses > 0)[:, None]
            totals = totals_by(self._strata, ones, own)
            slopes = arm.inverse_gram @ (self._x.T @ own - arm.centres.T @ totals)
            levels = totals / np.bincount(self._strata, arm.masses)[:, None] - arm.centres @ slopes
            fitted = slopes.T @ self._x.T + levels.T.take(self._strata, axis=1)
            fitted -= (fitted @ self._base / self._base.sum())[:, None]
            result += (arm.share * self._base - arm.masses) * fitted
        return np.asarray((result * self._growth).T)

    def _leverages(self, groups: IntArray | None) -> FloatArray:
        """Return the share of its own error that each row loses to the strata, and to the columns.

        That is its leverage in its arm's regression, less what the last term gives back. So a site
        that holds both arms loses nothing to a column on which all its rows agree. With clusters,
        it is that of a cluster's rows in one arm and stratum.
        """
        strata, base = self._strata, self._base
        lost = np.zeros((2, len(base)))
        pieces = np.arange(len(base))
        if groups is not None:
            pieces = np.unique(groups * (strata.max() + 1) + strata, return_inverse=True)[1]
        stratum = np.empty(pieces.max() + 1, dtype=int)
        stratum[pieces] = strata
        whole = np.bincount(pieces, base)
        of_whole = self._x if groups is None else means_by(pieces, base, self._x)
        for arm in self._arms:
            own = np.bincount(pieces, arm.masses)
            of_own = self._x if groups is None else means_by(pieces, arm.masses, self._x)
            by_slopes = np.zeros(len(own))
            if len(own) < _MOST_PIECES:
                deviations = of_own - arm.centres[stratum]
                net = own[:, None] * deviations
                net -= arm.share * whole[:, None] * (of_whole - arm.centres[stratum])
                by_slopes = np.einsum("pc,pc->p", net, deviations @ arm.inverse_gram)
            # The arm's own mean is left out, since ``share_factors`` allows for it.
            of_strata = base.sum() / np.bincount(strata, base)[stratum] - 1
            by_levels = (own / arm.masses.sum() - whole / base.sum()) * of_strata
            lost += np.array([by_levels, by_slopes])[:, pieces] * (arm.masses > 0)
        return lost


projection_of = remembered(Projection)
