"""Monte Carlo trials of an adjusted network."""

from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

from ..adjustment import sparse
from ..adjustment.trials import Attempt, QuickSolver, refine, solve_quickly, solve_trials
from ..core.arrays import EPSILON, Array, labels
from ..core.errors import listing
from ..core.outgoing import warn
from ..core.runs import is_simulated
from ..core.settings import digest
from ..montecarlo.model import Block, Output
from ..pointsets.point_set import family_of
from ..random.shapes import Shape
from . import programs
from .adjust import solution_of
from .observation_kinds import LINEAR
from .solution import Solution

# In standard uncertainties, of all unknowns together. It leaves less than the Monte Carlo error of 10⁹
# trials.
_TOLERANCE = 1e-4
_PROBES = 32
_MOST_BLIND_STEPS = 12


class NetworkTrials:
    """Disturbs the readings by Type A errors and the budget, and adjusts each trial on its own.

    Weights and datum are those of the adjustment. A coordinate that the network does not determine is 0.
    """

    def __init__(
        self, solution: Solution, points: Sequence[str], axes: Sequence[str], residuals: bool = False
    ) -> None:
        network, system = solution.network, solution.system
        rows, columns = (
            network.rows_of(labels(points)),
            [family_of(network.axes).index(axis) for axis in axes],
        )
        self._basis, triangle = system.triangle()
        self._mapping = solution.geometry.of_state().after(
            sparse.diagonal(np.ones(solution.legs.size))[:, solution.free]
        )
        scaled = self._mapping.after(self._basis)
        self._steps, self._residuals = (
            programs.steps(scaled, system, self._basis, triangle),
            programs.changes(scaled, -1.0),
        )
        self._design = scaled.jacobian()
        self._effects, self._weights = solution.effects, solution.weights
        self._budget = self._effects.mapping and programs.changes(self._effects.mapping, 1.0)
        self._conditions, self._residual = (
            solution.datum.conditions(solution.state),
            solution.residual[:, None],
        )
        self._sigma = solution.weights.sigma * np.sqrt(solution.variance_scales)
        self._mixed = np.flatnonzero(np.diff(self._weights.mixing.indptr) > 1)
        self._mixing = self._weights.mixing[self._mixed]
        self._pick = solution.selection(rows, columns) @ self._basis
        self._position = np.nan_to_num(solution.coordinates(solution.state)[rows][:, columns]).reshape(-1, 1)
        size = np.where(network.angular, 1.0, np.abs(solution.observed)) * (
            network.by_kind("measure") != LINEAR
        )
        self._rounding = 4 * EPSILON * float(np.linalg.norm(size / solution.weights.sigma))
        self.identity = digest(network.identity(), list(points), list(axes))
        observations = {"observation": network.ds["observation"].values}
        self.outputs = (
            Output("position", {"point": labels(points), "axis": labels(axes)}, attrs={"units": "m"}),
            Output("residual", observations, "residual_", "distribution" if residuals else "draws"),
            Output("value", observations, "value_", "input"),
        )
        self._observed = solution.observed[:, None]
        probes = self._errors(self.draw(np.random.default_rng(0), _PROBES)) + self._residual
        with np.errstate(all="ignore"):
            self._blind_steps = self._usual_steps(probes)
        self.slow_share = len(solve_quickly(probes, self._quick_solvers()).unsolved) / _PROBES
        """About how many of the trials need the plain solver."""
        # Summarising a block costs the square of its outputs, so large networks need blocks past the cache.
        self.cost = 1 << 15 if self.slow_share else int(np.clip(network.size, 128, 1024))

    def _usual_steps(self, probes: Array) -> int | None:
        """The steps that most trials need anyway, which are taken without leaving the cache for a check.

        None if such steps do not get there.
        """
        state = np.zeros((self._basis.shape[0], _PROBES))
        for count in range(_MOST_BLIND_STEPS):
            step, standard = self._step(state, probes)
            if np.count_nonzero(np.linalg.norm(standard, axis=0) < _TOLERANCE + self._rounding) > _PROBES / 3:
                return count
            state += step
        return None

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        """The Type A errors, then the draws of the budget."""
        draws = np.empty((len(self._sigma) + self._effects.size, trials))
        errors = draws[: len(self._sigma)]
        Shape("normal").fill(rng, errors, self._sigma)
        if len(self._mixed):
            errors[self._mixed] = self._mixing @ errors
        self._effects.fill(rng, draws[len(self._sigma) :])
        return draws

    def _errors(self, draws: Array) -> Array:
        """Of the reduced observations, as a new array."""
        errors, influences = np.split(draws, [len(self._sigma)])
        errors = self._budget(self._effects.inputs(influences), errors) if self._budget else errors.copy()
        self._effects.stretch(errors, influences)
        return errors

    def _step(self, state: Array, misclosure: Array) -> tuple[Array, Array]:
        both = self._steps(state, misclosure)
        return both[: len(state)], both[len(state) :]

    def _lagged_step(self, state: Array, misclosure: Array) -> tuple[Array, Array]:
        """A step of the unknowns and of the residuals below them, with the same fixed point as `_step`.

        Only the residuals expected after the step meet the trial's own Jacobian; the rest meets the nominal
        one. So a precise reading that turns with a weak direction no longer throws the iteration off.
        """
        unknowns, expected = np.split(state, [self._basis.shape[0]])
        excess = self._residuals(unknowns, misclosure) - expected
        both = self._steps(unknowns, misclosure - excess) + self._steps(np.zeros_like(unknowns), excess)
        step, standard = np.split(both, 2)
        excess -= self._design @ step
        return np.vstack([step, excess]), np.vstack([standard, excess / self._weights.sigma[:, None]])

    def _directly(self, misclosure: Array) -> Attempt:
        state = np.zeros((self._basis.shape[0], misclosure.shape[1]))
        if self._blind_steps:
            state = self._steps(state, misclosure, self._blind_steps)
        unsolved = refine(self._step, state, misclosure, self._rounding, _TOLERANCE)
        return Attempt(state, unsolved)

    def _with_lag(self, misclosure: Array) -> Attempt:
        unknowns = self._basis.shape[0]
        state = np.zeros((unknowns + len(misclosure), misclosure.shape[1]))
        unsolved = refine(self._lagged_step, state, misclosure, self._rounding, _TOLERANCE)
        return Attempt(state[:unknowns], unsolved)

    def _quick_solvers(self) -> list[QuickSolver]:
        """Those that need only the nominal factorisation, the cheaper first."""
        if self._blind_steps is None:
            return [self._with_lag]
        return [self._directly, self._with_lag]

    def _plainly(self, misclosure: Array) -> Array:
        """One trial with a factorisation of its own in each step."""

        def linearised(offsets: Array) -> tuple[Array, sparse.Sparse]:
            change, design = self._mapping.at(offsets)
            return misclosure - change, design

        start = np.zeros(self._basis.shape[0])
        offsets = sparse.adjust(linearised, start, self._weights, lambda _: self._conditions)[0]
        return (self._basis.T @ offsets) / self._basis.power(2).sum(axis=0)

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        with np.errstate(all="ignore"):
            misclosure = self._errors(draws)
            block = {"value": misclosure + self._observed} if "value" in names else {}
            misclosure += self._residual
            attempt = solve_trials(misclosure, self._quick_solvers(), self._plainly)
            state = attempt.state
            left = attempt.unsolved
            block["position"] = self._pick @ state
            block["position"] += self._position
            block["position"][:, left[np.isnan(state[0, left])]] = np.nan
            if "residual" in names:
                block["residual"] = self._residuals(state, misclosure)
        return block


def trial_model(
    ds: xr.Dataset, points: Sequence[str], axes: Sequence[str], residuals: bool = False
) -> NetworkTrials:
    solution = solution_of(ds, "simulate")
    model = NetworkTrials(solution, points, axes, residuals)
    if not is_simulated(ds):
        _warn_if_slow(solution, model)
    return model


def _warn_if_slow(solution: Solution, model: NetworkTrials) -> None:
    if (share := model.slow_share) > 0.1:
        sigma = np.sqrt(np.diag(solution.system.cofactor))[
            : np.searchsorted(solution.free, solution.touched.size)
        ]
        weakest = solution.network.names[solution.free[np.argsort(-sigma)[:6]] // 3]
        warn(
            f"About {share:.0%} of the trials are so nonlinear that they need the plain solver, which is a "
            f"thousand times slower. The weakest point is {listing(dict.fromkeys(weakest), 3)}: hold it "
            "better, or ask for few trials."
        )
