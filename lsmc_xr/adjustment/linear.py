"""One linear least-squares step, for any covariance: per point, shared, dense, regular or singular."""

from functools import cached_property

import numpy as np

from ..core.arrays import Array, correlation_of, deviations, diagonals, symmetrised
from ..pointsets.covariance import MAX_JOINT_COORDINATES, Covariance

_NEARLY_EXACT = 1e-10


class UndeterminedError(ValueError):
    """The observations do not determine the parameters."""


class LinearSystem:
    """Solves  M·λ + A·step = misclosure,  Aᵀ·λ = −gradient  for the design A (n, d, p) and covariance M.

    With no gradient that is least squares, and λ are the weighted residuals. Groups of d observations with
    a regular covariance of their own are eliminated one by one, and shared errors become parameters with
    a unit prior, so the cost is linear in n. The remaining rows (exact, nearly exact or densely correlated)
    keep their λ as unknowns, which needs no inverse of M.
    """

    def __init__(self, design: Array, covariance: Covariance) -> None:
        n, d, p = design.shape
        self.design, self.covariance = design, covariance
        variances = diagonals(covariance.blocks())
        self.sigma = float(np.sqrt(np.median(variances[variances > 0]))) if (variances > 0).any() else 1.0
        self._kept = self._stiff(covariance)
        if len(self._kept) * d > MAX_JOINT_COORDINATES:
            raise ValueError(
                f"{len(self._kept) * d} coordinates are exact or jointly correlated, past the limit of "
                f"{MAX_JOINT_COORDINATES}. Give them uncertainties of their own."
            )
        own = covariance.own.copy()
        own[self._kept] = np.eye(d) * self.sigma**2
        whiten = np.linalg.inv(np.linalg.cholesky(own))
        self._back = _preconditioner((whiten @ design).reshape(n * d, p))
        self._columns = design @ self._back
        if covariance.shared is not None:
            self._columns = np.concatenate([self._columns, covariance.shared], axis=-1)
        self._weight = whiten.mT @ whiten
        self._weight[self._kept] = 0.0
        self._weighted = self._weight @ self._columns
        self._inverse, self._redundant = self._invert()
        self.dof = n * d - p - self._redundant.shape[1]

    def _stiff(self, covariance: Covariance) -> Array:
        if covariance.joint is not None:
            return np.arange(len(covariance.own))
        tiny = diagonals(covariance.own).min(axis=1) <= _NEARLY_EXACT * self.sigma**2
        return np.flatnonzero(tiny | (np.linalg.det(correlation_of(covariance.own)[0]) < 1e-10))

    def _invert(self) -> tuple[Array, Array]:
        """The inverse of the bordered normal matrix, and the exact conditions that repeat others."""
        p, size = self.design.shape[2], self._columns.shape[2]
        normal = np.tensordot(self._columns, self._weighted, axes=([0, 1], [0, 1]))
        normal[np.arange(p, size), np.arange(p, size)] += 1.0
        if not len(self._kept):
            return symmetrised(np.linalg.inv(normal)), np.empty((0, 0))
        border = self._columns[self._kept].reshape(len(self._kept) * self.design.shape[1], size) / self.sigma
        corner = (
            Covariance(self.covariance.own[self._kept], joint=self.covariance.joint).dense() / self.sigma**2
        )
        # An exact axis of an uncertain point is judged against the point's others, and gets a trace of their
        # variance. Otherwise its weight would leap with every small turn of the other frame.
        reference = np.minimum(np.diag(corner).reshape(len(self._kept), -1).max(axis=1), 1.0).repeat(
            self.design.shape[1]
        )
        redundant = _redundant_conditions(corner, np.sqrt(np.maximum(reference, np.diag(corner))), border)
        corner[np.diag_indices_from(corner)] += _NEARLY_EXACT * reference
        bordered = np.block([[normal, -border.T], [-border, -corner - redundant @ redundant.T]])
        return symmetrised(np.linalg.inv(bordered)), redundant

    def solve(self, misclosure: Array, gradient: Array | None = None) -> tuple[Array, Array]:
        """The step (p, m) and λ (n, d, m), for m misclosures (n, d, m) and gradients (p, m)."""
        n, d, m = misclosure.shape
        p, size = self.design.shape[2], self._columns.shape[2]
        right = self._weighted.reshape(n * d, size).T @ misclosure.reshape(n * d, m)
        if gradient is not None:
            right[:p] += self._back.T @ gradient
        unknowns = self._inverse @ np.vstack([right, misclosure[self._kept].reshape(-1, m) / -self.sigma])
        weighted = self._weight @ misclosure - (
            self._weighted.reshape(n * d, size) @ unknowns[:size]
        ).reshape(n, d, m)
        weighted[self._kept] = unknowns[size:].reshape(-1, d, m) / self.sigma
        return self._back @ unknowns[:p], weighted

    @cached_property
    def cofactor(self) -> Array:
        """The parameters' covariance, if M is the true one."""
        p = self.design.shape[2]
        return symmetrised(self._back @ self._inverse[:p, :p] @ self._back.T)

    @cached_property
    def gain(self) -> Array:
        """∂step/∂misclosure, as (n, d, p)."""
        return self.solve(np.zeros(self.design.shape), -np.eye(self.design.shape[2]))[1]

    # A redundancy below this is rounding: nothing checks the observation.
    unchecked = 1e-11

    def redundancy(self) -> Array:
        return 1 - diagonals(self.design @ self.gain.mT)

    def observation_sigma(self) -> Array:
        """(n, d), with a typical value for an exact observation."""
        sigma = deviations(self.covariance.blocks())
        return np.where(sigma > 0, sigma, self.sigma)

    def weighted_residual_covariance(self) -> Array:
        """The diagonal blocks (n, d, d) of the covariance of λ."""
        d, size = self._columns.shape[1:]
        blocks = self._weight - self._weighted @ self._inverse[:size, :size] @ self._weighted.mT
        corner = self._inverse[size:, size:] + self._redundant @ self._redundant.T
        blocks[self._kept] = np.einsum("iaib->iab", corner.reshape((len(self._kept), d) * 2)) / -(
            self.sigma**2
        )
        return blocks

    def residual_covariance(self, gain: Array) -> Array:
        """Its blocks (n, d, d), for an estimator with this gain, which need not be the system's own."""
        design, cross = self.design, self.covariance.times(gain) @ self.design.mT
        return (
            self.covariance.blocks() - cross - cross.mT + design @ self.covariance.project(gain) @ design.mT
        )

    def chi_square(self, weighted: Array) -> float:
        return max(self.covariance.project(weighted).item(), 0.0)

    def contradiction(self, misclosure: Array) -> Array:
        """The part of a misclosure (n, d) among exact observations that no parameters can remove."""
        part = np.zeros_like(misclosure)
        exact = misclosure[self._kept].ravel()
        part[self._kept] = (self._redundant @ (self._redundant.T @ exact)).reshape(-1, misclosure.shape[1])
        return part


