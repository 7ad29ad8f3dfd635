"""Checks of options that several layers take."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral, Real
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


def whole_number(value: object) -> int | None:
    """Return 500 for 500, 500.0 or their NumPy forms, and None for 500.5, True or anything else."""
    if isinstance(value, bool):
        return None
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and float(value).is_integer():
        return int(float(value))
    return None


def check_count(name: str, value: object, least: int) -> int:
    """Return an option as an int, or refuse it if it is no whole number of at least ``least``."""
    count = whole_number(value)
    if count is None or count < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return count


def settle_count(options: object, name: str, least: int) -> None:
    """Check a count among the fields of a frozen dataclass, and keep it as an int."""
    object.__setattr__(options, name, check_count(name, getattr(options, name), least))


def check_imputations(value: object) -> int:
    """Return ``n_imputations`` as an int, unless it cannot be pooled or would exhaust a machine."""
    count = whole_number(value)
    if count is None or not 2 <= count <= _MOST_IMPUTATIONS:
        raise ValueError(
            f"n_imputations must be a whole number of at least 2 and at most {_MOST_IMPUTATIONS:,},"
            f" not {value!r}. 20 suits most analyses, and with 100 other draws move an estimate by"
            " about a tenth of its standard error at most."
        )
    return count


def check_jobs(value: object) -> int:
    """Return ``n_jobs`` as an int, or refuse it."""
    count = whole_number(value)
    if not count:
        raise ValueError(
            f"n_jobs must be a positive whole number, or -1 for all cores, not {value!r}."
        )
    return count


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
