"""Reading ``subset=``: a mask or a flag, a column that holds one, or row labels."""

from __future__ import annotations

from collections.abc import Set
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray
from .coding import YES_AND_NO, blanks_as_no
from .columns import Column
from .frames import as_series, column_or_values, listing


def subset_mask(frame: pd.DataFrame, subset: Any) -> BoolArray:
    """Mark the rows that the user chose."""
    if subset is None:
        return np.ones(len(frame), dtype=bool)
    labels = None if isinstance(subset, (str, int)) else _as_labels(subset, len(frame))
    if labels is not None:
        return _by_label(frame.index, labels)
    column = column_or_values(frame, subset, "subset")
    mask = _as_mask(column)
    if mask is None or blanks_as_no(column).missing.any():
        raise ValueError(
            f"subset must be True or False, or Y or N, in every row, but {column.name!r} holds"
            " other or missing values. A blank means no only in a column that holds nothing but Y."
            " Pass a mask such as (data['age'] > 50).fillna(False)."
        )
    return mask


def _as_mask(column: Column) -> BoolArray | None:
    """Mark the rows that say yes, or return None if a cell says neither yes nor no."""
    codes, labels = pd.factorize(column.cells.mask(column.missing))
    keys = [YES_AND_NO.get(str(label).strip().casefold(), label) for label in labels]
    if not set(keys) <= {0, 1}:
        return None
    return np.asarray(np.array([*keys, 0], dtype=bool)[codes])


def _as_labels(subset: Any, n_rows: int) -> pd.Index | None:
    """Return the labels that a subset lists, or None if it is a mask."""
    if isinstance(subset, (Set, list, tuple, pd.MultiIndex)):
        subset = pd.Index(list(subset), tupleize_cols=False)
    values = as_series(subset, "subset")
    is_boolean = pd.api.types.infer_dtype(values) == "boolean"
    if is_boolean or (
        len(values) == n_rows and _as_mask(Column.read(values, "subset")) is not None
    ):
        return None
    return pd.Index(values)


def _by_label(index: pd.Index, labels: pd.Index) -> BoolArray:
    index = index.to_flat_index()
    unknown = labels[~labels.isin(index)]
    if len(unknown):
        raise ValueError(
            "subset must be True or False in every row, or list labels of the data's index, which"
            f" has no {listing(unknown.unique())}. Correct it."
        )
    chosen: BoolArray = index.isin(labels)
    if chosen.sum() != len(labels):
        raise ValueError(
            f"subset lists {len(labels):,} labels, but {chosen.sum():,} rows have them, because"
            " labels repeat. Pass True or False for every row instead."
        )
    return chosen
