"""Weights that let the patients whose event is known stand for the censored ones."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...core.linalg import Scaling, independent_columns
from ..columns import Column
from ..formula.expand import expand
from ..formula.syntax import check_block
from ..formula.terms import Scope, parse_terms, wrapped_in_c
from ..frames import listing
from ..spelling import check_spelling
from ..variables import Variable
from .status import FollowUp

_EXTREME_WEIGHT = 10
_FEW_LEVELS = 20
_FEWEST_PATIENTS_PER_LEVEL = 10


def censoring_weights(
    censoring: str, scope: Scope, known: FollowUp
) -> tuple[FloatArray, list[str]]:
    """Return each patient's weight, and warnings. ``scope`` holds the baseline columns.

    The weight is zero if the patient was censored, and NaN if follow-up has no end.
    """
    rows = np.flatnonzero(~np.isnan(known.ends))
    if not len(rows):
        raise ValueError("No patient has a follow-up time, so censoring cannot be modelled.")
    censored = np.isnan(known.event[rows])
    order = _order_of_leaving(known.ends[rows], known.event[rows])
    found: list[str] = []
    if censoring in scope.frame.columns:
        column = Column.read(scope.frame[censoring], censoring).take(rows)
        uncensored, found = _within_levels(column, order, censored)
    else:
        covariates = _covariates(censoring, scope, rows)
        if covariates.shape[1] and censored.any():
            uncensored = _cox(covariates, order, censored, censoring)
        else:
            uncensored = _kaplan_meier(order, censored)

    weights = np.full(len(known.ends), np.nan)
    weights[rows] = np.divide(1, uncensored, out=np.zeros(len(rows)), where=~censored)
    if not found and censored.any() and not (known.event == 0).any():
        found.append(_nobody_left("the data"))
    largest = np.nanmax(weights)
    if largest > _EXTREME_WEIGHT:
        found.append(
            f"The censoring weights are extreme: {np.count_nonzero(weights > _EXTREME_WEIGHT):,}"
            f" exceed {_EXTREME_WEIGHT}, and the largest is {largest:.3g}, so few patients stand"
            " for many. Choose an earlier landmark, or a simpler model of censoring."
        )
    return weights, found


def _order_of_leaving(ends: FloatArray, event: FloatArray) -> IntArray:
    """Return ranks of time at which only one kind of patient leaves.

    As in Kaplan-Meier, an event comes before a censoring at the same time. Those who
    reach the landmark leave last.
    """
    ranks = 2 * np.unique(ends, return_inverse=True)[1] + np.isnan(event) + 1
    return np.where(event == 0, ranks.max() + 1, ranks)


def _kaplan_meier(order: IntArray, censored: BoolArray) -> FloatArray:
    """Return each patient's chance of being uncensored until leaving."""
    from statsmodels.duration.survfunc import SurvfuncRight

    if not censored.any():
        return np.ones(len(order))
    curve = SurvfuncRight(order, censored.astype(float))
    return np.asarray(np.append(1.0, curve.surv_prob)[curve.surv_times.searchsorted(order)])


def _within_levels(
    column: Column, order: IntArray, censored: BoolArray
) -> tuple[FloatArray, list[str]]:
    _check_complete(column)
    check_spelling(column)
    codes, levels = pd.factorize(column.cells, sort=True)
    if len(levels) > max(_FEW_LEVELS, len(codes) // _FEWEST_PATIENTS_PER_LEVEL):
        raise ValueError(
            f"censoring={column.name!r} asks for a Kaplan-Meier curve in each of {len(levels):,}"
            f" levels, with {len(codes):,} patients in all. Merge levels, or write"
            f" censoring='~ {column.name}' for a Cox model."
        )
    uncensored = np.empty(len(codes))
    stranded = []
    for code, level in enumerate(levels):
        rows = codes == code
        uncensored[rows] = _kaplan_meier(order[rows], censored[rows])
        if censored[rows][order[rows].argmax()]:
            stranded.append(level)
    where = f"level {listing(stranded)} of {column.name!r}"
    return uncensored, [_nobody_left(where)] if stranded else []


def _nobody_left(where: str) -> str:
    return (
        f"In {where}, nobody was followed to the landmark, so no weight can stand for the last"
        " who were censored, and survival is too low. Choose an earlier landmark, or merge levels."
    )


def _check_complete(column: Column) -> None:
    if column.missing.any():
        raise ValueError(
            f"censoring uses {column.name!r}, whose baseline value is missing for"
            f" {column.missing.sum():,} patient(s). Fill it in, check baseline_time, or leave it"
            " out of censoring."
        )


def _covariates(formula: str, scope: Scope, rows: IntArray) -> FloatArray:
    """Return the formula's columns, standardised and without the aliased ones."""
    block = formula.strip().removeprefix("~").strip()
    check_block(block, "censoring", list(map(str, scope.frame.columns)))
    terms = parse_terms(block, scope)
    everyone = np.ones(len(rows), dtype=bool)
    variables = {}
    for name, column in scope.columns.items():
        _check_complete(column.take(rows))
        variables[name] = Variable.of(column, rows, everyone, [name in wrapped_in_c(terms)])
        scope.cautions += variables[name].cautions
    if not terms:
        return np.empty((len(rows), 0))
    columns = expand({"X0": terms}, variables, everyone).observed("X0")
    scaled = Scaling.of(columns)(columns)
    return scaled[:, independent_columns(scaled.T @ scaled)]


def _cox(covariates: FloatArray, order: IntArray, censored: BoolArray, formula: str) -> FloatArray:
    """Return each patient's chance of being uncensored until leaving, by Breslow's method."""
    from scipy.optimize import minimize
    from statsmodels.duration.hazard_regression import PHReg

    model = PHReg(order, covariates, status=censored.astype(float), ties="breslow")
    # PHReg.fit inverts the information, which a level without censoring makes singular.
    # That level's coefficient has no limit, but its weights have one.
    with np.errstate(all="ignore"):
        slopes = minimize(
            lambda slopes: -model.loglike(slopes) / censored.sum(),
            np.zeros(covariates.shape[1]),
            jac=lambda slopes: -model.score(slopes) / censored.sum(),
            method="BFGS",
            options={"gtol": 1e-7},
        ).x
    log_risk = covariates @ slopes
    if not np.isfinite(log_risk).all():
        raise ValueError(
            f"The Cox model for censoring={formula!r} could not be fitted to"
            f" {censored.sum():,} censored patient(s). Use fewer terms."
        )
    risk = np.exp(log_risk - log_risk.max())
    # PHReg's own baseline hazard leaves out the last jump, which the survivors need.
    at_risk = np.bincount(order, risk)[::-1].cumsum()[::-1]
    n_censored = np.bincount(order, censored)
    jumps = np.divide(n_censored, at_risk, out=np.zeros(len(at_risk)), where=n_censored > 0)
    return np.asarray(np.exp(-jumps.cumsum()[order] * risk))
