"""Maximising a function of a few bounded parameters, from several starts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array

Bounds = tuple[float, float]

IMPOSSIBLE = -1e300
"""The objective at a point where it has no value."""

_DIFFERENCE_STEP = 1e-6
_HIGHEST_COST = 1e12
_ON_BOUND = 1e-4
# The steepest slope at an optimum: where the search itself reports success, and where it does not.
_SLOPE_IF_SUCCEEDED = 0.2
_SLOPE_IF_FAILED = 0.05


@dataclass(frozen=True)
class FreeParameter:
    """A parameter that a fit searches for, on the scale that the search uses.

    A search that goes on from an earlier solution first moves it into `restart_bounds`, where the likelihood
    still has a slope. By default those are `bounds`.

    `linear_below` is for the logarithm of a variance that is added to another. Below that value it is the
    smaller of the two, and the likelihood follows the variance itself rather than its logarithm.
    """

    bounds: Bounds
    starts: tuple[float, ...]
    restart_bounds: Bounds | None = None
    linear_below: float | None = None

    def restart(self, earlier: float) -> float:
        return float(np.clip(earlier, *(self.restart_bounds or self.bounds)))


@dataclass(frozen=True)
class Optimum:
    point: Array
    converged: bool
    on_bound: Array


@dataclass(frozen=True)
class _Descent:
    point: Array
    cost: float
    converged: bool


def _descend(cost: Callable[[Array], float], start: Array, bounds: Sequence[Bounds]) -> _Descent:
    """By L-BFGS-B with forward differences, and on by Nelder–Mead if that stops on a slope."""
    from scipy.optimize import minimize

    lower, upper = np.transpose(bounds)

    def cost_and_slope(point: Array) -> tuple[float, Array]:
        here = cost(point)
        steps = np.where(point + _DIFFERENCE_STEP > upper, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
        nearby = np.array([cost(moved) for moved in point + np.diag(steps)])
        return here, (nearby - here) / steps

    tolerances = {"ftol": 1e-7, "gtol": 3e-3}
    end = minimize(cost_and_slope, start, jac=True, method="L-BFGS-B", bounds=bounds, options=tolerances)
    # The slope decides, not the search's own verdict: rounding can defeat the line search at the optimum,
    # and under very red noise it can spoil the differences and stop the search early.
    room_downhill = np.where(end.jac > 0, end.x - lower, upper - end.x)
    free_slopes = np.abs(end.jac[room_downhill > _ON_BOUND])
    steepest = _SLOPE_IF_SUCCEEDED if end.success else _SLOPE_IF_FAILED
    if np.isfinite(end.jac).all() and (free_slopes < steepest).all():
        return _Descent(end.x, end.fun, converged=True)
    end = minimize(cost, end.x, method="Nelder-Mead", bounds=bounds, options={"xatol": 1e-3, "fatol": 1e-3})
    return _Descent(end.x, end.fun, bool(end.success))


def maximise(
    objective: Callable[[Array], float],
    starts: Sequence[Sequence[float]] | Array,
    bounds: Sequence[Bounds],
    tries: int = 1,
) -> Optimum:
    """Climb from the best of the starts, and from the next best ones that lie in other basins."""
    if not bounds:
        return Optimum(np.empty(0), converged=True, on_bound=np.empty(0, dtype=bool))
    lower, upper = np.transpose(bounds)
    points = np.clip(starts, lower, upper)
    values = np.array([objective(point) for point in points])
    top = values.max()

    def cost(point: Array) -> float:
        return min(top - objective(point), _HIGHEST_COST)

    first, *others = np.argsort(-values)[:tries]
    best = _descend(cost, points[first], bounds)
    for index in others:
        halfway = (points[index] + best.point) / 2
        if cost(halfway) <= top - values[index]:
            continue  # It is uphill from here toward the optimum already found.
        descent = _descend(cost, points[index], bounds)
        if descent.cost < best.cost:
            best = descent
    return Optimum(best.point, best.converged and top > IMPOSSIBLE, on_bound(best.point, lower, upper))


def on_bound(point: Array, lower: Array, upper: Array) -> Array:
    return np.minimum(point - lower, upper - point) < _ON_BOUND


class Share:
    """A share from 0 to 1 as a nearly logistic variable, which resolves and reaches both ends."""

    def __init__(self, resolution: float) -> None:
        self._margin = resolution
        self.bounds = (self.variable(0.0), self.variable(1.0))

    def variable(self, share: float) -> float:
        return float(np.log((share + self._margin) / (1 - share + self._margin)))

    def share(self, variable: float) -> float:
        share = (1 + 2 * self._margin) / (1 + math.exp(-variable)) - self._margin
        if share < 1e-9 * self._margin:  # The lower bound, but for rounding.
            return 0.0
        return min(float(share), 1.0)
