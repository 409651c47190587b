"""Approximate coordinates and orientations, from the observations."""

from collections import defaultdict
from statistics import median

import numpy as np

from ..core.arrays import Array
from ..core.errors import listing
from . import plane
from .frames import Flat, Frame
from .geometry import Geometry, Legs, wrapped
from .model import Network
from .observation_kinds import BASELINE, COORDINATES

Lines = dict[plane.Line, float]


def given_position(network: Network) -> Array:
    """The stated coordinates, with observed ones where there are none."""
    position = network.position.copy()
    for axis, name in enumerate(COORDINATES):
        rows = np.flatnonzero(network.among(name) & np.isnan(position[network.ends[1], axis]))
        position[network.ends[1, rows], axis] = network.value[rows]
    return position


def _medians(found: dict[plane.Line, list[float]], back: float) -> Lines:
    lines = {line: median(values) for line, values in found.items()}
    return {(b, a): back * value for (a, b), value in lines.items()} | lines


class _Readings:
    """The observations in one horizon, where curvature is left to the adjustment."""

    def __init__(self, network: Network, axes: Array) -> None:
        self.lift = network.numbers("instrument_height", 0.0) - network.numbers("target_height", 0.0)
        self.rows: dict[str, dict[plane.Line, list[int]]] = defaultdict(lambda: defaultdict(list))
        for row, (kind, a, b) in enumerate(zip(network.kind, *network.ends[:2].tolist(), strict=True)):
            self.rows[kind.removeprefix("astronomic_")][a, b].append(row)
        self.network, self.value = network, network.value
        self.slope = self._lines("slope_distance", self.value, 1)
        self.vectors = {
            line: axes
            @ [self.value[self.rows[name][line][0]] if line in self.rows[name] else 0.0 for name in BASELINE]
            for line in self.rows["dx"]
            if line in self.rows["dy"]
        }

    def _lines(self, kind: str, values: Array, back: float) -> Lines:
        return _medians({line: values[rows].tolist() for line, rows in self.rows[kind].items()}, back)

    def rises(self, local: Array) -> list[Lines]:
        """Height differences, the most reliable first."""
        direct = self._lines("height_difference", self.value + self.lift, -1)
        direct |= _medians(
            {line: [vector[2]] for line, vector in self.vectors.items() if line in self.rows["dz"]}, -1
        )
        level, sighted = self._lines("horizontal_distance", self.value, 1), {}
        for (a, b), rows in self.rows["zenith_angle"].items():
            reach = level.get((a, b), np.hypot(*(local[b] - local[a])[:2]))
            slope = self.slope.get((a, b), reach / np.maximum(np.abs(np.sin(self.value[rows])), 1e-3))
            if np.isfinite(rise := slope * np.cos(self.value[rows]) + self.lift[rows]).all():
                sighted[a, b] = rise.tolist()
        return [direct, _medians(sighted, -1) | direct]

    def sights(self, height: Array, rough: bool) -> plane.Sights:
        """With `rough`, a slope distance that cannot be reduced counts as horizontal."""
        network, sines = self.network, self._lines("zenith_angle", np.abs(np.sin(self.value)), 1)
        distance = {}
        for (a, b), slope in self.slope.items():
            rise = (
                height[b]
                - height[a]
                - (self.lift[rows[0]] if (rows := self.rows["slope_distance"].get((a, b))) else 0)
            )
            if (a, b) in sines or np.isfinite(rise) or rough:
                reduced = np.sqrt(max(slope**2 - np.nan_to_num(rise) ** 2, 0.0))
                distance[a, b] = distance[b, a] = slope * sines[a, b] if (a, b) in sines else reduced
        distance |= self._lines("horizontal_distance", self.value, 1) | self._subtended()
        turned = self.value * (1 if network.settings["clockwise"] else -1)
        azimuth = {line: plane.way(turned[rows[0]]) for line, rows in self.rows["azimuth"].items()}
        for (a, b), (east, north, _) in self.vectors.items():
            azimuth[a, b] = plane.way(np.arctan2(east, north))
            distance[a, b] = distance[b, a] = np.hypot(east, north)
        azimuth |= {(b, a): -way for (a, b), way in azimuth.items()}
        fans: dict[int, tuple[int, dict[int, complex]]] = {}
        for row in np.flatnonzero(network.among("direction", "angle")).tolist():
            station, target, back = network.ends[:, row].tolist()
            key = -1 - row if back >= 0 else network.direction_sets[row]
            fans.setdefault(key, (station, {back: 1} if back >= 0 else {}))[1].setdefault(
                target, plane.way(turned[row])
            )
        return plane.Sights(_merged(list(fans.values())), distance, azimuth)

    def _subtended(self) -> Lines:
        """Distances from zenith angles to several heights on one staff."""
        found = {}
        for line, rows in self.rows["zenith_angle"].items():
            if (
                line not in self.slope
                and line not in self.rows["horizontal_distance"]
                and np.ptp(self.lift[rows]) > 0.3
            ):
                slopes = np.cos(self.value[rows]) / np.abs(np.sin(self.value[rows]))
                if np.isfinite(slopes).all() and np.ptp(slopes) > 1e-3:
                    found[line] = [np.ptp(self.lift[rows]) / np.ptp(slopes)]
        return _medians(found, 1)


