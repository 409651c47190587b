"""Writing many stations' results to a store as they come, so that a run can be resumed."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.errors import StoreExistsError, listing
from ..core.notes import Note, derived, warn
from ..core.settings import digest
from ..store.lease import leased
from ..store.location import STAGED_RESULT, WORK, Location
from ..store.ownership import check_no_clash, own_variables, remove_group
from ..store.saving import open_location
from ..store.staging import mark_finished, move_in, settle, staged_in, unfinished
from ..store.verifying import IncompleteError
from . import stations
from .series import ORIGIN
from .stations import BATCH_UNIT, Outcome, StationJob
from .trajectory_fit import checksum

Layout = Callable[[Sequence[Outcome], int], xr.Dataset]
"""Makes the dataset of these outcomes, the first of which is that of the station with this index."""

_IDENTITY = "lsmc_stations"


def _identity(ds: xr.Dataset, settings: object) -> str:
    origins = [ds[name].values for name in (*ORIGIN, "origin_position") if name in ds.coords]
    ticks = ds["time"].values.astype("datetime64[ns]").view(np.int64)
    return digest(settings, stations.names_of(ds), *origins, ds["axis"].values, ticks)


def _checked_attributes(store: Location, identity: str) -> dict[str, Any]:
    """Those of a store of the same inputs; empty if there is no store yet."""
    attributes = store.inspect()
    if attributes is None:
        return {}
    if attributes.get(_IDENTITY) != identity:
        raise StoreExistsError(
            f"{store} holds a result of other stations, origins, epochs or settings. "
            "It is left as it is; choose another store."
        )
    return attributes


def _is_finished(attributes: dict[str, Any]) -> bool:
    return attributes.get("lsmc_state") == "finished"


def _checksum(time: Array, argument: None, *arrays: Array) -> Outcome:
    return Outcome({"checksum": checksum(time, *arrays)})


def _check_data(store: Location, ds: xr.Dataset, job: StationJob, stored: xr.Dataset, done: int) -> None:
    """Reading the finished stations again costs far less than fitting them."""
    finished = ds.isel(station=slice(done))
    batches = stations.batches(finished, StationJob(_checksum, variables=job.variables))
    outcomes = [outcome for batch in batches for outcome in batch]
    stored_checksums = stored["checksum"][:done].values
    changed = []
    for name, before, now in zip(stations.names_of(finished), stored_checksums, outcomes, strict=True):
        # A station that failed has no checksum.
        if before and now.values != {"checksum": before}:
            changed.append(name)
    if changed:
        raise StoreExistsError(
            f"The data of station {listing(changed)} have changed since "
            f"{store} was written. Choose another store."
        )


def _template(ds: xr.Dataset, layout: Layout) -> xr.Dataset:
    """The result's variables for all stations. Numbers are lazy, so that they are not written."""
    import dask.array as da

    example = layout([Outcome(None)], 0)
    data = {}
    for name, array in example.data_vars.items():
        shape = (ds.sizes["station"], *array.shape[1:])
        if array.dtype.kind in "OM":
            values = np.broadcast_to(array.values, shape)
        else:
            values = da.zeros(shape, dtype=array.dtype, chunks=(BATCH_UNIT, *shape[1:]))
        data[name] = (array.dims, values, array.attrs)
    coords = {}
    for name, array in example.coords.items():
        source = ds[name] if "station" in array.dims else array
        coords[name] = source.assign_attrs(array.attrs).variable.compute()
    return xr.Dataset(data, coords, example.attrs)


def _station_notes(names: Sequence[str], stored: xr.Dataset) -> list[Note]:
    """From `status` and `reason`, since the outcomes of an interrupted call are gone."""
    statuses = stored["status"].values
    notes = []
    for status, code in (("failed", "station_failed"), ("flagged", "station_flagged")):
        if status in statuses:
            listed = listing(np.array(names)[statuses == status])
            notes.append(warn(code, f"Station {listed} has the status {status!r}; see `reason`."))
    outcomes = []
    for status, reason in zip(statuses, stored["reason"].values, strict=True):
        has_remarks = reason and status != "failed"
        outcomes.append(Outcome(None, (Note("station_remarks", reason),) if has_remarks else ()))
    return notes + stations.notes_from(names, outcomes)


def _reopened(store: Location, ds: xr.Dataset, job: StationJob) -> xr.Dataset:
    result = open_location(store)
    _check_data(store, ds, job, result, ds.sizes["station"])
    return result


def fit_into(
    store: Location, ds: xr.Dataset, job: StationJob, layout: Layout, settings: object
) -> xr.Dataset:
    """Fit the stations that the store lacks, and open it. `settings` identify the fit, as JSON values."""
    from ..store.zarr_io import read_group, write_region, write_template

    names = stations.names_of(ds)
    identity = _identity(ds, settings)
    if _is_finished(_checked_attributes(store, identity)):
        return _reopened(store, ds, job)
    staged = store / WORK / STAGED_RESULT
    template = _template(ds, layout).assign_attrs({_IDENTITY: identity})
    check_no_clash(store, map(str, template.variables))
    with leased(store) as lease, store.writing():
        settle(store)
        # Another process may have gone on before the lease was ours.
        attributes = _checked_attributes(store, identity)
        if _is_finished(attributes):
            return _reopened(store, ds, job)
        begun = unfinished(lsmc_stations=identity, lsmc_variables=own_variables(store))
        done = attributes.get("done", 0)
        if done:
            _check_data(store, ds, job, read_group(staged, lazy=True), done)
        else:
            store.set_attributes(begun)
            remove_group(staged)
            write_template(staged, template, "station", BATCH_UNIT)
        if done < len(names):
            for batch in stations.batches(ds, job, start=done):
                lease.confirm()
                write_region(staged, layout(batch, done), "station", done)
                done += len(batch)
                store.set_attributes({**begun, "done": done})
        notes = _station_notes(names, read_group(staged, lazy=True))
        finished = derived(template, template, notes=notes, same_step=True)
        mark_finished(staged, finished, **finished.attrs)
        try:
            move_in(staged, lease, remember=_IDENTITY)
        except IncompleteError:
            if staged_in(store) is None:
                store.set_attributes(begun)  # So that the next call fits the stations again.
            raise
    return open_location(store)
