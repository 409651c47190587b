"""Solving a block of trials: quickly with one factorisation, and plainly where that fails.

Each trial repeats state += N₀⁻¹·g(state), with the nominal normal matrix and its own gradient. The fixed
point has g = 0, so it is that trial's own nonlinear least-squares solution; N₀ only sets the pace.

Trials lie along the last axis of every array.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from .gauss_helmert import NotConvergedError
from .linear import UndeterminedError
from .relaxation import relaxed

TOLERANCE = 1e-6
"""How near to its solution a trial must be, in standard uncertainties."""

_MOST_STEPS = 80
_UNDAMPED_STEPS = 4
_LARGEST_FACTOR = 4.0
# A step of this many standard uncertainties shows that the trial diverges.
_RUNAWAY = 1e6
# Steps that do not shrink at all are taken to shrink by this share.
_LEAST_SHRINKAGE = 1e-3


@dataclass(frozen=True)
class Attempt:
    """What a quick solver made of a block of trials."""

    state: Array
    unsolved: Array
    """The indices of the trials whose state is not their solution."""
    residuals: Array | None = None
    """From solvers that get them on the way."""


Step = Callable[[Array, Array], tuple[Array, Array]]
"""From states and draws to the step, and the same step in standard uncertainties."""
QuickSolver = Callable[[Array], Attempt]
"""Tries all the draws of a block at once."""
PlainSolver = Callable[[Array], Array]
"""From the draws of one trial to its state, by an adjustment of its own."""


def solve_quickly(draws: Array, solvers: Sequence[QuickSolver]) -> Attempt:
    """Try the solvers in turn, each on the trials that those before it left."""
    attempt = solvers[0](draws)
    for solver in solvers[1:]:
        left = attempt.unsolved
        if not len(left):
            break
        retry = solver(draws[..., left])
        attempt.state[..., left] = retry.state
        if attempt.residuals is not None:
            attempt.residuals[..., left] = retry.residuals
        attempt = replace(attempt, unsolved=left[retry.unsolved])
    return attempt


def solve_trials(draws: Array, quick: Sequence[QuickSolver], plain: PlainSolver) -> Attempt:
    """Solve quickly what can be, and the rest plainly, trial by trial. The state is NaN where that fails.

    The result's `unsolved` are the trials that went to the plain solver. Their `residuals` are stale.
    """
    attempt = solve_quickly(draws, quick)
    for trial in attempt.unsolved:
        try:
            attempt.state[..., trial] = plain(draws[..., trial])
        except (NotConvergedError, UndeterminedError, np.linalg.LinAlgError):
            attempt.state[..., trial] = np.nan
    return attempt


def refine(step_of: Step, state: Array, draws: Array, rounding: float, tolerance: float = TOLERANCE) -> Array:
    """Iterate `state` (rows, trials) in place, and return the indices of the trials that did not converge.

    ``step_of(state, draws)`` gives the step, and the same step in standard uncertainties. `rounding` is the
    size of the latter that rounding alone can cause.
    """
    trials = state.shape[1]
    unsolved = np.zeros(trials, dtype=bool)
    active = np.arange(trials)
    active_state = state
    factor = np.ones(trials)
    last_step = None
    last_size = np.zeros(trials)
    with np.errstate(all="ignore"):
        for count in range(_MOST_STEPS):
            step, standard_step = step_of(active_state, draws)
            size = np.sqrt(np.einsum("it,it->t", standard_step, standard_step))
            # A small step may be a plateau, so judge the sum of all steps to come at the present rate:
            # the geometric series size / (1 − rate).
            shrinkage = np.fmax(1 - size / last_size, _LEAST_SHRINKAGE)
            settled = size * factor <= tolerance * shrinkage + rounding
            if last_step is not None and count >= _UNDAMPED_STEPS:
                factor = relaxed(factor, last_step, standard_step, most=_LARGEST_FACTOR)
                factor = np.where(settled, 1.0, factor)
                step *= factor
            active_state += step
            last_step = standard_step
            last_size = size

            # Leaving trials behind costs a copy of the others, so it waits until half have finished.
            going = ~settled & (size < _RUNAWAY)
            if 2 * np.count_nonzero(going) > len(active) and count < _MOST_STEPS - 1:
                continue
            if active_state is not state:
                state[:, active] = active_state
            unsolved[active] = ~settled
            if not going.any():
                break
            active = active[going]
            factor = factor[going]
            last_size = last_size[going]
            active_state = np.compress(going, active_state, axis=-1)
            draws = np.compress(going, draws, axis=-1)
            last_step = np.compress(going, last_step, axis=-1)
    return np.flatnonzero(unsolved)
