"""Which Dask scheduler is in charge."""

from typing import Any


def scheduler() -> Any:
    """Dask's current ``get`` function: a Client's, the configured one, or else threads."""
    import dask.base
    import dask.threaded

    return dask.base.get_scheduler() or dask.threaded.get


def active_client() -> Any:
    """The distributed Client in charge, or None."""
    owner = getattr(scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None
