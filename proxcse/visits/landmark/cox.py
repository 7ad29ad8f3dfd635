"""A Cox model of censoring, and a count of the patients for whom its weights cannot stand.

The slopes maximise the partial likelihood (Cox, 1972). Ties and the baseline hazard are as in
Breslow (1974).
"""

from __future__ import annotations

import numpy as np

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.linalg import Scaling, independent_columns

# The patients beyond everyone who reached the landmark matter from this number and share on.
_FEWEST_STRANDED = 8
_STRANDED_SHARE = 0.01
# The mean score of a fitted model is far below this.
_UNCONVERGED = 1e-3


def cox_chances(
    columns: FloatArray, order: IntArray, censored: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return each patient's chance of being uncensored until leaving, and the log risk."""
    scaled = Scaling.of(columns)(columns)
    scaled = scaled[:, independent_columns(scaled.T @ scaled)]
    log_risk = _fitted_log_risk(scaled, order, censored)
    return np.exp(-_breslow(log_risk, order, censored)[1]), log_risk


def n_stranded(directions: FloatArray, censored: BoolArray, reached: BoolArray) -> int:
    """Count the censored who lie beyond all who reached the landmark, in the worst direction.

    A few do by chance, and are not counted.
    """
    beyond = directions[censored] > directions[reached].max(axis=0)
    count = int(beyond.sum(axis=0).max())
    return count if count >= max(_FEWEST_STRANDED, _STRANDED_SHARE * len(censored)) else 0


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
