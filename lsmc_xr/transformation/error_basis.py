"""A fit's errors as labelled columns, which are the same in every call of `transform`.

The error of the coefficients is δ = E·c + F·z. The c are the labelled errors that the common points brought
along, and the z are the fit's own, one for each free parameter. F is a symmetric root, which unlike
eigenvectors is a continuous function of the covariance. So z means the same on any machine.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from ..core.alignment import places_in
from ..core.arrays import Array, square_root
from ..core.selection import realigned
from ..core.settings import digest
from ..pointsets.components import Factor, component_labels, coordinate_columns, origin_label, summed
from ..pointsets.fitted_points import FittedPoints, residual_columns, standard_errors
from ..pointsets.labelled_errors import separated, unlabelled_part
from ..pointsets.point_set import PointSet
from ..pointsets.traces import MOST_TRACED
from .mapping import FittedMapping
from .problem import FRAMES, Frame

# An eigenvalue below this share of the largest variance is rounding.
_NEGLIGIBLE_VARIANCE = 1e-15


def polar_factor(matrix: Array) -> Array:
    """The Π of matrix = (matrix·matrixᵀ)^½·Π, over the directions that are more than rounding."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = values**2 > _NEGLIGIBLE_VARIANCE * values.max(initial=0) ** 2
    return left[:, kept] @ right[kept]


