"""Monte Carlo trials of a fitted transformation."""

from collections.abc import Collection
from functools import partial

import numpy as np
import xarray as xr

from ..adjustment.trials import Attempt, solve_trials
from ..core.arrays import Array, labels
from ..montecarlo.model import Block, Output
from ..pointsets.point_errors import PointErrors
from .fit import coefficient_names
from .problem import FRAMES, Problem
from .solvers import CompiledSolver, GeneralSolver

SMALL_PROBLEM = 60
"""Up to this many coordinates, residuals are summarised without being asked for."""


class TransformationTrials:
    """Perturbs both frames, and solves each trial to its own least-squares solution."""

    def __init__(self, fit: xr.Dataset, residuals: bool | None = None) -> None:
        problem = Problem.of(fit, "simulate")
        solution = problem.solution
        # The plain solver needs the problem; its nominal solution need not travel to the workers.
        self._problem = Problem(problem.source, problem.target, problem.settings)
        self._coefficients = solution.coefficients
        self._constants = problem.model.constants(solution.coefficients, problem.frames)[:, None]
        self._errors = [PointErrors(problem.uncertain(name), solution.variance_scale) for name in FRAMES]
        self._compiled = CompiledSolver(solution) if CompiledSolver.suits(solution) else None
        self._general = GeneralSolver(solution)
        self.cost, self.identity = 2 * problem.x.size, problem.identity(fit)
        if residuals is None:
            residuals = problem.x.size <= SMALL_PROBLEM
        source = {"point": problem.source.names, "source_axis": labels(problem.source.axes)}
        target = {"point": problem.target.names, "axis": labels(problem.target.axes)}
        length = {"units": problem.target.units}
        self.outputs = (
            Output("estimate", {"parameter": labels(problem.model.units(problem.frames))}),
            Output(
                "coefficients",
                {"coefficient": labels(coefficient_names(problem))},
                "coefficients_",
                "moments",
            ),
            Output("residual", target, "residual_", "distribution" if residuals else "draws", length),
            Output("source_position", source, "source_", "input", {"units": problem.source.units}),
            Output("target_position", target, "target_", "input", length),
        )

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        errors = np.empty((2, *self._problem.x.shape, trials))
        for frame, out in zip(self._errors, errors, strict=True):
            frame.fill(rng, out)
        return errors

    def _plainly(self, errors: Array) -> Array:
        """The offsets of one trial, by an adjustment of its own."""
        problem = self._problem
        adjusted = problem.adjusted(problem.x + errors[0], problem.y + errors[1])
        return adjusted.state - self._coefficients

    def _solve(self, errors: Array) -> tuple[Array, Array]:
        """Offsets and residuals. What one solver leaves goes to the next, and last to the plain one."""
        solvers = (self._compiled, self._general)
        quick = [partial(_attempt, solver) for solver in solvers if solver is not None]
        attempt = solve_trials(errors, quick, self._plainly)
        assert attempt.residuals is not None
        left = attempt.unsolved
        if len(left):
            attempt.residuals[..., left] = self._general.residuals(
                attempt.state[..., left], errors[..., left]
            )
        return attempt.state, attempt.residuals

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        problem = self._problem
        with np.errstate(all="ignore"):
            offsets, residuals = self._solve(draws)
        block = {"estimate": problem.model.parameters(self._coefficients, offsets, problem.frames)}
        block["estimate"] += self._constants
        offsets += self._coefficients[..., None]
        block |= {"coefficients": offsets, "residual": residuals}
        for name, errors in zip(FRAMES, draws, strict=True):
            if f"{name}_position" in names:
                block[f"{name}_position"] = problem.frame(name).position[..., None] + errors
        return {name: values.reshape(-1, draws.shape[-1]) for name, values in block.items()}


def _attempt(solver: CompiledSolver | GeneralSolver, errors: Array) -> Attempt:
    offsets, residuals, unsolved = solver.solve(errors)
    return Attempt(offsets, unsolved, residuals)
