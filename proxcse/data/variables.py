"""Deciding, once and without guessing, whether a column holds numbers or categories.

The decision rests on the rows that need the column, so whatever else it holds, such as
the word "died" among outcomes, has no say.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..core.arrays import BoolArray, FloatArray, IntArray
from .columns import Column, as_boolean, as_number
from .date_text import is_date
from .frames import listing
from .limits import check_levels
from .spelling import check_spelling

_DECORATED_NUMBER = re.compile(
    r"[^\w]{0,3}\d[\d.,'\s]*(e[-+]?\d+)?\s*([^\d]{0,8}|\s[^\W\d].*)", re.IGNORECASE
)
# A few labels such as "<65" or "10 mg" are categories; many are measurements.
_MOST_NUMBER_LIKE_LEVELS = 10
# Beyond this many numbers among value labels, the column is taken for a measurement.
_MOST_UNLABELLED_CODES = 20
_VALUE_LABEL_REMEDY = (
    "For a measurement, read the file with convert_categoricals=False and set any code for"
    ' "unknown" to NaN. For categories, wrap it in C().'
)


@dataclass(frozen=True, eq=False)
class Variable:
    """A column on the analysed rows, as floats, Booleans or a Categorical.

    A row is ``observed`` or a ``gap`` if it needs the variable, and otherwise neither.
    Where it is not observed, ``values`` holds a stand-in that nothing uses.
    """

    name: str
    values: pd.Series
    observed: BoolArray
    gap: BoolArray
    is_factor: bool
    cautions: tuple[str, ...]

    @classmethod
    def of(
        cls, column: Column, rows: IntArray, needed: BoolArray, in_c: Sequence[bool]
    ) -> Variable:
        """Type a column on those of ``rows`` that need it.

        ``in_c`` says, for each block that uses it, whether it stands inside ``C()`` there.
        """
        observed = needed & ~column.missing[rows]
        if not observed.any():
            raise ValueError(
                f"Column {column.name!r} is missing in every row that needs it. Remove it from the"
                " model."
            )
        values = _typed(column.take(rows[observed]), all(in_c))
        if any(in_c) and values.dtype == float:
            values = _numbers(values.to_numpy(), column.name, in_c=True)
        cautions = () if all(in_c) else _check_value_labels(values, column.name)
        if isinstance(values.dtype, pd.CategoricalDtype):
            check_levels(len(values.cat.categories), len(values), column.name)
            declared = any(in_c) or column.is_categorical
            check_spelling(column, values.cat.categories, declared=declared)
        if not observed.all():
            values = values.take(np.maximum(np.cumsum(observed) - 1, 0)).reset_index(drop=True)
        is_factor = any(in_c) or isinstance(values.dtype, pd.CategoricalDtype)
        return cls(column.name, values, observed, needed & ~observed, is_factor, cautions)

    def at(self, rows: IntArray) -> pd.Series:
        """Return the values on these rows, numbered from zero."""
        return pd.Series(self.values.array.take(rows), copy=False)


def read_numbers(column: Column, role: str) -> FloatArray:
    """Return a column as floats, with NaN where it is missing. Labels are refused."""
    numbers = np.full(len(column), np.nan)
    if column.missing.all():
        return numbers
    present = column.present()
    if isinstance(present.cells.dtype, pd.CategoricalDtype):
        present = replace(present, cells=present.cells.astype(object))
    values = _typed(present, in_c=False)
    if isinstance(values.dtype, pd.CategoricalDtype):
        raise ValueError(
            f"The {role} {column.name!r} must be numeric, but holds"
            f" {listing(values.cat.categories)}. Recode it."
        )
    numbers[~column.missing] = values.to_numpy(dtype=float)
    return numbers


def _typed(column: Column, in_c: bool) -> pd.Series:
    """Return a column without missing values as floats, Booleans or a Categorical."""
    cells, name = column.cells, column.name
    is_categorical = isinstance(cells.dtype, pd.CategoricalDtype)
    if types.is_bool_dtype(cells.dtype) and not is_categorical:
        return cells.astype(bool)
    if types.is_complex_dtype(cells.dtype):
        raise ValueError(f"Column {name!r} holds complex numbers. Use their real part or modulus.")
    if types.is_numeric_dtype(cells.dtype):
        return _numbers(cells.to_numpy(dtype=float), name, in_c)

    codes, distinct = pd.factorize(cells)
    labels = distinct.tolist()
    if not in_c and any(is_date(label) for label in labels[:100]):
        raise ValueError(
            f"Column {name!r} holds dates or durations, such as {labels[0]}. Convert it to "
            "a number, such as days since enrolment, or wrap it in C()."
        )
    if is_categorical:
        if not in_c:
            _check_not_number_labels([label for label in labels if isinstance(label, str)], name)
        return cells.cat.remove_unused_categories()
    return _from_labels(labels, codes, name, in_c)


def _from_labels(labels: list[Any], codes: IntArray, name: str, in_c: bool) -> pd.Series:
    if not any(_is_number_like(label) for label in labels[:100]):
        # Name an identifier before a million of its labels are read one by one.
        check_levels(len(labels), len(codes), name)
    booleans = [as_boolean(label) for label in labels]
    if None not in booleans:
        return pd.Series(np.array(booleans, dtype=bool)[codes])
    numbers = [as_number(label) for label in labels]
    if None not in numbers and not (in_c and any(isinstance(label, str) for label in labels)):
        return _numbers(np.array(numbers, dtype=float)[codes], name, in_c)
    if not in_c:
        _check_not_numeric(labels, np.array([n is not None for n in numbers]), codes, name)
    order = sorted(
        range(len(labels)), key=lambda i: (numbers[i] is None, numbers[i] or 0, str(labels[i]))
    )
    levels = pd.Index([labels[i] for i in order], dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(np.argsort(order)[codes], levels))


def _is_number_like(label: object) -> bool:
    return as_number(label) is not None or bool(_DECORATED_NUMBER.fullmatch(str(label).strip()))


def _numbers(values: FloatArray, name: str, in_c: bool) -> pd.Series:
    infinite = np.count_nonzero(np.isinf(values))
    if infinite:
        raise ValueError(
            f"Column {name!r} has {infinite:,} infinite value(s). Correct them, or set "
            "them to NaN if they are missing."
        )
    # Indicators stay integers so that I(a | b) works; other integers could overflow.
    indicator = set(values[:20]) <= {0, 1} and bool(((values == 0) | (values == 1)).all())
    whole = in_c and bool(((values % 1 == 0) & (np.abs(values) < 2**53)).all())
    return pd.Series(values.astype(np.int64) if indicator or whole else values, copy=False)


def _check_value_labels(values: pd.Series, name: str) -> tuple[str, ...]:
    """Catch a number that Stata's or SPSS's value labels have turned into categories."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return ()
    levels = values.cat.categories.tolist()
    texts = [level for level in levels if isinstance(level, str)]
    numbers = [
        level for level in levels if not isinstance(level, str) and as_number(level) is not None
    ]
    if texts and numbers:
        found = (
            f"Column {name!r} holds {listing(texts)} among {len(numbers):,} different number(s),"
            " as when only some values have a label in Stata or SPSS."
        )
        if len(numbers) > _MOST_UNLABELLED_CODES:
            raise ValueError(f"{found} {_VALUE_LABEL_REMEDY}")
    elif len(numbers) > _MOST_NUMBER_LIKE_LEVELS:
        found = f"Column {name!r} is categorical, but its {len(numbers):,} levels are numbers."
    else:
        return ()
    return (f"{found} It is used as categories. {_VALUE_LABEL_REMEDY}",)


