"""What ``leavers=`` assumes of each patient after their last outcome."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.arrays import BoolArray, IntArray
from ...data.frames import listing, suggestion
from ...data.spelling import plainly_spelt
from ...imputation.reference_based import AT_RANDOM, LEAVERS
from ..tables.study_tables import StudyTables


def checked_leavers(leavers: Any, tables: StudyTables) -> str:
    """Return the option as one of the phrases, or as the name of a column."""
    if isinstance(leavers, str) and plainly_spelt(leavers) in LEAVERS:
        return str(plainly_spelt(leavers))
    if isinstance(leavers, str) and leavers in tables.names:
        return leavers
    found = "Add the values to the patients as a column."
    if isinstance(leavers, str):
        found = f"{leavers!r} is neither.{suggestion(leavers, [*LEAVERS, *tables.names])}"
    raise ValueError(
        f"leavers must be one of {list(LEAVERS)}, or name a column that holds those. {found}"
    )


def assumptions_of(
    leavers: str, tables: StudyTables, rows: IntArray, is_needed: BoolArray
) -> NDArray[np.str_]:
    """Return the assumption of each of these patients. It is at random unless it ``is_needed``."""
    if leavers in LEAVERS:
        return np.where(is_needed, leavers, AT_RANDOM)
    column = tables.constant(leavers, "column of assumptions").take(rows)
    codes, labels = pd.factorize(column.cells.mask(column.missing))
    phrases = [plainly_spelt(label) for label in labels]
    if others := [each for each, own in zip(labels, phrases, strict=True) if own not in LEAVERS]:
        raise ValueError(
            f"leavers={leavers!r} holds {listing(others)}, but each value must be one of"
            f" {list(LEAVERS)}. Recode it with .map()."
        )
    if len(blank := rows[is_needed & column.missing]):
        raise ValueError(
            f"leavers={leavers!r} is blank for {len(blank):,} treated patient(s) whose outcomes"
            f" stop before a time in at=, namely {listing(tables.visits.ids[blank].tolist())}. Give"
            f" each one of {list(LEAVERS)}, as with .fillna('at random')."
        )
    return np.where(is_needed, np.array([*phrases, AT_RANDOM])[codes], AT_RANDOM)
