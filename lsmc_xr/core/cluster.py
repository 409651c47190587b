"""Which Dask scheduler is in charge.

A task that waits for other tasks, while it holds one of the threads that they need, may wait for ever. So
inside a task, work on data in memory stays in the task's own thread. Lazy arrays are left to Dask, since they
may lie on the cluster; it gives the thread up while it waits for them.
"""

import contextlib
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any, TypeAlias

Scheduler = Callable[..., Any]
"""One of Dask's ``get`` functions."""

Client: TypeAlias = Any
"""A distributed Client. That package is optional, and slow to import."""

_this_thread = threading.local()


@contextlib.contextmanager
def in_this_thread() -> Iterator[None]:
    """For a task that is one of enough to fill all threads: its own work starts no others."""
    before = getattr(_this_thread, "keeps_work", False)
    _this_thread.keeps_work = True
    try:
        yield
    finally:
        _this_thread.keeps_work = before


def scheduler() -> Scheduler:
    """Dask's own choice: a Client's ``get``, the configured one, or else threads."""
    import dask.base
    import dask.config
    import dask.threaded

    if "distributed" not in sys.modules and not dask.config.get("scheduler", None):
        # There can be no Client, and Dask would import distributed to look for one.
        return dask.threaded.get
    chosen = dask.base.get_scheduler()
    return dask.threaded.get if chosen is None else chosen


def this_worker() -> Any:
    """The distributed Worker whose task is calling, or None."""
    # Another thread may be in the middle of importing the package.
    get_worker = getattr(sys.modules.get("distributed"), "get_worker", None)
    if get_worker is None:
        return None
    try:
        return get_worker()
    except ValueError:
        return None


def _holds_thread_of_worker() -> bool:
    """Whether this is a cluster's task that has neither given its thread up nor asked for new threads."""
    import dask.config

    if this_worker() is None or dask.config.get("scheduler", None) in ("threads", "threading"):
        return False
    from distributed import threadpoolexecutor

    # `secede` and `worker_client` clear this flag. Should it be renamed, the work stays in the task.
    thread_state = getattr(threadpoolexecutor, "thread_state", None)
    return bool(getattr(thread_state, "proceed", True))


def _holds_thread_of_pool() -> bool:
    """Whether this is a task of a local scheduler that has one configured pool for all its calls."""
    import dask.config

    is_executor = isinstance(dask.config.get("scheduler", None), Executor)
    if not is_executor and dask.config.get("pool", None) is None:
        return False
    callers = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    return any(frame.f_globals.get("__name__") == "dask.local" for frame in callers)


def working_scheduler(*, lazy: bool = False) -> Scheduler:
    """What to compute a graph with. `lazy` says that it takes in Dask arrays of the caller's."""
    import dask

    if _holds_thread_of_pool():
        return dask.get
    keeps_work = getattr(_this_thread, "keeps_work", False) or _holds_thread_of_worker()
    if keeps_work and not lazy:
        return dask.get
    return scheduler()


def client_of(get: Scheduler) -> Client | None:
    # A Client's ``get`` is a method, bound to it.
    owner = getattr(get, "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def active_client() -> Client | None:
    """The Client on which Dask computes lazy arrays, or None."""
    return client_of(scheduler())


def working_client() -> Client | None:
    """The Client to hand tasks to and wait for, or None. Inside a task there is none."""
    return client_of(working_scheduler())
