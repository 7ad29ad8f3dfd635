"""Where a formula's names are found: among the data's columns, or where it was given."""

from __future__ import annotations

import builtins
import unicodedata
from collections.abc import Mapping
from copy import copy
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..columns import Column
from ..frames import aligned, column_of, suggestion
from .syntax import FROM_R

Namespace: TypeAlias = patsy.EvalEnvironment

_PATSY_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_RESERVED = ("C", "I", "Q")


class Scope:
    """Where a formula's names are found: the data first, then the caller.

    It reads each variable's column once, and gathers ``cautions`` about the formula.
    An unknown name is compared with the ``suggested`` ones, by default the frame's.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        environment: patsy.EvalEnvironment,
        suggested: pd.Index | None = None,
    ) -> None:
        self.suggested = frame.columns if suggested is None else suggested
        self.frame, self._caller = frame, environment.namespace
        # Python normalises identifiers, so that a micro sign is parsed as a mu.
        self._labels = {unicodedata.normalize("NFKC", str(c)): c for c in frame.columns}
        self._labels.update({str(label): label for label in frame.columns})
        self.columns: dict[str, Column] = {}
        self.filled_from: dict[str, tuple[str, ...]] = {}
        self.aliases: dict[str, str] = {}
        self.objects: dict[str, Any] = {}
        self.cautions: list[str] = []

    def copy(self) -> Scope:
        """Return a scope whose new columns and cautions do not reach this one."""
        other = copy(self)
        other.columns, other.cautions = dict(self.columns), []
        return other

    def variable(self, name: str) -> str | None:
        """Register a name that holds one value per row, and return its label."""
        if name in self._labels:
            label = self._labels[name]
            name = str(label)
            if name not in self.columns:
                self.columns[name] = column_of(self.frame, label, "variable")
        elif name not in self.columns:
            value = self._caller.get(name)
            if isinstance(value, pd.DataFrame):
                raise ValueError(
                    f"{name!r} in the formula is a whole DataFrame, not a column of the data. "
                    "Refer to columns by their own names."
                )
            if not isinstance(value, (np.ndarray, pd.Series, list)) or np.shape(value)[:1] != (
                len(self.frame),
            ):
                return None
            values = aligned(value, self.frame.index, f"The variable {name!r}")
            self.columns[name] = Column.read(values, name)
        self.aliases.setdefault(name, f"_variable_{len(self.aliases)}")
        return name

    def require(self, name: str, called: bool = False) -> None:
        """Register a function, module or constant, or say that it is unknown."""
        own = self._caller.get(name)
        shadows_patsy = name in _PATSY_NAMES and (name in _RESERVED or not callable(own))
        if called and shadows_patsy:
            self.objects[name] = _PATSY_NAMES[name]
        elif name in self._caller and not called:
            self.objects[f"_value_{name}"] = own
        elif name in self._caller:
            self.objects[name] = own
        elif name in _PATSY_NAMES or hasattr(builtins, name) or name == "np":
            found = np if name == "np" else _PATSY_NAMES.get(name, getattr(builtins, name, None))
            self.objects[name if called else f"_value_{name}"] = found
        elif called:
            raise ValueError(
                f"The function {name!r} in the formula is not defined where the formula was given."
                f" Import or define it there; inside a wrapper, pass eval_env=1. {FROM_R}"
            )
        else:
            raise self.unknown(name)

    def unknown(self, name: str) -> ValueError:
        """Return the error for a name that is not a column."""
        return ValueError(
            f"{name!r} in the formula is not a column of the"
            f" data.{suggestion(name, self.suggested)}"
        )


def capture_namespace(eval_env: Any, depth: int) -> patsy.EvalEnvironment:
    """Return the namespace that ``eval_env`` means to the user, ``depth`` frames up."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    try:
        return patsy.EvalEnvironment.capture(eval_env, reference=depth + 1)
    except (TypeError, ValueError):
        raise ValueError(
            "eval_env must be a depth within the call stack, a dict or a patsy.EvalEnvironment,"
            f" not {eval_env!r}."
        ) from None
