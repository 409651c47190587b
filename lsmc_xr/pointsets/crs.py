"""Coordinate reference systems, through pyproj."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.outgoing import warn
from ..core.units import METRES, standard_units
from .point_set import FAMILIES, PointSet


def parsed_crs(crs: Any) -> Any:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise ValueError(f"pyproj does not know this CRS: {str(error)[:200]}") from None


def crs_text(crs: Any) -> str:
    """An authority's code where the CRS is exactly that, else WKT."""
    found = parsed_crs(crs)
    authority = found.to_authority(min_confidence=100)
    return ":".join(authority) if authority else found.to_wkt()


def same_crs(first: str, second: str) -> bool:
    return first == second or bool(parsed_crs(first).equals(parsed_crs(second), ignore_axis_order=True))


def is_geocentric(crs: Any) -> bool:
    return bool(parsed_crs(crs).is_geocentric)


def ellipsoid_of(crs: Any) -> str:
    """As parameters of PROJ."""
    ellipsoid = parsed_crs(crs).ellipsoid
    return f"+a={ellipsoid.semi_major_metre!r} +b={ellipsoid.semi_minor_metre!r}"


def units_of(crs: Any) -> str:
    """The length unit of a projected or geocentric CRS."""
    found = parsed_crs(crs)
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
            f"{parsed_crs(crs).name} is in {units_of(crs)}, but the points' units are {units}. Set units=."
        )
    return crs_text(crs)


def local_axes(latitude: Array, longitude: Array) -> Array:
    """Rows east, north, up in geocentric components, (..., 3, 3); angles in degrees."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    east = np.stack([-np.sin(lam), np.cos(lam), np.zeros_like(lam)], axis=-1)
    up = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
    return np.stack([east, np.cross(up, east), up], axis=-2)


def datum_pair(crs: Any) -> tuple[Any, Any]:
    """Longitude, latitude (degrees) and ellipsoidal height, and geocentric coordinates, on a CRS's datum."""
    from pyproj.crs.coordinate_system import Ellipsoidal3DCS

    found = parsed_crs(crs)
    if found.geodetic_crs is None:
        raise ValueError(f"{found.name} is not tied to the Earth, so it has no latitude and longitude.")
    # pyproj's GeocentricCRS does not take datum ensembles such as WGS 84, so the axes are exchanged by hand.
    datum = {k: v for k, v in found.geodetic_crs.to_json_dict().items() if k.startswith(("name", "datum"))}
    systems = {
        "GeographicCRS": Ellipsoidal3DCS().to_json_dict(),
        "GeodeticCRS": parsed_crs("EPSG:4978").coordinate_system.to_json_dict(),
    }
    geographic, geocentric = (
        {**datum, "type": kind, "coordinate_system": axes} for kind, axes in systems.items()
    )
    return parsed_crs(geographic), parsed_crs(geocentric)


def converter(old: Any, new: Any, notes: list[str]) -> Callable[[Array], Array]:
    """Converts (n, 3) coordinates, easting or longitude first."""
    import warnings

    import pyproj

    old, new = parsed_crs(old), parsed_crs(new)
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


def lies_in_area(crs: Any, place: Array) -> bool:
    """Whether plane coordinates are within two degrees of a projected CRS's area of use, if it states one."""
    found = parsed_crs(crs)
    if not found.is_projected or (area := found.area_of_use) is None:
        return True
    longitude, latitude, _ = converter(found, datum_pair(found)[0], [])(np.array([[*place, 0.0]]))[0].tolist()
    width = (area.east - area.west) % 360 or 360
    return area.south - 2 <= latitude <= area.north + 2 and (longitude - area.west + 2) % 360 <= width + 4


def grid_scales(points: PointSet, ends: Array) -> Array:
    """Of lines between the rows `ends` (2, q), the length on the map over that on the ellipsoid; else 1."""
    crs = parsed_crs(points.frame["crs"]) if "crs" in points.frame else None
    if (
        crs is None
        or not crs.is_projected
        or points.in_standard_order().axes[:2] not in [own[:2] for own in FAMILIES]
    ):
        return np.ones(ends.shape[1])
    start, end = points.in_standard_order().position[ends][..., :2]
    convert = converter(crs, datum_pair(crs)[0], [])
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
        wkt = parsed_crs(crs).to_wkt()
        coords["spatial_ref"] = ((), 0, {"crs_wkt": wkt, "spatial_ref": wkt})
    return coords
