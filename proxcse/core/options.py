"""Checks of options that several layers take."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

_MOST_IMPUTATIONS = 5000


def as_list(value: Any) -> list[Any]:
    """Return an option that may be absent, one value or several, as a list."""
    if value is None:
        return []
    is_several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return list(value) if is_several else [value]


def as_grid(name: str, values: float | Sequence[float]) -> tuple[float, ...]:
    """Return an option's candidates in rising order, or say what is wrong."""
    try:
        grid = sorted({float(value) for value in np.ravel(values)})
    except (TypeError, ValueError):
        grid = []
    if not grid or not all(0 < value < np.inf for value in grid):
        raise ValueError(f"{name} must be one or more positive, finite numbers, not {values!r}.")
    return tuple(grid)


def check_count(name: str, value: object, least: int) -> None:
    """Refuse an option that is not a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_imputations(value: object) -> None:
    """Refuse an ``n_imputations`` that cannot be pooled, or that would only exhaust the machine."""
    if not (isinstance(value, Integral) and 2 <= int(value) <= _MOST_IMPUTATIONS):
        raise ValueError(
            f"n_imputations must be a whole number of at least 2 and at most {_MOST_IMPUTATIONS:,},"
            f" not {value!r}. 20 suits most analyses, and with 100 other draws move an estimate by"
            " about a tenth of its standard error at most."
        )


def check_choice(name: str, value: object, allowed: Sequence[object]) -> None:
    """Refuse an option that is not one of a few values."""
    if not isinstance(value, Hashable) or value not in allowed:
        raise ValueError(f"{name} must be one of {list(allowed)}, not {value!r}.")


def check_keys(name: str, by_outcome: Iterable[object], outcomes: Sequence[Hashable]) -> None:
    """Refuse an option that has a value for an outcome which there is not."""
    for key in by_outcome:
        if key not in outcomes:
            raise ValueError(
                f"{name} has a value for {key!r}, but the outcomes are named {list(outcomes)}."
            )


def check_alpha(alpha: float) -> None:
    """Refuse a significance level outside (0, 1)."""
    if not isinstance(alpha, (float, np.floating)) or not 0 < alpha < 1:
        raise ValueError(
            f"alpha must lie between 0 and 1, such as 0.05 for 95% intervals, not {alpha!r}."
        )
