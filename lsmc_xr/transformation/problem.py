"""A transformation problem on plain arrays: matched points, stochastic model, and its solution."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from ..adjustment.gauss_helmert import Adjusted, NotConvergedError, adjust, combined
from ..adjustment.linear import LinearSystem, UndeterminedError
from ..adjustment.statistics import GlobalTest
from ..core.arrays import EPSILON, Array
from ..core.errors import listing
from ..core.kinds import require
from ..core.selection import realigned
from ..core.settings import digest
from ..pointsets.covariance import Covariance
from ..pointsets.point_set import PointSet, digest_of_points
from .models import Frames, Model, model_named

FRAMES = ("source", "target")


@dataclass(frozen=True)
class Settings:
    """A fit's attributes. `errors` and `weights` name the frames that have each."""

    model: str
    degree: int
    method: str
    errors: str
    weights: str
    convention: str
    variance: str

    @classmethod
    def of(cls, fit: xr.Dataset) -> Settings:
        return cls(**{name: fit.attrs[name] for name in cls.__dataclass_fields__})


@dataclass(frozen=True)
class Problem:
    """The common points, in the same order in both frames."""

    source: PointSet
    target: PointSet
    settings: Settings

    @classmethod
    def of(cls, fit: xr.Dataset, verb: str) -> Problem:
        """The problem that a fit solved."""
        require(fit, verb, "transformation")
        fit = realigned(fit)
        if input_digest(fit) != fit.attrs["lsmc_digest"]:
            raise ValueError(
                f"{verb} needs the fit with the inputs it was made from, but points or axes were selected or "
                "changed afterwards. Select on the point sets, and fit again."
            )
        source, target = PointSet.stored(fit, "source_", "source_axis"), PointSet.stored(fit, "target_")
        return cls(source, target, Settings.of(fit))

    @cached_property
    def model(self) -> Model:
        return model_named(self.settings.model, len(self.source.axes), self.settings.degree)

    @cached_property
    def frames(self) -> Frames:
        units = self.target.units
        ratio = "1" if units == self.source.units else f"{units}/{self.source.units}"
        sign = 1.0 if self.settings.convention == "position_vector" else -1.0
        return Frames(_centre(self.source), _centre(self.target), units, ratio, sign)

    @cached_property
    def x(self) -> Array:
        return self.source.position - self.frames.source_centre

    @cached_property
    def y(self) -> Array:
        return self.target.position - self.frames.target_centre

    def frame(self, name: str) -> PointSet:
        return self.source if name == "source" else self.target

    @property
    def stated(self) -> bool:
        """Whether any frame that has errors says how large they are."""
        return any(self.settings.errors in (name, "both") and self.frame(name).covariance for name in FRAMES)

    def _unit(self) -> Covariance:
        n, d = self.x.shape
        return Covariance(np.tile(np.eye(d), (n, 1, 1)))

    def uncertain(self, name: str) -> PointSet:
        """A frame with the errors the fit gives it: if none are stated, 1 in the weighted frame."""
        points = self.frame(name)
        if self.stated and self.settings.errors in (name, "both"):
            return points
        frame = {key: value for key, value in points.frame.items() if key != "instrument"}
        unit = not self.stated and name == self.settings.weights
        return replace(points, covariance=self._unit() if unit else None, frame=frame)

    def _pair(
        self, source: Covariance | None, target: Covariance | None
    ) -> tuple[Covariance | None, Covariance]:
        return (None if source is None or source.exact else source), target or Covariance.zero(*self.x.shape)

    @cached_property
    def errors(self) -> tuple[Covariance | None, Covariance]:
        """The covariances of source (None if exact) and target."""
        return self._pair(*(self.uncertain(name).covariance for name in FRAMES))

    @cached_property
    def weights(self) -> tuple[Covariance | None, Covariance]:
        """The covariances that the estimator weighs by."""
        unweighted = self.settings.method == "unweighted"
        given = (self._unit() if unweighted else self.uncertain(name).covariance for name in FRAMES)
        return self._pair(
            *(
                c if self.settings.weights in (name, "both") else None
                for name, c in zip(FRAMES, given, strict=True)
            )
        )

    @property
    def optimal(self) -> bool:
        """Whether the weights are the inverse of the true covariance."""
        if not self.stated:
            return True
        ignored = [name for name in FRAMES if self.settings.weights not in (name, "both")]
        return self.settings.method != "unweighted" and all(
            self.uncertain(name).stated.exact for name in ignored
        )

    def adjusted(self, x: Array, y: Array) -> Adjusted:
        """The plain solver: the least-squares solution for these centred coordinates."""
        with np.errstate(all="ignore"):
            return adjust(self.model, self.model.start(x, y), x, y, *self.weights)

    @cached_property
    def solution(self) -> Solution:
        name = self.settings.model
        try:
            return Solution(self, self.adjusted(self.x, self.y))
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
        rest = np.delete(np.arange(len(self.x)), rows)
        return Problem(self.source.select(rest), self.target.select(rest), self.settings)

    def identity(self, fit: xr.Dataset) -> str:
        return digest(fit.attrs["lsmc_digest"], self.source.names, asdict(self.settings))


