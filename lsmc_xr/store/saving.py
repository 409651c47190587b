"""Saving and opening datasets. docs/stores.md describes the format."""

import functools
import json
import os
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import xarray as xr

from ..core.cluster import active_client
from ..core.errors import StoreError, StoreExistsError, listing
from .lease import Lease, leased
from .location import FORMAT, METADATA, WORK, Location

DRAWS = "draws"

_BOOKKEEPING = ("lsmc_format", "lsmc_state", "lsmc_variables", "lsmc_lazy", "lsmc_versions")
_RECORDED_PACKAGES = ("lsmc-xr", "numpy", "scipy", "numba", "xarray", "zarr")

_version = functools.cache(metadata.version)


def versions() -> dict[str, str]:
    return {name: _version(name) for name in _RECORDED_PACKAGES}


def unfinished(**attributes: Any) -> dict[str, Any]:
    """The root attributes of a store that is being written."""
    return {**attributes, "lsmc_format": FORMAT, "lsmc_state": "unfinished"}


def stage(place: Location, ds: xr.Dataset) -> None:
    """Write a whole store at a free place; the mark that it is finished comes last."""
    from .zarr_io import write_group

    reserved = {WORK, DRAWS, METADATA} & set(ds.variables)
    with_slash = {name for name in ds.variables if "/" in str(name)}
    if reserved or with_slash:
        raise ValueError(f"A store cannot hold a variable named {listing(reserved | with_slash)}. Rename it.")
    write_group(place, ds.assign_attrs(unfinished()))
    mark_finished(place, ds)


def mark_finished(place: Location, ds: xr.Dataset, **attributes: Any) -> None:
    marks = {
        "lsmc_format": FORMAT,
        "lsmc_state": "finished",
        "lsmc_variables": sorted(map(str, ds.variables)),
        "lsmc_lazy": any(variable.chunks is not None for variable in ds.data_vars.values()),
        "lsmc_versions": json.dumps(versions()),
    }
    written = place.attributes() or {}
    place.set_attributes(written | attributes | marks)


def move_in(
    staged: Location, store: Location, keep: tuple[str, ...] = (), remember: str = "lsmc_run"
) -> None:
    """Replace a store's variables by staged ones. Meanwhile it is unfinished, and has one attribute left."""
    finished = staged.attributes() or {}
    remembered = {remember: finished[remember]} if remember in finished else {}
    store.set_attributes(unfinished(**remembered))
    for name in set(store.names()) - {METADATA, WORK, *keep}:
        (store / name).remove()
    for name in finished["lsmc_variables"]:
        (staged / name).move_to(store / name)
    store.set_attributes(finished)
    staged.remove()


def _check_workers_see(place: Location) -> None:
    client = active_client()
    if client is None:
        return
    place.set_attributes(unfinished())
    answers = client.run((place / METADATA).exists)
    blind = [worker for worker, sees in answers.items() if not sees]
    if blind:
        raise StoreError(
            f"Worker {listing(blind)} does not see {place}. Use a shared file system or an object store, "
            "or call .compute() before saving."
        )


def _check_free(store: Location, overwrite: bool) -> None:
    is_occupied = store.inspect() is not None
    if is_occupied and not overwrite:
        raise StoreExistsError(
            f"{store} already exists. Pass overwrite=True to replace it, or choose another path."
        )


def _put_in_place(staged: Location, lease: Lease) -> None:
    """Let the staged store take the place of the leased one."""
    target = lease.store
    if target.local:
        old = target.beside("old")
        target.move_to(old)
        staged.move_to(target)
        old.remove()
        return
    # An object store cannot rename a folder, so the old store is emptied around the lease.
    for name in (target / WORK).names():
        file = target / WORK / name
        if file != lease.file:
            file.remove()
    move_in(staged, target)


def save(
    ds: xr.Dataset,
    store: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write the dataset to Zarr. A lazy one is computed chunk by chunk as it is written.

    Parameters
    ----------
    store
        A path or an fsspec URL.
    overwrite
        Replace an existing lsmc store, with its checkpoint and kept draws. The new one is written beside
        it first. Anything that is not an lsmc store is never replaced.
    storage_options
        For fsspec, such as credentials.
    """
    target = Location.of(store, storage_options)
    _check_free(target, overwrite)
    staged = target.beside("partial")
    try:
        with target.writing():
            if any(variable.chunks is not None for variable in ds.variables.values()):
                _check_workers_see(staged)
            stage(staged, ds)
            with leased(target) as lease:
                _check_free(target, overwrite)
                _put_in_place(staged, lease)
    finally:
        staged.remove()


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
    if attributes.get("lsmc_state") != "finished":
        raise StoreError(
            f"{store} is unfinished: it is still being written, or its run was interrupted. "
            "Make the call again with the same inputs and this store to resume."
        )
    ds = read_group(store, lazy=attributes.get("lsmc_lazy", False))
    missing = sorted(set(attributes.get("lsmc_variables", ())) - set(ds.variables))
    if missing:
        raise StoreError(
            f"{store} is damaged: the variable {listing(missing)} is missing. Restore it from a copy."
        )
    ds.attrs = {key: value for key, value in ds.attrs.items() if key not in _BOOKKEEPING}
    ds.encoding["lsmc_store"] = store
    return ds
