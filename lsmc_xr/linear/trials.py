"""Monte Carlo trials of a linear model."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from ..adjustment.trials import Attempt, refine, solve_trials
from ..core.arrays import EPSILON, Array, deviations, whitening
from ..core.runs import without_run
from ..core.selection import realigned
from ..core.settings import digest
from ..montecarlo.layout import DrawLayout, EstimatedVariance, Port
from ..montecarlo.model import Block, Output
from ..montecarlo.shares import share_of
from ..pointsets.point_errors import Errors
from ..random.shapes import Shape
from .model import LinearModel
from .variables import FIRST_STAGE, LINEAR, MODEL

# What rounding makes of a step, as a share of the terms of x·β.
_ROUNDING = 8 * EPSILON
_DOF_DECIMALS = 6
_FIRST_STAGE_DOF = "first_stage_dof"


def _first_stage_dof(fit: xr.Dataset) -> float:
    """Beside a first stage the observations count as known, so Welch–Satterthwaite gives ν = ν_eff·share²."""
    if "effective_dof" not in fit:
        return fit.attrs.get(_FIRST_STAGE_DOF, np.inf)
    first_order = realigned(fit)
    shares = share_of(
        *(np.diag(LINEAR.read(first_order, name)) for name in ("type_b_covariance", "covariance"))
    )
    dof = first_order["effective_dof"].values[shares.argmax()] * shares.max() ** 2 if shares.any() else np.inf
    return round(float(dof), _DOF_DECIMALS)


def with_first_stage_dof(fit: xr.Dataset) -> xr.Dataset:
    """The first-order fit, whose trials then need none of the variables along `parameter`."""
    first_order = without_run(fit)
    return first_order.assign_attrs({_FIRST_STAGE_DOF: _first_stage_dof(first_order)})


def _draw_layout(fit: xr.Dataset, splits: list[int], width: int, model: LinearModel) -> DrawLayout:
    of_y, of_x, of_first_stage = np.split(np.arange(width), splits)
    own_dof = model.solution.test.dof if fit.attrs["variance"] == "aposteriori" else np.inf
    variances = (
        EstimatedVariance(np.concatenate([of_y, of_x]), own_dof),
        EstimatedVariance(of_first_stage, _first_stage_dof(without_run(fit))),
    )
    ports = {}
    if len(of_first_stage):
        covariance = MODEL.read(fit, "first_stage_covariance")
        ports[FIRST_STAGE] = Port(of_first_stage, sigma=deviations(covariance), into=whitening(covariance)[0])
    return DrawLayout(variances, ports, {"observations": of_y, "design": of_x, FIRST_STAGE: of_first_stage})


class LinearTrials:
    """Perturbs the observations, the design and the first stage, and solves each trial."""

    def __init__(self, fit: xr.Dataset, residuals: bool | None = None) -> None:
        model = LinearModel.of(fit, "simulate")
        if "estimate" in fit and list(realigned(fit)["parameter"].values) != list(model.parameters):
            raise ValueError("simulate needs all the parameters of the fit. Select afterwards.")
        solution = model.solution
        shape = fit.attrs["distribution"]
        scale = solution.test.variance_factor if fit.attrs["variance"] == "aposteriori" else 1.0
        self._model = model
        self._value = MODEL.read(fit, "value")[:, None]
        self._y_errors = Errors(model.y_covariance.scaled(scale), shape)
        self._x_errors = None
        design_draws = 0
        if model.x_covariance is not None:
            self._x_errors = Errors(model.x_covariance.scaled(scale), shape)
            design_draws = model.x.size
        self._splits = [len(model.y), len(model.y) + design_draws]

        # Steps are measured in standard uncertainties. A perfect fit has none, and takes the a priori ones.
        metric_scale = scale if scale else 1.0
        self._metric, _ = whitening(solution.type_a * metric_scale + solution.type_b)
        self._rounding = _ROUNDING * np.linalg.norm(np.abs(model.x) @ np.abs(solution.estimate))

        self.cost = len(model.y) + design_draws + model.first_stage.shape[1]
        self.identity = digest(fit.attrs["lsmc_digest"], shape, scale != 1)
        self.draw_layout = _draw_layout(fit, self._splits, self.cost, model)
        rows = {"observation": model.names}
        self.outputs = (
            Output("estimate", {"parameter": model.parameters}),
            Output("residual", rows, "residual_", "distribution" if residuals else "draws"),
            Output("value", rows, "value_", "input"),
            Output("design", rows | {"column": model.parameters}, "design_", "input"),
        )

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        """The errors of y and of x, and the first stage's as standard ones."""
        draws = np.empty((self.cost, trials))
        of_y, of_x, of_first_stage = np.split(draws, self._splits)
        rows = len(of_y)
        self._y_errors.fill(rng, of_y.reshape(rows, -1, trials))
        if self._x_errors is not None:
            self._x_errors.fill(rng, of_x.reshape(rows, -1, trials))
        Shape("normal").fill(rng, of_first_stage)
        return draws

    def _step(self, state: Array, errors: Array) -> tuple[Array, Array]:
        """For the offsets of the parameters and λ below them; `errors` are those of y and of x, by row."""
        model = self._model
        solution = model.solution
        assert model.x_covariance is not None
        offsets, weighted = np.split(state, [len(model.parameters)])
        estimate = solution.estimate[:, None] + offsets
        # The trial's adjusted x lies this far from the nominal observed one: its error, and Σx·β·λ.
        shift = errors[:, 1:] + model.x_covariance.times(weighted[:, None] * estimate)
        # Gauss–Helmert: at the solution, (y − Σy·λ) − adjusted x·β and (adjusted x)ᵀ·λ are both 0.
        misclosure = solution.residual[:, None] + errors[:, 0] - model.x @ offsets
        misclosure -= (shift * estimate).sum(axis=1)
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

    def _offsets(self, of_y: Array, of_x: Array) -> Array:
        """Of the parameters: linear in the errors of y, or by total least squares if x has errors too."""
        if not of_x.size:
            return self._model.solution.gain[:, 0].T @ of_y
        errors = np.concatenate([of_y[:, None], of_x], axis=1)
        return solve_trials(errors, [self._quickly], self._plainly).state

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        model = self._model
        solution = model.solution
        trials = draws.shape[1]
        of_values, of_x, of_first_stage = np.split(draws, self._splits)
        of_y = of_values + model.first_stage @ of_first_stage
        of_x = of_x.reshape(len(of_y), len(of_x) // len(of_y), trials)
        offsets = self._offsets(of_y, of_x)
        block = {"estimate": solution.estimate[:, None] + offsets}
        if "residual" in names:
            residual = solution.residual[:, None] + of_y - model.x @ offsets
            if of_x.size:
                residual -= (of_x * block["estimate"]).sum(axis=1)
            block["residual"] = model.unscaled(residual)
        if "value" in names:
            block["value"] = self._value + model.unscaled(of_values)
        if "design" in names:
            design = model.x[..., None] + (of_x if of_x.size else np.zeros(trials))
            block["design"] = model.unscaled(design).reshape(-1, trials)
        return block
