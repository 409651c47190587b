"""Which Dask scheduler is in charge."""

import sys
from collections.abc import Callable
from typing import Any


def scheduler() -> Callable[..., Any]:
    """Dask's current ``get`` function: a Client's, the configured one, or else threads."""
    import dask.base
    import dask.config
    import dask.threaded

    if "distributed" not in sys.modules and not dask.config.get("scheduler", None):
        # There can be no Client, and Dask would import distributed to look for one.
        return dask.threaded.get
    chosen = dask.base.get_scheduler()
    return dask.threaded.get if chosen is None else chosen


def active_client() -> Any:
    """The distributed Client in charge, or None."""
    # A Client's ``get`` is a method, bound to it.
    owner = getattr(scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None
