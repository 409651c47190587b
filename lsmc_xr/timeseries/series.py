"""Time series of positions: the record of one station, and the dataset of one or many."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import Array, floats, labels
from ..core.errors import listing
from ..core.kinds import require
from ..core.outgoing import described, warn
from ..core.units import conversion
from ..pointsets.point_set import FAMILIES, family_of
from .joining import on_one_origin

PAIRS = ("east_north", "east_up", "north_up")
ORIGIN = ("origin_latitude", "origin_longitude", "origin_height")

_PER_EPOCH = ("time", "position", "uncertainty", "correlation", "quality")


@dataclass(frozen=True)
class Record:
    """One station's epochs, in metres.

    `origin` is the latitude, longitude and height at which the position equals `origin_position`. `events`
    are (kind, MJD, days) from the file's header.
    """

    time: Array
    position: Array
    uncertainty: Array | None = None
    correlation: Array | None = None
    quality: Array | None = None
    axes: tuple[str, ...] = FAMILIES[1]
    name: str = ""
    time_scale: str = "unknown"
    origin: Sequence[float] | Array = (np.nan,) * 3
    origin_position: Sequence[float] | Array = (0.0,) * 3
    quality_names: Mapping[str, int] = field(default_factory=dict)
    events: Sequence[tuple[str, float, float]] = ()
    notes: tuple[str, ...] = ()

    def take(self, rows: Array) -> Record:
        chosen: dict[str, Any] = {
            name: v[rows] for name in _PER_EPOCH if (v := getattr(self, name)) is not None
        }
        return replace(self, **chosen)

    def noting(self, *notes: str) -> Record:
        return replace(self, notes=(*self.notes, *notes))

    def in_order(self) -> Record:
        """Sorted by time, with the first row of a repeated epoch."""
        ticks = self.time.view(np.int64)
        if (np.diff(ticks) > 0).all():
            return self
        _, rows = np.unique(ticks, return_index=True)
        notes = ["The epochs were not in order, and have been sorted."] * bool((np.diff(rows) < 0).any())
        if repeated := len(ticks) - len(rows):
            first = np.datetime_as_string(np.delete(self.time, rows)[0], "ms")
            notes.append(f"{repeated} rows repeat an epoch, first {first}; the first row of each is kept.")
        return self.take(rows).noting(*notes)

    def constants(self) -> dict[str, Any]:
        """What does not change with time, as coordinates."""
        return {
            **dict(zip(ORIGIN, map(float, self.origin), strict=True)),
            "quality_names": json.dumps(dict(self.quality_names)),
            "events": json.dumps(list(self.events)),
        }

    def arrays(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        """The variables along time."""
        named = {
            "position": (("time", "axis"), self.position),
            "position_uncertainty": (("time", "axis"), self.uncertainty),
            "position_correlation": (("time", "axis_pair"), self.correlation),
            "quality": (("time",), self.quality),
        }
        return {name: (dims, values) for name, (dims, values) in named.items() if values is not None}

    def dataset(self) -> xr.Dataset:
        coords = {
            name: np.array(v, dtype=object if isinstance(v, str) else float)
            for name, v in self.constants().items()
        }
        coords |= {"station": np.array(self.name, dtype=object)} if self.name else {}
        data = {
            **self.arrays(),
            "origin_position": (("axis",), np.array(self.origin_position[: len(self.axes)], float)),
        }
        return assembled(
            data, coords, self.time, self.axes, self.time_scale, [warn(note) for note in self.notes]
        )


def assembled(
    data: Mapping[str, Any],
    coords: Mapping[str, Any],
    time: Array,
    axes: Sequence[str],
    time_scale: str,
    notes: Sequence[str],
) -> xr.Dataset:
    lengths = {
        name: (*value, {"units": "m"})
        for name, value in data.items()
        if name in ("position", "position_uncertainty")
    }
    coords = {**coords, "time": ("time", time, {"time_scale": time_scale}), "axis": labels(axes)}
    if "position_correlation" in data:
        coords["axis_pair"] = labels(PAIRS)
    attrs = {"time_scale": time_scale, **({"notes": "\n".join(notes)} if notes else {})}
    return described(xr.Dataset({**data, **lengths}, coords, attrs).set_coords("origin_position"))


def series(
    time: Any,
    position: Any,
    *,
    stations: Sequence[Any] | None = None,
    axes: Sequence[str] | None = None,
    sigma: Any = None,
    units: str = "m",
    origin: Any = None,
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
    given = np.asarray(time)
    if given.dtype.kind in "iufm":
        seconds = given / np.timedelta64(1, "s") if given.dtype.kind == "m" else given.astype(float)
        given = times.after(times.UNIX_ZERO, seconds)
    epochs = times.epochs("time", given)
    values = (
        position
        if hasattr(position, "dask") and not isinstance(position, xr.DataArray)
        else floats("position", position)
    )
    bare = values.ndim == 1 + (stations is not None)
    values = values[..., None] if bare else values
    if (
        values.ndim not in (2, 3)
        or values.shape[-2] != len(epochs)
        or not 1 <= values.shape[-1] <= 3
        or not values.size
    ):
        raise ValueError(
            f"position has shape {np.shape(position)}. For {len(epochs)} epochs it must be (time,), (time, "
            "axis) or (station, time, axis), with 1 to 3 axes."
        )
    axes = tuple(axes or (FAMILIES[2] if values.shape[-1] == 1 else FAMILIES[1][: values.shape[-1]]))
    dims, factor = ("station", "time", "axis")[3 - values.ndim :], conversion(units, "m")
    data: dict[str, Any] = {
        "position": (dims, values.astype(float) * factor),
        "origin_position": ("axis", np.zeros(len(axes))),
    }
    try:
        family_of(axes)
        if sigma is not None:
            stated = floats("sigma", sigma) * factor
            if (stated < 0).any():
                raise ValueError("sigma is negative.")
            data["position_uncertainty"] = (
                dims,
                np.broadcast_to(stated[..., None] if bare else stated, values.shape),
            )
        places = np.broadcast_to(
            floats("origin", np.nan if origin is None else origin), (*values.shape[:-2], 3)
        )
        if (np.abs(places[..., 0]) > 90).any():
            raise ValueError("origin must be latitude, longitude and height.")
        coords: dict[str, Any] = {name: (dims[:-2], places[..., i]) for i, name in enumerate(ORIGIN)}
        if values.ndim == 3:
            coords["station"] = labels(range(1, len(values) + 1) if stations is None else stations)
        ds = assembled(data, coords, epochs, axes, time_scale, [])
    except ValueError as error:
        raise ValueError(
            f"The arguments do not fit a position of shape {np.shape(position)}: {error}"
        ) from None
    order = Record(epochs, np.arange(len(epochs))).in_order()
    if order.notes:
        ds = ds.isel(time=order.position).assign_attrs(notes="\n".join(map(warn, order.notes)))
    return checked(ds, "series")


def checked(ds: xr.Dataset, verb: str, name: str = "position", *kinds: str) -> xr.Dataset:
    """The series with its `axis` restored after a scalar selection, and its labels verified."""
    ds = require(ds, verb, *(kinds or ("series",))).schema.restore(ds)
    if name not in ds:
        return ds
    if (
        not {"time", "axis"} <= set(ds[name].dims) <= {"station", "time", "axis"}
        or ds["time"].dtype.kind != "M"
    ):
        raise ValueError(
            f"{verb} needs {name}([station,] time, axis) with dates along time; got {ds[name].dims}."
        )
    if not ds[name].size:
        raise ValueError(f"{verb} got a series without any epochs.")
    if not (ds.indexes["time"].is_monotonic_increasing and ds.indexes["time"].is_unique):
        raise ValueError(
            f"{verb} needs each epoch once and in order. Use .sortby('time').drop_duplicates('time')."
        )
    if "station" in ds.indexes and not (index := ds.indexes["station"]).is_unique:
        raise ValueError(f"Duplicate station label {listing(index[index.duplicated()])}. Give each its own.")
    if conversion(ds[name].attrs.get("units", "m"), "m") != 1:
        raise ValueError(f"{verb} needs positions in metres. Make the series with lx.series(..., units=...).")
    return on_one_origin(ds, ORIGIN) if name == "position" else ds


def attach_series(
    ds: xr.Dataset,
    position: str | Sequence[str] | Mapping[str, str] | None = None,
    *,
    time: str = "time",
    sigma: str | Sequence[str] | None = None,
    units: str | None = None,
    origin: Any = None,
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
    named: Any = axes or position or ()
    if not isinstance(named, Mapping):
        named = [named] if isinstance(named, str) else list(named)
        named = (
            dict(zip(FAMILIES[2] if len(named) == 1 else FAMILIES[1], named, strict=False))
            if len(named) < 4
            else {}
        )
    sigmas = [sigma] * len(named) if isinstance(sigma, str) else list(sigma or ())
    if not named or (
        missing := [name for name in (time, *named.values(), *sigmas) if name not in ds.variables]
    ):
        cause = (
            f"There is no variable {listing(missing)}" if named else "Name one to three position variables"
        )
        raise ValueError(f"{cause}. The dataset has {listing(ds.variables, 20)}.")
    along, first = ds[time].dims[0], ds[next(iter(named.values()))]
    others = [dim for dim in first.dims if dim != along]
    if len(others) > 1 or any(set(ds[name].dims) != {along, *others} for name in named.values()):
        raise ValueError(
            f"The position variables must all run along {along!r}, and at most one more dimension."
        )

    def stacked(names: Any) -> Any:
        arrays = (ds[n].broadcast_like(first).transpose(*others, along) for n in names)
        return np.stack(
            [a.data * conversion(units or a.attrs.get("units", "m"), "m") for a in arrays], axis=-1
        )

    stations = ds[others[0]].values if others else None
    stated = stacked(sigmas) if sigmas else None
    new = series(
        ds[time].values,
        stacked(named.values()),
        stations=stations,
        axes=list(named),
        sigma=stated,
        origin=origin,
        time_scale=time_scale,
    )
    rows = np.unique(ds[time].values, return_index=True)[1]
    own = ds.isel({along: rows}).drop_vars([along, time, *others, *new.variables], errors="ignore")
    own = own.rename_dims(
        {old: name for old, name in zip((along, *others), ("time", "station"), strict=False) if old != name}
    )
    return new.assign(own.data_vars).assign_attrs(ds.attrs | new.attrs)


def select_quality(ds: xr.Dataset, *qualities: str | int) -> xr.Dataset:
    """Keep the epochs of these qualities: names such as "fix", "float" or "single", or the file's own codes.

    Names mean the same in every format, where the codes do not. With several stations, the other epochs
    become gaps.
    """
    ds = checked(ds, "select_quality")
    if "quality" not in ds or not qualities:
        raise ValueError(
            "select_quality needs a series with quality flags, and at least one quality to keep."
        )
    schemes = [json.loads(text) for text in np.atleast_1d(ds.get("quality_names", xr.DataArray("{}")).values)]
    known = sorted({name for scheme in schemes for name in scheme})
    if unknown := [quality for quality in qualities if isinstance(quality, str) and quality not in known]:
        raise ValueError(
            f"There is no quality {listing(unknown)}. The names here are "
            f"{listing(known, 20) or 'none; give codes'}."
        )
    codes = np.array(
        [[scheme.get(q, np.nan) if isinstance(q, str) else q for q in qualities] for scheme in schemes], float
    )
    wanted = xr.Variable(("station", "code"), codes) if len(schemes) > 1 else xr.Variable("code", codes[0])
    keep = (ds["quality"] == wanted).any("code")
    if "station" in keep.dims:
        return ds.assign(
            {
                name: array.where(keep)
                for name, array in ds.data_vars.items()
                if {"station", "time"} <= set(array.dims)
            }
        )
    if not keep.any():
        raise ValueError(
            f"No epoch has the quality {listing(qualities)}. The codes "
            f"present are {listing(np.unique(ds['quality']))}."
        )
    return ds.isel(time=keep.values)
