"""Monte Carlo trials of a linear model."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from ..adjustment.trials import Attempt, refine, solve_trials
from ..core.arrays import EPSILON, Array, whitening
from ..core.selection import realigned
from ..core.settings import digest
from ..montecarlo.model import Block, Output
from ..pointsets.point_errors import Errors
from ..random.shapes import Shape
from .model import Model


class LinearTrials:
    """Perturbs the observations, the design and the first stage, and solves each trial."""

    def __init__(self, fit: xr.Dataset, residuals: bool | None = None) -> None:
        self._model = model = Model.of(fit, "simulate")
        solution, shape = model.solution, fit.attrs["distribution"]
        scale = solution.test.variance_factor if fit.attrs["variance"] == "aposteriori" else 1.0
        self._errors = [
            Errors(own.scaled(scale), shape) for own in (model.y_covariance, model.x_covariance) if own
        ]
        self._ends = np.cumsum(
            [len(model.y), model.x.size * (len(self._errors) - 1), model.first_stage.shape[1]]
        )
        self._metric = whitening(solution.type_a * (scale or 1.0) + solution.type_b)[0]
        self._rounding = 8 * EPSILON * np.linalg.norm(np.abs(model.x) @ np.abs(solution.estimate))
        self.cost, self.identity = int(self._ends[-1]), digest(fit.attrs["lsmc_digest"], shape, scale != 1)
        rows = {"observation": model.names}
        self.outputs = (
            Output("estimate", {"parameter": model.parameters}),
            Output("residual", rows, "residual_", "distribution" if residuals else "draws"),
            Output("value", rows, "value_", "input"),
            Output("design", rows | {"column": model.parameters}, "design_", "input"),
        )
        self._value = fit["value"].values[:, None]
        if list(realigned(fit)["parameter"].values) != list(model.parameters):
            raise ValueError("simulate needs all the parameters of the fit. Select afterwards.")

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        """The errors of y and of x, and the first stage's as standard ones."""
        draws = np.empty((self.cost, trials))
        *own, standard = np.split(draws, self._ends[:-1])
        for errors, out in zip(self._errors, own, strict=False):
            errors.fill(rng, out.reshape(len(self._model.y), -1, trials))
        Shape("normal").fill(rng, standard)
        return draws

    def _step(self, state: Array, errors: Array) -> tuple[Array, Array]:
        """For the offsets of the parameters and λ below them; `errors` are those of y and of x, by row."""
        model, solution = self._model, self._model.solution
        offsets, weighted = np.split(state, [len(model.parameters)])
        estimate = solution.estimate[:, None] + offsets
        assert model.x_covariance is not None
        shift = errors[:, 1:] + model.x_covariance.times(weighted[:, None] * estimate)
        misclosure = (
            solution.residual[:, None] + errors[:, 0] - model.x @ offsets - (shift * estimate).sum(axis=1)
        )
        misclosure -= model.y_covariance.times(weighted[:, None])[:, 0]
        gradient = model.x.T @ weighted + np.einsum("npt,nt->pt", shift, weighted)
        step, change = solution.adjusted.system.solve(misclosure[:, None], gradient)
        return np.vstack([step, change[:, 0]]), np.vstack([self._metric @ step, misclosure])

    def _quickly(self, errors: Array) -> Attempt:
        p = len(self._model.parameters)
        nominal = np.vstack([np.zeros((p, 1)), self._model.solution.adjusted.weighted])
        state = np.repeat(nominal, errors.shape[-1], axis=1)
        unsolved = refine(self._step, state, errors, self._rounding)
        return Attempt(state[:p], unsolved)

    def _plainly(self, errors: Array) -> Array:
        model = self._model
        estimate = model.solution.estimate
        adjusted = model.adjusted(model.x + errors[:, 1:], model.y + errors[:, 0], estimate)
        return adjusted.state - estimate

    def _total_least_squares(self, of_y: Array, of_x: Array) -> Array:
        errors = np.concatenate([of_y[:, None], of_x], axis=1)
        return solve_trials(errors, [self._quickly], self._plainly).state

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        model, solution, n = self._model, self._model.solution, len(self._model.names)
        own, of_x, standard = np.split(draws, self._ends[:-1])
        of_y = own + model.first_stage @ standard
        of_x = of_x.reshape(len(of_y), len(of_x) // len(of_y), draws.shape[1])
        offsets = self._total_least_squares(of_y, of_x) if of_x.size else solution.gain[:, 0].T @ of_y
        block = {"estimate": solution.estimate[:, None] + offsets}
        if "residual" in names:
            residual = solution.residual[:, None] + of_y - model.x @ offsets
            residual -= (of_x * block["estimate"]).sum(axis=1) if of_x.size else 0.0
            block["residual"] = residual[:n] / model.scale[:n, None]
        if "value" in names:
            block["value"] = self._value + own[:n] / model.scale[:n, None]
        if "design" in names:
            design = model.x[..., None] + (of_x if of_x.size else np.zeros(draws.shape[1]))
            block["design"] = (design[:n] / model.scale[:n, None, None]).reshape(-1, draws.shape[1])
        return block
