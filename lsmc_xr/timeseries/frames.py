"""Turning stations' local positions into a point set in one frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.entry import numbers_by_column
from ..core.errors import listing
from ..core.notes import Note, derived, warn
from ..pointsets import earth
from ..pointsets.ancestry import with_point_traces
from ..pointsets.components import Factor
from ..pointsets.covariance import Covariance
from ..pointsets.crs import local_axes
from ..pointsets.from_arrays import points
from ..pointsets.point_set import EAST_NORTH_UP, XYZ, PointSet
from ..pointsets.traces import with_traces
from ..pointsets.variables import POINTS
from .series import ORIGIN
from .stations import names_of, per_station


@dataclass(frozen=True)
class _Positions:
    """Stations in some frame. `origin` is that frame's latitude, longitude and height, if it has one."""

    names: Array
    axes: tuple[str, ...]
    position: Array
    errors: Covariance
    dof: Array | None
    origin: Array | None = None

    def dataset(self) -> xr.Dataset:
        covariance = self.errors.dense() if self.errors.correlated else self.errors.independent
        result = points(self.position, names=self.names, covariance=covariance, axes=self.axes)
        if self.origin is not None:
            result["position"].attrs["origin"] = " ".join(map(repr, self.origin.tolist()))
        if self.dof is not None:
            coords = {"point": self.names, "axis": labels(self.axes)}
            result["effective_dof"] = xr.DataArray(self.dof, coords, POINTS["effective_dof"].all_dims)
        if self.errors.correlated:
            result = with_point_traces(result, PointSet.stored(result))
        return POINTS.describe(with_traces(result, self.errors.traced, POINTS), length="m")


def point_set(
    ds: xr.Dataset,
    position: Array,
    covariance: Array,
    origin: Any,
    *,
    notes: Sequence[Note],
    dof: Array | None = None,
    joint: Array | None = None,
    traced: Factor | None = None,
) -> xr.Dataset:
    """Arrays run over the stations of `ds`, whose notes it inherits. A station at NaN is left out.

    `origin` is the option of `mean_position`. `joint`, the covariance of all the stations that are kept,
    replaces `covariance`. `traced` tells where the errors of those stations come from.
    """
    kept = ~np.isnan(position).any(axis=1)
    axes = tuple(ds["axis"].values)
    errors = Covariance(covariance[kept]) if joint is None else Covariance.from_joint(joint, len(axes))
    stations = _Positions(
        names=labels(name or "1" for name in names_of(ds))[kept],
        axes=axes,
        position=position[kept],
        errors=replace(errors, traced=traced),
        dof=None if dof is None else dof[kept],
    )
    origins = np.column_stack([per_station(ds, name, np.nan) for name in ORIGIN])[kept]
    offsets = (position - _position_of_origins(ds))[kept]
    has_local_axes = sorted(axes) == sorted(EAST_NORTH_UP)
    located = np.isfinite(origins).all(axis=1) & has_local_axes
    several = len(position) > 1

    if origin is not None or (several and located.any()):
        _check_located(stations.names[~located], origin)
        stations = _in_common_frame(stations, origins, offsets, origin)
    elif several and len(axes) > 1:
        statement = "The stations have no geodetic origins, so each keeps the frame of its own series."
        notes = [*notes, warn("no_common_frame", statement)]
    elif len(stations.names) == 1 and located.all() and np.array_equal(stations.position, offsets):
        # A point set's origin is where its coordinates are zero.
        stations = replace(stations, origin=origins[0])
    return derived(stations.dataset(), ds, notes=notes)


def _position_of_origins(ds: xr.Dataset) -> Array | float:
    """What each series reads at its geodetic origin."""
    if "origin_position" not in ds:
        return 0.0
    return ds["origin_position"].broadcast_like(ds["axis"]).transpose(..., "axis").values


def _check_located(unlocated: Array, origin: Any) -> None:
    if not len(unlocated):
        return
    if origin is None:
        raise ValueError(
            f"Station {listing(unlocated)} has no geodetic origin, so the "
            "stations share no frame. Select those that have one."
        )
    raise ValueError(
        "A common frame needs east, north, up and a geodetic origin, "
        f"which station {listing(unlocated)} lacks."
    )


def _in_common_frame(stations: _Positions, origins: Array, offsets: Array, origin: Any) -> _Positions:
    """Geocentric, or east, north, up about `origin`. `offsets` count from the stations' own `origins`."""
    order = [EAST_NORTH_UP.index(axis) for axis in stations.axes]
    # Its columns are the geocentric directions of each station's axes.
    turn = local_axes(origins[:, 0], origins[:, 1])[:, order].mT
    position = earth.geocentric(origins) + (turn @ offsets[..., None])[..., 0]
    axes = XYZ
    centre = _centre(origin, stations.names, position)
    if centre is not None:
        turn = local_axes(centre[0], centre[1]) @ turn
        position = earth.local(position, centre)
        axes = EAST_NORTH_UP
    dof = stations.dof
    if dof is not None:
        # A turned coordinate mixes the axes, so it can have no more degrees of freedom than the least.
        dof = np.repeat(dof.min(axis=1, keepdims=True), len(axes), axis=1)
    return _Positions(stations.names, axes, position, stations.errors.mapped(turn), dof, centre)


def _centre(origin: Any, names: Array, position: Array) -> Array | None:
    """The latitude, longitude and height that the option names; None for the geocentric frame."""
    if origin is None:
        return None
    if isinstance(origin, str):
        if origin == "geocentric":
            return None
        if origin in names:
            return earth.geodetic(position[names == origin])[0]
    else:
        centre = numbers_by_column("origin", origin, ("deg", "deg", "m"))
        if centre.shape == (3,) and np.isfinite(centre).all() and abs(centre[0]) <= 90:
            return centre
    raise ValueError(
        f"origin must be 'geocentric', a station's name, or (latitude, longitude, height); got {origin!r}."
    )
