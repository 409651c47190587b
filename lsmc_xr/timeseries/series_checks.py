"""What every verb checks of the series that it is given."""

import xarray as xr

from ..core.entry import is_plain_in, lazy_numbers
from ..core.errors import listing
from ..core.kinds import require
from .joining import on_one_origin
from .variables import SERIES

_NEEDED_DIMS = {"time", "axis"}
_LENGTHS = ("position", "position_uncertainty", "origin_position")


def checked(ds: xr.Dataset, verb: str, name: str = "position", *kinds: str) -> xr.Dataset:
    """The series with its `axis` restored after a scalar selection, and its labels verified.

    `name` is the variable along time, and `kinds` are those that the verb takes if that is not just a series.
    """
    kind = require(ds, verb, *(kinds or ("series",)))
    ds = kind.schema.restore(ds)
    if name not in ds:
        return ds
    values = ds[name]
    if not set(values.dims) >= _NEEDED_DIMS or ds["time"].dtype.kind != "M":
        raise ValueError(f"{verb} needs {name}(..., time, axis) with dates along time; got {values.dims}.")
    if not values.size:
        raise ValueError(f"{verb} got a series without any epochs or members.")
    _check_labels(ds, verb)
    if kind.name == "series":
        ds = _in_metres(ds)
    elif not is_plain_in(values.variable, "m"):
        raise ValueError(
            f"{verb} needs {name} as plain numbers in metres. Use the result as it was returned."
        )
    return on_one_origin(ds) if name == "position" else ds


def _in_metres(ds: xr.Dataset) -> xr.Dataset:
    """The series with its lengths decoded and converted, each from the unit that it carries."""
    for name in _LENGTHS:
        given = ds.variables.get(name)
        if given is None or is_plain_in(given, "m"):
            continue
        variable = xr.Variable(given.dims, lazy_numbers(name, given, "m"), SERIES[name].attributes({}))
        ds = ds.assign_coords({name: variable}) if name in ds.coords else ds.assign({name: variable})
    return ds


def _check_labels(ds: xr.Dataset, verb: str) -> None:
    epochs = ds.indexes["time"]
    if not (epochs.is_monotonic_increasing and epochs.is_unique):
        raise ValueError(
            f"{verb} needs each epoch once and in order. Use .sortby('time').drop_duplicates('time')."
        )
    stations = ds.indexes.get("station")
    if stations is not None and not stations.is_unique:
        repeated = stations[stations.duplicated()]
        raise ValueError(f"Duplicate station label {listing(repeated)}. Give each its own.")