def _preconditioner(design: Array) -> Array:
    """T such that design·T has orthonormal columns, which keeps bad geometry out of the normal matrix."""
    norms = np.linalg.norm(design, axis=0)
    if len(design) < design.shape[1] or not (np.isfinite(norms) & (norms > 0)).all():
        raise UndeterminedError
    triangle = np.linalg.qr(design / norms, mode="r")
    if (np.linalg.svd(triangle, compute_uv=False) < 1e-11).any():
        raise UndeterminedError
    return np.linalg.inv(triangle) / norms[:, None]


def _redundant_conditions(covariance: Array, scale: Array, design: Array) -> Array:
    """Orthonormal combinations of the observations that have neither variance nor parameters."""
    scale = np.where(scale > 0, scale, 1.0)
    correlation = covariance / np.outer(scale, scale)
    try:
        np.linalg.cholesky(correlation - _NEARLY_EXACT * np.eye(len(scale)))
        return np.empty((len(scale), 0))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
    exact = np.linalg.qr(vectors[:, values < _NEARLY_EXACT] / scale[:, None])[0]
    norms = np.linalg.norm(design, axis=0)
    left, sizes, _ = np.linalg.svd(
        exact.T @ (design / np.where(norms > 1e-9 * norms.max(initial=0), norms, np.inf))
    )
    return exact @ left[:, np.count_nonzero(sizes > 1e-4) :]
