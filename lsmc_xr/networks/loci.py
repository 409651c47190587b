"""Where a point lies in the plane, from the rays, circles and angles that it must satisfy.

A place is the complex number north + i·east, whose argument is the bearing. A direction has size 1.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

Line = tuple[int, int]
"""From one point to another."""

# Of each kind, only this many are crossed with each other. All count in the misfit.
_MOST_LOCI = 6
# Directions whose angle has a smaller sine are parallel.
_PARALLEL = 1e-4
# Circles are concentric if their centres are closer than this part of the radius.
_CONCENTRIC = 1e-3

# The following are parts of a place's distance from its neighbours. It is at a neighbour within this much.
_COINCIDENT = 1e-5
# Two places are the same within the first, and different beyond the second. In between, the misfit decides.
_SAME_PLACE = 1e-3
_OTHER_PLACE = 0.05
# Misfits that differ by less than these say nothing: between two solutions, and along the way between them.
_NOISE = 1e-4
_RIDGE_NOISE = 1e-7

_CLEARLY_WORSE = 3


def unit_direction(bearing: float) -> complex:
    return cmath.rect(1.0, bearing)


def direction_of(vector: complex) -> complex:
    """North for a vector without length."""
    return vector / abs(vector) if vector else 1.0


def misfit_limit(least: float, size: float) -> float:
    """The misfit beyond which a solution is clearly worse than the best, in a figure of this size."""
    return _CLEARLY_WORSE * least + _NOISE * size


class Ray(NamedTuple):
    origin: complex
    direction: complex


class Circle(NamedTuple):
    centre: complex
    radius: float


class SeenAngle(NamedTuple):
    """At the point itself: `turn` takes the direction to the `first` place into that to the `second`."""

    first: complex
    second: complex
    turn: complex

    def circle(self) -> Circle:
        """An angle is seen from a circle through its two targets, whose centre sees twice the angle."""
        first, second, turn = self
        centre = (first * turn * turn - second) / (turn * turn - 1)
        return Circle(centre, abs(centre - first))

    def misfit(self, place: complex) -> float:
        """The error of the angle, as a length at the geometric mean of the two distances."""
        first, second, turn = self
        seen = direction_of(second - place) / direction_of(first - place)
        return abs(seen - turn) * math.sqrt(abs(first - place) * abs(second - place))


def _cross_rays(first: Ray, second: Ray) -> Iterator[complex]:
    """By the law of sines. The imaginary part of conj(a)·b is the cross product."""
    sine = (first.direction.conjugate() * second.direction).imag
    if abs(sine) > _PARALLEL:
        across = ((second.origin - first.origin).conjugate() * second.direction).imag
        yield first.origin + first.direction * across / sine


def _cross_ray_and_circle(ray: Ray, circle: Circle) -> Iterator[complex]:
    # The centre, along the ray and across it.
    centre = (circle.centre - ray.origin) / ray.direction
    half_chord = math.sqrt(max(circle.radius**2 - centre.imag**2, 0.0))
    yield ray.origin + ray.direction * (centre.real + half_chord)
    yield ray.origin + ray.direction * (centre.real - half_chord)


def _cross_circles(first: Circle, second: Circle) -> Iterator[complex]:
    apart = abs(second.centre - first.centre)
    if apart > _CONCENTRIC * max(first.radius, second.radius):
        # The foot of the common chord on the line of centres, by the law of cosines.
        along = (apart**2 + first.radius**2 - second.radius**2) / (2 * apart)
        half_chord = math.sqrt(max(first.radius**2 - along**2, 0.0))
        direction = (second.centre - first.centre) / apart
        yield first.centre + direction * complex(along, half_chord)
        yield first.centre + direction * complex(along, -half_chord)


class _Crossing(NamedTuple):
    """`size` is the mean distance from the neighbours."""

    place: complex
    misfit: float
    size: float


@dataclass(frozen=True)
class Loci:
    """All that is known of one point from its placed `neighbours`."""

    neighbours: list[complex]
    rays: list[Ray]
    circles: list[Circle]
    angles: list[SeenAngle]

    def misfit(self, place: complex) -> float:
        """The sum of a place's distances from the loci."""
        off_rays = sum(
            abs(place - origin - direction * abs(place - origin)) for origin, direction in self.rays
        )
        off_circles = sum(abs(abs(place - centre) - radius) for centre, radius in self.circles)
        off_angles = sum(angle.misfit(place) for angle in self.angles)
        return off_rays + off_circles + off_angles

    def _crossings(self) -> Iterator[complex]:
        """Loci that miss each other give their nearest approach."""
        rays = self.rays[:_MOST_LOCI]
        arcs = [angle.circle() for angle in self.angles if abs(angle.turn.imag) > _PARALLEL]
        circles = self.circles[:_MOST_LOCI] + arcs[:_MOST_LOCI]
        for two_rays in itertools.combinations(rays, 2):
            yield from _cross_rays(*two_rays)
        for ray, circle in itertools.product(rays, circles):
            yield from _cross_ray_and_circle(ray, circle)
        for two_circles in itertools.combinations(circles, 2):
            yield from _cross_circles(*two_circles)

    def best_place(self, accept_ambiguous: bool = False) -> complex | None:
        """Where the loci agree best; None if they do not cross, or if a second place does as well."""
        crossings = []
        for place in self._crossings():
            distances = [abs(place - neighbour) for neighbour in self.neighbours]
            if min(distances) > _COINCIDENT * max(distances):
                crossings.append(_Crossing(place, self.misfit(place), sum(distances) / len(distances)))
        if not crossings:
            return None
        best = min(crossings, key=lambda crossing: crossing.misfit)
        if accept_ambiguous or not any(self._rivals(crossing, best) for crossing in crossings):
            return best.place
        return None

    def _rivals(self, other: _Crossing, best: _Crossing) -> bool:
        """Whether a crossing fits about as well as the best, and is far off or beyond a ridge of misfit."""
        apart = abs(other.place - best.place)
        if other.misfit >= misfit_limit(best.misfit, best.size) or apart <= _SAME_PLACE * best.size:
            return False
        if apart > _OTHER_PLACE * best.size:
            return True
        halfway = self.misfit((other.place + best.place) / 2)
        return halfway > _CLEARLY_WORSE * other.misfit + _RIDGE_NOISE * best.size
