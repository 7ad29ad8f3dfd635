"""Coding the treatment, the event, weights, clusters and fold labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, FloatArray, IntArray
from .columns import Column, as_boolean, as_number, as_text
from .frames import aligned, listing
from .spelling import as_typed, check_spelling
from .variables import read_numbers

_EVENT_WORDS = {
    **dict.fromkeys(("yes", "y", "dead", "died", "deceased"), 1.0),
    **dict.fromkeys(("no", "n", "alive", "living"), 0.0),
}


@dataclass(frozen=True, eq=False)
class Arms:
    """Each row's arm, the labels of control and treated, and which of them is a_d."""

    treated: BoolArray
    labels: tuple[str, str]
    a_d: int

    def is_control(self, label: Any) -> bool:
        """Say whether a user's label is that of the control arm."""
        return same_label(label, self.labels[0])


def same_label(first: Any, second: Any) -> bool:
    """Say whether two labels, as typed or as stored, name one arm."""
    return _key(as_typed(first)) == _key(as_typed(second))


def _key(label: Any) -> float | str:
    """Return what makes two labels one arm: 1, 1.0, "1" and True agree."""
    number = as_number(label)
    if number is not None:
        return number
    boolean = as_boolean(label)
    return str(label) if boolean is None else float(boolean)


def _shown(label: Any) -> str:
    number = None if isinstance(label, (bool, np.bool_)) else as_number(label)
    return str(label) if number is None else f"{number:.15g}"


def code_arms(column: Column, treated: Any, a_d: Any) -> Arms:
    """Code a treatment column without missing values."""
    name = column.name
    codes, distinct = pd.factorize(column.cells)
    labels = {_key(label): label for label in distinct}
    check_spelling(column, labels.values())
    shown = listing(sorted(labels.values(), key=str))
    if len(labels) != 2:
        remedy = (
            "Keep two of them with subset=, or merge arms."
            if len(labels) > 2
            else "Both arms are needed; check subset= and the missing values."
        )
        raise ValueError(
            f"The treatment {name!r} must have two arms, but has {len(labels):,}: {shown}. {remedy}"
        )
    if treated is None and set(labels) != {0.0, 1.0}:
        raise ValueError(
            f"The treatment {name!r} has the labels {shown}, so it is not clear which arm is "
            "treated. Pass that label as treated=."
        )
    keys = {as_typed(key): key for key in labels}

    def key_of(option: str, label: Any) -> float | str:
        key = keys.get(_key(as_typed(label)))
        if key is None:
            raise ValueError(
                f"{option}={as_text(label)!r} is not a label of the treatment {name!r}. Use one of"
                f" {shown}."
            )
        return key

    treated_key = 1.0 if treated is None else key_of("treated", treated)
    (control_key,) = labels.keys() - {treated_key}
    return Arms(
        np.array([_key(label) == treated_key for label in distinct])[codes],
        (_shown(labels[control_key]), _shown(labels[treated_key])),
        int(a_d is not None and key_of("a_d", a_d) == treated_key),
    )


def _code_indicator(column: Column) -> FloatArray:
    """Return an event column as 0, 1 or NaN."""
    name = column.name
    codes, distinct = pd.factorize(column.present().cells)
    keys = [_EVENT_WORDS.get(str(label).strip().casefold(), _key(label)) for label in distinct]
    if not set(keys) <= {0.0, 1.0}:
        if set(keys) <= {1.0, 2.0}:
            remedy = f"If 2 means dead, recode it as data[{name!r}] == 2."
        elif set(keys) <= {0.0, 1.0, 2.0}:
            remedy = (
                f"If both 1 and 2 truncate the outcome, recode it as data[{name!r}] > 0; "
                f"if only 2 does, as data[{name!r}] == 2. Censored rows should be NaN."
            )
        else:
            remedy = (
                f"Recode it, for example as data[{name!r}].isin([...]) with the values that mean"
                " dead."
            )
        raise ValueError(
            f"The event {name!r} must be 0/1, Boolean, yes/no or dead/alive, with 1 for death,"
            f" but holds {listing(sorted(distinct, key=str))}. {remedy}"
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
    check_spelling(column)
    codes: IntArray = pd.factorize(column.cells)[0]
    return codes


def code_folds(folds: Any, index: pd.Index, rows: IntArray) -> IntArray:
    """Return a user's fold labels as codes, with one row per repeat.

    ``index`` labels all the user's rows, and ``rows`` are the analysed positions.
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
        if labels.missing.any():
            raise ValueError(
                f"folds is missing in {labels.missing.sum():,} analysed row(s). Label every row."
            )
        codes.append(pd.factorize(labels.cells, sort=True)[0])
    if len({code.max() for code in codes}) != 1 or codes[0].max() < 1:
        raise ValueError(
            "folds must have at least two distinct labels, and as many in each repeat. For no "
            "splitting, pass n_folds=1."
        )
    return np.array(codes)
