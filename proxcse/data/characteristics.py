"""What was recorded in each arm, before any imputation or weighting, for a report's first table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import BoolArray, FloatArray
from ..core.levels import in_natural_order
from ..core.records import SmallTable
from .variables import Variable

# More would be sites or centres, which would fill a page.
_MOST_LEVELS = 12


def characteristics(
    variables: Iterable[Variable],
    outcome: tuple[str, FloatArray],
    alive: BoolArray,
    treated: BoolArray,
) -> SmallTable:
    """Return a row for each number or level, by position. The outcome's row is the last."""
    rows = []
    for variable in variables:
        rows += _rows_of(variable, treated)
    name, values = outcome
    is_gap = alive & np.isnan(values)
    rows.append(_row(name, None, values, alive & ~is_gap, is_gap, treated))
    return {str(position): row for position, row in enumerate(rows)}


def _rows_of(variable: Variable, treated: BoolArray) -> list[dict[str, Any]]:
    def row(level: str | None, values: FloatArray | BoolArray) -> dict[str, Any]:
        return _row(variable.name, level, values, variable.observed, variable.gap, treated)

    if variable.values.dtype == float and not variable.is_factor:
        return [row(None, variable.values.to_numpy())]
    codes, levels = pd.factorize(variable.values, sort=True)
    labels = [str(level) for level in levels]
    if len(labels) > _MOST_LEVELS:
        return [row(None, np.zeros(len(codes))) | {"n_levels": len(labels)}]
    return [row(label, codes == labels.index(label)) for label in in_natural_order(labels)]


def _row(
    name: str,
    level: str | None,
    values: FloatArray | BoolArray,
    observed: BoolArray,
    gap: BoolArray,
    treated: BoolArray,
) -> dict[str, Any]:
    row: dict[str, Any] = {"variable": name} | ({} if level is None else {"level": level})
    row["binary"] = int(np.all((values == 0) | (values == 1) | ~observed))
    for arm, in_arm in enumerate((~treated, treated)):
        seen = values[observed & in_arm]
        row[f"n_{arm}"], row[f"missing_{arm}"] = len(seen), int(np.count_nonzero(gap & in_arm))
        row[f"mean_{arm}"] = float(seen.mean()) if len(seen) else np.nan
        row[f"sd_{arm}"] = float(seen.std(ddof=1)) if len(seen) > 1 else np.nan
    return row