def _merged(fans: list[tuple[int, dict[int, complex]]]) -> list[tuple[int, dict[int, complex]]]:
    """Join the fans of a station that share a target."""
    stations: dict[int, list[dict[int, complex]]] = defaultdict(list)
    for station, fan in fans:
        for other in [other for other in stations[station] if other.keys() & fan.keys()]:
            shared = min(other.keys() & fan.keys())
            fan = {target: way * other[shared] / fan[shared] for target, way in fan.items()} | other
            stations[station].remove(other)
        stations[station].append(fan)
    return [(station, fan) for station, own in stations.items() for fan in own]


def _carry_heights(height: Array, rises: list[Lines]) -> None:
    for lines in rises:
        onward = defaultdict(list)
        for (a, b), rise in lines.items():
            onward[a].append((b, rise))
        if lines and np.isnan(height).all():
            height[min(onward)] = 0.0
        queue = np.flatnonzero(np.isfinite(height)).tolist()
        for a in queue:
            for b, rise in onward[a]:
                if np.isnan(height[b]):
                    height[b] = height[a] + rise
                    queue.append(b)


def _trilaterate(local: Array, slope: Lines) -> None:
    """Place points that have slope distances to four placed points outside one plane."""
    placed, spheres = np.isfinite(local.sum(axis=1)), defaultdict(list)
    for (a, b), length in slope.items():
        if placed[a] and not placed[b]:
            spheres[b].append([*local[a], length])
    for point, own in spheres.items():
        centres, radii = np.array(own)[:, :3], np.array(own)[:, 3]
        offsets = centres - centres.mean(axis=0)
        found, _, rank, _ = np.linalg.lstsq(2 * offsets, (offsets**2).sum(axis=1) - radii**2, rcond=1e-3)
        if rank == 3:
            local[point] = np.where(np.isnan(local[point]), found + centres.mean(axis=0), local[point])


def _completed(network: Network, local: Array, axes: Array, needed: Array) -> Array:
    """Fill in east, north and up, by whichever method makes progress."""
    readings, rough = _Readings(network, axes), False
    while before := np.isnan(local[needed]).sum():
        _carry_heights(local[:, 2], readings.rises(local))
        known = {p: complex(n, e) for p, (e, n, _) in enumerate(local.tolist()) if np.isfinite(e + n)}
        for point, z in plane.located(readings.sights(local[:, 2], rough), known).items():
            local[point, :2] = z.imag, z.real
        _trilaterate(local, readings.slope)
        stuck = np.isnan(local[needed]).sum() == before
        if stuck and rough:
            break
        rough = stuck
    return local


def approximate_position(network: Network, frame: Frame, touched: Array) -> Array:
    """Counted from the frame's centre, and 0 where no observation touches a coordinate."""
    position = np.where(touched, given_position(network) - frame.centre, np.nan)
    missing = np.isnan(position) & touched
    if missing.any() and not network.planned:
        flat = isinstance(frame, Flat)
        unknown = (
            np.isnan(position) @ (frame.axes != 0).T
            if flat
            else np.isnan(position).any(axis=1, keepdims=True)
        )
        local = np.where(unknown, np.nan, np.nan_to_num(position) @ frame.axes.T)
        local = _completed(network, local, frame.axes, touched @ (frame.axes != 0).T)
        found = np.where(np.isnan(local) @ (frame.axes != 0), np.nan, np.nan_to_num(local) @ frame.axes)
        position = np.where(missing, found, position)
    if (lost := (np.isnan(position) & touched).any(axis=1)).any():
        raise ValueError(
            f"A plan needs the coordinates of point {listing(network.names[lost])}. Give them."
            if network.planned
            else f"Point {listing(network.names[lost])} is undetermined: the observations do not locate it, "
            "or fit two places. Give its approximate coordinates, add observations, or use lsmc.drop_points."
        )
    return np.nan_to_num(position)


def approximate_state(legs: Legs, frame: Frame, position: Array) -> Array:
    """The state at these coordinates. Each orientation is its set's median, which a blunder cannot move."""
    state, sets = np.zeros(legs.size), legs.network.direction_sets
    state[legs.coordinates] = position.ravel()
    if len(legs.orientations) and not legs.network.planned:
        offsets = -Geometry(legs, frame, state).misclosure(legs.network.value)
        order = np.argsort(sets, kind="stable")[np.count_nonzero(sets < 0) :]
        for index, own in zip(
            legs.orientations, np.split(offsets[order], np.cumsum(np.bincount(sets[order]))[:-1]), strict=True
        ):
            state[index] = own[np.abs(wrapped(own[:, None] - own[:15])).sum(axis=1).argmin()]
    return state
