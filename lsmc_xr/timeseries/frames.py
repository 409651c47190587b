"""Turning stations' local positions into a point set in one frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, floats, labels
from ..core.errors import listing
from ..core.outgoing import warn
from ..pointsets import earth
from ..pointsets.attach import points
from ..pointsets.covariance import Covariance
from ..pointsets.crs import local_axes
from ..pointsets.point_set import FAMILIES
from .series import ORIGIN
from .stations import names_of, per_station


def point_set(
    ds: xr.Dataset,
    position: Array,
    covariance: Array,
    dof: Array,
    origin: Any,
    notes: Sequence[str],
    joint: Array | None = None,
) -> xr.Dataset:
    """Arrays run over the stations of `ds`; a station whose position is NaN is left out.

    `joint`, the covariance of all the stations that are kept, replaces `covariance`.
    """
    kept, axes = np.isnan(position).sum(axis=1) == 0, tuple(ds["axis"].values)
    names = labels(name or "1" for name in names_of(ds))[kept]
    origins = np.column_stack([per_station(ds, name, np.nan) for name in ORIGIN])[kept]
    zero = (
        ds["origin_position"].broadcast_like(ds["axis"]).transpose(..., "axis").values
        if "origin_position" in ds
        else 0.0
    )
    offsets, position, covariance, dof = (position - zero)[kept], position[kept], covariance[kept], dof[kept]
    errors = Covariance(covariance) if joint is None else Covariance.from_joint(joint, len(axes))
    located, notes, attrs = (
        np.isfinite(origins).all(axis=1) & (sorted(axes) == sorted(FAMILIES[1])),
        list(notes),
        {},
    )
    if origin is None and len(kept) > 1 and located.any() and not located.all():
        raise ValueError(
            f"Station {listing(names[~located])} has no geodetic origin, so the "
            "stations share no frame. Select those that have one."
        )
    if origin is not None or (len(kept) > 1 and located.all()):
        if not located.all():
            raise ValueError(
                "A common frame needs east, north, up and a geodetic origin, "
                f"which station {listing(names[~located])} lacks."
            )
        turn = local_axes(origins[:, 0], origins[:, 1])[:, [FAMILIES[1].index(axis) for axis in axes]].mT
        position, axes = earth.geocentric(origins) + (turn @ offsets[..., None])[..., 0], FAMILIES[0]
        if (centre := _centre(origin, names, position)) is not None:
            turn, position, axes = (
                local_axes(centre[0], centre[1]) @ turn,
                earth.local(position, centre),
                FAMILIES[1],
            )
            attrs["origin"] = " ".join(map(repr, centre.tolist()))
        # A turned coordinate mixes the axes, so it can have no more degrees of freedom than the least.
        errors, dof = errors.mapped(turn), np.repeat(dof.min(axis=1, keepdims=True), 3, axis=1)
    elif len(kept) > 1 and len(axes) > 1:
        notes.append(
            warn("The stations have no geodetic origins, so each keeps the frame of its own series.")
        )
    elif len(names) == 1 and located.all():
        shift = (position - offsets)[0, [axes.index(axis) for axis in FAMILIES[1]]]
        attrs = {} if shift.any() else {"origin": " ".join(map(repr, origins[0].tolist()))}
    result = points(
        position, names=names, covariance=errors.dense() if errors.correlated else errors.own, axes=axes
    )
    result["position"].attrs |= attrs
    result["effective_dof"] = xr.DataArray(dof, {"point": names, "axis": labels(axes)}, ("point", "axis"))
    return result.assign_attrs({"notes": "\n".join(notes)} if notes else {})


def _centre(origin: Any, names: Array, position: Array) -> Array | None:
    if origin is None or (isinstance(origin, str) and origin == "geocentric"):
        return None
    if isinstance(origin, str) and origin in names:
        return earth.geodetic(position[names == origin])[0]
    centre = np.empty(0) if isinstance(origin, str) else floats("origin", origin)
    if centre.shape != (3,) or not np.isfinite(centre).all() or abs(centre[0]) > 90:
        raise ValueError(
            "origin must be 'geocentric', a station's name, or "
            f"(latitude, longitude, height); got {origin!r}."
        )
    return centre
