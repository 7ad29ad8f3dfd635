"""Reading a column's cells once: what each one holds, and which are missing."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue

from ..core.arrays import BoolArray, IntArray

_PLAIN_NUMBER = re.compile(
    r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII
)
# How SAS and Stata print a missing value: "." and the special ones, such as ".a".
_DOT = re.compile(r"\.[a-zA-Z_]?")
# What pandas makes of a zero in a SAS transport file.
_TRANSPORT_ZERO = 2.0**-260


@dataclass(frozen=True, eq=False)
class Column:
    """A user's column, with its rows numbered from zero.

    ``dotted`` marks the missing cells that held ".". Text is decoded and has no spaces around it.
    """

    name: str
    cells: pd.Series
    missing: BoolArray
    dotted: BoolArray

    @classmethod
    def read(cls, values: pd.Series, name: str) -> Column:
        """Read a Series. NaN, None, ``pd.NA``, blank text and "." in text are missing."""
        cells = values.reset_index(drop=True)
        nowhere = np.zeros(len(cells), dtype=bool)
        if types.is_float_dtype(cells.dtype):
            # Nullable and Arrow columns can hold a NaN that is not their missing value.
            numbers = cells.to_numpy(dtype=float, na_value=np.nan)
            zero = numbers == _TRANSPORT_ZERO
            cells = cells.mask(zero, 0.0) if zero.any() else cells
            return cls(name, cells, np.isnan(numbers), nowhere)
        if types.is_numeric_dtype(cells.dtype) or cells.dtype.kind in "mM":
            return cls(name, cells, cells.isna().to_numpy(dtype=bool), nowhere)

        if cells.dtype.kind == "S" or cells.dtype == object:
            cells = _without_stata_missing(cells.astype(object))
        codes, labels = _distinct(cells, name)
        texts = [as_label(each) if isinstance(each, (str, bytes)) else None for each in labels]
        if any(text not in (None, label) for text, label in zip(texts, labels, strict=True)):
            cells = as_labels(cells)
        # The last entry serves the code -1, which is pandas' own missing value.
        blank = np.array([*(text == "" for text in texts), True])[codes]
        dotted = nowhere
        if None not in texts or isinstance(cells.dtype, pd.CategoricalDtype):
            dots = (text is not None and _DOT.fullmatch(text) is not None for text in texts)
            dotted = np.array([*dots, False])[codes]
        return cls(name, cells, blank | dotted, dotted)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def is_categorical(self) -> bool:
        """Whether the user gave it as a Categorical."""
        return isinstance(self.cells.dtype, pd.CategoricalDtype)

    def take(self, rows: IntArray | BoolArray) -> Column:
        """Return a copy of these rows."""
        cells = pd.Series(self.cells.array[rows], dtype=self.cells.dtype, copy=False)
        return replace(self, cells=cells, missing=self.missing[rows], dotted=self.dotted[rows])

    def present(self) -> Column:
        """Return the rows that have a value."""
        return self.take(~self.missing) if self.missing.any() else self


def decoded(value: Any) -> Any:
    """Return bytes as text, and any other value as it is."""
    if not isinstance(value, bytes):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        # Latin-1 is the usual code page of SAS, and keeps distinct bytes distinct.
        return value.decode("latin-1")


def as_label(value: Any) -> Any:
    """Return text or bytes as text with no spaces around it, and any other value as it is."""
    value = decoded(value)
    return value.strip() if isinstance(value, str) else value


def as_labels(cells: pd.Series) -> pd.Series:
    """Return each cell by ``as_label``. Categories that become equal are merged."""
    texts = pd.Series([as_label(cell) for cell in cells], cells.index, object, cells.name)
    if not isinstance(cells.dtype, pd.CategoricalDtype):
        return texts
    levels = dict.fromkeys(as_label(level) for level in cells.cat.categories)
    return texts.astype(pd.CategoricalDtype(list(levels), cells.cat.ordered))


def as_number(value: Any) -> float | None:
    """Return a number, or a plain numeric string, as a float; otherwise None."""
    if isinstance(value, (Real, Decimal, np.bool_)):
        return float(value)
    if isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value.strip()):
        return float(value)
    return None


def as_boolean(value: Any) -> bool | None:
    """Return a Boolean, or the words true and false, as a bool; otherwise None."""
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    return {"true": True, "false": False}.get(str(value).strip().casefold())


def _without_stata_missing(cells: pd.Series) -> pd.Series:
    if not types.infer_dtype(cells).startswith(("mixed", "unknown")):
        return cells
    return cells.mask(np.array([isinstance(cell, StataMissingValue) for cell in cells]))


def _distinct(cells: pd.Series, name: str) -> tuple[IntArray, list[Any]]:
    try:
        codes, labels = pd.factorize(cells)
    except (TypeError, NotImplementedError):
        raise ValueError(
            f"Column {name!r} holds lists or other containers. Give each part its own column."
        ) from None
    return codes, labels.tolist()
