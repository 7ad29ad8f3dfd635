"""Everyone whom a trial randomized, and the weights that give each arm the whole trial's baseline.

With base weights b and baseline columns x, a row of arm a in stratum s gets the factor

    g = pi_a B_s exp(lambda_a'x) / (the sum of b exp(lambda_a'x) over that arm and stratum),

where pi_a is the arm's share of all the weight and B_s is the stratum's weight. So every arm has
the trial's strata. lambda_a solves

    (the arm's mean of x under b g) - (the trial's mean of x) + K_a lambda_a = 0,

which is raking (Deville and Sarndal, 1992) with a ridge penalty K_a. It takes out a share
1 / (1 + K_a) of the arm's imbalance in an orthonormal column.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .arrays import BoolArray, FloatArray, IntArray

_NEWTON_STEPS = 50
_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Trial:
    """The randomized rows. The analysed come first, and ``cohort_rows`` locates the cohort's.

    ``weights`` are b, ``columns`` x, and ``factors`` g. ``penalties`` has the diagonal of K as
    (arm, column), with the reference arm last. Without columns, the factors only restore the
    strata. ``groups`` are the clusters of the variance.
    """

    reference: BoolArray
    weights: FloatArray
    groups: IntArray | None
    strata: IntArray
    cohort_rows: IntArray
    columns: FloatArray
    penalties: FloatArray
    factors: FloatArray

    @property
    def arms(self) -> tuple[BoolArray, BoolArray]:
        """The other arm's rows, and the reference arm's."""
        return ~self.reference, self.reference

    @property
    def is_adjusted(self) -> bool:
        """Whether the factors balance more than the strata."""
        return self.columns.shape[1] > 0

    def balanced_on(self, columns: FloatArray, penalties: FloatArray) -> Trial:
        """Return the trial with the factors that balance these columns."""
        stratum_weights = np.bincount(self.strata, self.weights).astype(float)
        target = self.weights @ columns / self.weights.sum()
        factors = np.empty(len(self.weights))
        for arm, penalty in zip(self.arms, penalties, strict=True):
            own = self.weights[arm]
            shares = _rake(columns[arm] - target, own, self.strata[arm], stratum_weights, penalty)
            factors[arm] = shares * own.sum() / own
        return replace(self, columns=columns, penalties=penalties, factors=factors)

    def stratified(self) -> Trial:
        """Return the trial with the factors that restore its strata, and nothing else."""
        return self.balanced_on(np.empty((len(self.weights), 0)), np.empty((2, 0)))

    def resampled(self, rows: IntArray) -> Trial:
        """Return the trial of these rows, with its own factors. It has no clusters or cohort."""
        drawn = replace(
            self,
            reference=self.reference[rows],
            weights=self.weights[rows],
            groups=None,
            strata=np.unique(self.strata[rows], return_inverse=True)[1],
            cohort_rows=rows[:0],
        )
        return drawn.balanced_on(self.columns[rows], self.penalties)


def totals_by(codes: IntArray, weights: FloatArray, columns: FloatArray) -> FloatArray:
    """Return the weighted sums of the columns, with a row for each code."""
    # For so few codes, building a sparse matrix would take longer than the sums.
    if (count := codes.max(initial=0) + 1) <= 2:
        return np.asarray(((codes == np.arange(count)[:, None]) * weights) @ columns)
    return np.asarray(sparse.csr_matrix((weights, (codes, np.arange(len(codes))))) @ columns)


def means_by(codes: IntArray, weights: FloatArray, columns: FloatArray) -> FloatArray:
    """Return the weighted means of the columns by code, or zero for a code without weight."""
    masses = np.bincount(codes, weights)
    return totals_by(codes, weights, columns) / np.where(masses > 0, masses, 1.0)[:, None]


def within(codes: IntArray, weights: FloatArray, columns: FloatArray) -> FloatArray:
    """Return the columns less their weighted means by code."""
    means = means_by(codes, weights, columns)
    return np.asarray(columns - (means[codes] if len(means) > 1 else means))


def gram_within(codes: IntArray, weights: FloatArray, columns: FloatArray) -> FloatArray:
    """Return the weighted sums of products about those means."""
    root = within(codes, weights, columns)
    root *= np.sqrt(weights)[:, None]
    return np.asarray(root.T @ root)


def _rake(
    x: FloatArray,
    base: FloatArray,
    strata: IntArray,
    stratum_weights: FloatArray,
    penalty: FloatArray,
) -> FloatArray:
    """Return one arm's weights, which sum to one. Newton's method minimises the convex dual."""
    stratum_shares = stratum_weights / stratum_weights.sum()

    def at(slopes: FloatArray) -> tuple[FloatArray, float]:
        index = x @ slopes
        # Within a stratum only differences count, and these cannot overflow.
        highest = np.full(len(stratum_shares), -np.inf)
        np.maximum.at(highest, strata, index)
        tilted = base * np.exp(np.maximum(index - highest[strata], -30))
        sums = np.bincount(strata, tilted)
        dual = stratum_shares @ (np.log(sums) + highest) + slopes @ (penalty * slopes) / 2
        return tilted * (stratum_shares / sums)[strata], float(dual)

    slopes = np.zeros(x.shape[1])
    shares, dual = at(slopes)
    for _ in range(_NEWTON_STEPS if x.shape[1] else 0):
        gradient = shares @ x + penalty * slopes
        if np.abs(gradient).max() < _TOLERANCE:
            break
        step = -np.linalg.solve(gram_within(strata, shares, x) + np.diag(penalty), gradient)
        while (reached := at(slopes + step))[1] > dual + _TOLERANCE:
            step /= 2
        slopes = slopes + step
        shares, dual = reached
    return shares
