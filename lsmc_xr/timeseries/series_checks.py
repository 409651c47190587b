"""What every verb checks of the series that it is given."""

import xarray as xr

from ..core.errors import listing
from ..core.kinds import require
from ..core.units import conversion
from .joining import on_one_origin

_NEEDED_DIMS = {"time", "axis"}
_ALLOWED_DIMS = {"station", "time", "axis"}


def checked(ds: xr.Dataset, verb: str, name: str = "position", *kinds: str) -> xr.Dataset:
    """The series with its `axis` restored after a scalar selection, and its labels verified.

    `name` is the variable along time, and `kinds` are those that the verb takes if that is not just a series.
    """
    kind = require(ds, verb, *(kinds or ("series",)))
    ds = kind.schema.restore(ds)
    if name not in ds:
        return ds
    values = ds[name]
    if not _NEEDED_DIMS <= set(values.dims) <= _ALLOWED_DIMS or ds["time"].dtype.kind != "M":
        raise ValueError(
            f"{verb} needs {name}([station,] time, axis) with dates along time; got {values.dims}."
        )
    if not values.size:
        raise ValueError(f"{verb} got a series without any epochs.")
    _check_labels(ds, verb)
    if conversion(values.attrs.get("units", "m"), "m") != 1:
        raise ValueError(f"{verb} needs positions in metres. Make the series with lx.series(..., units=...).")
    return on_one_origin(ds) if name == "position" else ds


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