def _check_not_number_labels(texts: list[str], name: str) -> None:
    many = len(texts) > _MOST_NUMBER_LIKE_LEVELS
    numbers = [number for text in texts if (number := as_number(text)) is not None]
    are_codes = len(numbers) == len(texts) and all(each.is_integer() for each in numbers)
    if many and 2 * len(numbers) >= len(texts) and not are_codes:
        raise ValueError(
            f"Column {name!r} is categorical, but its {len(texts):,} labels look numeric:"
            f" {listing(texts)}. Convert it with pandas.to_numeric, or wrap it in C() if they are"
            " categories."
        )


def _check_not_numeric(labels: list[Any], plain: BoolArray, codes: IntArray, name: str) -> None:
    number_like = np.mean([_is_number_like(label) for label in labels])
    decimal_comma = all(re.fullmatch(r"[-+]?\d+(,\d+)?", str(label).strip()) for label in labels)
    many = len(labels) > _MOST_NUMBER_LIKE_LEVELS and number_like >= 0.5
    if many or decimal_comma or max(plain.mean(), plain[codes].mean()) >= 0.5:
        offending = [label for label, is_plain in zip(labels, plain, strict=True) if not is_plain]
        raise ValueError(
            f"Column {name!r} looks numeric but holds text: {listing(offending)}. Correct "
            "these values or set them to NaN (read_csv has decimal= and na_values=), or "
            "wrap the column in C() if they are categories."
        )
