"""The conditions under which tasks run: one BLAS thread, and warnings collected as data.

Both settings belong to the whole process, while tasks are threads. So the first task to enter makes them
and the last to leave undoes them.
"""

import contextlib
import functools
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

from .allocator import reusing_memory

Caught = dict[str, type[Warning]]
"""The category of each distinct message."""

_MOST_WARNINGS = 20

# Its `caught` is where the warnings of this thread go, while it is collecting.
_this_thread = threading.local()


class _Shared:
    """Keeps a context open for as long as any thread is inside this one."""

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context = context
        self._lock = threading.Lock()
        self._open = contextlib.ExitStack()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._open.enter_context(self._context())
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._open.close()


@functools.lru_cache(maxsize=1)
def _thread_pools(module_count: int) -> Any:
    """Those of BLAS and OpenMP.

    Searching for them takes milliseconds, so it is done again only once more modules are imported.
    """
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _one_thread() -> AbstractContextManager[object]:
    """The limit holds from this call, and leaving the context lifts it."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@_Shared
@contextlib.contextmanager
def _process_limit() -> Iterator[None]:
    # threadpoolctl lets only the thread that set a process-wide limit lift it, and tasks end in any order.
    with reusing_memory(), ThreadPoolExecutor(1) as keeper:
        limit = keeper.submit(_one_thread).result()
        try:
            yield
        finally:
            keeper.submit(limit.__exit__, None, None, None).result()


@_Shared
@contextlib.contextmanager
def _diverted_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        show = warnings.showwarning

        def collect(message: Any, category: type[Warning], *place: Any, **keywords: Any) -> None:
            caught = getattr(_this_thread, "caught", None)
            if caught is None:
                show(message, category, *place, **keywords)
            elif len(caught) < _MOST_WARNINGS:
                caught[str(message)] = category

        for category in (RuntimeWarning, UserWarning, FutureWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = collect
        yield


@contextlib.contextmanager
def collecting() -> Iterator[Caught]:
    """Yields the warnings that this thread raises meanwhile, instead of showing them."""
    outer = getattr(_this_thread, "caught", None)
    _this_thread.caught = {}
    try:
        with _diverted_warnings:
            yield _this_thread.caught
    finally:
        _this_thread.caught = outer


@contextlib.contextmanager
def isolated() -> Iterator[Caught]:
    """`collecting`, on one thread. MKL and OpenMP keep a limit for each thread, so it is set twice."""
    with _process_limit, _one_thread(), collecting() as caught:
        yield caught


def _numba_threads() -> int | None:
    """How many threads a parallel numba function would use. None if the process has run none."""
    numba = sys.modules.get("numba")
    if numba is None:
        return None
    try:
        numba.threading_layer()
        return int(numba.get_num_threads())
    except (ValueError, AttributeError):  # Its threads have not been started, or it is still loading.
        return None


@contextlib.contextmanager
def serial_numba() -> Iterator[None]:
    """Keep a user's own parallel numba function to this thread, if the process has one."""
    threads = _numba_threads()
    if threads is None:
        yield
        return
    import numba

    numba.set_num_threads(1)
    try:
        yield
    finally:
        numba.set_num_threads(threads)
