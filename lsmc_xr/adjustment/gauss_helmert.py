"""Damped Gauss–Helmert adjustment of y = f(x; state), with errors in y and, optionally, in x."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..core.arrays import EPSILON, Array
from ..pointsets.covariance import Covariance
from .linear import LinearSystem
from .relaxation import relaxed

_MOST_STEPS = 300
_UNDAMPED_STEPS = 4


class NotConvergedError(ValueError):
    """The iteration did not settle."""


class Relation(Protocol):
    """The function f. Its state is whatever array suits it; steps are taken in p free parameters."""

    def linearised(self, state: Array, x: Array) -> tuple[Array, Array, Array]:
        """f (n, d), ∂f/∂x (n, d, e) or (d, e), and ∂f/∂step (n, d, p)."""

    def advanced(self, state: Array, step: Array) -> Array: ...


@dataclass(frozen=True)
class Adjusted:
    state: Array
    x: Array
    """The adjusted x, at which `slope` and `system` were evaluated."""
    slope: Array
    misclosure: Array
    weighted: Array
    """λ, (n, d): the corrections are −Σy·λ and Σx·slopeᵀ·λ."""
    system: LinearSystem


def combined(x_covariance: Covariance | None, slope: Array, y_covariance: Covariance) -> Covariance:
    """The covariance of the misclosures."""
    return y_covariance if x_covariance is None else y_covariance + x_covariance.mapped(slope)


def adjust(
    relation: Relation,
    state: Array,
    x: Array,
    y: Array,
    x_covariance: Covariance | None,
    y_covariance: Covariance,
) -> Adjusted:
    """Iterate from `state` until neither the fitted values nor the adjusted x move.

    Both must be watched: from a fit that ignored the errors of x, the first step in the parameters can be
    zero.
    """
    adjusted, factor, last, system = x, 1.0, None, None
    rounding = 32 * EPSILON * max(np.abs(y).max(), np.finfo(float).tiny)
    for count in range(_MOST_STEPS):
        fitted, slope, design = relation.linearised(state, adjusted)
        if not (np.isfinite(fitted).all() and np.isfinite(design).all()):
            break
        misclosure = y - fitted - (slope @ (x - adjusted)[..., None])[..., 0]
        system = LinearSystem(design, combined(x_covariance, slope, y_covariance))
        step, weighted = system.solve(misclosure[..., None])
        shift = np.zeros_like(x)
        if x_covariance is not None:
            shift = x + x_covariance.times(slope.mT @ weighted)[..., 0] - adjusted
        moves = np.concatenate([design @ step, slope @ shift[..., None]]).ravel()
        if not step.size:
            # Under conditions alone, the fitted values do not show a move along them.
            moves = shift.ravel() * np.abs(slope).max()
        size, scale = np.abs(moves).max(), min(system.sigma, np.abs(misclosure).max())
        stalled = last is not None and size >= np.abs(last).max() and size < 1e-6 * scale + 1e3 * rounding
        if stalled or size <= 1e-10 * scale + rounding:
            return Adjusted(state, adjusted, slope, misclosure, weighted[..., 0], system)
        if last is not None and count >= _UNDAMPED_STEPS:
            factor = float(relaxed(factor, last, moves, most=2.0))
        state, adjusted, last = (
            relation.advanced(state, factor * step[:, 0]),
            adjusted + factor * shift,
            moves,
        )
    raise NotConvergedError
