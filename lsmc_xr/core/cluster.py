"""Which Dask scheduler is in charge."""

import sys
from typing import Any


def scheduler() -> Any:
    """Dask's current ``get`` function: a Client's, the configured one, or else threads."""
    import dask.base
    import dask.config
    import dask.threaded

    if "distributed" not in sys.modules and not dask.config.get("scheduler", None):
        return dask.threaded.get  # There can be no Client, and Dask would import distributed to look for one.
    return dask.base.get_scheduler() or dask.threaded.get


def active_client() -> Any:
    """The distributed Client in charge, or None."""
    owner = getattr(scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None
