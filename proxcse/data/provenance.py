"""What a report needs to say how its fit came about."""

from __future__ import annotations

import hashlib
import platform
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..core.version import __version__

_LONGEST_OPTION = 200
# These are never data, however long.
_NEVER_DATA = ("at", "window", "earlier", "history_times", "higher_is_better")
FINGERPRINT_DIGITS = 12


def versions() -> str:
    """List this release, and those of what it computes with."""
    return (
        f"proxcse {__version__}, Python {platform.python_version()}, NumPy {np.__version__},"
        f" SciPy {scipy.__version__}, pandas {pd.__version__}"
    )


def fingerprint(columns: Iterable[Any]) -> str:
    """Return a digest of some columns. Single precision lets it outlast a trip through text."""
    digest = hashlib.sha256()
    for column in columns:
        with np.errstate(over="ignore"):
            digest.update(np.ascontiguousarray(column, dtype="<f4").data)
    return digest.hexdigest()[:FINGERPRINT_DIGITS]


def as_code(options: Mapping[str, Any]) -> str:
    """Write keyword arguments, one to a line, leaving out those that are None."""
    return "\n".join(
        f"{key}={_code(each, np.inf if key in _NEVER_DATA else _LONGEST_OPTION)}"
        for key, each in options.items()
        if each is not None
    )


def formulas_as_code(formulas: Mapping[Any, str]) -> str:
    """Write a dict of formulas, one to a line. A call adds a comma to each line."""
    lines = [f"{_code(name, np.inf)}: {text!r}" for name, text in formulas.items()]
    return "{" + "\n ".join(lines) + "}"


def _code(value: Any, longest: float = _LONGEST_OPTION) -> str:
    """Write a value as code. Data, and objects that cannot be written, become an ellipsis."""
    if isinstance(value, np.generic):
        value = pd.Timedelta(value) if isinstance(value, np.timedelta64) else value.item()
    text = "..."
    if value is None or isinstance(value, str | bytes | int | float):
        text = repr(value)
    elif isinstance(value, timedelta):
        text = f"pandas.Timedelta({str(pd.Timedelta(value))!r})"
    elif isinstance(value, list | tuple) and len(value) < longest:
        text = f"[{', '.join(map(_code, value))}]"
    elif isinstance(value, dict) and len(value) < longest:
        text = "{" + ", ".join(f"{_code(key)}: {_code(each)}" for key, each in value.items()) + "}"
    elif is_dataclass(value) and type(value).__module__.startswith("proxcse"):
        given = [(f, getattr(value, f.name)) for f in fields(value) if f.init]
        changed = (
            f"{f.name}={_code(v)}"
            for f, v in given
            if _code(v) != _code(f.default) or _code(v) == "..."
        )
        text = f"proxcse.{type(value).__name__}({', '.join(changed)})"
    return text if len(text) <= longest else "..."
