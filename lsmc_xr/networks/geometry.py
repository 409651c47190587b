"""How observations depend on coordinates.

An observation is the signed sum of its legs: one line, or two for an angle. A leg is a vector in its
station's horizon. Whatever moves the ends of the legs, be it unknowns or centring errors, therefore acts
through one sparse linear map followed by four formulas.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..adjustment.sparse import Sparse, matrix
from ..core.arrays import Array
from ..core.errors import listing
from .frames import Frame
from .model import Network, keys_of
from .observation_kinds import BASELINE, BEARING, COORDINATES, KINDS, LINEAR, ZENITH


def wrapped(angles: Array) -> Array:
    return angles - 2 * np.pi * np.round(angles / (2 * np.pi))


def measured(sights: Array) -> tuple[Array, Array]:
    """Bearing, zenith angle, slope and horizontal distance (n, 4) of (east, north, up), and their slopes."""
    east, north, up = sights.T
    level, zero = np.hypot(east, north) + 1e-100, np.zeros(len(sights))
    slope = np.hypot(level, up)
    values = [np.arctan2(east, north), np.arctan2(level, up), slope, level]
    slopes = [
        np.array([north, -east, zero]) / level**2,
        np.array([east * up / level, north * up / level, -level]) / slope**2,
        sights.T / slope,
        np.array([east, north, zero]) / level,
    ]
    return np.transpose(values), np.transpose(slopes, (2, 0, 1))


def blockwise(blocks: Array) -> Sparse:
    n, rows, columns = blocks.shape
    i, j = np.arange(n * rows).reshape(n, rows, 1), np.arange(n * columns).reshape(n, 1, columns)
    return matrix(blocks, i, j, (n * rows, n * columns))


@dataclass(frozen=True)
class Mapping:
    """Observations change by  pick · (f(sights + move·x) − f(sights)) + linear·x,  with f = `measured`."""

    sights: Array
    move: Sparse
    pick: Sparse
    linear: Sparse

    def at(self, x: Array) -> tuple[Array, Sparse]:
        """The change of the observations, and its Jacobian."""
        values, slopes = measured(self.sights + (self.move @ x).reshape(-1, 3))
        change = values - measured(self.sights)[0]
        change[:, BEARING] = wrapped(change[:, BEARING])
        return self.pick @ change.ravel() + self.linear @ x, self.pick @ blockwise(
            slopes
        ) @ self.move + self.linear

    def jacobian(self) -> Sparse:
        return self.at(np.zeros(self.move.shape[1]))[1]

    def after(self, basis: Sparse) -> Mapping:
        """As a function of y, where x = basis·y."""
        return Mapping(self.sights, self.move @ basis, self.pick, self.linear @ basis)


class Legs:
    """A network's legs, and the layout of its state: coordinates, orientations, height corrections."""

    def __init__(self, network: Network) -> None:
        self.network, (start, end, back) = network, network.ends
        angles = np.flatnonzero(back >= 0)
        self.row = np.concatenate([np.arange(network.size), angles])
        self.back = np.arange(len(self.row)) >= network.size
        self.start, self.end = start[self.row], np.concatenate([end, back[angles]])
        self.measure = network.by_kind("measure")[self.row]
        self.second_face = network.among("zenith_angle") & (network.value > np.pi)
        anticlockwise = (self.measure == BEARING) & (not network.settings["clockwise"])
        self.sign = np.where(self.back ^ anticlockwise ^ self.second_face[self.row], -1.0, 1.0)
        self.heights = np.stack(
            [self.of_end(network.numbers(f"{side}_height", 0.0), side, 0.0) for side in SIDES]
        )
        self.mounts = np.stack(
            [
                self.of_end(network.text(name), side, "")
                for name, side in zip(("setup", "target"), SIDES, strict=True)
            ]
        )
        asked = pd.Index(network.settings["estimate_heights"], dtype=object)
        self.estimated = asked[asked.isin(self.mounts.ravel())]
        self.corrected = np.stack(
            [self.estimated.get_indexer(pd.Index(side, dtype=object)) for side in self.mounts]
        )
        sizes = [3 * len(network.names), network.direction_sets.max() + 1, len(self.estimated)]
        self.coordinates, self.orientations, self.corrections = np.split(
            np.arange(sum(sizes)), np.cumsum(sizes[:2])
        )
        self.size = sum(sizes)

    def of_end(self, values: Array, side: str, blank: str | float) -> Array:
        """By leg. What an angle says of its target is said of the foresight."""
        return np.where(self.back & (side == "target"), blank, values[self.row])

    def touched(self, earth: bool) -> Array:
        """Which coordinates (points, 3) take part in an observation."""
        needs = np.array([[axis in kind.axes for axis in range(3)] for kind in KINDS.values()])
        needs = needs[pd.Index(list(KINDS)).get_indexer(self.network.kind)][self.row] | earth
        touched = np.zeros((len(self.network.names) + 1, 3), dtype=bool)
        for points in (self.start, self.end):
            np.logical_or.at(touched, points, needs)
        return touched[:-1]


SIDES = ("instrument", "target")


