"""Approximate positions in the plane, as complex numbers north + i·east, whose argument is the bearing."""

import cmath
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

Line = tuple[int, int]
Ray = tuple[complex, complex]
Circle = tuple[complex, float]
Places = dict[int, complex]

_MOST_LOCI = 6


@dataclass
class Sights:
    """What was measured. A direction is a complex number of size 1; lines are listed both ways."""

    fans: list[tuple[int, dict[int, complex]]] = field(default_factory=list)
    """Each a station and its directions, with one unknown orientation."""
    distance: dict[Line, float] = field(default_factory=dict)
    azimuth: dict[Line, complex] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.neighbours: dict[int, set[int]] = defaultdict(set)
        self.fans_at: dict[int, list[int]] = defaultdict(list)
        for index, (station, _) in enumerate(self.fans):
            self.fans_at[station].append(index)
        sighted = [(station, target) for station, fan in self.fans for target in fan]
        for a, b in (*sighted, *self.distance, *self.azimuth):
            self.neighbours[a].add(b)
            self.neighbours[b].add(a)


def _unit(z: complex) -> complex:
    return z / abs(z) if z else 1.0


def _medoid(values: Sequence[complex]) -> complex:
    return min(values[:9], key=lambda value: sum(abs(value - other) for other in values[:9]))


def _similarity(old: Sequence[complex], new: Sequence[complex]) -> tuple[complex, complex, complex]:
    """The two centres, and the factor that takes the old points about theirs to the new."""
    here, there = sum(old) / len(old), sum(new) / len(new)
    spread = sum(abs(z - here) ** 2 for z in old)
    turn = sum((w - there) * (z - here).conjugate() for z, w in zip(old, new, strict=True))
    return here, there, turn / spread if spread else 0.0


def _crossings(rays: list[Ray], circles: list[Circle]) -> Iterator[complex]:
    """Loci that miss each other give their nearest approach."""
    for (p, u), (q, v) in itertools.combinations(rays, 2):
        if abs(sine := (u.conjugate() * v).imag) > 1e-4:
            yield p + u * ((q - p).conjugate() * v).imag / sine
    for (p, u), (centre, radius) in itertools.product(rays, circles):
        foot = (centre - p) / u
        half = math.sqrt(max(radius**2 - foot.imag**2, 0.0))
        yield from (p + u * (foot.real + side * half) for side in (1, -1))
    for (p, r), (q, s) in itertools.combinations(circles, 2):
        if (apart := abs(q - p)) > 1e-3 * max(r, s):
            along = (apart**2 + r**2 - s**2) / (2 * apart)
            half = math.sqrt(max(r**2 - along**2, 0.0))
            yield from (p + (q - p) / apart * complex(along, side * half) for side in (1, -1))


