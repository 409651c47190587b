"""A transformation problem on plain arrays: matched points, stochastic model, and its solution."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np
import xarray as xr

from ..adjustment.gauss_helmert import Adjusted, NotConvergedError, adjust, combined
from ..adjustment.linear import LinearSystem, UndeterminedError
from ..adjustment.statistics import GlobalTest, Variance
from ..core.arrays import EPSILON, Array
from ..core.errors import listing
from ..core.kinds import require
from ..core.selection import realigned
from ..core.settings import digest
from ..pointsets.covariance import Covariance
from ..pointsets.point_set import PointSet, digest_of_points
from .models import Frames, ModelName, TransformationModel, model_named

Frame = Literal["source", "target"]
WhichFrames = Literal["source", "target", "both"]
Method = Literal["wtls", "wls", "unweighted"]
Convention = Literal["position_vector", "coordinate_frame"]

FRAMES: tuple[Frame, ...] = get_args(Frame)

# Exact points may miss by rounding, as a share of the coordinates' size, plus a share of the others' sigma.
_ROUNDING_MISFIT = 64 * EPSILON
_NEGLIGIBLE_MISFIT = 1e-4
# How far a step of the central differences moves the points, as a share of their extent.
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class TransformationSettings:
    """A fit's attributes. `errors` and `weights` name the frames that have each."""

    model: ModelName
    degree: int
    method: Method
    errors: WhichFrames
    weights: WhichFrames
    convention: Convention
    variance: Variance

    @classmethod
    def of(cls, fit: xr.Dataset) -> TransformationSettings:
        return cls(**{field.name: fit.attrs[field.name] for field in fields(cls)})

    def has_errors(self, frame: Frame) -> bool:
        return self.errors in (frame, "both")

    def weighs_by(self, frame: Frame) -> bool:
        return self.weights in (frame, "both")


class FrameCovariances(NamedTuple):
    """A covariance for each frame. An exact source has None, which spares the solvers its terms."""

    source: Covariance | None
    target: Covariance

    @property
    def exact(self) -> bool:
        return self.source is None and self.target.exact


