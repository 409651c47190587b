"""Saving and opening datasets. docs/stores.md describes the format."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from ..core.errors import StoreError, StoreExistsError, listing
from ..core.recording import recorded
from .files import partial_name
from .lease import leased
from .location import EDITION, STAGED_RESULT, WORK, Location, StoreLike
from .ownership import check_free, check_no_clash
from .staging import (
    BOOKKEEPING,
    FOREIGN,
    WITHOUT_WORKERS,
    check_storable,
    discard,
    move_in,
    stage,
    staged_in,
)


def save(
    ds: xr.Dataset,
    store: StoreLike,
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write the dataset to Zarr. A lazy one is computed chunk by chunk as it is written.

    Parameters
    ----------
    store
        A path, an fsspec URL or a Zarr Store. A path or URL that ends in ``.zip`` gives one zip file.
    overwrite
        Replace an existing lsmc store, with its checkpoint and kept draws. The new one is written and
        checked first. Other files in the store's folder stay, and anything that is not an lsmc store is
        never replaced.
    storage_options
        For fsspec, such as credentials.

    Examples
    --------
    >>> import lsmc_xr as lx
    >>> from zarr.storage import MemoryStore
    >>> store = MemoryStore()
    >>> lx.points([[0.0, 0.0], [3.0, 4.0]], sigma=0.01).lsmc.save(store)
    >>> lx.open(store).sizes["point"]
    2
    """
    from . import zipped

    check_storable(ds)
    _check_writable(store)
    if zipped.is_zip_store(store):
        zipped.save_to_zip_store(ds, store, overwrite)
        return
    target = Location.of(store, storage_options)
    if zipped.is_zip(target):
        zipped.save_to_zip(ds, target, overwrite)
    elif _can_delete(store):
        _save_to_folder(ds, target, overwrite)
    else:
        zipped.save_once(ds, target)


def _check_writable(store: StoreLike) -> None:
    if getattr(store, "read_only", False) or not getattr(store, "supports_writes", True):
        raise StoreError(f"{store} is read-only. Open it for writing, or choose another store.")


def _can_delete(store: StoreLike) -> bool:
    return getattr(store, "supports_deletes", True)


def _save_to_folder(ds: xr.Dataset, target: Location, overwrite: bool) -> None:
    check_free(target, overwrite)
    check_no_clash(target, map(str, ds.variables))
    is_new = not target.exists()
    staged = target / WORK / partial_name("save")
    try:
        with leased(target) as lease, target.writing():
            # Another writer may have finished before the lease was ours.
            check_free(target, overwrite)
            if any(variable.chunks is not None for variable in ds.variables.values()):
                lease.check_shared(WITHOUT_WORKERS)
            try:
                stage(staged, ds)
                move_in(staged, lease)
            finally:
                discard(staged, target)
    finally:
        if is_new:
            target.prune()


def run_location(store: StoreLike, storage_options: Mapping[str, Any] | None) -> Location:
    """Where a run may write. It needs a lease, and replaces its checkpoints and its result."""
    from . import zipped

    _check_writable(store)
    if _can_delete(store):
        location = Location.of(store, storage_options)
        if not zipped.is_zip(location):
            return location
    raise StoreError(
        f"A run replaces its checkpoints and its result, and nothing can be replaced in {store}. Run in a "
        "folder, a URL or a Zarr Store that can delete. Then write the result here with .lsmc.save, or zip "
        "that folder to keep its draws too."
    )


def open_store(store: StoreLike, storage_options: Mapping[str, Any] | None) -> xr.Dataset:
    """The dataset in a finished store, zipped or not."""
    from . import zipped

    if zipped.is_zip_store(store):
        return open_location(zipped.inside_zip_store(store))
    location = Location.of(store, storage_options)
    return open_location(zipped.inside_zip(location) if zipped.is_zip(location) else location)


def open_location(store: Location) -> xr.Dataset:
    """The dataset in a finished store. It is lazy if it was when saved."""
    from .zarr_io import read_group

    if not store.exists():
        raise FileNotFoundError(f"There is no store at {store}.")
    try:
        attributes = store.inspect()
    except StoreExistsError:
        attributes = None
    if attributes is None:
        raise StoreError(f"{store} is not an lsmc store. For other Zarr data use xarray.open_zarr.")
    source = store
    staged = staged_in(store)
    if staged is not None:
        # It is taking the store's place, or was when its writer stopped.
        source = staged
        attributes = staged.attributes() or {}
    if attributes.get("lsmc_state") != "finished":
        raise StoreError(
            f"{store} is unfinished: it is still being written, or its run was interrupted. "
            "Make the call again with the same inputs and this store to resume."
        )
    is_lazy = attributes.get("lsmc_lazy", False)
    ds = read_group(source, lazy=is_lazy, skip=attributes.get(FOREIGN, ()), finished=attributes)
    missing = sorted(set(attributes.get("lsmc_variables", ())) - set(ds.variables))
    if missing:
        raise StoreError(
            f"{store} is damaged: the variable {listing(missing)} is missing. Restore it from a copy."
        )
    ds.attrs = {key: value for key, value in ds.attrs.items() if key not in BOOKKEEPING}
    if EDITION not in attributes or "lsmc_stations" in attributes:
        # Release 0.1.0 wrote no records, and stations are written before theirs is known.
        ds = recorded(ds)
    # The kept draws belong to a run's staged result, but not to a dataset that is being saved over the run.
    ds.encoding["lsmc_store"] = store if source.name == STAGED_RESULT else source
    return ds
