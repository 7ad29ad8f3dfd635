"""Reading a user's own fold labels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .columns import is_missing
from .frames import by_position
from .prepare import Prepared


def read_folds(folds: Any, prepared: Prepared) -> Array:
    """Return a user's fold labels as codes, with one row per repeat.

    The labels follow the same mask as the data.
    """
    index = prepared.source_index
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
        labels = by_position(column, index, "folds").take(prepared.rows)
        if is_missing(labels).any():
            raise ValueError(
                f"folds is missing in {is_missing(labels).sum():,} analysed row(s). Label every"
                " row."
            )
        codes.append(pd.factorize(labels, sort=True)[0])
    if len({code.max() for code in codes}) != 1 or codes[0].max() < 1:
        raise ValueError(
            "folds must have at least two distinct labels, and as many in each repeat. For no "
            "splitting, pass n_folds=1."
        )
    return np.array(codes)
