"""Coordinate reference systems, through pyproj. Covariances follow by the conversion's Jacobian."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .angles import typed_degrees
from .arrays import Array, floats, labels
from .errors import listing, warn
from .points import FAMILIES, PointSet
from .units import METRES, standard_units
from .variables import both_copies

_STEP = 10.0


def _crs(crs: Any) -> Any:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise ValueError(f"pyproj does not know this CRS: {str(error)[:200]}") from None


def crs_text(crs: Any) -> str:
    """An authority's code where the CRS is exactly that, else WKT."""
    found = _crs(crs)
    authority = found.to_authority(min_confidence=100)
    return ":".join(authority) if authority else found.to_wkt()


def same_crs(first: str, second: str) -> bool:
    return first == second or bool(_crs(first).equals(_crs(second), ignore_axis_order=True))


def is_geocentric(crs: Any) -> bool:
    return bool(_crs(crs).is_geocentric)


def ellipsoid_of(crs: Any) -> str:
    """As parameters of PROJ."""
    ellipsoid = _crs(crs).ellipsoid
    return f"+a={ellipsoid.semi_major_metre!r} +b={ellipsoid.semi_minor_metre!r}"


def units_of(crs: Any) -> str:
    """The length unit of a projected or geocentric CRS."""
    found = _crs(crs)
    if found.is_geographic or not found.axis_info:
        raise ValueError(
            f"{found.name} has angles for coordinates, and a point set holds lengths. Make points from "
            "latitude and longitude with lx.geographic_points, and get them back with lsmc.to_geographic."
        )
    axis = found.axis_info[0]
    known = (name for name, metres in METRES.items() if abs(metres / axis.unit_conversion_factor - 1) < 1e-9)
    return next(known, axis.unit_name)


def cartesian_crs(crs: Any, units: str) -> str:
    if units_of(crs) != standard_units(units):
        raise ValueError(
            f"{_crs(crs).name} is in {units_of(crs)}, but the points' units are {units}. Set units=."
        )
    return crs_text(crs)


def local_axes(latitude: Array, longitude: Array) -> Array:
    """Rows east, north, up in geocentric components, (..., 3, 3); angles in degrees."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    east = np.stack([-np.sin(lam), np.cos(lam), np.zeros_like(lam)], axis=-1)
    up = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
    return np.stack([east, np.cross(up, east), up], axis=-2)


def _datum_pair(crs: Any) -> tuple[Any, Any]:
    """Longitude, latitude (degrees) and ellipsoidal height, and geocentric coordinates, on a CRS's datum."""
    from pyproj.crs.coordinate_system import Ellipsoidal3DCS

    found = _crs(crs)
    if found.geodetic_crs is None:
        raise ValueError(f"{found.name} is not tied to the Earth, so it has no latitude and longitude.")
    # pyproj's GeocentricCRS does not take datum ensembles such as WGS 84, so the axes are exchanged by hand.
    datum = {k: v for k, v in found.geodetic_crs.to_json_dict().items() if k.startswith(("name", "datum"))}
    systems = {
        "GeographicCRS": Ellipsoidal3DCS().to_json_dict(),
        "GeodeticCRS": _crs("EPSG:4978").coordinate_system.to_json_dict(),
    }
    geographic, geocentric = (
        {**datum, "type": kind, "coordinate_system": axes} for kind, axes in systems.items()
    )
    return _crs(geographic), _crs(geocentric)


def _converter(old: Any, new: Any, notes: list[str]) -> Callable[[Array], Array]:
    """Converts (n, 3) coordinates, easting or longitude first."""
    import warnings

    import pyproj

    old, new = _crs(old), _crs(new)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Best transformation is not available")
            transformer = pyproj.Transformer.from_crs(
                old.to_3d(), new.to_3d(), always_xy=True, allow_ballpark=False
            )
    except pyproj.exceptions.ProjError:
        raise ValueError(
            f"PROJ knows no transformation from {old.name} to {new.name} that is better than a guess, or "
            "lacks its grid. Install the grid, or fit one to common points with lsmc.fit_transformation."
        ) from None

    def convert(position: Array) -> Array:
        return np.column_stack(transformer.transform(*(column.tolist() for column in position.T)))

    if (
        old.geodetic_crs.datum.name.removesuffix(" ensemble")
        != new.geodetic_crs.datum.name.removesuffix(" ensemble")
        or old.is_vertical
        or new.is_vertical
    ):
        accuracy = (
            f"{transformer.accuracy:g} m" if transformer.accuracy >= 0 else "not stated, or varies by place"
        )
        notes.append(
            warn(
                f"The change from {old.name} to {new.name} has an uncertainty of its own "
                f"({accuracy}), which the covariance does not include."
            )
        )
    return convert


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
    from .attach import points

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
    if _crs(crs).is_vertical:
        raise ValueError("Heights must be ellipsoidal here, so crs must have no vertical part.")
    if height is None and (to is None or _crs(to).is_geocentric):
        raise ValueError(
            "Without heights there are no geocentric coordinates. Name a projected CRS with to=."
        )
    geographic, geocentric = _datum_pair(crs)
    placed = replace(
        local,
        axes=FAMILIES[0],
        position=_converter(geographic, geocentric, [])(table),
        covariance=local.covariance and local.covariance.mapped(local_axes(lat, lon)[:, :d].mT),
        frame={**local.frame, "crs": crs_text(geocentric)},
    )
    notes: list[str] = []
    return (placed if to is None else _converted(placed, to, d, notes)).dataset(notes)


