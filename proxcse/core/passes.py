"""Passes over the rows, which a large fit can spread over threads.

The rows are cut, and the parts added, in the same way however many threads there are,
so the results are equal to the last digit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from .arrays import FloatArray
from .linalg import chunks

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# A pool's own threads see None here, so work inside them cannot wait for the pool.
_THREADS: ContextVar[Executor | None] = ContextVar("threads", default=None)


@contextmanager
def spread_over(threads: Executor | None) -> Iterator[None]:
    """Let the calling thread's passes use a pool."""
    token = _THREADS.set(threads)
    try:
        yield
    finally:
        _THREADS.reset(token)


def _results(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    threads = _THREADS.get()
    return map(function, items) if threads is None else threads.map(function, items)


def in_parallel(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Return a function's value on each item, in order."""
    return list(_results(function, items))


def sum_over_rows(
    summands: Callable[[slice], Sequence[FloatArray]], n_rows: int, chunk_rows: int
) -> list[FloatArray]:
    """Add up the new arrays that a function returns for each chunk of at least one row."""
    parts = _results(summands, chunks(n_rows, chunk_rows))
    totals = list(next(parts))
    for part in parts:
        for total, summand in zip(totals, part, strict=True):
            total += summand
    return totals
