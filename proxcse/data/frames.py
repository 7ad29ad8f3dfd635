"""Turning the containers that users hold into pandas objects, by position."""

from __future__ import annotations

import difflib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .formula.syntax import quote


def _is_polars(value: Any) -> bool:
    return type(value).__module__.split(".")[0] == "polars"


def _from_polars(column: Any) -> pd.Series:
    # polars' own to_pandas needs pyarrow, which the user may not have.
    values = pd.Series(column.to_numpy(), name=column.name or None)
    if type(column.dtype).__name__ == "Enum":
        return values.astype(pd.CategoricalDtype(list(column.dtype.categories)))
    return values.astype("category") if type(column.dtype).__name__ == "Categorical" else values


def as_series(values: Any, name: str) -> pd.Series:
    """Return a one-dimensional input as a Series."""
    if _is_polars(values) and not hasattr(values, "columns"):
        return _from_polars(values)
    if _is_polars(values) or isinstance(values, pd.DataFrame):
        values = as_frame(values)
        if values.shape[1] == 1:
            values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return values
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asanyarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(f"{name} must have one value per row, but has shape {np.shape(values)}.")
    return pd.Series(values)


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas or polars frame, or a dict of arrays, as a pandas frame."""
    if isinstance(data, pd.DataFrame):
        return data
    if _is_polars(data) and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if isinstance(data, Mapping) and data:
        labelled = (v.index for v in data.values() if isinstance(v, pd.Series))
        first = next(iter(data))
        index = next(labelled, pd.RangeIndex(len(as_series(data[first], f"Column {first!r}"))))
        frame = pd.DataFrame({k: by_position(v, index, f"Column {k!r}") for k, v in data.items()})
        return frame.set_axis(index)
    raise ValueError(
        "data must be a pandas or polars DataFrame, or a dict of arrays, not "
        f"{type(data).__name__}. Convert it with pandas.DataFrame(data)."
    )


def by_position(values: Any, index: pd.Index, name: str) -> pd.Series:
    """Return one value per row, refusing a Series whose labels could mean otherwise."""
    series = as_series(values, name)
    if len(series) != len(index):
        raise ValueError(
            f"{name} has {len(series):,} values, but the data have {len(index):,} rows. "
            "Give one value per row."
        )
    if isinstance(values, (pd.Series, pd.DataFrame)) and not series.index.equals(index):
        raise ValueError(
            f"{name} has row labels that differ from the data's, so its rows could be "
            "matched by label or by position. Reindex it, or pass its .to_numpy()."
        )
    return series.reset_index(drop=True)


def column_of(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """Return a column by name, with its rows numbered from zero."""
    if name not in frame.columns:
        raise ValueError(
            f"The {role} {name!r} is not a column of the data.{suggestion(name, frame.columns)}"
        )
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise ValueError(
            f"The data have {column.shape[1]} columns named {name!r}. Rename or drop all but one."
        )
    return column.reset_index(drop=True)


def column_or_values(frame: pd.DataFrame, source: Any, role: str) -> pd.Series:
    """Return an argument that is a column's name or one value per row."""
    if isinstance(source, (str, int)):
        return column_of(frame, source, role).rename(str(source))
    series = by_position(source, frame.index, role)
    # A derived Series often keeps the name of a column that it no longer equals.
    return series.rename(role)


def suggestion(name: Hashable, columns: Iterable[Hashable]) -> str:
    """Return a sentence that points from a wrong name to the nearest column."""
    names = [str(column) for column in columns]
    if len(names) <= 2 and any(mark in "".join(names) for mark in ";\t|"):
        return f" The data's header is {names[0][:40]!r}: read the file again with the right sep=."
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