@dataclass(frozen=True)
class Problem:
    """The common points, in the same order in both frames."""

    source: PointSet
    target: PointSet
    settings: TransformationSettings

    @classmethod
    def of(cls, fit: xr.Dataset, verb: str) -> Problem:
        """The problem that a fit solved."""
        require(fit, verb, "transformation")
        fit = realigned(fit)
        if input_digest(fit) != fit.attrs["lsmc_digest"]:
            raise ValueError(
                f"{verb} needs the fit with the inputs it was made from, but points or axes were selected or "
                "changed afterwards, as by .sortby. Select on the point sets, and fit again."
            )
        source = PointSet.stored(fit, "source_", "source_axis")
        target = PointSet.stored(fit, "target_")
        return cls(source, target, TransformationSettings.of(fit))

    @cached_property
    def model(self) -> TransformationModel:
        return model_named(self.settings.model, len(self.source.axes), self.settings.degree)

    @cached_property
    def frames(self) -> Frames:
        units = self.target.units
        ratio_units = "1" if units == self.source.units else f"{units}/{self.source.units}"
        sign = 1.0 if self.settings.convention == "position_vector" else -1.0
        return Frames(_centre(self.source), _centre(self.target), units, ratio_units, sign)

    @cached_property
    def x(self) -> Array:
        """The centred source coordinates, (n, d)."""
        return self.source.position - self.frames.source_centre

    @cached_property
    def y(self) -> Array:
        """The centred target coordinates, (n, d)."""
        return self.target.position - self.frames.target_centre

    def frame(self, name: Frame) -> PointSet:
        return self.source if name == "source" else self.target

    @property
    def stated(self) -> bool:
        """Whether any frame that has errors says how large they are."""
        with_errors = [self.frame(name) for name in FRAMES if self.settings.has_errors(name)]
        return any(points.covariance is not None for points in with_errors)

    def _unit_covariance(self) -> Covariance:
        count, dimension = self.x.shape
        return Covariance(np.tile(np.eye(dimension), (count, 1, 1)))

    def uncertain(self, name: Frame) -> PointSet:
        """A frame with the errors the fit gives it: if none are stated, 1 in the weighted frame."""
        points = self.frame(name)
        if self.stated and self.settings.has_errors(name):
            return points
        covariance = None
        if not self.stated and name == self.settings.weights:
            covariance = self._unit_covariance()
        without_instrument = {key: value for key, value in points.frame.items() if key != "instrument"}
        return replace(points, covariance=covariance, frame=without_instrument)

    def _paired(self, source: Covariance | None, target: Covariance | None) -> FrameCovariances:
        if source is not None and source.exact:
            source = None
        if target is None:
            target = Covariance.zero(*self.x.shape)
        return FrameCovariances(source, target)

    @cached_property
    def errors(self) -> FrameCovariances:
        """The covariances that the coordinates have."""
        return self._paired(self.uncertain("source").covariance, self.uncertain("target").covariance)

    @cached_property
    def weights(self) -> FrameCovariances:
        """The covariances that the estimator weighs by."""
        return self._paired(self._weight_of("source"), self._weight_of("target"))

    def _weight_of(self, name: Frame) -> Covariance | None:
        if not self.settings.weighs_by(name):
            return None
        if self.settings.method == "unweighted":
            return self._unit_covariance()
        return self.uncertain(name).covariance

    @property
    def optimal(self) -> bool:
        """Whether the weights are the inverse of the true covariance."""
        if not self.stated:
            return True
        if self.settings.method == "unweighted":
            return False
        ignored = [name for name in FRAMES if not self.settings.weighs_by(name)]
        return all(self.uncertain(name).stated.exact for name in ignored)

    def adjusted(self, x: Array, y: Array) -> Adjusted:
        """The plain solver: the least-squares solution for these centred coordinates."""
        with np.errstate(all="ignore"):
            return adjust(self.model, self.model.start(x, y), x, y, self.weights.source, self.weights.target)

    @cached_property
    def solution(self) -> TransformationSolution:
        name = self.settings.model
        try:
            return TransformationSolution(self, self.adjusted(self.x, self.y))
        except (UndeterminedError, np.linalg.LinAlgError):
            raise ValueError(
                f"The common points do not determine a {name} transformation: too many are collinear or "
                "coincident, or lie on one curve. Spread them out, or choose a simpler model."
            ) from None
        except NotConvergedError:
            raise ValueError(
                f"The {name} fit does not converge: the points are far from fitting this model. Check their "
                "labels, and look for a blunder with method='unweighted' and lsmc.snoop()."
            ) from None

    def without(self, rows: Array) -> Problem:
        kept = np.delete(np.arange(len(self.x)), rows)
        return Problem(self.source.select(kept), self.target.select(kept), self.settings)

    def with_variance(self, variance: Variance) -> Problem:
        return replace(self, settings=replace(self.settings, variance=variance))

    def input_digest(self) -> str:
        """That of the fit which solves it."""
        return digest(self.source.digest("source_", "source_axis"), self.target.digest("target_"))

    def identity(self, fit: xr.Dataset) -> str:
        return digest(fit.attrs["lsmc_digest"], self.source.names, asdict(self.settings))


def _centre(points: PointSet) -> Array:
    """The mean, summed in sorted order so that the order of the points does not change a bit of it."""
    return np.sort(points.position, axis=0).mean(axis=0)


def input_digest(fit: xr.Dataset) -> str:
    return digest(digest_of_points(fit, "source_", "source_axis"), digest_of_points(fit, "target_"))


