"""Monte Carlo trials of a fitted transformation."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from ..adjustment.gauss_helmert import NotConvergedError
from ..adjustment.linear import UndeterminedError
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

    def _solve(self, errors: Array) -> tuple[Array, Array]:
        """Offsets and residuals. What one solver leaves goes to the next, and last to the plain one."""
        problem = self._problem
        offsets, residuals, left = (self._compiled or self._general).solve(errors)
        if self._compiled is not None and len(left):
            offsets[..., left], residuals[..., left], again = self._general.solve(errors[..., left])
            left = left[again]
        for trial in left:
            try:
                own = problem.adjusted(problem.x + errors[0, ..., trial], problem.y + errors[1, ..., trial])
                offsets[..., trial] = own.state - self._coefficients
            except (NotConvergedError, UndeterminedError, np.linalg.LinAlgError):
                offsets[..., trial] = np.nan
        if len(left):
            residuals[..., left] = self._general.residuals(offsets[..., left], errors[..., left])
        return offsets, residuals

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
