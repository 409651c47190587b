"""The conditions under which trials run: one BLAS thread, and warnings collected as data.

Both settings belong to the whole process, while tasks are threads. So the first task to enter makes them
and the last to leave undoes them.
"""

import contextlib
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

Caught = dict[str, type[Warning]]

_MOST_WARNINGS = 20

_lock = threading.Lock()
_thread = threading.local()
_process = contextlib.ExitStack()
_users = 0


def _one_thread() -> Any:
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def _enter_process() -> None:
    # threadpoolctl lets only the thread that set a process-wide limit lift it, and tasks end in any order.
    keeper = _process.enter_context(ThreadPoolExecutor(1))
    limit = keeper.submit(_one_thread).result()
    _process.callback(lambda: keeper.submit(limit.__exit__, None, None, None).result())
    _process.enter_context(warnings.catch_warnings())
    show = warnings.showwarning

    def collect(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        caught = getattr(_thread, "caught", None)
        if caught is None:
            show(message, category, *place, **more)
        elif len(caught) < _MOST_WARNINGS:
            caught[str(message)] = category

    for category in (RuntimeWarning, UserWarning, FutureWarning):
        warnings.simplefilter("always", category)
    warnings.showwarning = collect


@contextlib.contextmanager
def serial_numba() -> Iterator[None]:
    """Keep a user's own parallel numba function to this thread, if the process has one."""
    numba = sys.modules.get("numba")
    try:
        before = numba and numba.threading_layer() and numba.get_num_threads()
    except (ValueError, AttributeError):  # Its threads have not been started, or it is still loading.
        before = None
    if numba is None or not before:
        yield
        return
    numba.set_num_threads(1)
    try:
        yield
    finally:
        numba.set_num_threads(before)


@contextlib.contextmanager
def isolated() -> Iterator[Caught]:
    """Yields the warnings that this thread raises meanwhile."""
    global _users
    with _lock:
        if not _users:
            _enter_process()
        _users += 1
    outer = getattr(_thread, "caught", None)
    _thread.caught = {}
    try:
        with _one_thread():  # MKL and OpenMP keep a limit for each thread.
            yield _thread.caught
    finally:
        _thread.caught = outer
        with _lock:
            _users -= 1
            if not _users:
                _process.close()
