"""The frames a network is computed in: flat, or fixed to the Earth with a plumb line at each point."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np

from ..core.arrays import Array
from ..core.errors import listing
from ..pointsets import earth
from ..pointsets.crs import ellipsoid_of, local_axes
from .model import Network

Compass = Literal["en", "ne", "sw", "ws", "es", "se", "wn", "nw"]
"""Where the first two axes point."""

COMPASSES: tuple[Compass, ...] = get_args(Compass)

UP = 2
"""The place of up among east, north and up."""

_TOWARD = {"e": (1, 0, 0), "w": (-1, 0, 0), "n": (0, 1, 0), "s": (0, -1, 0)}
# In metres above or below the ellipsoid.
_GREATEST_HEIGHT = 1e5


def compass_axes(compass: Compass) -> Array:
    """Rows east, north, up in the coordinates of a frame whose first two axes point this way."""
    return np.array([_TOWARD[compass[0]], _TOWARD[compass[1]], (0, 0, 1)], dtype=float).T


def place_on_earth(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Those attributes of a point set's `position` that a network takes over."""
    return {name: value for name, value in attributes.items() if name in ("crs", "origin")}


class Flat:
    """All plumb lines are parallel. Positions (n, 3) are counted from `centre`."""

    refraction = 0.0

    def __init__(self, axes: Array, centre: Array) -> None:
        self.axes = axes
        self.centre = centre

    def plumbed(self, position: Array, deflected: bool = True) -> Array:
        """Each point's east, north and up as rows, (n, 3, 3)."""
        return np.broadcast_to(self.axes, (len(position), 3, 3))

    def rises(self, position: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """What levelling finds between these points, and the angle between their normals."""
        return (position[end] - position[start]) @ self.axes[UP], np.zeros(len(start))


class Earth:
    """Geocentric coordinates, or east, north and up in the horizon of one origin. `axes` are the centre's."""

    def __init__(self, network: Network, centre: Array) -> None:
        self.centre = centre
        self.refraction = float(network.settings["refraction"])
        attributes = network.ds["position"].attrs
        # Geocentric coordinates are origin + coordinates · turn.
        if "origin" in attributes:
            origin = np.array(attributes["origin"].split(), dtype=float)
            self._ellipsoid = earth.WGS84
            self._turn = local_axes(origin[0], origin[1])
            self._origin = earth.geocentric(origin[None])[0]
        else:
            self._ellipsoid = ellipsoid_of(attributes["crs"])
            self._turn = np.eye(3)
            self._origin = np.zeros(3)
        self._check_near_ellipsoid(network)
        eta = network.numbers("deflection_east", 0.0)
        xi = network.numbers("deflection_north", 0.0)
        self._deflection = np.stack([eta, xi], axis=1)
        self._geoid_height = network.numbers("geoid_height")
        latitude, longitude, _ = self._geodetic(np.zeros((1, 3)))
        self.axes = self._axes(latitude, longitude)[0]

    def _check_near_ellipsoid(self, network: Network) -> None:
        known = ~np.isnan(network.position).any(axis=1)
        _, _, height = self._geodetic(network.position[known] - self.centre)
        far = np.abs(height) > _GREATEST_HEIGHT
        if far.any():
            raise ValueError(
                f"Point {listing(network.names[known][far])} is more than 100 km off the ellipsoid. An "
                "Earth-fixed network needs geocentric coordinates; leave unknown ones blank, not 0."
            )

    def _geodetic(self, position: Array) -> Array:
        """Latitude and longitude in degrees, and ellipsoidal height, (3, n)."""
        return earth.geodetic(self._origin + (position + self.centre) @ self._turn, self._ellipsoid).T

    def _axes(self, latitude: Array, longitude: Array) -> Array:
        return local_axes(latitude, longitude) @ self._turn.T

    def plumbed(self, position: Array, deflected: bool = True) -> Array:
        """Each point's east, north and up as rows: about its plumb line, or else the ellipsoid's normal."""
        latitude, longitude, _ = self._geodetic(position)
        if not deflected:
            return self._axes(latitude, longitude)
        # Astronomic latitude and longitude are φ + ξ and λ + η / cos φ.
        eta, xi = np.degrees(self._deflection.T)
        return self._axes(latitude + xi, longitude + eta / np.cos(np.radians(latitude)))

    def rises(self, position: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """What levelling finds between these points, Δh − ΔN, and the angle between their normals."""
        latitude, longitude, height = self._geodetic(position)
        axes = self._axes(latitude, longitude)
        # Without geoid heights, ΔN is −(mean deflection)·(line), as in Helmert's astronomical levelling.
        deflection = (self._deflection[:, :, None] * axes[:, :UP]).sum(axis=1)
        mean_deflection = (deflection[start] + deflection[end]) / 2
        from_deflections = -(mean_deflection * (position[end] - position[start])).sum(axis=1)
        stated = self._geoid_height[end] - self._geoid_height[start]
        geoid_rise = np.where(np.isnan(stated), from_deflections, stated)
        chord = np.linalg.norm(axes[end, UP] - axes[start, UP], axis=1)
        return height[end] - height[start] - geoid_rise, 2 * np.arcsin(chord / 2)


Frame = Flat | Earth


def _median_of_known(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else 0.0


def frame_of(network: Network, position: Array) -> Frame:
    """Centred on what is known of `position`; by the median, far reference stations have no say."""
    median = np.array([_median_of_known(column) for column in position.T])
    if not network.is_earth_fixed:
        return Flat(compass_axes(network.settings["compass"] or "en"), median)
    complete = position[~np.isnan(position).any(axis=1)]
    if not len(complete):
        raise ValueError("An Earth-fixed network needs the approximate coordinates of at least one point.")
    nearest = np.linalg.norm(complete - median, axis=1).argmin()
    return Earth(network, complete[nearest])


def handedness(network: Network) -> dict[str, str]:
    """The attribute of that name for the adjusted coordinates, if it is known."""
    if network.is_earth_fixed:
        return {"handedness": "right"}
    compass = network.settings["compass"]
    if compass is None:
        return {}
    is_right_handed = np.linalg.det(compass_axes(compass)) > 0
    return {"handedness": "right" if is_right_handed else "left"}
