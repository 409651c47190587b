"""Local frames on the WGS 84 ellipsoid, for GNSS solutions. An origin is (latitude°, longitude°, height)."""

import functools
import threading
from typing import Any

import numpy as np

from .arrays import Array, correlation_of, deviations
from .crs import local_axes


@functools.lru_cache(maxsize=64)
def _cartesian(thread: int) -> Any:
    import pyproj

    return pyproj.Transformer.from_pipeline("+proj=cart +ellps=WGS84")


def _converted(columns: Array, direction: str) -> Array:
    given = [column.tolist() if len(column) == 1 else column for column in columns]
    return np.array(_cartesian(threading.get_ident()).transform(*given, direction=direction))


def geocentric(geodetic: Array) -> Array:
    """(n, 3) from (n, 3) latitude, longitude and height."""
    return _converted(geodetic.T[[1, 0, 2]], "FORWARD").T


def geodetic(position: Array) -> Array:
    return _converted(position.T, "INVERSE")[[1, 0, 2]].T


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
