"""Local frames on the WGS 84 ellipsoid, for GNSS solutions. An origin is (latitude°, longitude°, height)."""

import functools
import threading
from typing import Any

import numpy as np

from ..core.arrays import Array, correlation_of, deviations
from .crs import ellipsoid_of, is_geocentric, local_axes

WGS84 = "+ellps=WGS84"


@functools.lru_cache(maxsize=64)
def _cartesian(thread: int, ellipsoid: str) -> Any:
    import pyproj

    return pyproj.Transformer.from_pipeline(f"+proj=cart {ellipsoid}")


def _converted(columns: Array, direction: str, ellipsoid: str = WGS84) -> Array:
    given = [column.tolist() if len(column) == 1 else column for column in columns]
    return np.array(_cartesian(threading.get_ident(), ellipsoid).transform(*given, direction=direction))


def geocentric(geodetic: Array) -> Array:
    """(n, 3) from (n, 3) latitude, longitude and height."""
    return _converted(geodetic.T[[1, 0, 2]], "FORWARD").T


def geodetic(position: Array, ellipsoid: str = WGS84) -> Array:
    return _converted(position.T, "INVERSE", ellipsoid)[[1, 0, 2]].T


def looks_geocentric(position: Array) -> bool:
    radius = np.linalg.norm(position, axis=1)
    return position.shape[1] == 3 and bool(
        ((np.abs(radius - 6.368e6) < 2e4) & (np.abs(position[:, 2]) > 1e4)).any()
    )


def median_origin(position: Array) -> Array:
    """The median of geocentric positions, which a wild first fix cannot move."""
    return geodetic(np.median(position[:: 1 + len(position) // 10_000], axis=0)[None])[0]


def local(position: Array, origin: Array) -> Array:
    """Geocentric positions as east, north and up from the origin."""
    return (position - geocentric(origin[None])) @ local_axes(origin[0], origin[1]).T


def local_errors(covariance: Array, origin: Array) -> tuple[Array, Array]:
    """Geocentric covariances (n, 3, 3) as local standard deviations and the correlations EN, EU, NU."""
    turn = local_axes(origin[0], origin[1])
    turned = (covariance.reshape(-1, 9) @ np.kron(turn, turn).T).reshape(-1, 3, 3)
    return deviations(turned), correlation_of(turned)[0][:, [0, 0, 1], [1, 2, 2]]


def parallel_radius(latitude: float) -> float:
    return float(geocentric(np.array([[latitude, 0.0, 0.0]]))[0, 0])


def latitude_of_arc(northing: float) -> float:
    import pyproj

    return float(pyproj.Geod(ellps="WGS84").fwd(0.0, 0.0, 0.0, northing)[1])


def horizon(frame: dict[str, str], position: Array) -> Array | None:
    """Rows east, north and up at a position, in the axes of a geocentric frame or one with an origin."""
    if "origin" in frame:
        origin = np.array(frame["origin"].split(), dtype=float)
        turn = local_axes(origin[0], origin[1])
        return local_axes(*geodetic(geocentric(origin[None]) + position @ turn)[0, :2]) @ turn.T
    if "crs" in frame and is_geocentric(frame["crs"]):
        return local_axes(*geodetic(position[None], ellipsoid_of(frame["crs"]))[0, :2])
    return None
