"""The linear model on plain arrays, and its solution.

Observations have the mean D·Θ + X·β, and B·β + C·Θ + a = 0. The constraints are exact rows below the
observations, so one gain G gives both Theorem 2 of Tuček and Marek and the corrected Theorem 3:
Type A is G·Σ·Gᵀ, and Type B is (G·E)·V₀·(G·E)ᵀ with E = (D; C).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ..adjustment.components import Groups, Times
from ..adjustment.gauss_helmert import Adjusted, NotConvergedError, adjust, combined
from ..adjustment.linear import LinearSystem, UndeterminedError
from ..adjustment.statistics import GlobalTest
from ..core.arrays import EPSILON, Array, labels, square_root
from ..core.errors import listing
from ..core.kinds import require
from ..core.schema import TWIN
from ..core.settings import digest
from ..pointsets.covariance import Covariance
from .variables import MODEL

# Of the design with unit columns: an eigenvalue of its normal matrix that counts as 0, and the entry of that
# eigenvector from which a parameter takes part in it.
_SINGULAR = 1e-13
_INVOLVED = 0.01
# A gain below this, for a unit column, is rounding.
_LEAST_GAIN = 1e-12
# How far exact rows may disagree, in the scale of the rows: outright, and as a share of their terms.
_ALLOWED_MISFIT = 1e-6
_ROUNDING = 64 * EPSILON


def input_digest(ds: xr.Dataset) -> str:
    return digest(*(MODEL.read(ds, variable.name) for variable in MODEL if variable.name in ds))


def _read(ds: xr.Dataset, name: str) -> Array:
    """A variable of the model. One that the model does not have is 0, or has no rows."""
    if name in ds:
        return MODEL.read(ds, name)
    return np.zeros([ds.sizes.get(dim.removesuffix(TWIN), 0) for dim in MODEL[name].dims])


def _read_covariance(ds: xr.Dataset, joint: str, by_row: str, d: int) -> Covariance | None:
    """Of d numbers in each row, from whichever of the two variables the model has."""
    n = ds.sizes["observation"]
    if joint in ds:
        return Covariance.from_joint(MODEL.read(ds, joint).reshape(n * d, n * d), d)
    if by_row in ds:
        return Covariance(MODEL.read(ds, by_row).reshape(n, d, d))
    return None


class _Product:
    """The relation y = x·β."""

    def linearised(self, state: Array, x: Array) -> tuple[Array, Array, Array]:
        return (x @ state)[:, None], state[None], x[:, None]

    def advanced(self, state: Array, step: Array) -> Array:
        return state + step


def _padded(covariance: Covariance, scale: Array) -> Covariance:
    """With exact rows below, and each row times its scale."""
    n, d, _ = covariance.independent.shape
    exact_rows = len(scale) - n
    joint = None if covariance.joint is None else np.pad(covariance.joint, (0, exact_rows * d))
    blocks = np.pad(covariance.independent, ((0, exact_rows), (0, 0), (0, 0)))
    return Covariance(blocks, joint=joint).mapped(scale[:, None, None] * np.eye(d))


@dataclass(frozen=True, kw_only=True)
class LinearModel:
    """Rows are the observations, then the constraints; each is scaled to an uncertainty of about 1."""

    names: Array
    parameters: Array
    scale: Array
    x: Array
    y: Array
    x_covariance: Covariance | None
    y_covariance: Covariance
    first_stage: Array
    """How the first stage's errors, as independent ones of size 1, move y: −E·√V₀."""
    coupling: Array
    """How the first stage's parameters move y: −E."""

    @classmethod
    def of(cls, fit: xr.Dataset, verb: str) -> "LinearModel":
        require(fit, verb, "linear")
        if input_digest(fit) != fit.attrs["lsmc_digest"]:
            raise ValueError(
                f"{verb} needs the fit with the inputs it was made from, but they were selected or changed "
                "afterwards, as by .sortby. Call lx.fit_linear again."
            )
        return cls.stored(fit)

    @classmethod
    def stored(cls, ds: xr.Dataset) -> "LinearModel":
        design = _read(ds, "design")
        n, p = design.shape
        # x = (X; B) and y = (Y; −a) − E·Θ.
        x = np.vstack([design, _read(ds, "constraint_matrix")])
        coupling = np.vstack([_read(ds, "first_stage_design"), _read(ds, "constraint_first_stage")])
        observed = np.concatenate([_read(ds, "value"), -_read(ds, "constraint_constant")])
        y = observed - coupling @ _read(ds, "first_stage_estimate")

        x_covariance = _read_covariance(ds, "design_joint_covariance", "design_covariance", p)
        y_covariance = _read_covariance(ds, "value_joint_covariance", "value_variance", 1)
        if y_covariance is None:
            y_covariance = Covariance(np.ones((n, 1, 1)))
        # Errors of x reach y through the parameters, for which a rough value will do here.
        slope = np.zeros((1, p)) if x_covariance is None else _unweighted(x[:n], y[:n])[None]
        scale = _row_scales(x, combined(x_covariance, slope, y_covariance).blocks().ravel())
        root = square_root(_read(ds, "first_stage_covariance")) if coupling.size else np.zeros((0, 0))
        return cls(
            names=labels(ds["observation"].values),
            parameters=labels(ds["column"].values),
            scale=scale,
            x=x * scale[:, None],
            y=y * scale,
            x_covariance=None if x_covariance is None else _padded(x_covariance, scale),
            y_covariance=_padded(y_covariance, scale),
            first_stage=(-scale[:, None] * coupling) @ root,
            coupling=-scale[:, None] * coupling,
        )

    @property
    def constraints(self) -> int:
        return len(self.y) - len(self.names)

    def unscaled(self, rows: Array) -> Array:
        """The observations' part of an array that runs along the rows, in their own units."""
        n = len(self.names)
        return rows[:n] / np.expand_dims(self.scale[:n], tuple(range(1, rows.ndim)))

    def adjusted(self, x: Array, y: Array, start: Array | None = None) -> Adjusted:
        """The plain solver."""
        if self.x_covariance is not None:
            start = _unweighted(x, y) if start is None else start
            with np.errstate(all="ignore"):
                return adjust(_Product(), start, x, y[:, None], self.x_covariance, self.y_covariance)
        system = LinearSystem(x[:, None], self.y_covariance)
        first_step, _ = system.solve(y[:, None, None])
        state = first_step[:, 0]
        # The second step takes away the rounding of the first, where values dwarf their uncertainty.
        misclosure = (y - x @ state)[:, None]
        step, weighted = system.solve(misclosure[..., None])
        return Adjusted(state + step[:, 0], x, state[None], misclosure, weighted[..., 0], system)

    @cached_property
    def solution(self) -> "LinearSolution":
        try:
            return LinearSolution(self, self.adjusted(self.x, self.y))
        except (UndeterminedError, np.linalg.LinAlgError):
            raise ValueError(
                f"The observations and constraints do not determine {listing(self._undetermined())}: their "
                "columns are zero or depend on each other. Leave one out, or add a constraint."
            ) from None
        except NotConvergedError:
            raise ValueError(
                "The fit does not converge: the errors of the design are about as large as its spread. Check "
                "design_sigma, and look for a blunder."
            ) from None

    def _undetermined(self) -> Array:
        """The parameters that take part in the null space, or else in the weakest direction."""
        norms = np.linalg.norm(self.x, axis=0)
        scaled = self.x / np.where(norms > 0, norms, 1.0)
        eigenvalues, directions = np.linalg.eigh(scaled.T @ scaled)
        weakest = directions[:, eigenvalues <= max(eigenvalues[0], _SINGULAR)]
        return self.parameters[np.abs(weakest).max(axis=1) > _INVOLVED]


