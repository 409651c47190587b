"""Making a time series of positions from arrays, or from the user's own dataset."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import times
from ..core.arrays import Array, floats, labels
from ..core.errors import listing
from ..core.notes import derived, notes_of
from ..core.units import conversion
from ..pointsets.point_set import family_of
from .record import LOCAL_AXES, ORIGIN, epoch_order, series_dataset
from .series_checks import checked
from .variables import SERIES


def series(
    time: ArrayLike,
    position: ArrayLike,
    *,
    stations: Sequence[Any] | Array | None = None,
    axes: Sequence[str] | None = None,
    sigma: ArrayLike | None = None,
    units: str = "m",
    origin: ArrayLike | None = None,
    time_scale: str = "unknown",
) -> xr.Dataset:
    """Make a time series from arrays. Nothing is subtracted.

    Parameters
    ----------
    time
        Datetimes or ISO text. Timedeltas, and plain numbers as seconds, count from 1970-01-01.
    position
        (time,), which gets the one axis `value`; (time, axis); or (station, time, axis). NaN marks a gap.
        It may be a Dask array.
    stations, axes
        Labels. Axes are east, north, up by default. With `stations`, a 2-D position is (station, time).
    sigma
        Each epoch's stated standard uncertainty, in any shape that broadcasts.
    units
        Of `position` and `sigma`, which are converted to metres.
    origin
        Latitude and longitude in degrees, and ellipsoidal height, of the position 0; one row per station.
    """
    epochs = _epochs_of(time)
    values = _lazy_or_floats(position)
    dims_without_axis = 1 if stations is None else 2
    lacks_axis = values.ndim == dims_without_axis
    if lacks_axis:
        values = values[..., None]
    if not _fits_epochs(values, len(epochs)):
        raise ValueError(
            f"position has shape {np.shape(position)}. For {len(epochs)} epochs it must be (time,), (time, "
            "axis) or (station, time, axis), with 1 to 3 axes."
        )
    axes = tuple(axes or _usual_axes(values.shape[-1]))
    batch = ("station",) if values.ndim == 3 else ()
    to_metres = conversion(units, "m")
    variables: dict[str, Any] = {
        "position": values.astype(float) * to_metres,
        # All stations share it, so it does not run along the batch.
        "origin_position": (SERIES["origin_position"].dims, np.zeros(len(axes))),
    }
    try:
        family_of(axes)
        if sigma is not None:
            variables["position_uncertainty"] = _uncertainties(sigma, to_metres, lacks_axis, values.shape)
        coords = _origin_coords(origin, batch, values.shape[:-2])
        if batch:
            coords["station"] = labels(range(1, len(values) + 1) if stations is None else stations)
        ds = series_dataset(variables, coords, epochs, axes, time_scale, batch=batch)
    except ValueError as error:
        raise ValueError(
            f"The arguments do not fit a position of shape {np.shape(position)}: {error}"
        ) from None
    rows, notes = epoch_order(epochs)
    if rows is not None:
        ds = ds.isel(time=rows)
    ds = derived(ds, position, sigma, notes=[note.warn() for note in notes])
    return checked(ds, "series")


def _epochs_of(time: ArrayLike) -> Array:
    given = np.asarray(time)
    if given.dtype.kind == "m":
        given = times.after(times.UNIX_ZERO, given / np.timedelta64(1, "s"))
    elif given.dtype.kind in "iuf":
        given = times.after(times.UNIX_ZERO, given.astype(float))
    return times.epochs("time", given)


def _lazy_or_floats(position: Any) -> Array:
    if hasattr(position, "dask") and not isinstance(position, xr.DataArray):
        return position
    return floats("position", position)


def _fits_epochs(values: Array, count: int) -> bool:
    """Whether the shape is ([station,] time, axis)."""
    if values.ndim not in (2, 3) or not values.size:
        return False
    return values.shape[-2] == count and values.shape[-1] <= len(LOCAL_AXES)


def _usual_axes(count: int) -> tuple[str, ...]:
    return ("value",) if count == 1 else LOCAL_AXES[:count]


def _uncertainties(sigma: ArrayLike, to_metres: float, lacks_axis: bool, shape: tuple[int, ...]) -> Array:
    stated = floats("sigma", sigma) * to_metres
    if (stated < 0).any():
        raise ValueError("sigma is negative.")
    if lacks_axis:
        stated = stated[..., None]
    return np.broadcast_to(stated, shape)


def _origin_coords(
    origin: ArrayLike | None, batch: tuple[str, ...], sizes: tuple[int, ...]
) -> dict[str, Any]:
    given = floats("origin", np.nan if origin is None else origin)
    places = np.broadcast_to(given, (*sizes, len(ORIGIN)))
    if (np.abs(places[..., 0]) > 90).any():
        raise ValueError("origin must be latitude, longitude and height.")
    return {name: (batch, places[..., index]) for index, name in enumerate(ORIGIN)}


def attach_series(
    ds: xr.Dataset,
    position: str | Sequence[str] | Mapping[str, str] | None = None,
    *,
    time: str = "time",
    sigma: str | Sequence[str] | None = None,
    units: str | None = None,
    origin: ArrayLike | None = None,
    time_scale: str = "unknown",
    **axes: str,
) -> xr.Dataset:
    """Make your own Dataset a time series by naming its variables. They are kept, and Dask arrays stay lazy.

    Parameters
    ----------
    position
        One variable, which becomes the axis `value`; a list, taken as east, north, up; or a mapping from
        axes to variables, which may also be written as keywords. Each runs along time, and perhaps along one
        more dimension, which becomes `station`.
    time
        The variable with the epochs.
    sigma
        The variable of each axis' stated uncertainty, or one for all.
    units, origin, time_scale
        As in `lx.series`. By default each variable is in its own ``units``, else in metres.
    """
    by_axis = _variables_by_axis(axes or position or ())
    sigmas = [sigma] * len(by_axis) if isinstance(sigma, str) else list(sigma or ())
    _check_present(ds, by_axis, [time, *by_axis.values(), *sigmas])

    time_dim = ds[time].dims[0]
    first_position = ds[next(iter(by_axis.values()))]
    station_dims = [dim for dim in first_position.dims if dim != time_dim]
    dims = (*station_dims, time_dim)
    if len(station_dims) > 1 or any(set(ds[name].dims) != set(dims) for name in by_axis.values()):
        raise ValueError(
            f"The position variables must all run along {time_dim!r}, and at most one more dimension."
        )

    def stacked_in_metres(names: Iterable[str]) -> Array:
        columns = []
        for name in names:
            array = ds[name].broadcast_like(first_position).transpose(*dims)
            columns.append(array.data * conversion(units or array.attrs.get("units", "m"), "m"))
        return np.stack(columns, axis=-1)

    stated = stacked_in_metres(sigmas) if sigmas else None
    new = series(
        ds[time].values,
        stacked_in_metres(by_axis.values()),
        stations=ds[station_dims[0]].values if station_dims else None,
        axes=list(by_axis),
        sigma=stated,
        origin=origin,
        time_scale=time_scale,
    )

    # The user's variables go along in the series' order of epochs, and under its names of dimensions.
    _, rows = np.unique(ds[time].values, return_index=True)
    extras = ds.isel({time_dim: rows}).drop_vars([time, *dims, *new.variables], errors="ignore")
    new_dims = {time_dim: "time"} | dict.fromkeys(station_dims, "station")
    extras = extras.rename_dims({old: dim for old, dim in new_dims.items() if old != dim})
    attached = new.assign(extras.data_vars).assign_attrs(ds.attrs | new.attrs)
    return derived(attached, ds, notes=notes_of(new))


def _variables_by_axis(position: str | Sequence[str] | Mapping[str, str]) -> Mapping[str, str]:
    """Empty unless there are one to three."""
    if isinstance(position, Mapping):
        return position
    names = [position] if isinstance(position, str) else list(position)
    if len(names) > len(LOCAL_AXES):
        return {}
    return dict(zip(_usual_axes(len(names)), names, strict=True))


def _check_present(ds: xr.Dataset, by_axis: Mapping[str, str], names: list[str]) -> None:
    if not by_axis:
        raise ValueError(
            f"Name one to three position variables. The dataset has {listing(ds.variables, 20)}."
        )
    missing = [name for name in names if name not in ds.variables]
    if missing:
        raise ValueError(
            f"There is no variable {listing(missing)}. The dataset has {listing(ds.variables, 20)}."
        )
