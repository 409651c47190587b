"""Opening a store as the dataset that was saved."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from ..batch.dimensions import dims_to_split, records_of
from ..batch.manner import Manner
from ..core.carriers import OWNER
from ..propagation.propagate import with_function
from ..results.simulation import remembering
from ..store.location import StoreLike
from ..store.saving import open_store


def open(
    store: StoreLike,
    *,
    function: Callable[..., Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open what `lsmc.save` or ``simulate(store=...)`` wrote.

    What was lazy when saved, such as a field, is lazy again. Everything else is read and checked at once.

    Parameters
    ----------
    store
        A path, an fsspec URL or a Zarr Store. A path or URL that ends in ``.zip`` is a zipped store, with
        or without one top folder; it is read without unpacking.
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
    ds = open_store(store, storage_options)
    keys = {record.key for record in records_of(ds)}
    if len(keys) == 1:
        ds.encoding[OWNER] = keys.pop()
    if not dims_to_split(ds, Manner()):
        ds = remembering(ds)
    return ds if function is None else with_function(ds, function)
