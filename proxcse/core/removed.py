"""Results without their rows: what stands in for an array, and what is kept in its place."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_Value = TypeVar("_Value")
_Function = TypeVar("_Function", bound=Callable[[Any], Any])


def refuse_without_rows(*arguments: Any, **options: Any) -> NoReturn:
    """Refuse something that needs the rows."""
    raise ValueError(
        "This needs the patients' rows, which remove_data() dropped from these results. Use results"
        " that still have their data, or refit the model."
    )


class Removed(NDArrayOperatorsMixin):
    """An array of which only the shape is left. Any use of its values is refused."""

    __array__ = __array_ufunc__ = __array_function__ = __iter__ = refuse_without_rows

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Removed:
        return Removed(np.broadcast_to(0, self.shape)[key].shape)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        refuse_without_rows()


def recall(owner: Any, name: str, compute: Callable[[], _Value]) -> _Value:
    """Return a value that needs the rows, or what was kept of it under this name.

    The ``kept`` of an analysis or a record is None until ``remove_data`` starts to fill it.
    """
    if owner.kept is None:
        return compute()
    if name not in owner.kept:
        owner.kept[name] = compute()
    return cast(_Value, owner.kept[name])


def kept(name: str) -> Callable[[_Function], _Function]:
    """Let a function of an analysis or a record outlast the rows. The name is in saved files.

    It must return only aggregates, of the kinds that ``storage.schema`` lists under ``KEPT``.
    """

    def decorate(function: _Function) -> _Function:
        @wraps(function)
        def recalled(owner: Any) -> Any:
            return recall(owner, name, lambda: function(owner))

        return cast(_Function, recalled)

    return decorate
