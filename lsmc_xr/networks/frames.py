"""The frames a network is computed in: flat, or fixed to the Earth with a plumb line at each point."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import listing
from ..pointsets import earth
from ..pointsets.crs import ellipsoid_of, local_axes
from .model import Network

COMPASSES = ("en", "ne", "sw", "ws", "es", "se", "wn", "nw")
USUAL_REFRACTION = 0.13
_TOWARD = {"e": (1, 0, 0), "w": (-1, 0, 0), "n": (0, 1, 0), "s": (0, -1, 0)}
_HIGHEST = 1e5


def compass_axes(compass: str) -> Array:
    """Rows east, north, up in the coordinates of a frame whose first two axes point this way."""
    return np.array([_TOWARD[compass[0]], _TOWARD[compass[1]], (0, 0, 1)], dtype=float).T


class Flat:
    """All plumb lines are parallel. Positions (n, 3) are counted from `centre`."""

    refraction = 0.0

    def __init__(self, axes: Array, centre: Array) -> None:
        self.axes, self.centre = axes, centre

    def plumbed(self, position: Array, deflected: bool = True) -> Array:
        """Each point's east, north and up as rows, (n, 3, 3)."""
        return np.broadcast_to(self.axes, (len(position), 3, 3))

    def rises(self, position: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """What levelling finds between these points, and the angle between their normals."""
        return (position[end] - position[start]) @ self.axes[2], np.zeros(len(start))


class Earth:
    """Geocentric coordinates, or east, north and up in the horizon of one origin. `axes` are the centre's."""

    def __init__(self, network: Network, centre: Array) -> None:
        attrs, self.centre = network.ds["position"].attrs, centre
        self.refraction = float(network.settings["refraction"])
        self._ellipsoid, self._turn, self._origin = earth.WGS84, np.eye(3), np.zeros(3)
        if "origin" in attrs:
            origin = np.array(attrs["origin"].split(), dtype=float)
            self._turn, self._origin = local_axes(origin[0], origin[1]), earth.geocentric(origin[None])[0]
        else:
            self._ellipsoid = ellipsoid_of(attrs["crs"])
        known = ~np.isnan(network.position).any(axis=1)
        if (far := np.abs(self._geodetic(network.position[known] - centre)[2]) > _HIGHEST).any():
            raise ValueError(
                f"Point {listing(network.names[known][far])} is more than 100 km off the ellipsoid. An "
                "Earth-fixed network needs geocentric coordinates; leave unknown ones blank, not 0."
            )
        self._deflection = np.stack(
            [network.numbers(f"deflection_{way}", 0.0) for way in ("east", "north")], 1
        )
        self._geoid = network.numbers("geoid_height")
        self.axes = self._axes(*self._geodetic(np.zeros((1, 3)))[:2])[0]

    def _geodetic(self, position: Array) -> Array:
        return earth.geodetic(self._origin + (position + self.centre) @ self._turn, self._ellipsoid).T

    def _axes(self, latitude: Array, longitude: Array) -> Array:
        return local_axes(latitude, longitude) @ self._turn.T

    def plumbed(self, position: Array, deflected: bool = True) -> Array:
        latitude, longitude, _ = self._geodetic(position)
        eta, xi = np.degrees(self._deflection.T) * deflected
        return self._axes(latitude + xi, longitude + eta / np.cos(np.radians(latitude)))

    def rises(self, position: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """Where a point has no geoid height, the geoid's slope follows from the deflections."""
        latitude, longitude, height = self._geodetic(position)
        axes = self._axes(latitude, longitude)
        slope = (self._deflection[:, :, None] * axes[:, :2]).sum(axis=1)
        levelled = -((slope[start] + slope[end]) / 2 * (position[end] - position[start])).sum(axis=1)
        geoid = self._geoid[end] - self._geoid[start]
        chord = np.linalg.norm(axes[end, 2] - axes[start, 2], axis=1)
        return height[end] - height[start] - np.where(np.isnan(geoid), levelled, geoid), 2 * np.arcsin(
            chord / 2
        )


Frame = Flat | Earth


def frame_of(network: Network, position: Array) -> Frame:
    """Centred on what is known of `position`; by the median, far reference stations have no say."""
    centre = np.array(
        [np.median(own) if len(own := column[~np.isnan(column)]) else 0.0 for column in position.T]
    )
    if network.settings["frame"] == "flat":
        return Flat(compass_axes(network.settings["compass"] or "en"), centre)
    whole = position[~np.isnan(position).any(axis=1)]
    if not len(whole):
        raise ValueError("An Earth-fixed network needs the approximate coordinates of at least one point.")
    return Earth(network, whole[np.linalg.norm(whole - centre, axis=1).argmin()])


def handedness(settings: dict[str, Any]) -> dict[str, str]:
    if settings["frame"] == "earth":
        return {"handedness": "right"}
    if settings["compass"] is None:
        return {}
    return {"handedness": "right" if np.linalg.det(compass_axes(settings["compass"])) > 0 else "left"}
