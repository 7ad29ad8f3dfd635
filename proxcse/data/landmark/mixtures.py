"""Signs that one column of values holds several parameters, or several units."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import BoolArray
from ..frames import listing
from .marks import PARAMETER_CODES
from .study_tables import StudyTables
from .visits import Visits

# These are sure to be the unit of the table's values. The others may be another column's.
_UNIT_OF_VALUES = re.compile(r"AVALU|[A-Z]{2}STRESU|unit_concept_id|valueuom", re.IGNORECASE)
_ANY_UNIT = re.compile(r"unit|uom|ORRESU", re.IGNORECASE)
_FEWEST_ROWS = 10
_MOST_LEVELS = 50
# Two kinds of row hold different things if their medians are this many quartile ranges apart.
_APART = 2.0


def check_one_quantity(tables: StudyTables, visits: Visits) -> None:
    """Warn of an outcome or a history whose rows are not all of one thing."""
    for name in dict.fromkeys(tables.changing):
        mixture = _mixture(visits, name)
        if mixture is None:
            continue
        label, levels, is_unit = mixture
        remedy = f"Pass parameter=({label!r}, {name!r}), and use the codes as names."
        if is_unit or name in visits.table.codes:
            remedy = "Convert the values to one unit." if is_unit else "Keep the rows of one."
        tables.warn(
            "mixed values",
            f"{name!r} mixes the {'units' if is_unit else 'parameters'} {listing(levels)} of"
            f" {label!r}. {remedy}",
            UserWarning,
        )


def _mixture(visits: Visits, name: str) -> tuple[Any, list[Any], bool] | None:
    """Return a column that tells the rows apart, its levels, and whether those are units."""
    table, schedule = visits.table, visits.schedule
    recorded = visits.recorded(name)
    # Only among rows that compete for one patient's outcome is a difference no trend in time.
    near = recorded & schedule.in_window(visits.times)
    rivals = near & (np.bincount(table.patient, near)[table.patient] > 1)
    own = (name, *(table.parameter or ()))
    for label in table.frame.columns[~table.frame.columns.duplicated(keep=False)]:
        is_unit = bool(_UNIT_OF_VALUES.fullmatch(str(label)) or _ANY_UNIT.search(str(label)))
        is_named = _UNIT_OF_VALUES.fullmatch(str(label)) or (
            PARAMETER_CODES.fullmatch(str(label)) and name not in table.codes
        )
        rows = recorded if is_named or is_unit else rivals
        if label in own or not rows.any():
            continue
        kinds = _kinds(table.frame[label][rows])
        if kinds.nunique() < 2 or not (is_named or kinds.nunique() <= _MOST_LEVELS):
            continue
        if not (is_named or is_unit):
            n_with_two = (kinds.groupby(table.patient[rows]).nunique() > 1).sum()
            if n_with_two < _FEWEST_ROWS:
                continue
        if is_named or _are_apart(visits, name, rows, kinds):
            return (
                label,
                table.frame[label][rows][~kinds.duplicated().to_numpy()].dropna().tolist(),
                is_unit,
            )
    return None


def _kinds(cells: pd.Series) -> pd.Series:
    """Return labels without their case and spaces, and NaN in their blanks."""
    text = cells.astype(str).str.replace(" ", "").str.casefold()
    return text.mask(cells.isna().to_numpy() | (text == "")).reset_index(drop=True)


def _are_apart(visits: Visits, name: str, rows: BoolArray, kinds: pd.Series) -> bool:
    cells = visits.table.column(name).cells[rows].astype(object)
    values = pd.to_numeric(cells, errors="coerce").astype(float).reset_index(drop=True)
    by_kind = values.groupby(kinds)
    quartiles = by_kind.quantile([0.25, 0.5, 0.75]).unstack()[by_kind.count() >= _FEWEST_ROWS]
    if len(quartiles) < 2 or values.nunique() < _FEWEST_ROWS:
        return False
    low, middle, high = quartiles.sort_values(0.5).to_numpy().T
    ranges = high - low
    return bool((np.diff(middle) > _APART * (ranges[1:] + ranges[:-1]) / 2).any())
