"""Turning the containers that users hold into pandas objects, row for row."""

from __future__ import annotations

import difflib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .columns import Column
from .formula.syntax import quote

_TABLES = {"polars": ("DataFrame", "LazyFrame"), "pyarrow": ("Table", "RecordBatch")}


def _library(value: Any) -> str:
    return type(value).__module__.split(".")[0]


def is_table(value: Any) -> bool:
    """Say whether a value is a pandas, polars or Arrow table."""
    names = _TABLES.get(_library(value), ())
    return isinstance(value, pd.DataFrame) or type(value).__name__ in names


def is_labelled(values: Any) -> bool:
    """Say whether an input's rows have labels of their own."""
    return isinstance(values, (pd.Series, pd.DataFrame))


def _from_polars(column: Any) -> pd.Series:
    # polars' own to_pandas needs pyarrow, which the user may not have.
    values = pd.Series(column.to_numpy(), name=column.name or None)
    if zone := getattr(column.dtype, "time_zone", None):
        # NumPy's dates have no zone, so they came in UTC.
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    if type(column.dtype).__name__ == "Enum":
        return values.astype(pd.CategoricalDtype(list(column.dtype.categories)))
    return values.astype("category") if type(column.dtype).__name__ == "Categorical" else values


def as_series(values: Any, name: str) -> pd.Series:
    """Return a one-dimensional input as a Series."""
    if is_table(values):
        values = as_frame(values)
        if values.shape[1] == 1:
            values = values.iloc[:, 0]
    elif _library(values) == "polars":
        return _from_polars(values)
    elif _library(values) == "pyarrow":
        return values.to_pandas()
    if isinstance(values, pd.Series):
        return values
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asanyarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(f"{name} must have one value per row, but has shape {np.shape(values)}.")
    return pd.Series(values)


def as_frame(data: Any) -> pd.DataFrame:
    """Return a table, or a dict of arrays, as a pandas frame."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_table(data) and _library(data) == "pyarrow":
        return data.to_pandas()
    if is_table(data):
        columns = data.lazy().collect().get_columns()
        return pd.DataFrame({column.name: _from_polars(column) for column in columns})
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if isinstance(data, Mapping) and data:
        index = shared_index({f"Column {name!r}": values for name, values in data.items()})
        frame = pd.DataFrame({k: aligned(v, index, f"Column {k!r}") for k, v in data.items()})
        return frame.set_axis(index)
    raise ValueError(
        "data must be a pandas or polars DataFrame, an Arrow table or a dict of arrays, not "
        f"{type(data).__name__}. Convert it with pandas.DataFrame(data)."
    )


def shared_index(inputs: Mapping[str, Any]) -> pd.Index:
    """Return the row labels of separate inputs: those of the first that has any."""
    indexes = {name: values.index for name, values in inputs.items() if is_labelled(values)}
    if not indexes:
        name, first = next(iter(inputs.items()))
        return pd.RangeIndex(len(as_series(first, name)))
    index = next(iter(indexes.values()))
    bare = [name for name in inputs if name not in indexes]
    for name, other in indexes.items():
        if bare and len(other) == len(index) and not other.equals(index):
            raise ValueError(
                f"{name} has row labels that differ from those before it, and {bare[0]} has none,"
                " so its order is unclear. Put all the inputs in one order."
            )
    return index


def aligned(values: Any, index: pd.Index, name: str) -> pd.Series:
    """Return one value per row: by label if the input has labels, else by position."""
    series = as_series(values, name)
    if len(series) != len(index):
        raise ValueError(
            f"{name} has {len(series):,} values, but the data have {len(index):,} rows. "
            "Give one value per row."
        )
    if is_labelled(values) and not series.index.equals(index):
        if not (index.is_unique and index.isin(series.index.to_flat_index()).all()):
            raise ValueError(
                f"{name} has row labels that differ from the data's, or repeat in another order,"
                " so its rows cannot be matched by label. Give it the data's labels. Only if its"
                " rows are already in the data's order, pass its .to_numpy()."
            )
        series = series.take(series.index.get_indexer(index))
    return series.reset_index(drop=True)


def column_of(frame: pd.DataFrame, name: Hashable, role: str) -> Column:
    """Read a column by name."""
    if name not in frame.columns:
        raise ValueError(
            f"The {role} {name!r} is not a column of the data.{suggestion(name, frame.columns)}"
        )
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise ValueError(
            f"The data have {column.shape[1]} columns named {name!r}. Rename or drop all but one."
        )
    return Column.read(column, str(name))


def column_or_values(frame: pd.DataFrame, source: Any, role: str) -> Column:
    """Read an argument that is a column's name or one value per row."""
    if isinstance(source, (str, int)):
        return column_of(frame, source, role)
    # A derived Series often keeps the name of a column that it no longer equals.
    return Column.read(aligned(source, frame.index, role), role)


def suggestion(name: Hashable, columns: Iterable[Hashable]) -> str:
    """Return a sentence that points from a wrong name to the nearest column."""
    names = [str(column) for column in columns]
    folded = {candidate.strip().casefold(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if close:
        match = folded[close[0]]
        return f" Did you mean {match!r}" + (
            "?" if match.isidentifier() else f", written {quote(match)} in a formula?"
        )
    return f" The columns are {listing(names, 12)}."


def listing(values: Iterable[object], most: int = 5) -> str:
    """Return the first few values, for a message."""
    items = [value.item() if isinstance(value, np.generic) else value for value in values]
    shown = ", ".join(
        f"{item:g}" if isinstance(item, float) else repr(item) for item in items[:most]
    )
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
