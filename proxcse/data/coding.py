"""Coding labels, flags, the event, weights, clusters and fold labels."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, FloatArray, IntArray
from .columns import Column, as_boolean, as_number
from .frames import aligned, listing
from .spelling import check_spelling, plainly_spelt
from .variables import read_numbers

YES_AND_NO = {"yes": 1.0, "y": 1.0, "no": 0.0, "n": 0.0}
_EVENT_WORDS = {
    **YES_AND_NO,
    **dict.fromkeys(("dead", "died", "deceased"), 1.0),
    **dict.fromkeys(("alive", "living"), 0.0),
}
_CENSORING_FLAG = re.compile(r"cnsr|(?<!un)censor|(?<![a-z])cens(?!us)", re.IGNORECASE)


def same_label(first: Any, second: Any) -> bool:
    """Say whether two labels, as typed or as stored, name one arm."""
    return label_key(plainly_spelt(first)) == label_key(plainly_spelt(second))


def label_key(label: Any) -> float | str:
    """Return what makes two labels one arm: 1, 1.0, "1" and True agree."""
    number = as_number(label)
    if number is not None:
        return number
    boolean = as_boolean(label)
    return str(label) if boolean is None else float(boolean)


def shown_label(label: Any) -> str:
    """Return a label as text, with 1.0 as 1."""
    number = None if isinstance(label, (bool, np.bool_)) else as_number(label)
    return str(label) if number is None else f"{number:.15g}"


def is_named_like_censoring(name: str) -> bool:
    """Say whether a column's name suggests that its 1 means censored, as ADaM's CNSR does."""
    return _CENSORING_FLAG.search(name) is not None


def blanks_as_no(column: Column) -> Column:
    """Return a flag of nothing but Y with N in its blanks, and any other column as it is."""
    if not column.missing.any() or pd.api.types.is_numeric_dtype(column.cells.dtype):
        return column
    if {str(label).strip().upper() for label in column.present().cells.unique()} != {"Y"}:
        return column
    nowhere = np.zeros(len(column), dtype=bool)
    cells = pd.Series(np.where(column.missing, "N", "Y"))
    return replace(column, cells=cells, missing=nowhere, dotted=nowhere)


def _code_indicator(column: Column) -> FloatArray:
    """Return an event column as 0, 1 or NaN."""
    name = column.name
    codes, distinct = pd.factorize(column.present().cells)
    keys = [_EVENT_WORDS.get(str(label).strip().casefold(), label_key(label)) for label in distinct]
    if not set(keys) <= {0.0, 1.0}:
        raise ValueError(
            f"The event {name!r} must be 0/1, Boolean, yes/no or dead/alive, with 1 for death,"
            f" but holds {listing(sorted(distinct, key=str))}. Recode it as"
            f" data[{name!r}].isin([...]), with the values that truncate the outcome, and then make"
            " it NaN for anyone who was censored."
        )
    indicator = np.full(len(column), np.nan)
    indicator[~column.missing] = np.array(keys, dtype=float)[codes]
    return indicator


def code_event(columns: Sequence[Column]) -> FloatArray:
    """Return the final status, 0, 1 or NaN, from time-ordered event columns."""
    status = np.zeros(len(columns[0]))
    for column in columns:
        later = _code_indicator(column)
        revived = np.count_nonzero((status == 1) & (later == 0))
        if revived:
            raise ValueError(
                f"The event {column.name!r} is 0 in {revived:,} row(s) where an earlier event "
                "column is 1. List the columns in time order, and keep a 1 once it occurs."
            )
        status = np.where(status == 1, 1.0, later)
    return status


def code_weights(column: Column) -> FloatArray:
    """Return non-negative weights, with NaN where they are missing."""
    weights = read_numbers(column, "weight")
    known = weights[~column.missing]
    if len(known) and ((known < 0).any() or not known.any()):
        raise ValueError(
            f"The weight {column.name!r} must be non-negative and not all zero, but its "
            f"smallest value is {known.min():g}. Correct it."
        )
    return weights


def code_groups(column: Column) -> IntArray:
    """Return cluster codes from a column without missing values."""
    check_spelling(column, declared=True)
    codes: IntArray = pd.factorize(column.cells)[0]
    return codes


def code_folds(
    folds: Any, index: pd.Index, rows: IntArray, imputed: BoolArray, groups: IntArray | None
) -> IntArray:
    """Return a user's fold labels as codes, with one row per repeat.

    ``index`` labels all the user's rows, and ``rows`` are the analysed positions. Those of them
    that have ``imputed`` values need no label.
    """
    if isinstance(folds, str):
        raise ValueError(f"folds takes labels, not a column's name. Pass data[{folds!r}].")
    if isinstance(folds, (list, tuple)) and any(isinstance(entry, tuple) for entry in folds):
        raise ValueError(
            "folds takes one label per row, not (train, test) pairs. Label each row by its test"
            " set."
        )
    if isinstance(folds, pd.DataFrame):
        columns = [column for _, column in folds.items()]
    else:
        columns = list(np.asarray(folds).T) if np.ndim(folds) == 2 else [folds]
    codes = []
    for column in columns:
        labels = Column.read(aligned(column, index, "folds"), "folds").take(rows)
        if count := np.count_nonzero(labels.missing & ~imputed):
            raise ValueError(f"folds is missing in {count:,} analysed row(s). Label every row.")
        # scikit-learn's label of a row in no fold.
        in_none = labels.cells.isin([-1]).to_numpy(dtype=bool)
        unlabelled = labels.missing | (in_none & imputed[in_none].all())
        codes.append(pd.factorize(labels.cells.mask(unlabelled), sort=True)[0])
    if len({code.max() for code in codes}) != 1 or codes[0].max() < 1:
        raise ValueError(
            "folds must have at least two distinct labels, and as many in each repeat. For no "
            "splitting, pass n_folds=1."
        )
    return np.array([_with_the_imputed(each, imputed, groups) for each in codes])


def _with_the_imputed(folds: IntArray, imputed: BoolArray, groups: IntArray | None) -> IntArray:
    """Put each imputed row in its cluster's fold. Those that have none are dealt out in turn."""
    units = np.arange(len(folds)) if groups is None else groups
    of_unit = np.full(units.max() + 1, -1)
    for rows in (folds >= 0, ~imputed):
        of_unit[units[rows]] = folds[rows]
    free = np.flatnonzero(of_unit < 0)
    of_unit[free] = np.arange(len(free)) % (folds.max() + 1)
    return np.where(imputed, of_unit[units], folds)