class ErrorBasis:
    """Inside, coefficients are scaled by their reach, so all are lengths and their variances compare.

    Without `traced`, the traced errors of the frames count among the fit's own, which takes fewer columns.
    """

    def __init__(self, mapping: FittedMapping, *, traced: bool = True) -> None:
        self._mapping = mapping
        self._problem = mapping.problem
        self._reach = mapping.reach
        self._tangent = mapping.model.tangent(mapping.coefficients) * self._reach[:, None]
        self._first_order = self._scaled(mapping.first_order_covariance)
        self._negligible = _NEGLIGIBLE_VARIANCE * np.diag(self._first_order).max()
        frames = [self._problem.frame(name).digest() for name in FRAMES]
        settings = self._problem.settings
        # Any fit between the same two frames, also the other way round, has its errors from them.
        self._origin = origin_label("fit", sorted(frames))
        self.basis = digest(frames, settings.model, settings.degree, settings.method, settings.errors)
        self.frames: dict[Frame, PointSet] = {}
        """The common points, with the errors that the fit inherits as their labelled columns."""
        for name in FRAMES:
            points = self._problem.uncertain(name)
            points = points if traced else points.with_traces(None)
            if points.stated.traced is not None:
                self.basis = digest(self.basis, name, points.stated.traced.labels)
                points = replace(points, covariance=separated(points.stated))
            self.frames[name] = points

    def _scaled(self, covariance: Array) -> Array:
        return covariance * np.outer(self._reach, self._reach)

    def _power(self, covariance: Array, exponent: float) -> Array:
        """V·Λ^exponent·Vᵀ, over the directions that have a variance."""
        values, vectors = np.linalg.eigh(covariance)
        kept = values > self._negligible
        return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T

    def _gain(self, frame: Frame) -> Array:
        """∂δ/∂coordinates of one frame, (n, d, coefficients)."""
        solution = self._problem.solution
        return solution.frame_gain(frame) @ self._tangent.T * np.sqrt(solution.variance_scale)

    @cached_property
    def _inherited(self) -> list[Factor]:
        """E, for each frame that has labelled errors."""
        factors = []
        for frame in FRAMES:
            values, labels = self.frames[frame].stated.labelled_factor()
            if labels:
                factors.append(Factor(np.tensordot(self._gain(frame), values, axes=([0, 1], [0, 1])), labels))
        return factors if self._problem.related is None or not factors else [summed(factors)]

    @cached_property
    def _directions(self) -> Array:
        """Orthonormal directions in which the model lets its coefficients move, (coefficients, p)."""
        left, _, right = np.linalg.svd(self._tangent / np.linalg.norm(self._tangent, axis=0), False)
        return left @ right

    @cached_property
    def _own_covariance(self) -> Array:
        """Of F·z along those directions."""
        if all(unlabelled_part(points.stated).exact for points in self.frames.values()):
            return np.zeros((self._directions.shape[1],) * 2)
        own = self._first_order - sum(values @ values.T for values, _ in self._inherited)
        return self._directions.T @ own @ self._directions

    @cached_property
    def _own(self) -> Factor:
        values = self._directions @ self._power(self._own_covariance, 0.5)
        return Factor(values, component_labels(self._origin, self.basis, range(values.shape[1])))

    def coefficient_errors(self) -> list[Factor]:
        """The terms of δ, each (coefficients, k)."""
        factors = [*self._inherited, self._own]
        if self._mapping.is_simulated:
            factors = self._as_in_trials(factors)
        return [Factor(values / self._reach[:, None], labels) for values, labels in factors]

    def _as_in_trials(self, factors: list[Factor]) -> list[Factor]:
        """The same errors with the covariance of the trials, and columns for what first order lacks."""
        root = self._power(self._scaled(self._mapping.covariance), 0.5)
        whitened = polar_factor(np.hstack([values for values, _ in factors]))
        ends = np.cumsum([len(labels) for _, labels in factors])
        parts = np.split(root @ whitened, ends[:-1], axis=1)
        resized = [Factor(part, labels) for part, (_, labels) in zip(parts, factors, strict=True)]
        higher_order = root - root @ whitened @ whitened.T
        if (higher_order**2).sum() <= self._negligible:
            return resized
        columns = [f"higher order {index}" for index in range(len(root))]
        return [*resized, Factor(higher_order, component_labels(self._origin, self.basis, columns))]

    def root_of(self, frame: Frame) -> Array:
        """The L of a frame's unlabelled errors L·u: (n, d, d), or (n·d, n·d) if points are correlated."""
        covariance = unlabelled_part(self.frames[frame].stated)
        return square_root(covariance.dense() if covariance.correlated else covariance.independent)

    @cached_property
    def _to_own(self) -> Array:
        """From δ to z."""
        return self._directions @ self._power(self._own_covariance, -0.5)

    def _correlation_with_own(self, frame: Frame) -> Array:
        """W, the covariance (n, d, p) of a frame's u with z."""
        gain = self._gain(frame) @ self._to_own
        root = self.root_of(frame)
        if root.ndim == 3:
            return root.mT @ gain
        return (root.T @ gain.reshape(len(root), -1)).reshape(gain.shape)

    def uncertain_frames(self) -> list[Frame]:
        return [frame for frame in FRAMES if not self._problem.uncertain(frame).stated.exact]

    def standard_errors(self, frame: Frame, rows: Array, *, of_all_points: bool) -> Factor:
        """The u of these common points, (rows·d, k), as W·z + (I − W·Wᵀ)^½·v with v independent of z.

        With `of_all_points`, v spans all common points of both frames, and so is the same in every call.
        Otherwise it spans just these.
        """
        names = self._problem.source.names
        spanned = {frame: rows}
        wanted = slice(None)
        if of_all_points:
            others = np.delete(np.arange(len(names)), rows)
            spanned = {frame: np.concatenate([rows, others])}
            spanned |= {other: np.arange(len(names)) for other in self.uncertain_frames() if other != frame}
            wanted = slice(len(rows) * self._problem.model.dimension)
        columns = []
        parts = []
        for name, points in spanned.items():
            axes = self._problem.frame(name).axes
            columns += [f"{name} {column}" for column in coordinate_columns(names[points], axes)]
            parts.append(self._correlation_with_own(name)[points].reshape(len(points) * len(axes), -1))
        labels = component_labels(*self._residuals(columns), columns)
        return Factor(standard_errors(np.vstack(parts), wanted), self._own.labels + labels)

    def _residuals(self, columns: list[str]) -> tuple[str, str]:
        """The origin and the basis of v."""
        return origin_label("residuals", self._origin), digest(self.basis, sorted(columns))

    def fitted_points(self) -> FittedPoints | None:
        """The common points, if z stands for errors that are each one's own, and they are not too many."""
        frames: dict[str, PointSet] = {frame: self.frames[frame] for frame in self.uncertain_frames()}
        raw = [
            frame for frame, points in frames.items() if self._problem.stated and not points.stated.correlated
        ]
        if not raw or sum(points.position.size for points in frames.values()) > MOST_TRACED:
            return None
        parts = [self._correlation_with_own(frame) for frame in self.uncertain_frames()]
        correlation = np.vstack([part.reshape(-1, part.shape[-1]) for part in parts])
        return FittedPoints(
            frames, correlation, self._own.labels, self._residuals(residual_columns(frames)), raw
        )

    def parameter_errors(self) -> Factor:
        """The same errors in the parameters that a user reads, (parameters, k)."""
        values, labels = summed(self.coefficient_errors())
        lengths = np.linalg.norm(self._tangent, axis=0)
        steps = np.linalg.lstsq(self._tangent / lengths, values * self._reach[:, None])[0] / lengths[:, None]
        return Factor(self._problem.solution.jacobian @ steps, labels)


def parameter_traces(fit: xr.Dataset) -> tuple[Factor, FittedPoints | None]:
    """Of the parameters that a first-order fit still has. They are those of the points that it transforms."""
    mapping = FittedMapping(fit, "A fit as an input")
    problem = mapping.problem
    names = np.array(list(problem.model.units(problem.frames)), dtype=object)
    basis = ErrorBasis(mapping)
    values, labels = basis.parameter_errors()
    return Factor(values[places_in(names, realigned(fit)["parameter"].values)], labels), basis.fitted_points()
