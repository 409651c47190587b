"""Solving a block of trials with one factorisation.

Each trial repeats state += N₀⁻¹·g(state), with the nominal normal matrix and its own gradient. The fixed
point has g = 0, so it is that trial's own nonlinear least-squares solution; N₀ only sets the pace.
"""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array
from .relaxation import relaxed

TOLERANCE = 1e-6
"""How near to its solution a trial must be, in standard uncertainties."""

_MOST_STEPS = 80
_UNDAMPED_STEPS = 4
_RUNAWAY = 1e6

Step = Callable[[Array, Array], tuple[Array, Array]]


def refine(step_of: Step, state: Array, draws: Array, rounding: float, tolerance: float = TOLERANCE) -> Array:
    """Iterate `state` (rows, trials) in place, and return the indices of the trials that did not converge.

    ``step_of(state, draws)`` gives the step, and the same step in standard uncertainties. `rounding` is the
    size of the latter that rounding alone can cause.
    """
    unsolved = np.zeros(state.shape[1], dtype=bool)
    active, current = np.arange(state.shape[1]), state
    factor, last, last_size = np.ones(len(active)), None, np.zeros(len(active))
    with np.errstate(all="ignore"):
        for count in range(_MOST_STEPS):
            step, standard = step_of(current, draws)
            size = np.sqrt(np.einsum("it,it->t", standard, standard))
            # A small step may be a plateau, so judge the sum of all steps to come at the present rate.
            settled = size * factor <= tolerance * np.fmax(1 - size / last_size, 1e-3) + rounding
            if last is not None and count >= _UNDAMPED_STEPS:
                factor = np.where(settled, 1.0, relaxed(factor, last, standard, most=4.0))
                step *= factor
            current += step
            going = ~settled & (size < _RUNAWAY)
            last, last_size = standard, size
            if 2 * np.count_nonzero(going) <= len(active) or count == _MOST_STEPS - 1:
                if current is not state:
                    state[:, active] = current
                unsolved[active] = ~settled
                if not going.any():
                    break
                active, factor, last_size = active[going], factor[going], last_size[going]
                current, draws, last = (
                    np.compress(going, array, axis=-1) for array in (current, draws, last)
                )
    return np.flatnonzero(unsolved)
