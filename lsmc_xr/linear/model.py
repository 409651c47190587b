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
from ..core.arrays import EPSILON, Array, diagonals, labels, square_root
from ..core.errors import listing
from ..core.kinds import require
from ..core.schema import values_of
from ..core.settings import digest
from ..pointsets.covariance import Covariance

INPUTS = {
    "design": ("observation", "column"),
    "value": ("observation",),
    "group": ("observation",),
    "value_variance": ("observation",),
    "value_joint_covariance": ("observation", "observation_2"),
    "design_covariance": ("observation", "column", "column_2"),
    "design_joint_covariance": ("observation", "column", "observation_2", "column_2"),
    "first_stage_estimate": ("first_stage",),
    "first_stage_covariance": ("first_stage", "first_stage_2"),
    "first_stage_design": ("observation", "first_stage"),
    "constraint_matrix": ("constraint", "column"),
    "constraint_first_stage": ("constraint", "first_stage"),
    "constraint_constant": ("constraint",),
}
"""The variables in which a fit carries its model. One that a model does not have is left out."""


def input_digest(ds: xr.Dataset) -> str:
    return digest(*(values_of(ds, name, *dims) for name, dims in INPUTS.items() if name in ds))


class _Product:
    """The relation y = x·β."""

    def linearised(self, state: Array, x: Array) -> tuple[Array, Array, Array]:
        return (x @ state)[:, None], state[None], x[:, None]

    def advanced(self, state: Array, step: Array) -> Array:
        return state + step


def _padded(covariance: Covariance, scale: Array) -> Covariance:
    """With exact rows below, and each row times its scale."""
    n, d, _ = covariance.own.shape
    more = len(scale) - n
    joint = None if covariance.joint is None else np.pad(covariance.joint, (0, more * d))
    own = np.pad(covariance.own, ((0, more), (0, 0), (0, 0)))
    return Covariance(own, joint=joint).mapped(scale[:, None, None] * np.eye(d))


@dataclass(frozen=True)
class Model:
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

    @classmethod
    def of(cls, fit: xr.Dataset, verb: str) -> "Model":
        require(fit, verb, "linear")
        if input_digest(fit) != fit.attrs["lsmc_digest"]:
            raise ValueError(
                f"{verb} needs the fit with the inputs it was made from, but they were selected or changed "
                "afterwards. Call lx.fit_linear again."
            )
        return cls.stored(fit)

    @classmethod
    def stored(cls, ds: xr.Dataset) -> "Model":
        def read(name: str) -> Array:
            shape = [ds.sizes.get(dim.removesuffix("_2"), 0) for dim in INPUTS[name]]
            return values_of(ds, name, *INPUTS[name]) if name in ds else np.zeros(shape)

        def covariance(prefix: str, own: str, d: int) -> Covariance | None:
            if f"{prefix}_joint_covariance" in ds:
                return Covariance.from_joint(read(f"{prefix}_joint_covariance").reshape(n * d, n * d), d)
            return Covariance(read(own).reshape(n, d, d)) if own in ds else None

        n, p = read("design").shape
        x = np.vstack([read("design"), read("constraint_matrix")])
        coupling = np.vstack([read("first_stage_design"), read("constraint_first_stage")])
        y = np.concatenate([read("value"), -read("constraint_constant")]) - coupling @ read(
            "first_stage_estimate"
        )
        of_x = covariance("design", "design_covariance", p)
        of_y = covariance("value", "value_variance", 1) or Covariance(np.ones((n, 1, 1)))
        slope = _rough(x[:n], y[:n])[None] if of_x else np.zeros((1, p))
        scale = _row_scales(x, combined(of_x, slope, of_y).blocks().ravel())
        root = square_root(read("first_stage_covariance")) if coupling.size else np.zeros((0, 0))
        return cls(
            labels(ds["observation"].values),
            labels(ds["column"].values),
            scale,
            x * scale[:, None],
            y * scale,
            of_x and _padded(of_x, scale),
            _padded(of_y, scale),
            -scale[:, None] * coupling @ root,
        )

    def adjusted(self, x: Array, y: Array, start: Array | None = None) -> Adjusted:
        """The plain solver."""
        if self.x_covariance is not None:
            start = _rough(x, y) if start is None else start
            with np.errstate(all="ignore"):
                return adjust(_Product(), start, x, y[:, None], self.x_covariance, self.y_covariance)
        system = LinearSystem(x[:, None], self.y_covariance)
        # The second step takes away the rounding of the first, where values dwarf their uncertainty.
        state = system.solve(y[:, None, None])[0][:, 0]
        misclosure = (y - x @ state)[:, None]
        step, weighted = system.solve(misclosure[..., None])
        return Adjusted(state + step[:, 0], x, state[None], misclosure, weighted[..., 0], system)

    @cached_property
    def solution(self) -> "Solution":
        try:
            return Solution(self, self.adjusted(self.x, self.y))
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
        norms = np.linalg.norm(self.x, axis=0)
        scaled = self.x / np.where(norms > 0, norms, 1.0)
        sizes, vectors = np.linalg.eigh(scaled.T @ scaled)
        return self.parameters[np.abs(vectors[:, sizes <= max(sizes[0], 1e-13)]).max(axis=1) > 0.01]


