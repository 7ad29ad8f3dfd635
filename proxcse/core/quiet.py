"""Hiding a library's warning in one thread, although the filters are the whole process's."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from operator import attrgetter


class _Choice(threading.local):
    hides: Callable[[object], bool] = frozenset().__contains__


class _AsksTheThread(type):
    choice = _Choice()
    # Built-in callables only. Python code here would let another thread run, and change the
    # filters, while a warning is being matched against them.
    __subclasscheck__ = property(attrgetter("choice.hides"))


class _HiddenHere(Warning, metaclass=_AsksTheThread):
    """As a filter's category, it matches only what the thread that warns has chosen to hide."""


@contextmanager
def hiding(category: type[Warning]) -> Iterator[None]:
    """Hide these warnings of the calling thread. Two threads must not be in here at once."""
    _HiddenHere.choice.hides = frozenset([category]).__contains__
    warnings.simplefilter("ignore", _HiddenHere)
    try:
        yield
    finally:
        del _HiddenHere.choice.hides
        # Restoring the whole list, as catch_warnings does, would undo other threads' changes.
        with suppress(ValueError):
            warnings.filters.remove(("ignore", None, _HiddenHere, None, 0))  # type: ignore[attr-defined]
