"""Weights that let the patients whose event is known stand for the censored ones.

They are inverse probability of censoring weights (Robins and Rotnitzky, 1992). The probability
comes from the curve of Kaplan and Meier (1958), or from the model in ``cox``.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray, FloatArray, IntArray
from ...data.columns import Column
from ...data.formula.expand import expand_complete
from ...data.formula.filling import terms_of_option
from ...data.formula.formula_terms import variables_of
from ...data.formula.scope import Scope
from ...data.frames import listing
from ...data.spelling import check_spelling
from ..tables.event_status import EventStatus
from .cox import cox_chances, n_stranded

_EXTREME_WEIGHT = 10
_FEW_LEVELS = 20
_FEWEST_PATIENTS_PER_LEVEL = 10


@dataclass(frozen=True)
class CensoringModel:
    """Kaplan-Meier curves within the levels of any ``terms``, or a Cox model in them.

    Each term is given by its factors.
    """

    kind: Literal["Kaplan-Meier", "Cox"]
    terms: tuple[tuple[str, ...], ...]


def censoring_sources(
    censoring: Any, names: Sequence[Any], changing: Collection[str], of_the_end: Sequence[str]
) -> Mapping[str, str]:
    """Return the names that ``censoring`` mentions, each with its column in the tables."""
    if not isinstance(censoring, str):
        raise ValueError(
            "censoring must be a column's name or a formula, such as 'arm' or 'arm + age', not"
            f" {censoring!r}."
        )
    offered = {f"{name}_0": name for name in changing} | {str(name): name for name in names}
    if censoring in offered:
        sources = {censoring: offered[censoring]}
    else:
        sources = {
            label: name
            for label, name in offered.items()
            if re.search(rf"(?<![\w.]){re.escape(label)}(?![\w(])", censoring)
        }
    for name in of_the_end:
        if name in sources:
            raise ValueError(
                f"censoring uses {name!r}, which describes the end of follow-up. Name the baseline"
                " columns on which censoring depends, such as the arm."
            )
    return sources


def censoring_weights(
    censoring: str, scope: Scope, known: EventStatus
) -> tuple[FloatArray, CensoringModel, list[str]]:
    """Return each patient's weight, their model, and warnings. ``scope`` has the baseline columns.

    The weight is zero if the patient was censored, and NaN if follow-up has no end.
    """
    rows = np.flatnonzero(~np.isnan(known.ends))
    if not len(rows):
        raise ValueError("No patient has a follow-up time, so censoring cannot be modelled.")
    event = known.event[rows]
    censored = np.isnan(event)
    order = _order_of_leaving(known.ends[rows], event)
    if censoring in scope.frame.columns:
        column = Column.read(scope.frame[censoring], censoring).take(rows)
        model = CensoringModel("Kaplan-Meier", ((censoring,),))
        uncensored, found = _within_levels(column, order, censored)
    else:
        terms = terms_of_option(censoring, "censoring", scope, rows)
        products = tuple(tuple(factor.label for factor in term.factors) for term in terms)
        model = CensoringModel("Cox" if terms else "Kaplan-Meier", products)
        columns = _covariates(terms, scope, rows)
        uncensored, found = _by_formula(censoring, columns, order, event)

    weights = np.full(len(known.ends), np.nan)
    weights[rows] = np.divide(1, uncensored, out=np.zeros(len(rows)), where=~censored)
    if not found and censored.any() and not (event == 0).any():
        found.append(_nobody_left("the data"))
    largest = np.nanmax(weights)
    if largest > _EXTREME_WEIGHT:
        found.append(
            f"The censoring weights are extreme: {np.count_nonzero(weights > _EXTREME_WEIGHT):,}"
            f" exceed {_EXTREME_WEIGHT}, and the largest is {largest:.3g}, so few patients stand"
            " for many. Choose an earlier landmark, or check the model's columns for wild values."
        )
    return weights, model, found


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
        name = column.name
        raise ValueError(
            f"censoring uses {name!r}, whose baseline value is missing for"
            f" {column.missing.sum():,} patient(s). Check baseline_time. If the gaps are real,"
            f" write {name}.fillna(0) + {name}.isna() in a formula, or C({name}.fillna('unknown'))"
            " for text."
        )


def _by_formula(
    formula: str, columns: FloatArray, order: IntArray, event: FloatArray
) -> tuple[FloatArray, list[str]]:
    """Return the chances from a Cox model, or from one curve if there are no terms."""
    censored = np.isnan(event)
    if not columns.size or not censored.any():
        return _kaplan_meier(order, censored), []
    uncensored, log_risk = cox_chances(columns, order, censored)
    directions = np.column_stack([log_risk, columns, -columns])
    count = n_stranded(directions, censored, event == 0) if (event == 0).any() else 0
    # Such patients may all have been about to die, and then the dead do stand for them.
    if not count or len(event) - (1 / uncensored[~censored]).sum() < count / 2:
        return uncensored, []
    return uncensored, [
        f"Under censoring={formula!r}, {count:,} censored patients lie beyond everyone who was"
        " followed to the landmark, so no weight can stand for them, and survival is too low."
        " Choose an earlier landmark. If they entered too late to reach it, leave out all who"
        " entered that late, the dead too."
    ]


def _covariates(terms: list[Any], scope: Scope, rows: IntArray) -> FloatArray:
    """Return the terms' columns."""
    for name in variables_of(terms):
        _check_complete(scope.columns[name].take(rows))
    return expand_complete(terms, scope, rows)[0]