def _centre(points: PointSet) -> Array:
    """The mean, summed in sorted order so that the order of the points does not change a bit of it."""
    return np.sort(points.position, axis=0).mean(axis=0)


def input_digest(fit: xr.Dataset) -> str:
    return digest(digest_of_points(fit, "source_", "source_axis"), digest_of_points(fit, "target_"))


class Solution:
    """A solved problem and its first-order propagation. Covariances here are a priori."""

    def __init__(self, problem: Problem, adjusted: Adjusted) -> None:
        self.problem, self.adjusted, self.coefficients = problem, adjusted, adjusted.state
        self.residual = problem.y - problem.model.mapped(self.coefficients, problem.x)[0]
        self.tested, self.weighted = adjusted.system, adjusted.weighted
        """The system weighted by the true covariance, and its λ. All tests rest on it."""
        if not problem.optimal:
            true = combined(problem.errors[0], adjusted.slope, problem.errors[1])
            self.tested = LinearSystem(adjusted.system.design, true)
            self.weighted = self.tested.solve(adjusted.misclosure[..., None])[1][..., 0]
        for system in (adjusted.system, self.tested):
            self._check_exact_points(system)
        self.test = GlobalTest(self.tested.chi_square(self.weighted[..., None]), self.tested.dof)
        self.gain = adjusted.system.gain
        self.covariance = self.tested.covariance.project(self.gain)

    def _check_exact_points(self, system: LinearSystem) -> None:
        misfit = np.abs(system.contradiction(self.adjusted.misclosure)).max(axis=1)
        size = (
            np.abs(self.problem.target.position).max()
            + np.abs(self.adjusted.slope).max() * np.abs(self.problem.source.position).max()
        )
        if (bad := misfit > 64 * EPSILON * size + 1e-4 * system.sigma).any():
            raise ValueError(
                f"The points {listing(self.problem.source.names[bad])} are exact wherever the fit takes its "
                "weights "
                f"from, yet no {self.problem.settings.model} transformation joins them exactly (they miss "
                f"by up to {misfit.max():.3g} {self.problem.frames.units}). Give them an uncertainty."
            )

    @property
    def variance_scale(self) -> float:
        """What the fit multiplies the stated variances by."""
        return self.test.variance_factor if self.problem.settings.variance == "aposteriori" else 1.0

    def frame_gain(self, name: str) -> Array:
        """∂step/∂coordinates of one frame, (n, d, p)."""
        return self.gain if name == "target" else -self.adjusted.slope.mT @ self.gain

    @cached_property
    def jacobian(self) -> Array:
        """∂parameters/∂step, by central differences that move the points by 10⁻⁵ of their extent."""
        model, problem = self.problem.model, self.problem
        reach = np.abs(self.adjusted.system.design).max(axis=(0, 1))
        steps = 1e-5 * (np.abs(problem.y).max() or 1.0) / reach
        above, below = (
            model.parameters(
                self.coefficients, model.offset(self.coefficients, np.diag(sign * steps)), problem.frames
            )
            for sign in (1, -1)
        )
        return (above - below) / (2 * steps)

    def estimate(self) -> Array:
        model, frames = self.problem.model, self.problem.frames
        rest = model.parameters(self.coefficients, np.zeros((*model.shape, 1)), frames)[:, 0]
        return model.constants(self.coefficients, frames) + rest

    def contributions(self, name: str) -> Array:
        """Each point's part, through one frame, of each parameter's variance: (n, parameters)."""
        gain = self.frame_gain(name) @ self.jacobian.T
        return (gain * self.problem.uncertain(name).stated.times(gain)).sum(axis=1)
