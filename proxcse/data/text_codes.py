"""Whole numbers that are held as text, which may be the codes of categories or amounts."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pandas as pd

from ..core.arrays import IntArray
from .columns import Column, as_number
from .formula.syntax import quote
from .frames import listing

_NUMERIC = ("floating", "integer", "mixed-integer-float", "decimal")


def is_all_text(columns: Iterable[pd.Series]) -> bool:
    """Say whether no column is numeric, as when a whole file was read as text."""
    return not any(pd.api.types.infer_dtype(cells) in _NUMERIC for cells in columns)


def check_text_codes(column: Column, rows: IntArray, all_text: bool, term: str = "") -> None:
    """Refuse to give a slope to text such as "101", which patsy would take as a category.

    It is no sign of a code if the file's reader made it text: because the column has "." for
    missing, or the table is ``all_text``. A leading zero marks a code even then. With two
    values, both readings agree. ``term`` is the formula's name for it, if that is another.
    """
    if column.is_categorical or pd.api.types.is_numeric_dtype(column.cells.dtype):
        return
    texts = column.take(rows).present().cells.unique().tolist()
    numbers = [as_number(text) if isinstance(text, str) else None for text in texts]
    if len(texts) < 3 or not all(each is not None and each.is_integer() for each in numbers):
        return
    if not (all_text or column.dotted.any()) or any(re.fullmatch(r"0\d+", text) for text in texts):
        raise ValueError(
            f"Column {column.name!r} holds whole numbers as text ({listing(sorted(texts), 3)}), so"
            " it could be categories or an amount. For categories, write"
            f" C({quote(term or column.name)}), or convert it with astype('category'). For an"
            " amount with one slope, convert it with pandas.to_numeric."
        )
