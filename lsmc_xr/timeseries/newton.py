"""Newton's method in a trust region, for a function that is cheapest at several points at once.

It looks only at the nodes of a lattice, so that the searches of many series ask for the same noises. The
quadratic through the last nodes gives the optimum between them.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..core.arrays import Array
from .search import FreeParameter, Optimum, on_bound

AtOnce = Callable[[Array], Array]
"""The objective at each of these (points, parameters); NaN where it has no value."""

# Each parameter's range has so many cells. The other lengths here are in cells.
_CELLS = 1000
_FIRST_RADIUS = 100.0
_WIDEST_RADIUS = 200.0
# Over this length a log-likelihood departs from its quadratic by about as much as that rises.
_QUADRATIC_REACH = 70.0
# How far below the highest log-likelihood the search may end.
_TOLERANCE = 3e-5
# With less rise than this for each cell, the data do not tell the parameter, and it stays where it is.
_FLAT = 2e-5
_MOST_STEPS = 40
# A variance that only adds to another may vanish without harm. It ends this far off its bound, unflagged.
_BESIDE_BOUND = 0.5


@functools.cache
def _stencil(size: int) -> Array:
    """The centre, a cell up along each parameter, a cell down, and then up and down along each pair."""
    unit = np.eye(size)
    rows = [np.zeros(size), *unit, *-unit]
    for first, second in itertools.combinations(unit, 2):
        rows += [first + second, -first - second]
    return np.array(rows)


class _Lattice:
    """Places from 0 to `_CELLS` along each parameter, for ridges that are as straight as may be.

    They are even in the parameter x itself, or in ln(1 + exp(x − linear_below)).
    """

    def __init__(self, parameters: Sequence[FreeParameter]) -> None:
        self.lower, self.upper = np.transpose([parameter.bounds for parameter in parameters])
        self._bends = [
            (index, parameter.linear_below)
            for index, parameter in enumerate(parameters)
            if parameter.linear_below is not None
        ]
        lowest = self.lower.copy()
        for index, _ in self._bends:
            lowest[index] += _BESIDE_BOUND
        self._first = self._straightened(lowest)
        self._cell = (self._straightened(self.upper) - self._first) / _CELLS
        starts = np.array(list(itertools.product(*(parameter.starts for parameter in parameters))))
        self.starts = self.nodes_near((self._straightened(starts) - self._first) / self._cell)
        ranks = np.array(list(np.ndindex(*(len(parameter.starts) for parameter in parameters))))
        self.are_neighbours = np.abs(ranks[:, None] - ranks).max(axis=-1) <= 1

    def _straightened(self, points: Array) -> Array:
        straight = points.copy()
        for index, bend in self._bends:
            straight[..., index] = np.logaddexp(0, points[..., index] - bend)
        return straight

    @staticmethod
    def nodes_near(places: Array) -> Array:
        """The nearest that have a neighbour on every side."""
        return np.minimum(np.maximum(np.rint(places), 1), _CELLS - 1)

    def points(self, places: Array) -> Array:
        points = self._first + self._cell * places
        for index, bend in self._bends:
            points[..., index] = bend + np.log(np.expm1(points[..., index]))
        return points


_lattice_of = functools.lru_cache(maxsize=64)(_Lattice)


def _climb(objective: AtOnce, node: Array) -> tuple[Array, float] | None:
    """The place and value of the nearest optimum, or None where the objective is not smooth enough."""
    from .kernels import quadratic_step

    stencil = _stencil(len(node))
    values = objective(node + stencil)
    radius = _FIRST_RADIUS
    for _ in range(_MOST_STEPS):
        top, next_node, rise, length = quadratic_step(values, node, radius, _CELLS)
        if not math.isfinite(rise) or radius <= 1:
            return None
        if length < radius:
            if length <= 1 or rise * (length / _QUADRATIC_REACH) ** 2 < _TOLERANCE:
                return top, values[0] + rise
        elif rise < _FLAT * length:
            return node, values[0]
        next_values = objective(next_node + stencil)
        if next_values[0] > values[0]:
            node = next_node
            values = next_values
            radius = min(2 * radius, _WIDEST_RADIUS)
        else:
            radius = length / 3
    return None


def maximise_at_once(
    objective: AtOnce, parameters: Sequence[FreeParameter], tries: int = 1
) -> Optimum | None:
    """As `search.maximise`, from every combination of the starts. None where that has to take over."""
    if not parameters:
        return None
    lattice = _lattice_of(tuple(parameters))

    def at_places(places: Array) -> Array:
        return objective(lattice.points(places))

    values = at_places(lattice.starts)
    if not np.isfinite(values).all():
        return None
    untried = np.argsort(-values)[:tries]
    # A start beside a higher one lies on the same hill.
    has_higher_neighbour = (lattice.are_neighbours[untried] & (values > values[untried, None])).any(axis=1)
    untried = untried[~has_higher_neighbour]
    tops = []
    while len(untried):
        top = _climb(at_places, lattice.starts[untried[0]])
        if top is None:
            return None
        tops.append(top)
        best_place, _ = max(tops, key=lambda top: top[1])
        untried = untried[1:]
        if len(untried):
            # Where it is uphill toward the optimum already found, a start lies in the same basin.
            halfway = lattice.nodes_near((lattice.starts[untried] + best_place) / 2)
            untried = untried[~(at_places(halfway) >= values[untried])]
    point = lattice.points(best_place).clip(lattice.lower, lattice.upper)
    return Optimum(point, converged=True, on_bound=on_bound(point, lattice.lower, lattice.upper))
