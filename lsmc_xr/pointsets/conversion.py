"""Point sets from one CRS to another. Covariances follow by the conversion's Jacobian."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.angles import typed_degrees
from ..core.arrays import Array, floats, labels
from ..core.errors import listing
from ..core.notes import with_notes
from ..core.outgoing import as_notes
from ..core.schema import both_copies
from .attach import points
from .crs import converter, crs_text, datum_pair, local_axes, parsed_crs, units_of
from .point_set import FAMILIES, PointSet

_STEP = 10.0


def geographic_points(
    latitude: Any,
    longitude: Any,
    height: Any = None,
    *,
    crs: Any,
    to: Any = None,
    names: Sequence[Any] | Array | None = None,
    sigma: Any = None,
    covariance: Any = None,
    distribution: Any = "normal",
) -> xr.Dataset:
    """Make a point set from latitude and longitude in degrees and ellipsoidal height in metres.

    Parameters
    ----------
    latitude, longitude
        Numbers, or texts as typed, such as 49°38'02.2" or 17 23 35.1 E.
    crs
        The geographic CRS of the angles, such as "EPSG:4258".
    to
        The projected or geocentric CRS of the result; by default geocentric on the same datum. Without
        heights it must be a projected one, and the points are 2D.
    sigma, covariance
        As in `lx.points`, in metres along east, north and up.
    names, distribution
        As in `lx.points`.
    """
    given = [
        typed_degrees("latitude", latitude, "NS"),
        typed_degrees("longitude", longitude, "EW"),
        floats("height", 0 if height is None else height),
    ]
    lat, lon, up = np.broadcast_arrays(*map(np.atleast_1d, given))
    d = 2 if height is None else 3
    table = np.column_stack([lon, lat, up])
    options = {"names": names, "sigma": sigma, "covariance": covariance, "distribution": distribution}
    local = PointSet.stored(points(table[:, :d], axes=FAMILIES[1][:d], **options))
    local.check_known("point set")
    if (bad := (np.abs(lat) > 90) | (np.abs(lon) > 360)).any():
        raise ValueError(
            f"Point {listing(local.names[bad])} has no valid latitude "
            "and longitude in degrees. Are they swapped?"
        )
    if parsed_crs(crs).is_vertical:
        raise ValueError("Heights must be ellipsoidal here, so crs must have no vertical part.")
    if height is None and (to is None or parsed_crs(to).is_geocentric):
        raise ValueError(
            "Without heights there are no geocentric coordinates. Name a projected CRS with to=."
        )
    geographic, geocentric = datum_pair(crs)
    placed = replace(
        local,
        axes=FAMILIES[0],
        position=converter(geographic, geocentric, [])(table),
        covariance=local.covariance and local.covariance.mapped(local_axes(lat, lon)[:, :d].mT),
        frame={**local.frame, "crs": crs_text(geocentric)},
    )
    notes: list[str] = []
    return with_notes((placed if to is None else _converted(placed, to, d, notes)).dataset(), as_notes(notes))


def _converted(points: PointSet, crs: Any, d: int, notes: list[str]) -> PointSet:
    units, own = units_of(crs), len(points.axes)
    convert = converter(points.frame["crs"], crs, notes)
    into, out_of = _height_scale(points.frame["crs"]), _height_scale(crs)

    def moved(shift: Array) -> Array:
        return convert((np.pad(points.position, ((0, 0), (0, 3 - own))) + shift) / into) * out_of

    with np.errstate(invalid="ignore"):
        slopes = [(moved(step) - moved(-step)) / (2 * _STEP) for step in np.eye(3)[:own] * _STEP]
    jacobian = np.stack(slopes, axis=-1)
    if (bad := ~np.isfinite(jacobian).all(axis=(1, 2))).any():
        raise ValueError(
            f"Point {listing(points.names[bad])} lies outside the area where this conversion works."
        )
    return replace(
        points,
        axes=_axes_of(crs)[:d],
        position=moved(np.zeros(3))[:, :d],
        covariance=points.covariance and points.covariance.mapped(jacobian[:, :d]),
        units=units,
        frame={
            **{key: points.frame[key] for key in ("distribution",) if key in points.frame},
            "crs": crs_text(crs),
        },
    )


def _height_scale(crs: Any) -> Array:
    """A point set has one unit, while a CRS in feet may have its heights in metres."""
    first, _, third = (axis.unit_conversion_factor for axis in parsed_crs(crs).to_3d().axis_info)
    return np.array([1.0, 1.0, third / first])


def _axes_of(crs: Any) -> tuple[str, ...]:
    """east, north, up where the CRS counts that way, else x, y, z in PROJ's order."""
    directions = {axis.direction for axis in parsed_crs(crs).axis_info[:2]}
    return FAMILIES[1] if directions == {"east", "north"} else FAMILIES[0]


def _placed(ds: xr.Dataset, verb: str) -> PointSet:
    points = PointSet.of(ds, verb).in_standard_order()
    if "crs" not in points.frame:
        raise ValueError(f"{verb} needs to know the points' CRS. Give crs= when making or reading them.")
    needed = 3 if parsed_crs(points.frame["crs"]).is_geocentric else max(len(points.axes), 2)
    if points.axes not in (family[:needed] for family in FAMILIES):
        raise ValueError(f"{verb} needs the first {needed} axes, but the points have {listing(points.axes)}.")
    points.check_known("point set")
    return points


def to_crs(ds: xr.Dataset, crs: Any) -> xr.Dataset:
    """Convert a point set, with all its covariances, to a projected or geocentric CRS.

    Heights are ellipsoidal unless a CRS says otherwise. A change of datum warns, because its own
    uncertainty is not added; one that PROJ could only guess is refused.
    """
    points = _placed(ds, "to_crs")
    notes: list[str] = []
    if len(points.axes) == 2 and parsed_crs(crs).is_geocentric:
        raise ValueError("Points without heights have no geocentric coordinates. Choose a projected CRS.")
    return with_notes(_converted(points, crs, len(points.axes), notes).dataset(), as_notes(notes))


def to_geographic(ds: xr.Dataset) -> xr.Dataset:
    """Latitude and longitude in degrees, and ellipsoidal height, on the points' own datum.

    `local_covariance` is each point's covariance along east, north and up, in m².
    """
    points = _placed(ds, "to_geographic")
    d, (geographic, geocentric) = len(points.axes), datum_pair(points.frame["crs"])
    notes: list[str] = []
    placed = _converted(points, geocentric, 3, notes)
    lon, lat, height = converter(geocentric, geographic, notes)(placed.position).T
    data: dict[str, Any] = {
        "latitude": ("point", lat, {"units": "degrees_north"}),
        "longitude": ("point", lon, {"units": "degrees_east"}),
    }
    if d == 3:
        data["height"] = ("point", height, {"units": "m"})
    coords = {"point": labels(points.names)}
    if placed.covariance is not None:
        local = placed.covariance.mapped(local_axes(lat, lon)[:, :d]).blocks()
        data["local_covariance"] = (("point", "axis", "axis_2"), local, {"units": "m2"})
        coords |= both_copies(axis=FAMILIES[1][:d])
    return xr.Dataset(data, coords, {"crs": crs_text(geographic)})
