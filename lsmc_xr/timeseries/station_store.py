"""Writing many stations' results to a store as they come, so that a run can be resumed."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.errors import StoreExistsError, listing
from ..core.outgoing import notes_of, warn
from ..core.settings import digest
from ..store.lease import leased
from ..store.location import WORK, Location
from ..store.saving import mark_finished, move_in, open_location, unfinished
from . import stations
from .series import ORIGIN
from .stations import BATCH_UNIT, Outcome
from .trajectory_fit import checksum

Layout = Callable[[Sequence[Outcome], int], xr.Dataset]


def _checksum(time: Array, argument: Any, *arrays: Array) -> Outcome:
    return Outcome({}, (checksum(time, *arrays),))


def _check_inputs(store: Location, identity: str) -> dict[str, Any] | None:
    attributes = store.inspect()
    if attributes is not None and attributes.get("lsmc_stations") != identity:
        raise StoreExistsError(
            f"{store} holds a result of other stations, origins, epochs or settings. "
            "It is left as it is; choose another store."
        )
    return attributes


def _check_data(store: Location, ds: xr.Dataset, stored: xr.Dataset, done: int, variables: list[str]) -> None:
    """Reading the finished stations again costs far less than fitting them."""
    now = [
        outcome.notes
        for batch in stations.batches(ds.isel(station=slice(done)), _checksum, variables=variables)
        for outcome in batch
    ]
    pairs = zip(stations.names_of(ds), stored["checksum"][:done].values, now, strict=False)
    if changed := [name for name, old, new in pairs if old and (old,) != new]:
        raise StoreExistsError(
            f"The data of station {listing(changed)} have changed since "
            f"{store} was written. Choose another store."
        )


def _template(ds: xr.Dataset, layout: Layout) -> xr.Dataset:
    import dask.array as da

    one, count = layout([Outcome(None)], 0), ds.sizes["station"]
    data = {}
    for name, array in one.data_vars.items():
        shape = (count, *array.shape[1:])
        values = (
            np.broadcast_to(array.values, shape)
            if array.dtype.kind in "OM"
            else da.zeros(shape, dtype=array.dtype, chunks=(BATCH_UNIT, *shape[1:]))
        )
        data[name] = (array.dims, values, array.attrs)
    coords = {
        name: (ds[name] if "station" in array.dims else array).variable.compute()
        for name, array in one.coords.items()
    }
    return xr.Dataset(data, coords, one.attrs)


def fit_into(
    store: Location, ds: xr.Dataset, fit: stations.Fit, options: dict[str, Any], layout: Layout, settings: Any
) -> xr.Dataset:
    from ..store.zarr_io import read_group, write_region, write_template

    names = stations.names_of(ds)
    origins = [ds[name].values for name in (*ORIGIN, "origin_position") if name in ds.coords]
    identity = digest(
        settings,
        names,
        *origins,
        ds["axis"].values,
        ds["time"].values.astype("datetime64[ns]").view(np.int64),
    )
    check_data = functools.partial(_check_data, store, ds, variables=options["variables"])
    if (_check_inputs(store, identity) or {}).get("lsmc_state") == "finished":
        check_data(result := open_location(store), len(names))
        return result
    staged, template = store / WORK / "result", _template(ds, layout).assign_attrs(lsmc_stations=identity)
    with leased(store) as lease, store.writing():
        attributes = _check_inputs(store, identity) or {}
        if attributes.get("lsmc_state") == "finished":
            return open_location(store)
        if done := attributes.get("done", 0):
            check_data(read_group(staged, lazy=True), done)
        else:
            store.set_attributes(unfinished(lsmc_stations=identity))
            staged.remove()
            write_template(staged, template, "station", BATCH_UNIT)
        for batch in stations.batches(ds, fit, start=done, **options) if done < len(names) else ():
            lease.confirm()
            write_region(staged, layout(batch, done), "station", done)
            done += len(batch)
            store.set_attributes(unfinished(lsmc_stations=identity, done=done))
        status = read_group(staged, lazy=True)["status"].values
        notes = [
            warn(f"Station {listing(np.array(names)[status == kind])} has the status {kind!r}; see `reason`.")
            for kind in ("failed", "flagged")
            if kind in status
        ]
        mark_finished(staged, template, notes="\n".join(notes_of(template) + notes))
        lease.confirm()
        move_in(staged, store, remember="lsmc_stations")
    return open_location(store)