class Geometry:
    """The legs at one state. Plumb lines are those of that state: a millimetre turns them by 3e-5″."""

    def __init__(self, legs: Legs, frame: Frame, state: Array, heights: bool = True) -> None:
        network, start, end = legs.network, legs.start, legs.end
        self.legs, position = legs, state[legs.coordinates].reshape(-1, 3)
        self.plumbed = frame.plumbed(position)
        raised = (legs.heights + np.append(state[legs.corrections], 0.0)[legs.corrected]) * heights
        low, high = (
            position[at] + lift[:, None] * self.plumbed[at, 2]
            for at, lift in zip((start, end), raised, strict=True)
        )
        horizons = self.plumbed[start]
        if (geodetic := network.among("azimuth")[legs.row]).any():
            horizons[geodetic] = frame.plumbed(position, deflected=False)[start[geodetic]]
        self.turns = np.stack([horizons] * 2)
        """From a displacement of either end to the leg's vector. A linear leg uses the first component."""
        self.vectors = (self.turns[0] @ (high - low)[:, :, None])[:, :, 0]
        rise, self.arc = frame.rises(position, start, end)
        self.values = np.take_along_axis(measured(self.vectors)[0], np.minimum(legs.measure, 3)[:, None], 1)[
            :, 0
        ]
        self.values -= (legs.measure == ZENITH) * frame.refraction / 2 * self.arc

        levelled = network.among("height_difference")[legs.row]
        self.turns[:, levelled, 0] = self.plumbed[np.stack([start, end])[:, levelled], 2]
        self.values[levelled] = (rise + raised[1] - raised[0])[levelled]
        for axis, names in enumerate(zip(BASELINE, COORDINATES, strict=True)):
            vector, absolute = (network.among(name)[legs.row] for name in names)
            self.turns[:, vector | absolute, 0] = np.eye(3)[axis]
            self.turns[0, absolute] = 0.0
            self.values[vector] = (high - low)[vector, axis]
            self.values[absolute] = high[absolute, axis]
        self._offsets = (
            2 * np.pi * legs.second_face - np.append(state[legs.orientations], 0.0)[network.direction_sets]
        )
        self._centre = sum(network.among(name) * frame.centre[axis] for axis, name in enumerate(COORDINATES))

    def _computed(self) -> Array:
        return np.bincount(self.legs.row, self.legs.sign * self.values) + self._offsets

    def computed(self) -> Array:
        """The observations that this state predicts."""
        values = self._computed() + self._centre
        return np.where(self.legs.network.angular, values % (2 * np.pi), values)

    def misclosure(self, observed: Array) -> Array:
        difference = (observed - self._centre) - self._computed()
        return np.where(self.legs.network.angular, wrapped(difference), difference)

    def check_apart(self) -> None:
        legs, names = self.legs, self.legs.network.names
        level, slope = np.hypot(*self.vectors.T[:2]), np.linalg.norm(self.vectors, axis=1)
        needed = np.where(legs.network.among("slope_distance")[legs.row], slope, level)
        if (bad := (legs.measure != LINEAR) & (needed < 1e-6)).any():
            leg = int(bad.argmax())
            how = "are coincident" if slope[leg] < 1e-6 else "are coincident in plan (on one plumb line)"
            raise ValueError(
                f"The points {listing(names[[legs.start[leg], legs.end[leg]]])} {how}, so the "
                f"{legs.network.describe(legs.row[leg])} has no meaning. Correct their coordinates, or "
                "blank them."
            )

    def displaced(self, side: int, legs: Array, directions: Array, inputs: Array, size: int) -> Sparse:
        """How the legs' vectors change when each input moves one end of a leg along a direction (legs, 3)."""
        change = (2 * side - 1) * (self.turns[side, legs] @ directions[:, :, None])[:, :, 0]
        return matrix(change, 3 * legs[:, None] + np.arange(3), inputs[:, None], (self.vectors.size, size))

    def mapping(self, move: Sparse, linear: Sparse) -> Mapping:
        """For inputs that `move` the legs' vectors, and add `linear` terms to the observations."""
        legs, n = self.legs, self.legs.network.size
        straight, sighted = np.flatnonzero(legs.measure == LINEAR), np.flatnonzero(legs.measure != LINEAR)
        # Legs that are and move alike, such as those of one pointing, are one sight.
        probe = (move @ np.random.default_rng(0).random(move.shape[1])).reshape(-1, 3)
        sight = keys_of(*self.vectors[sighted].T, *probe[sighted].T)
        first = sighted[np.unique(sight, return_index=True)[1]]
        pick = matrix(
            legs.sign[sighted], legs.row[sighted], 4 * sight + legs.measure[sighted], (n, 4 * len(first))
        )
        direct = matrix(legs.sign[straight], legs.row[straight], 3 * straight, (n, move.shape[0]))
        return Mapping(
            self.vectors[first],
            move[(3 * first[:, None] + np.arange(3)).ravel()],
            pick,
            linear + direct @ move,
        )

    def of_state(self) -> Mapping:
        legs, every = self.legs, np.arange(len(self.vectors))
        parts = []
        for side, points in enumerate((legs.start, legs.end)):
            has, lifted = every[points >= 0], every[legs.corrected[side] >= 0]
            for axis, unit in enumerate(np.eye(3)):
                parts.append(self.displaced(side, has, unit[None], 3 * points[has] + axis, legs.size))
            columns = legs.corrections[legs.corrected[side, lifted]]
            parts.append(self.displaced(side, lifted, self.plumbed[points[lifted], 2], columns, legs.size))
        sets = legs.network.direction_sets
        rows = np.flatnonzero(sets >= 0)
        return self.mapping(
            sum(parts), matrix(-1.0, rows, legs.orientations[sets[rows]], (len(sets), legs.size))
        )