def _converted(points: PointSet, crs: Any, d: int, notes: list[str]) -> PointSet:
    units, own = units_of(crs), len(points.axes)
    convert = _converter(points.frame["crs"], crs, notes)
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
    first, _, third = (axis.unit_conversion_factor for axis in _crs(crs).to_3d().axis_info)
    return np.array([1.0, 1.0, third / first])


def _axes_of(crs: Any) -> tuple[str, ...]:
    """east, north, up where the CRS counts that way, else x, y, z in PROJ's order."""
    directions = {axis.direction for axis in _crs(crs).axis_info[:2]}
    return FAMILIES[1] if directions == {"east", "north"} else FAMILIES[0]


def _placed(ds: xr.Dataset, verb: str) -> PointSet:
    points = PointSet.of(ds, verb).in_standard_order()
    if "crs" not in points.frame:
        raise ValueError(f"{verb} needs to know the points' CRS. Give crs= when making or reading them.")
    needed = 3 if _crs(points.frame["crs"]).is_geocentric else max(len(points.axes), 2)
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
    if len(points.axes) == 2 and _crs(crs).is_geocentric:
        raise ValueError("Points without heights have no geocentric coordinates. Choose a projected CRS.")
    return _converted(points, crs, len(points.axes), notes).dataset(notes)


def to_geographic(ds: xr.Dataset) -> xr.Dataset:
    """Latitude and longitude in degrees, and ellipsoidal height, on the points' own datum.

    `local_covariance` is each point's covariance along east, north and up, in m².
    """
    points = _placed(ds, "to_geographic")
    d, (geographic, geocentric) = len(points.axes), _datum_pair(points.frame["crs"])
    notes: list[str] = []
    placed = _converted(points, geocentric, 3, notes)
    lon, lat, height = _converter(geocentric, geographic, notes)(placed.position).T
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


def lies_in_area(crs: Any, place: Array) -> bool:
    """Whether plane coordinates are within two degrees of a projected CRS's area of use, if it states one."""
    found = _crs(crs)
    if not found.is_projected or (area := found.area_of_use) is None:
        return True
    longitude, latitude, _ = _converter(found, _datum_pair(found)[0], [])(np.array([[*place, 0.0]]))[
        0
    ].tolist()
    width = (area.east - area.west) % 360 or 360
    return area.south - 2 <= latitude <= area.north + 2 and (longitude - area.west + 2) % 360 <= width + 4


def grid_scales(points: PointSet, ends: Array) -> Array:
    """Of lines between the rows `ends` (2, q), the length on the map over that on the ellipsoid; else 1."""
    crs = _crs(points.frame["crs"]) if "crs" in points.frame else None
    if (
        crs is None
        or not crs.is_projected
        or points.in_standard_order().axes[:2] not in [own[:2] for own in FAMILIES]
    ):
        return np.ones(ends.shape[1])
    start, end = points.in_standard_order().position[ends][..., :2]
    convert = _converter(crs, _datum_pair(crs)[0], [])
    first, second = (convert(np.pad(own, ((0, 0), (0, 1))))[:, :2].T.tolist() for own in (start, end))
    true = np.array(crs.get_geod().inv(*first, *second)[2])
    on_map = np.linalg.norm(end - start, axis=1) * crs.axis_info[0].unit_conversion_factor
    return np.divide(on_map, true, out=np.ones_like(true), where=true > 1e-3)


def grid_coordinates(grid: dict[str, Array], units: str, crs: str | None) -> dict[str, Any]:
    """A grid's coordinates with the CF attributes by which rioxarray and GDAL place it."""
    names = {"X": "projection_x_coordinate", "Y": "projection_y_coordinate"}
    coords: dict[str, Any] = {}
    for axis, values in grid.items():
        letter = next("XYZ"[family.index(axis)] for family in FAMILIES if axis in family)
        attrs = {
            "units": units,
            "axis": letter,
            **({"standard_name": names[letter]} if letter in names else {}),
        }
        coords[axis] = (axis, values, attrs)
    if crs is not None:
        wkt = _crs(crs).to_wkt()
        coords["spatial_ref"] = ((), 0, {"crs_wkt": wkt, "spatial_ref": wkt})
    return coords
