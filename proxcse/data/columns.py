"""Reading one column as numbers, Booleans or categories, without guessing."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..core.arrays import BoolArray, FloatArray, IntArray, RawArray
from .frames import listing
from .limits import check_levels

_PLAIN_NUMBER = re.compile(
    r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII
)
_DECORATED_NUMBER = re.compile(
    r"[^\w]{0,3}\d[\d.,'\s]*(e[-+]?\d+)?\s*([^\d]{0,8}|\s[^\W\d].*)", re.IGNORECASE
)
_DATE = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ]?[a-z]{3}[- ]?\d{4}|\d{4}-(0\d|1[0-2]))([ T].*)?",
    re.IGNORECASE,
)
# A few labels such as "<65" or "10 mg" are categories; many are measurements.
_MOST_NUMBER_LIKE_LEVELS = 10


def is_missing(column: pd.Series) -> BoolArray:
    """Mark NaN, None, ``pd.NA`` and blank text."""
    missing: BoolArray = column.isna().to_numpy(dtype=bool, copy=True)
    if types.is_float_dtype(column.dtype) and not isinstance(column.dtype, np.dtype):
        # Nullable and Arrow columns can hold a NaN that is not their missing value.
        missing |= np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    elif not types.is_numeric_dtype(column.dtype):
        values = column.to_numpy(dtype=object)
        missing |= np.array([isinstance(v, str) and not v.strip() for v in values], dtype=bool)
    return missing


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


def check_spelling(labels: Iterable[object], name: str) -> None:
    """Refuse labels that differ only in case or spaces."""
    seen: dict[str, object] = {}
    for label in labels:
        twin = seen.setdefault(
            "".join(unicodedata.normalize("NFKC", str(label)).split()).casefold(), label
        )
        if twin is not label:
            raise ValueError(
                f"Column {name!r} has the labels {twin!r} and {label!r}, which differ only "
                f"in case or spaces. Unify them, for example with data[{name!r}].str.strip()"
                ".str.lower(), or give them distinct names."
            )


def check_spelling_in(column: pd.Series) -> None:
    """Apply :func:`check_spelling` to a column, unless it is numeric."""
    if not types.is_numeric_dtype(column.dtype):
        check_spelling(column.dropna().unique(), str(column.name))


def read_column(column: pd.Series, name: str, categorical: bool = False) -> pd.Series:
    """Return a column without missing values as floats, Booleans or a Categorical.

    ``categorical`` says that the user asked for categories, with ``C()``.
    """
    if types.is_bool_dtype(column.dtype) and not isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype(bool)
    if types.is_complex_dtype(column.dtype):
        raise ValueError(f"Column {name!r} holds complex numbers. Use their real part or modulus.")
    if types.is_numeric_dtype(column.dtype):
        return _numbers(column.to_numpy(dtype=float), column.index, name, categorical)

    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        raise ValueError(
            f"Column {name!r} holds lists or other containers. Give each part its own column."
        ) from None
    values = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in distinct.tolist()]
    if any(_is_date(value) for value in values[:100]) and not categorical:
        raise ValueError(
            f"Column {name!r} holds dates or durations, such as {values[0]}. Convert it to "
            "a number, such as days since enrolment, or wrap it in C()."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        texts = [value for value in values if isinstance(value, str)]
        if not categorical and len(texts) > _MOST_NUMBER_LIKE_LEVELS:
            _check_not_number_labels(texts, name)
        return _categories(column.cat.remove_unused_categories(), name)
    if not any(
        _DECORATED_NUMBER.fullmatch(str(value).strip()) or as_number(value) is not None
        for value in values[:100]
    ):
        # Name an identifier before a million of its labels are read one by one.
        check_levels(len(values), len(codes), name)
    if all(as_boolean(value) is not None for value in values):
        return pd.Series(
            np.array([as_boolean(value) for value in values], dtype=bool)[codes], column.index
        )
    numbers = [as_number(value) for value in values]
    if None not in numbers and not (categorical and any(isinstance(v, str) for v in values)):
        return _numbers(np.array(numbers, dtype=float)[codes], column.index, name, categorical)
    if not categorical:
        _check_not_numeric(values, np.array([n is not None for n in numbers]), codes, name)
    check_levels(len(values), len(codes), name)
    order = sorted(
        range(len(values)), key=lambda i: (numbers[i] is None, numbers[i] or 0, str(values[i]))
    )
    levels = pd.Categorical.from_codes(
        np.argsort(order)[codes], pd.Index([values[i] for i in order], dtype=object)
    )
    return _categories(pd.Series(levels, column.index), name)


def read_numbers(column: pd.Series, name: str, role: str) -> FloatArray:
    """Return a column without missing values as floats, refusing labels."""
    values = read_column(
        column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column, name
    )
    if isinstance(values.dtype, pd.CategoricalDtype):
        raise ValueError(
            f"The {role} {name!r} must be numeric, but holds {listing(values.cat.categories)}."
            " Recode it."
        )
    return values.to_numpy(dtype=float)


def _is_date(value: object) -> bool:
    kinds = (
        datetime.date,
        datetime.time,
        datetime.timedelta,
        np.datetime64,
        np.timedelta64,
        pd.Period,
    )
    return isinstance(value, kinds) or (
        isinstance(value, str) and _DATE.fullmatch(value.strip()) is not None
    )


def _numbers(values: FloatArray, index: pd.Index, name: str, categorical: bool) -> pd.Series:
    infinite = np.count_nonzero(np.isinf(values))
    if infinite:
        raise ValueError(
            f"Column {name!r} has {infinite:,} infinite value(s). Correct them, or set "
            "them to NaN if they are missing."
        )
    # Indicators stay integers so that I(a | b) works; other integers could overflow.
    indicator = set(values[:20]) <= {0, 1} and bool(((values == 0) | (values == 1)).all())
    whole = categorical and bool(((values % 1 == 0) & (np.abs(values) < 2**53)).all())
    return pd.Series(values.astype(np.int64) if indicator or whole else values, index, copy=False)


def _categories(column: pd.Series, name: str) -> pd.Series:
    check_levels(len(column.cat.categories), len(column), name)
    check_spelling(column.cat.categories, name)
    return column


def _check_not_number_labels(texts: list[str], name: str) -> None:
    if 2 * sum(as_number(text) is not None for text in texts) >= len(texts):
        raise ValueError(
            f"Column {name!r} is categorical, but its {len(texts):,} labels look numeric:"
            f" {listing(texts)}. Convert it with pandas.to_numeric, or wrap it in C() if they are"
            " categories."
        )


def _check_not_numeric(values: list[Any], plain: RawArray, codes: IntArray, name: str) -> None:
    decorated = np.array([_DECORATED_NUMBER.fullmatch(str(v).strip()) is not None for v in values])
    decimal_comma = all(re.fullmatch(r"[-+]?\d+(,\d+)?", str(v).strip()) for v in values)
    many = len(values) > _MOST_NUMBER_LIKE_LEVELS and (plain | decorated).mean() >= 0.5
    if many or decimal_comma or max(plain.mean(), plain[codes].mean()) >= 0.5:
        offending = [value for value, is_plain in zip(values, plain, strict=True) if not is_plain]
        raise ValueError(
            f"Column {name!r} looks numeric but holds text: {listing(offending)}. Correct "
            "these values or set them to NaN (read_csv has decimal= and na_values=), or "
            "wrap the column in C() if they are categories."
        )
