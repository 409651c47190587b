"""A fit's errors as labelled columns, which are the same in every call of `transform`.

The error of the coefficients is δ = E·c + F·z. The c are the labelled errors that the common points brought
along, and the z are the fit's own, one for each free parameter. F is a symmetric root, which unlike
eigenvectors is a continuous function of the covariance. So z means the same on any machine.
"""

from functools import cached_property

import numpy as np

from ..core.arrays import Array, square_root
from ..core.settings import digest
from ..pointsets.components import Factor, component_labels, coordinate_columns, origin_label
from ..pointsets.covariance import Covariance
from .mapping import FittedMapping
from .problem import FRAMES, Frame

# An eigenvalue below this share of the largest variance is rounding.
_NEGLIGIBLE_VARIANCE = 1e-15


def polar_factor(matrix: Array) -> Array:
    """The Π of matrix = (matrix·matrixᵀ)^½·Π, over the directions that are more than rounding."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = values**2 > _NEGLIGIBLE_VARIANCE * values.max(initial=0) ** 2
    return left[:, kept] @ right[kept]


def unlabelled_part(covariance: Covariance) -> Covariance:
    return covariance if covariance.components is None else Covariance(covariance.independent)


class ErrorBasis:
    """Inside, coefficients are scaled by their reach, so all are lengths and their variances compare."""

    def __init__(self, mapping: FittedMapping) -> None:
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
            values, labels = self._problem.uncertain(frame).stated.labelled_factor()
            if labels:
                factors.append(Factor(np.tensordot(self._gain(frame), values, axes=([0, 1], [0, 1])), labels))
        return factors

    @cached_property
    def _directions(self) -> Array:
        """Orthonormal directions in which the model lets its coefficients move, (coefficients, p)."""
        left, _, right = np.linalg.svd(self._tangent / np.linalg.norm(self._tangent, axis=0), False)
        return left @ right

    @cached_property
    def _own_covariance(self) -> Array:
        """Of F·z along those directions."""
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
        covariance = unlabelled_part(self._problem.uncertain(frame).stated)
        return square_root(covariance.dense() if covariance.correlated else covariance.independent)

    def _correlation_with_own(self, frame: Frame) -> Array:
        """W, the covariance (n, d, p) of a frame's u with z."""
        to_own = self._directions @ self._power(self._own_covariance, -0.5)
        gain = self._gain(frame) @ to_own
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
        # With W = B·S·Vᵀ, the root of I − W·Wᵀ is I − B·(1 − √(1 − S²))·Bᵀ.
        left, values, right = np.linalg.svd(np.vstack(parts), full_matrices=False)
        values = np.minimum(values, 1.0)
        explained = (left[wanted] * values) @ right
        shrinkage = (left[wanted] * (1 - np.sqrt(1 - values**2))) @ left.T
        rest = np.eye(*shrinkage.shape) - shrinkage
        origin = origin_label("residuals", self._origin)
        labels = component_labels(origin, digest(self.basis, sorted(columns)), columns)
        return Factor(np.hstack([explained, rest]), self._own.labels + labels)