class _Layout:
    """Points placed so far in one frame, and the bearings known in it."""

    def __init__(
        self, sights: Sights, places: Places, azimuths: dict[Line, complex], to_scale: bool = True
    ) -> None:
        self.sights, self.places = sights, dict(places)
        self.distance = sights.distance if to_scale else {}
        self.bearing: dict[Line, complex] = {}
        self._oriented: set[int] = set()
        self._changed: set[int] = set()
        self._spread(azimuths.items())

    def _spread(self, found: Iterable[tuple[Line, complex]]) -> None:
        """Pass bearings on from fan to fan. That is far more stable than taking them from coordinates."""
        queue = list(found)
        for (a, b), bearing in queue:
            if (a, b) in self.bearing:
                continue
            self.bearing[a, b], self.bearing[b, a] = bearing, -bearing
            self._changed |= {a, b}
            for station, target in ((a, b), (b, a)):
                for index in self.sights.fans_at[station]:
                    if index not in self._oriented and target in (fan := self.sights.fans[index][1]):
                        self._oriented.add(index)
                        turn = self.bearing[station, target] / fan[target]
                        queue += [((station, other), turn * way) for other, way in fan.items()]

    def _orient(self, stations: Iterable[int]) -> None:
        """Fans at placed stations take their bearings from their longest line to a placed point."""
        places, lines = self.places, []
        for station in (station for station in stations if station in places):
            for index in set(self.sights.fans_at[station]) - self._oriented:
                targets = [target for target in self.sights.fans[index][1] if target in places]
                lines += [
                    (abs(places[target] - places[station]), index, station, target) for target in targets
                ]
        for length, index, station, target in sorted(lines, reverse=True):
            if length and index not in self._oriented:
                self._spread([((station, target), _unit(places[target] - places[station]))])

    def _seen_from(self, point: int) -> list[dict[int, complex]]:
        """The point's own fans that have no orientation yet, to placed targets."""
        own = (self.sights.fans[i][1] for i in self.sights.fans_at[point] if i not in self._oriented)
        return [{target: way for target, way in fan.items() if target in self.places} for fan in own]

    def _polar(self, point: int) -> complex | None:
        """From a bearing with its distance, or as a free station."""
        lines = [(other, point) for other in sorted(self.sights.neighbours[point]) if other in self.places]
        found = [
            self.places[line[0]] + self.bearing[line] * self.distance[line]
            for line in lines
            if line in self.bearing and line in self.distance
        ]
        for fan in () if found else self._seen_from(point):
            if len(targets := [target for target in fan if (point, target) in self.distance]) > 1:
                local = [fan[target] * self.distance[point, target] for target in targets]
                here, there, factor = _similarity(local, [self.places[target] for target in targets])
                found += [there - _unit(factor) * here] if factor else []
        return _medoid(found) if found else None

    def intersected(self, point: int, either: bool = False) -> complex | None:
        """Where the point's rays and circles agree best; None if a second place does as well, unless
        `either`.
        """
        places, near = self.places, [p for p in sorted(self.sights.neighbours[point]) if p in self.places]
        rays = [(places[p], self.bearing[p, point]) for p in near if (p, point) in self.bearing]
        circles = [(places[p], self.distance[p, point]) for p in near if (p, point) in self.distance]
        angles = [
            (places[a], places[b], fan[b] / fan[a])
            for fan in self._seen_from(point)
            for a, b in itertools.pairwise(fan)
        ]
        # An angle is seen from a circle through its two targets.
        centres = [((a * w * w - b) / (w * w - 1), a) for a, b, w in angles if abs(w.imag) > 1e-4]
        arcs = [(centre, abs(centre - a)) for centre, a in centres]

        def misfit(z: complex) -> float:
            return (
                sum(abs(z - p - u * abs(z - p)) for p, u in rays)
                + sum(abs(abs(z - p) - radius) for p, radius in circles)
                + sum(
                    abs(_unit(b - z) / _unit(a - z) - w) * math.sqrt(abs(a - z) * abs(b - z))
                    for a, b, w in angles
                )
            )

        crossings = _crossings(rays[:_MOST_LOCI], circles[:_MOST_LOCI] + arcs[:_MOST_LOCI])
        reaches = [(z, [abs(z - places[p]) for p in near]) for z in crossings]
        ranked = [
            (misfit(z), z, sum(reach) / len(reach)) for z, reach in reaches if min(reach) > 1e-5 * max(reach)
        ]
        if not ranked:
            return None
        least, best, size = min(ranked, key=lambda entry: entry[0])

        def apart(z: complex, fit: float) -> bool:
            """Far from the best place, or beyond a ridge of the misfit."""
            ridge = abs(z - best) > 1e-3 * size and misfit((z + best) / 2) > 3 * fit + 1e-7 * size
            return ridge or abs(z - best) > 0.05 * size

        rivalled = any(fit < 3 * least + 1e-4 * size and apart(z, fit) for fit, z, _ in ranked)
        return None if rivalled and not either else best

    def add(self, found: Places) -> None:
        self.places |= found
        around = {other for point in found for other in self.sights.neighbours[point]}
        self._changed |= around
        self._orient(sorted(around | set(found)))

    def grow(self) -> Places:
        """Place what can be placed, by the stronger method as long as it finds anything."""
        self.add(dict(self.places))
        waiting: set[int] = set()
        while True:
            fresh, self._changed = self._changed - self.places.keys(), set()
            waiting |= fresh
            found = {point: z for point in sorted(fresh) if (z := self._polar(point)) is not None}
            if not found:
                left, waiting = sorted(waiting - self.places.keys()), set()
                found = {point: z for point in left if (z := self.intersected(point)) is not None}
            if not found:
                return self.places
            self.add(found)


