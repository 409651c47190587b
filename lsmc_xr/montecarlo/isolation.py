"""The conditions under which tasks run: one BLAS thread, and warnings collected as data.

Both settings belong to the whole process, while tasks are threads. So the first task to enter makes them
and the last to leave undoes them.
"""

import contextlib
import functools
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, Generic, TypeVar

from .allocator import reusing_memory

Caught = dict[str, type[Warning]]
"""The category of each distinct message."""

Held = TypeVar("Held")

_MOST_WARNINGS = 20
_SET_BY_THREADPOOLCTL = "KMP_DUPLICATE_LIB_OK"

# Its `caught` is where the warnings of this thread go, while it is collecting.
_this_thread = threading.local()


class _Shared(Generic[Held]):
    """Keeps a context open for as long as any thread is inside this one."""

    def __init__(self, context: Callable[[], AbstractContextManager[Held]]) -> None:
        self._context = context
        self._lock = threading.Lock()
        self._open = contextlib.ExitStack()
        self._users = 0

    def __enter__(self) -> Held:
        with self._lock:
            if not self._users:
                self._held = self._open.enter_context(self._context())
            self._users += 1
            return self._held

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._open.close()


@functools.cache
def _controller_class() -> Any:
    """threadpoolctl's, without the variable that importing it sets."""
    was_set = _SET_BY_THREADPOOLCTL in os.environ
    from threadpoolctl import ThreadpoolController

    if not was_set:
        os.environ.pop(_SET_BY_THREADPOOLCTL, None)
    return ThreadpoolController


@functools.lru_cache(maxsize=1)
def _thread_pools(module_count: int) -> Any:
    """Those of BLAS and OpenMP.

    Searching for them takes milliseconds, so it is done again only once more modules are imported.
    """
    return _controller_class()()


@_Shared
@contextlib.contextmanager
def _process_limit() -> Iterator[Callable[[Any], None]]:
    """Yields a function that keeps thread pools to one thread until the end."""
    limits = contextlib.ExitStack()
    limited = []

    # threadpoolctl lets only the thread that set a process-wide limit lift it, and tasks end in any order.
    with reusing_memory(), ThreadPoolExecutor(1) as keeper:

        def limit(pools: Any) -> None:
            if pools not in limited:
                keeper.submit(lambda: limits.enter_context(pools.limit(limits=1))).result()
                limited.append(pools)

        try:
            yield limit
        finally:
            keeper.submit(limits.close).result()


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """MKL and OpenMP keep a limit for each thread, so it is set twice."""
    with _process_limit as limit_in_process:
        # Each task looks again, since an earlier one may have loaded another library.
        pools = _thread_pools(len(sys.modules))
        limit_in_process(pools)
        with pools.limit(limits=1):
            yield


class _Diversion:
    """Stands in for `warnings.showwarning`, and passes on the warnings of threads that are not collecting."""

    def __init__(self, show: Callable[..., None]) -> None:
        self.show: Callable[..., None] = show.show if isinstance(show, _Diversion) else show

    def __call__(self, message: Any, category: type[Warning], *place: Any, **keywords: Any) -> None:
        caught = getattr(_this_thread, "caught", None)
        if caught is None:
            self.show(message, category, *place, **keywords)
        elif len(caught) < _MOST_WARNINGS:
            caught[str(message)] = category


@_Shared
@contextlib.contextmanager
def _diverted_warnings() -> Iterator[None]:
    """Not `catch_warnings`: if two threads' uses of that overlap, the filters of one stay for good."""
    outer_filters = warnings.filters
    filters = list(outer_filters)
    diversion = _Diversion(warnings.showwarning)
    warnings.filters = filters
    warnings.showwarning = diversion
    try:
        for category in (RuntimeWarning, UserWarning, FutureWarning):
            warnings.simplefilter("always", category)
        yield
    finally:
        # Another thread may have saved this list, and will put it back later.
        filters[:] = outer_filters
        if warnings.filters is filters:
            warnings.filters = outer_filters
        if warnings.showwarning is diversion:
            warnings.showwarning = diversion.show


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
    """`collecting`, on one thread."""
    with _one_thread(), collecting() as caught:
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