def _rough(x: Array, y: Array) -> Array:
    norms = np.where(x.any(axis=0), np.linalg.norm(x, axis=0), 1.0)
    return np.linalg.lstsq(x / norms, y)[0] / norms


def _row_scales(x: Array, variance: Array) -> Array:
    """An exact row gets the length that the others' columns have."""
    sigma = np.sqrt(np.pad(np.maximum(variance, 0), (0, len(x) - len(variance))))
    norms = np.linalg.norm(x[sigma > 0] / sigma[sigma > 0, None], axis=0)
    lengths = np.linalg.norm(x / np.where(norms > 0, norms, norms.max() or 1.0), axis=1)
    return 1 / np.where(sigma > 0, sigma, np.where(lengths > 0, lengths, 1.0))


class Solution:
    """Covariances here are a priori."""

    def __init__(self, model: Model, adjusted: Adjusted) -> None:
        self.model, self.adjusted, self.estimate = model, adjusted, adjusted.state
        system, n = adjusted.system, len(model.names)
        self.residual = model.y - model.x @ self.estimate
        self._check_exact_rows(system)
        gain = system.gain
        # Rounding must not give an uncertainty to a parameter that the constraints fix.
        self.gain = gain * (np.abs(gain) * np.linalg.norm(model.x, axis=0) > 1e-12)
        carried = self.gain[:, 0].T @ model.first_stage
        self.parts = {"observations": model.y_covariance.project(self.gain)}
        if model.x_covariance is not None:
            self.parts["design"] = model.x_covariance.mapped(adjusted.slope).project(self.gain)
        self.type_a, self.type_b = sum(self.parts.values()), carried @ carried.T
        self.tested, weighted = system, adjusted.weighted[..., None]
        """The system weighted by all errors, those of the first stage too. The global test rests on it."""
        if model.first_stage.any():
            self.parts["first_stage"] = self.type_b
            shared = Covariance(np.zeros_like(model.y_covariance.own), model.first_stage[:, None])
            self.tested = LinearSystem(system.design, system.covariance + shared)
            weighted = self.tested.solve(adjusted.misclosure[..., None])[1]
        self.test = GlobalTest(self.tested.chi_square(weighted), self.tested.dof)
        self.residual_variance = diagonals(self.tested.residual_covariance(self.gain))[:n, 0]

    def _check_exact_rows(self, system: LinearSystem) -> None:
        model = self.model
        shifts = [self.adjusted.misclosure[:, 0], *model.first_stage.T]
        misfit = np.max([np.abs(system.contradiction(shift[:, None]))[:, 0] for shift in shifts], axis=0)
        if (bad := misfit > 1e-6 + 64 * EPSILON * (np.abs(model.x) @ np.abs(self.estimate)).max()).any():
            count = len(model.y) - len(model.names)
            rows = np.concatenate([model.names, labels(f"constraint {i}" for i in range(1, count + 1))])
            raise ValueError(
                f"The exact rows {listing(rows[bad])} cannot all hold: they depend on each other, and "
                "disagree "
                "or would bind the first stage. Leave one out, or give the observations an uncertainty."
            )


def groups_of(fit: xr.Dataset) -> Groups:
    model = Model.of(fit, "variance_components")
    adjusted, n = model.solution.adjusted, len(model.names)
    names = labels(fit["group"].values) if "group" in fit else np.full(n, "observations", dtype=object)

    def part(name: str) -> Times:
        chosen = np.pad(names == name, (0, len(model.y) - n))[:, None]
        return lambda columns: model.y_covariance.flat_times(columns * chosen)

    parts = {name: part(name) for name in dict.fromkeys(names)}
    if model.x_covariance is not None:
        parts["design"] = model.x_covariance.mapped(adjusted.slope).flat_times
    known = [lambda columns: model.first_stage @ (model.first_stage.T @ columns)]
    return Groups(
        adjusted.x, model.solution.test.dof, adjusted.misclosure[:, 0], np.ones(len(model.y)), parts, known
    )
