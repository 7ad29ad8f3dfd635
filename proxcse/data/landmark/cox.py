"""A Cox model of censoring, and the two ways in which it fails without a sign."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.linalg import Scaling, independent_columns

# Wild values lie in a tail of at most this share, and this many times the others' range away.
_RARE = 0.15
_WILD_GAP = 4
# The patients beyond everyone who reached the landmark matter from this number and share on.
_FEWEST_STRANDED = 8
_STRANDED_SHARE = 0.01
# The mean score of a fitted model is far below this.
_UNCONVERGED = 1e-3


def cox_chances(
    columns: FloatArray, names: Sequence[str], order: IntArray, censored: BoolArray
) -> tuple[FloatArray, FloatArray, list[str]]:
    """Return each patient's chance of being uncensored until leaving, the log risk, and warnings.

    The baseline hazard is Breslow's.
    """
    tamed = np.column_stack([_tamed(column, columns) for column in columns.T])
    found = [
        f"In censoring, {name} has the wild value {raw[raw != own][0]:g}, which would decide the"
        f" Cox model. It counts there as the median, {own[raw != own][0]:g}. Correct it, or"
        " transform the column."
        for name, raw, own in zip(names, columns.T, tamed.T, strict=True)
        if (raw != own).any()
    ]
    scaled = Scaling.of(tamed)(tamed)
    scaled = scaled[:, independent_columns(scaled.T @ scaled)]
    log_risk = _fitted_log_risk(scaled, order, censored)
    return np.exp(-_breslow(log_risk, order, censored)[1]), log_risk, found


def n_stranded(directions: FloatArray, censored: BoolArray, reached: BoolArray) -> int:
    """Count the censored who lie beyond all who reached the landmark, in the worst direction.

    A few do by chance, and are not counted.
    """
    beyond = directions[censored] > directions[reached].max(axis=0)
    count = int(beyond.sum(axis=0).max())
    return count if count >= max(_FEWEST_STRANDED, _STRANDED_SHARE * len(censored)) else 0


def _tamed(column: FloatArray, columns: FloatArray) -> FloatArray:
    """Return a column with its wild values, such as 999 for unknown, set to the others' median."""
    low, high = np.quantile(column, [_RARE, 1 - _RARE])
    values = np.unique(column)
    if low == high:
        return column
    # From the bulk outwards, a value is wild if it lies far beyond all that are nearer.
    for value in values[np.argsort(np.maximum(low - values, values - high))]:
        if max(low - value, value - high) > _WILD_GAP * (high - low):
            break
        low, high = min(low, value), max(high, value)
    wild = (column < low) | (column > high)
    # The value that fills a gap does no harm beside an indicator of the gaps.
    is_marked = (columns == wild[:, None]).all(axis=0).any()
    return column if is_marked else np.where(wild, np.median(column[~wild]), column)


def _breslow(
    log_risk: FloatArray, order: IntArray, censored: BoolArray
) -> tuple[float, FloatArray]:
    """Return the log partial likelihood, and each patient's cumulative hazard on leaving.

    The sums are in logarithms. statsmodels' PHReg underflows where a covariate all but fixes
    the time of censoring, as the date of entry does.
    """
    n_censored = np.bincount(order, censored)
    leaving = np.full(len(n_censored), -np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        np.logaddexp.at(leaving, order, log_risk)
        at_risk = np.logaddexp.accumulate(leaving[::-1])[::-1]
        hazard = np.logaddexp.accumulate(np.log(n_censored) - at_risk)
    return float(log_risk @ censored - n_censored @ at_risk), np.exp(hazard[order] + log_risk)


def _fitted_log_risk(covariates: FloatArray, order: IntArray, censored: BoolArray) -> FloatArray:
    from scipy.optimize import minimize

    if not covariates.size:
        return np.zeros(len(order))

    def loss_and_slope(slopes: FloatArray) -> tuple[float, FloatArray]:
        likelihood, hazards = _breslow(covariates @ slopes, order, censored)
        return -likelihood / censored.sum(), (hazards - censored) @ covariates / censored.sum()

    # The coefficient of a level without censoring has no limit, but its weights have one.
    start = np.zeros(covariates.shape[1])
    result = minimize(loss_and_slope, start, jac=True, method="BFGS", options={"gtol": 1e-7})
    if not np.abs(result.jac).max() < _UNCONVERGED:
        raise ValueError(
            f"The Cox model of censoring could not be fitted to {censored.sum():,} censored"
            " patient(s). Check its columns for wild values, or use fewer terms."
        )
    return np.asarray(covariates @ result.x)
