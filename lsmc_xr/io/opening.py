"""Opening a store as the dataset that was saved."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from ..propagation.propagate import with_function
from ..results.simulation import remembering
from ..store.location import Location
from ..store.saving import open_location


def open(
    store: str | os.PathLike[str],
    *,
    function: Callable[..., Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open what `lsmc.save` or ``simulate(store=...)`` wrote.

    What was lazy when saved, such as a field, is lazy again. Everything else is read and checked at once.

    Parameters
    ----------
    function
        For a run of `propagate` without kept draws: its function, which `draws`, `region` and exact
        intervals need, and a store never holds.
    storage_options
        For fsspec, such as credentials.

    Raises
    ------
    StoreError
        If the store is not ours, unfinished, damaged or of a newer format.
    """
    ds = remembering(open_location(Location.of(store, storage_options)))
    return ds if function is None else with_function(ds, function)
