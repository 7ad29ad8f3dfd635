"""Running tasks through joblib, with one BLAS thread, progress and warnings."""

from __future__ import annotations

import os
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import CancelledError, as_completed
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from ..core.passes import Team

Caught = tuple[type[Warning], str]

PROGRESS_DELAY = 2.0
_CLUSTER_ATTEMPTS = 4
_BLAS_LOCK = threading.Lock()


@dataclass(frozen=True)
class Task:
    """A function and its arguments. Large arguments should be shared objects.

    An error of a ``tolerated`` kind is recorded; any other stops all the tasks.
    """

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    tolerated: tuple[type[Exception], ...] = ()


@dataclass(frozen=True)
class Finished:
    """Each task's result or tolerated error by its key, and the warnings of other processes."""

    results: dict[Hashable, Any]
    failures: dict[Hashable, Exception]
    warnings: list[Caught]


@dataclass(frozen=True)
class _Outcome:
    key: Hashable
    warnings: list[Caught]
    result: Any = None
    failure: Exception | None = None


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, which is faster on small matrices and rounds alike for any n_jobs.

    The setting may be the process's, and only the thread that changed it can restore it. So a
    thread that finds it at one already leaves it alone.
    """
    pools = _thread_pools()
    stack = ExitStack()
    with _BLAS_LOCK:
        wide = [each.filepath for each in pools.lib_controllers if each.num_threads != 1]
        if wide:
            stack.enter_context(pools.select(filepath=wide).limit(limits=1))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            stack.close()


@contextmanager
def _warnings_for(caller: int) -> Iterator[list[warnings.WarningMessage]]:
    """Collect a backend's warnings in a worker process, whose filters are nobody else's."""
    if os.getpid() == caller or threading.current_thread() is not threading.main_thread():
        yield []
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def _run(
    key: Hashable,
    caller: int,
    function: Callable[..., Any],
    tolerated: tuple[type[Exception], ...],
    *arguments: Any,
) -> _Outcome:
    # The arguments come singly, because joblib looks no deeper for data to send once.
    result, failure = None, None
    with _one_blas_thread(), _warnings_for(caller) as caught:
        try:
            result = function(*arguments)
        except tolerated as error:
            # A new error, since the traceback would keep the task's arrays alive.
            failure = type(error)(*error.args)
    return _Outcome(key, [(each.category, str(each.message)) for each in caught], result, failure)


def _is_interactive() -> bool:
    if getattr(sys.stderr, "isatty", bool)():
        return True
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return getattr(shell, "kernel", None) is not None


@contextmanager
def _progress(total: int, wanted: bool | str) -> Iterator[Callable[[], Any]]:
    """Yield the function to call after each task."""
    if not (_is_interactive() if wanted == "auto" else wanted):
        yield lambda: None
        return
    from tqdm import tqdm

    delay = PROGRESS_DELAY if wanted == "auto" else 0
    finished = threading.Event()
    with tqdm(
        total=total, desc="proxcse", unit="task", delay=delay, leave=False, miniters=0
    ) as bar:

        def tick() -> None:
            # A bar is drawn only when updated, and one task can take a minute.
            while not finished.wait(0.5):
                bar.update(0)

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield bar.update
        finally:
            finished.set()
            ticker.join()


def _outcomes(tasks: Mapping[Hashable, Task], n_jobs: int) -> Iterator[_Outcome]:
    """Yield each task's outcome as it arrives."""
    pending: dict[Hashable, tuple[Any, ...]] = {
        key: (key, os.getpid(), task.function, task.tolerated, *task.arguments)
        for key, task in tasks.items()
    }
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    # joblib's "multiprocessing" backend can only return all the outcomes at the end.
    streams = get_active_backend()[0].supports_return_generator
    return_as = "generator_unordered" if streams else "list"
    for attempts_left in reversed(range(_CLUSTER_ATTEMPTS)):
        calls = [delayed(_run)(*call) for call in pending.values()]
        try:
            for outcome in Parallel(n_jobs, return_as=return_as)(calls):
                del pending[outcome.key]
                yield outcome
            return
        except CancelledError:
            # Dask cancels the tasks whose only copy of the data was on a lost worker.
            if not attempts_left:
                raise


def _has_default_backend() -> bool:
    from joblib.parallel import LokyBackend, get_active_backend

    return isinstance(get_active_backend()[0], LokyBackend)


def local_jobs(n_tasks: int, n_jobs: int) -> int:
    """Return the jobs for a first round of tasks: one, where a cluster would get the data twice."""
    return n_jobs if n_jobs != 1 and n_tasks > 1 and _has_default_backend() else 1


def team_size(n_long_tasks: int, n_jobs: int) -> int:
    """Return how many threads should share the passes of tasks that have long ones, or zero."""
    if n_jobs == 1 or not n_long_tasks:
        return 0
    from joblib import effective_n_jobs

    n_workers = int(effective_n_jobs(n_jobs))
    # Many tasks keep processes busy as they are, and a backend that the user set stands.
    return n_workers if _has_default_backend() and n_long_tasks < 2 * n_workers else 0


def _team_outcomes(tasks: Mapping[Hashable, Task], team: Team) -> Iterator[_Outcome]:
    """Yield each task's outcome as it arrives."""
    running = [
        team.submit(_run, key, os.getpid(), task.function, task.tolerated, *task.arguments)
        for key, task in tasks.items()
    ]
    return (future.result() for future in as_completed(running))


def run_tasks(
    tasks: Mapping[Hashable, Task], n_jobs: int, progress: bool | str, team: Team | None = None
) -> Finished:
    """Run the tasks, on a team if there is one. The order in which they end changes nothing."""
    by_key = {}
    with _one_blas_thread(), _progress(len(tasks), progress) as advance:
        if team is None and n_jobs == 1:
            for key, task in tasks.items():
                by_key[key] = _run(key, os.getpid(), task.function, task.tolerated, *task.arguments)
                advance()
        else:
            for outcome in _team_outcomes(tasks, team) if team else _outcomes(tasks, n_jobs):
                by_key[outcome.key] = outcome
                advance()
    outcomes = [by_key[key] for key in tasks]
    return Finished(
        results={each.key: each.result for each in outcomes if each.failure is None},
        failures={each.key: each.failure for each in outcomes if each.failure is not None},
        warnings=list(dict.fromkeys(caught for each in outcomes for caught in each.warnings)),
    )