def _local_figures(sights: Sights, line: Line) -> list[Places]:
    """What grows from one line in a frame of its own. Distances alone leave two mirror images."""
    (a, b), measured = line, line in sights.distance
    seed = {a: 0j, b: complex(sights.distance.get(line, 100.0))}
    figure = _Layout(sights, seed, {}, measured).grow()
    if len(figure) > 2 or not measured:
        return [figure]
    layout = _Layout(Sights(distance=sights.distance), seed, {})
    for third in sorted(layout.sights.neighbours[a] & layout.sights.neighbours[b]):
        if (z := layout.intersected(third, either=True)) is not None and abs(z.imag) > 0.02 * abs(z):
            layout.add({third: z})
            return [figure := layout.grow(), {point: z.conjugate() for point, z in figure.items()}]
    return [figure]


def _joined(sights: Sights, figure: Places, places: Places) -> tuple[float, Places] | None:
    """A figure moved onto the placed points, and its misfit there. One alone leaves its turn free."""
    common = [point for point in figure if point in places]
    if len(common) > 1:
        here, there, factor = _similarity([figure[p] for p in common], [places[p] for p in common])
    else:
        lines = [
            (line, figure[line[1]] - figure[line[0]])
            for line in (*sights.azimuth, *sights.distance)
            if set(line) <= figure.keys()
        ]
        turns = [sights.azimuth[line] / _unit(z) for line, z in lines if line in sights.azimuth]
        scales = [sights.distance[line] / abs(z) for line, z in lines if z and line in sights.distance]
        if len(common) < len(places) and not (common and turns and scales):
            return None
        here, there = (figure[common[0]], places[common[0]]) if common else (0j, 0j)
        factor = (turns or [1.0])[0] * (scales or [1.0])[0]
    moved = {point: there + factor * (z - here) for point, z in figure.items()}
    return (sum(abs(moved[p] - places[p]) for p in common), moved) if factor else None


def _from_a_figure(sights: Sights, places: Places) -> Places:
    lines = [
        (a, b) for a in sorted(sights.neighbours) if a not in places for b in sorted(sights.neighbours[a])
    ]
    tried: list[Places] = []
    for line in sorted(lines, key=lambda line: (line not in sights.distance, line[1] not in places)):
        if any(set(line) <= figure.keys() for figure in tried):
            continue
        figures = _local_figures(sights, line)
        tried += [figures[0]] * (len(figures[0]) > 2)
        fits = [fit for figure in figures if (fit := _joined(sights, figure, places))]
        fits.sort(key=lambda fit: fit[0])
        size = max(map(abs, figures[0].values()))
        decided = len(fits) == 1 or (fits and (not places or fits[1][0] > 3 * fits[0][0] + 1e-4 * size))
        if decided:
            return {point: z for point, z in fits[0][1].items() if point not in places}
    return {}


def located(sights: Sights, known: Places) -> Places:
    """The known points, and all others that the sights place without doubt."""
    layout = _Layout(sights, known, sights.azimuth)
    while found := _from_a_figure(sights, layout.grow()):
        layout.add(found)
    return layout.places


def way(angle: float) -> complex:
    return cmath.rect(1.0, angle)
