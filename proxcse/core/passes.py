"""Passes over the rows, which a large fit can spread over threads.

The rows are cut, and the parts added, in the same way however many threads there are,
so the results are equal to the last digit.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

from .arrays import FloatArray
from .linalg import chunks

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Bounds the memory that parts of a sum hold before they are added.
_PARTS_PER_THREAD = 8


class Team(ThreadPoolExecutor):
    """Threads that help with each other's passes when they have no task of their own."""

    def __init__(self, size: int) -> None:
        super().__init__(size, initializer=_TEAM.set, initargs=(self,))
        self.size = size


_TEAM: ContextVar[Team | None] = ContextVar("team", default=None)


@contextmanager
def team_of(size: int) -> Iterator[Team | None]:
    """Spread the calling thread's passes over a new team, unless its size is below two."""
    if size < 2:
        yield None
        return
    team = Team(size)
    token = _TEAM.set(team)
    try:
        yield team
    finally:
        _TEAM.reset(token)
        # After an interrupt, this stops the team's tasks at their next pass.
        team.shutdown(cancel_futures=True)


def in_parallel(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Return a function's value on each item, in order.

    The caller works too, and waits only for work that has begun. So calls can be nested.
    """
    team = _TEAM.get()
    if team is None:
        return [function(item) for item in items]
    waiting = deque(enumerate(partial(function, item) for item in items))
    results: dict[int, _Result] = {}

    def work() -> None:
        while True:
            try:
                position, job = waiting.popleft()
            except IndexError:
                return
            results[position] = job()

    offers = [team.submit(work) for _ in range(min(team.size, len(waiting)) - 1)]
    try:
        work()
    finally:
        waiting.clear()
    for offer in offers:
        if not offer.cancel():
            offer.result()
    # An offer that no thread took stays in the queue, and must not keep the results alive.
    return [results.pop(position) for position in range(len(results))]


def sum_over_rows(
    summands: Callable[[slice], Sequence[FloatArray]], n_rows: int, chunk_rows: int
) -> list[FloatArray]:
    """Add up the new arrays that a function returns for each chunk of at least one row."""
    team = _TEAM.get()
    pieces = list(chunks(n_rows, chunk_rows))
    batches = chunks(len(pieces), 1 if team is None else _PARTS_PER_THREAD * team.size)
    parts = (part for batch in batches for part in in_parallel(summands, pieces[batch]))
    totals = list(next(parts))
    for part in parts:
        for total, summand in zip(totals, part, strict=True):
            total += summand
    return totals
