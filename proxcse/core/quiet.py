"""Hiding a library's warning in one thread, although the filters are the whole process's."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_HIDDEN: ContextVar[tuple[type[Warning], ...]] = ContextVar("hidden", default=())


class _AsksTheThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _HIDDEN.get())


class _HiddenHere(Warning, metaclass=_AsksTheThread):
    """As a filter's category, it matches only what the thread that warns has chosen to hide."""


@contextmanager
def hiding(category: type[Warning]) -> Iterator[None]:
    """Hide these warnings of the calling thread. Two threads must not be in here at once."""
    token = _HIDDEN.set((category,))
    warnings.simplefilter("ignore", _HiddenHere)
    try:
        yield
    finally:
        _HIDDEN.reset(token)
        # Restoring the whole list, as catch_warnings does, would undo other threads' changes.
        with suppress(ValueError):
            warnings.filters.remove(("ignore", None, _HiddenHere, None, 0))  # type: ignore[attr-defined]
