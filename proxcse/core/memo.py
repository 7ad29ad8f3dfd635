"""Remembering what a function gave for an immutable object, while that object lives."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from threading import Lock
from typing import TypeVar
from weakref import WeakKeyDictionary

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def remembered(function: Callable[[_Key], _Value]) -> Callable[[_Key], _Value]:
    """Compute each value once, even across threads. It must not refer to its argument."""
    entries: WeakKeyDictionary[_Key, tuple[Lock, list[_Value]]] = WeakKeyDictionary()

    @wraps(function)
    def recall(key: _Key) -> _Value:
        lock, value = entries.setdefault(key, (Lock(), []))
        with lock:
            if not value:
                value.append(function(key))
        return value[0]

    return recall
