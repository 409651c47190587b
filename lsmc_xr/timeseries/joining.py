"""Series joined along time by xarray, whose parts each counted from their own origin."""

import numpy as np
import xarray as xr

from ..core.errors import listing
from ..pointsets import earth
from ..pointsets.point_set import FAMILIES

_FARTHEST = 1000.0


def on_one_origin(ds: xr.Dataset, origin_names: tuple[str, ...]) -> xr.Dataset:
    """The series in the frame, and under the name, of its first part."""
    constants = (*origin_names, "station", "origin_position", "quality_names", "events")
    varying = [name for name in constants if name in ds.coords and "time" in ds[name].dims]
    if not varying:
        return ds
    first = ds.assign_coords({name: ds[name].variable.isel(time=0).compute() for name in varying})
    if varying == ["station"]:
        return first
    axes = list(ds["axis"].values)
    if (
        set(varying) <= {*origin_names, "station"}
        and "station" not in ds.dims
        and sorted(axes) == sorted(FAMILIES[1])
        and not np.any(ds.get("origin_position", 0))
    ):
        along = np.column_stack([np.broadcast_to(ds[name], ds.sizes["time"]) for name in origin_names])
        origins, part = np.unique(along, axis=0, return_inverse=True)
        order, part = [FAMILIES[1].index(axis) for axis in axes], part.ravel()
        shifts = earth.local(earth.geocentric(origins), along[0])[:, order]
        if (np.linalg.norm(shifts, axis=1) < _FARTHEST).all():
            frames = earth.local_axes(origins[:, 0], origins[:, 1])[:, order]
            position = ds["position"].transpose("time", "axis")
            turned = np.einsum("tij,tj->ti", (frames[part[0]] @ frames.mT)[part], position.data)
            return first.assign(position=position.variable.copy(data=turned + shifts[part]))
    raise ValueError(
        f"The parts of this series differ in {listing(varying)}, and cannot be brought into one frame. "
        "Join only one antenna's files, all of one format and with all three axes."
    )
