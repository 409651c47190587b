"""Coordinates as JSON that keeps their types.

Descriptions and layouts hold labels as text or plain numbers, and a run's identity rests on that form. What
it loses is recorded beside them: dates, durations, booleans, narrow numbers, and non-index coordinates.
"""

import datetime
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, labels

Records = Mapping[str, Mapping[str, Any]]
"""The `dims`, `dtype` and flat `values` of each coordinate, and its `shape`."""

_TEXT = "text"
_DAYS = "date"
_KEPT_BY_LABELS = (_TEXT, "int64", "float64")


def shared_coordinates(arrays: Iterable[xr.DataArray]) -> xr.Dataset:
    """The coordinates of aligned arrays. As in xarray's arithmetic, one on which they differ is left out."""
    merged = xr.Dataset()
    conflicting: set[Hashable] = set()
    for array in arrays:
        names = {*merged.coords, *array.coords}
        merged = merged.coords.merge(array.coords)
        conflicting |= names - set(merged.coords)
    return merged.drop_vars(conflicting - set(merged.xindexes), errors="ignore")


def records_of(coords: Mapping[Any, xr.DataArray]) -> Records:
    """Those of the coordinates that plain labels would not give back."""
    records = {}
    for name, coordinate in coords.items():
        if "trial" in (name, *coordinate.dims):
            continue
        record = _typed_values(coordinate)
        if coordinate.dims != (name,) or record["dtype"] not in _KEPT_BY_LABELS:
            records[str(name)] = {
                "dims": list(map(str, coordinate.dims)),
                "shape": coordinate.shape,
                **record,
            }
    return records


def numpy_values(coordinate: xr.DataArray | xr.Variable) -> Array:
    """numpy knows no time zones, so epochs that have one come in UTC."""
    if isinstance(coordinate.dtype, pd.DatetimeTZDtype) and coordinate.ndim == 1:
        return pd.DatetimeIndex(coordinate.to_index()).tz_convert(None).to_numpy()
    return coordinate.values


def _zone(coordinate: xr.DataArray) -> dict[str, str]:
    """A zone that cannot be found again by its name is recorded as UTC, which keeps the instants."""
    if not isinstance(coordinate.dtype, pd.DatetimeTZDtype):
        return {}
    name = str(coordinate.dtype.tz)
    try:
        pd.DatetimeTZDtype(tz=name)
    except (KeyError, ValueError):
        name = "UTC"
    return {"zone": name}


def _typed_values(coordinate: xr.DataArray) -> dict[str, Any]:
    values = numpy_values(coordinate).ravel()
    if values.dtype.kind in "mM":
        return {"dtype": values.dtype.name, "values": values.astype(np.int64).tolist(), **_zone(coordinate)}
    if values.dtype.kind in "biuf":
        return {"dtype": values.dtype.name, "values": values.tolist()}
    if all(type(value) is datetime.date for value in values):
        return {"dtype": _DAYS, "values": [day.isoformat() for day in values]}
    return {"dtype": _TEXT, "values": labels(values).tolist()}


def restored(records: Records) -> dict[str, xr.Variable]:
    return {name: xr.Variable(record["dims"], _values_of(record)) for name, record in records.items()}


def _values_of(record: Mapping[str, Any]) -> Any:
    if record["dtype"] == _TEXT:
        values = labels(record["values"])
    elif record["dtype"] == _DAYS:
        values = np.array([datetime.date.fromisoformat(day) for day in record["values"]], dtype=object)
    else:
        values = np.array(record["values"], dtype=record["dtype"])
    if "zone" in record and len(record["dims"]) == 1:
        return pd.DatetimeIndex(values, tz="UTC").tz_convert(record["zone"])
    return values.reshape(record["shape"])
