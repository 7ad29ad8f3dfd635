"""A mapping that is worked out when it is first read."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class Deferred(Mapping[str, _Value]):
    """Spares a fit the work that few users ask for. It is pickled, and saved, as a plain dict."""

    def __init__(self, work_out: Callable[[], dict[str, _Value]]) -> None:
        self._state: Callable[[], dict[str, _Value]] | dict[str, _Value] = work_out

    def _entries(self) -> dict[str, _Value]:
        state = self._state
        if not isinstance(state, dict):
            # This also lets go of whatever the work needed.
            state = self._state = state()
        return state

    def __getitem__(self, key: str) -> _Value:
        return self._entries()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries())

    def __len__(self) -> int:
        return len(self._entries())

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._entries(),)
