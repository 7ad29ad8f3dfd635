"""Running tasks through joblib, with one BLAS thread, progress and warnings."""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# A function and its arguments. Large arguments should be shared objects.
Task = tuple[Callable[..., Any], tuple[Any, ...]]
Caught = tuple[type[Warning], str]

PROGRESS_DELAY = 2.0
_CLUSTER_ATTEMPTS = 4


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _ProcessState:
    """Holds BLAS to one thread and records warnings while any task runs.

    Both settings belong to the process, so tasks in its threads share one change,
    undone by the last to finish. One thread is faster on small matrices, and keeps
    rounding the same for every ``n_jobs``.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stack = ExitStack()
        self._active: list[tuple[int, list[Caught]]] = []

    def _record(
        self, message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any
    ) -> None:
        own = [caught for thread, caught in self._active if thread == threading.get_ident()]
        if own:
            own[-1].append((category, str(message)))
        else:
            self._show(message, category, *args, **kwargs)

    @contextmanager
    def held(self) -> Iterator[list[Caught]]:
        """Enter the state, and yield the list that receives this task's warnings."""
        entry: tuple[int, list[Caught]] = (threading.get_ident(), [])
        with self._lock:
            if not self._active:
                self._stack.enter_context(_thread_pools().limit(limits=1))
                self._stack.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always")
                self._show = warnings.showwarning
                warnings.showwarning = self._record
            self._active = [*self._active, entry]
        try:
            yield entry[1]
        finally:
            with self._lock:
                self._active = [other for other in self._active if other is not entry]
                if not self._active:
                    self._stack.close()


_STATE = _ProcessState()


def _run(
    position: int, function: Callable[..., Any], *arguments: Any
) -> tuple[int, Any, list[Caught]]:
    with _STATE.held() as caught:
        return position, function(*arguments), caught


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


def _finished(tasks: Sequence[Task], n_jobs: int) -> Iterator[tuple[int, Any, list[Caught]]]:
    """Yield each task's outcome as it arrives."""
    pending = dict(enumerate(tasks))
    if n_jobs == 1:
        yield from (_run(i, function, *arguments) for i, (function, arguments) in pending.items())
        return
    from joblib import Parallel, delayed

    for attempts_left in reversed(range(_CLUSTER_ATTEMPTS)):
        calls = [
            delayed(_run)(i, function, *arguments) for i, (function, arguments) in pending.items()
        ]
        try:
            for outcome in Parallel(n_jobs, return_as="generator_unordered")(calls):
                del pending[outcome[0]]
                yield outcome
            return
        except CancelledError:
            # Dask cancels the tasks whose only copy of the data was on a lost worker.
            if not attempts_left:
                raise


def run_tasks(
    tasks: Sequence[Task], n_jobs: int, progress: bool | str
) -> tuple[list[Any], list[Caught]]:
    """Return the tasks' results in order, and each distinct warning that they raised."""
    outcomes = {}
    with _progress(len(tasks), progress) as advance:
        for position, result, caught in _finished(tasks, n_jobs):
            outcomes[position] = result, caught
            advance()
    ordered = [outcomes[position] for position in range(len(tasks))]
    return [result for result, _ in ordered], list(
        dict.fromkeys(w for _, caught in ordered for w in caught)
    )