class TransformationSolution:
    """A solved problem and its first-order propagation. Covariances here are a priori.

    Attributes
    ----------
    tested, weighted
        The system weighted by the true covariance, and its λ. All tests rest on it.
    gain
        ∂step/∂misclosure of the chosen estimator, (n, d, p).
    covariance
        Of the step in the model's free parameters, (p, p).
    """

    def __init__(self, problem: Problem, adjusted: Adjusted) -> None:
        self.problem = problem
        self.adjusted = adjusted
        self.coefficients = adjusted.state
        self.residual = problem.y - problem.model.mapped(self.coefficients, problem.x)[0]
        if problem.optimal:
            self.tested = adjusted.system
            self.weighted = adjusted.weighted
        else:
            # The misclosures of the Gauss–Helmert model have the covariance Σ_target + G·Σ_source·Gᵀ.
            true_covariance = combined(problem.errors.source, adjusted.slope, problem.errors.target)
            self.tested = LinearSystem(adjusted.system.design, true_covariance)
            _, weighted = self.tested.solve(adjusted.misclosure[..., None])
            self.weighted = weighted[..., 0]
        self._check_exact_points(adjusted.system)
        self._check_exact_points(self.tested)
        self.test = GlobalTest(self.tested.chi_square(self.weighted[..., None]), self.tested.dof)
        self.gain = adjusted.system.gain
        # The law of propagation, Kᵀ·Σ·K, holds whichever weights made the gain K.
        self.covariance = self.tested.covariance.project(self.gain)

    def _check_exact_points(self, system: LinearSystem) -> None:
        problem = self.problem
        misfit = np.abs(system.contradiction(self.adjusted.misclosure)).max(axis=1)
        source_size = np.abs(self.adjusted.slope).max() * np.abs(problem.source.position).max()
        size = np.abs(problem.target.position).max() + source_size
        misses = misfit > _ROUNDING_MISFIT * size + _NEGLIGIBLE_MISFIT * system.sigma
        if misses.any():
            raise ValueError(
                f"The points {listing(problem.source.names[misses])} are exact wherever the fit takes its "
                f"weights from, yet no {problem.settings.model} transformation joins them exactly (they miss "
                f"by up to {misfit.max():.3g} {problem.frames.units}). Give them an uncertainty."
            )

    @property
    def variance_scale(self) -> float:
        """What the fit multiplies the stated variances by."""
        return self.test.variance_factor if self.problem.settings.variance == "aposteriori" else 1.0

    def frame_gain(self, name: Frame) -> Array:
        """∂step/∂coordinates of one frame, (n, d, p)."""
        if name == "target":
            return self.gain
        # The misclosure is y − f(x), so a source error enters it through −∂f/∂x.
        return -self.adjusted.slope.mT @ self.gain

    @cached_property
    def jacobian(self) -> Array:
        """∂parameters/∂step, by central differences."""
        extent = np.abs(self.problem.y).max()
        if extent == 0:
            extent = 1.0
        move_per_step = np.abs(self.adjusted.system.design).max(axis=(0, 1))
        steps = _DIFFERENCE_STEP * extent / move_per_step
        above = self._parameters_after(np.diag(steps))
        below = self._parameters_after(np.diag(-steps))
        return (above - below) / (2 * steps)

    def _parameters_after(self, steps: Array) -> Array:
        model = self.problem.model
        offsets = model.offset(self.coefficients, steps)
        return model.parameters(self.coefficients, offsets, self.problem.frames)

    def estimate(self) -> Array:
        """The parameters that a user reads."""
        model = self.problem.model
        frames = self.problem.frames
        no_offsets = np.zeros((*model.shape, 1))
        varying_part = model.parameters(self.coefficients, no_offsets, frames)[:, 0]
        return model.constants(self.coefficients, frames) + varying_part

    def contributions(self, name: Frame) -> Array:
        """Each point's part, through one frame, of each parameter's variance: (n, parameters)."""
        gain = self.frame_gain(name) @ self.jacobian.T
        # The terms of gᵀ·Σ·g, summed within each point.
        return (gain * self.problem.uncertain(name).stated.times(gain)).sum(axis=1)
