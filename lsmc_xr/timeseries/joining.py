"""Series joined along time by xarray, whose parts each counted from their own origin."""

import numpy as np
import xarray as xr

from ..core.errors import listing
from ..pointsets import earth
from .record import LOCAL_AXES, ORIGIN

# Origins that lie further apart, in metres, are not those of one antenna.
_FARTHEST = 1000.0
_CONSTANTS = (*ORIGIN, "station", "origin_position", "quality_names", "events")


def on_one_origin(ds: xr.Dataset) -> xr.Dataset:
    """The series in the frame, and under the name, of its first part."""
    varying = [name for name in _CONSTANTS if name in ds.coords and "time" in ds[name].dims]
    if not varying:
        return ds
    as_first_part = ds.assign_coords({name: ds[name].variable.isel(time=0).compute() for name in varying})
    if varying == ["station"]:
        return as_first_part
    position = _in_first_frame(ds) if _differs_only_in_origin(ds, varying) else None
    if position is None:
        raise ValueError(
            f"The parts of this series differ in {listing(varying)}, and cannot be brought into one frame. "
            "Join only one antenna's files, all of one format and with all three axes."
        )
    return as_first_part.assign(position=position)


def _differs_only_in_origin(ds: xr.Dataset, varying: list[str]) -> bool:
    """Whether it is one station, whose parts are east, north and up from their origins."""
    return (
        set(varying) <= {*ORIGIN, "station"}
        and ds["position"].ndim == 2
        and sorted(ds["axis"].values) == sorted(LOCAL_AXES)
        and not np.any(ds.get("origin_position", 0))
    )


def _in_first_frame(ds: xr.Dataset) -> xr.Variable | None:
    """The positions as seen from the first part's origin. None if an origin is unknown or far from that."""
    origin_by_epoch = np.column_stack([np.broadcast_to(ds[name], ds.sizes["time"]) for name in ORIGIN])
    origins, part_by_epoch = np.unique(origin_by_epoch, axis=0, return_inverse=True)
    part_by_epoch = part_by_epoch.ravel()
    axis_order = [LOCAL_AXES.index(axis) for axis in ds["axis"].values]

    # Where each part's origin lies in the first part's frame.
    shifts = earth.local(earth.geocentric(origins), origin_by_epoch[0])[:, axis_order]
    if not (np.linalg.norm(shifts, axis=1) < _FARTHEST).all():
        return None

    # The rows of R are a part's local axes in geocentric coordinates. So p₀ = R₀·Rᵀ·p + shift.
    local_axes = earth.local_axes(origins[:, 0], origins[:, 1])[:, axis_order]
    rotations = local_axes[part_by_epoch[0]] @ local_axes.mT
    position = ds["position"].transpose("time", "axis")
    turned = np.einsum("tij,tj->ti", rotations[part_by_epoch], position.data)
    return position.variable.copy(data=turned + shifts[part_by_epoch])