def _unweighted(x: Array, y: Array) -> Array:
    """Ordinary least squares, on unit columns."""
    norms = np.where(x.any(axis=0), np.linalg.norm(x, axis=0), 1.0)
    return np.linalg.lstsq(x / norms, y)[0] / norms


def _row_scales(x: Array, variance: Array) -> Array:
    """1/sigma of each row. An exact row gets the length that the others' columns have."""
    sigma = np.sqrt(np.pad(np.maximum(variance, 0), (0, len(x) - len(variance))))
    is_uncertain = sigma > 0
    norms = np.linalg.norm(x[is_uncertain] / sigma[is_uncertain, None], axis=0)
    longest = norms.max() if norms.any() else 1.0
    lengths = np.linalg.norm(x / np.where(norms > 0, norms, longest), axis=1)
    lengths = np.where(lengths > 0, lengths, 1.0)
    return 1 / np.where(is_uncertain, sigma, lengths)


class LinearSolution:
    """Covariances here are a priori."""

    def __init__(self, model: LinearModel, adjusted: Adjusted) -> None:
        system = adjusted.system
        self.model = model
        self.adjusted = adjusted
        self.estimate = adjusted.state
        self.residual = model.y - model.x @ self.estimate
        self._check_exact_rows()
        # Rounding must not give an uncertainty to a parameter that the constraints fix.
        is_rounding = np.abs(system.gain) * np.linalg.norm(model.x, axis=0) <= _LEAST_GAIN
        self.gain = np.where(is_rounding, 0.0, system.gain)

        self.parts = {"observations": model.y_covariance.project(self.gain)}
        """The parameters' covariance from each influence."""
        if model.x_covariance is not None:
            self.parts["design"] = model.x_covariance.mapped(adjusted.slope).project(self.gain)
        self.type_a = sum(self.parts.values())
        carried = self.gain[:, 0].T @ model.first_stage
        self.type_b = carried @ carried.T

        # The global test weighs by all errors, those of the first stage too.
        tested = system
        weighted = adjusted.weighted[..., None]
        if model.first_stage.any():
            self.parts["first_stage"] = self.type_b
            shared = Covariance(np.zeros_like(model.y_covariance.independent), model.first_stage[:, None])
            tested = LinearSystem(system.design, system.covariance + shared)
            _, weighted = tested.solve(adjusted.misclosure[..., None])
        self.test = GlobalTest(tested.chi_square(weighted), tested.dof)
        self.residual_covariance = tested.residual_covariance(self.gain)
        """A block (1, 1) for each row."""

    def _check_exact_rows(self) -> None:
        """Exact rows that repeat each other must agree, whatever the first stage's errors."""
        model = self.model
        shifts = [self.adjusted.misclosure[:, 0], *model.first_stage.T]
        contradictions = [self.adjusted.system.contradiction(shift[:, None])[:, 0] for shift in shifts]
        misfit = np.abs(contradictions).max(axis=0)
        largest_terms = (np.abs(model.x) @ np.abs(self.estimate)).max()
        disagrees = misfit > _ALLOWED_MISFIT + _ROUNDING * largest_terms
        if disagrees.any():
            constraints = labels(f"constraint {row + 1}" for row in range(model.constraints))
            rows = np.concatenate([model.names, constraints])
            raise ValueError(
                f"The exact rows {listing(rows[disagrees])} cannot all hold: they depend on each other, and "
                "disagree or would bind the first stage. Leave one out, or give the observations an "
                "uncertainty."
            )


def groups_of(fit: xr.Dataset) -> Groups:
    """The observations by their `group`, and the design. The first stage's covariance is known."""
    model = LinearModel.of(fit, "variance_components")
    adjusted = model.solution.adjusted
    if "group" in fit:
        group = labels(MODEL.read(fit, "group"))
    else:
        group = np.full(len(model.names), "observations", dtype=object)

    def times_group(name: str) -> Times:
        is_member = np.pad(group == name, (0, model.constraints))[:, None]
        return lambda columns: model.y_covariance.flat_times(np.where(is_member, columns, 0.0))

    def times_first_stage(columns: Array) -> Array:
        return model.first_stage @ (model.first_stage.T @ columns)

    parts = {name: times_group(name) for name in dict.fromkeys(group)}
    if model.x_covariance is not None:
        parts["design"] = model.x_covariance.mapped(adjusted.slope).flat_times
    return Groups(
        design=adjusted.x,
        dof=model.solution.test.dof,
        misclosure=adjusted.misclosure[:, 0],
        sigma=np.ones(len(model.y)),
        parts=parts,
        known=[times_first_stage],
    )
