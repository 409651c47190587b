"""The covariance of n points with d coordinates each, in whichever form is cheapest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array, correlation_of, diagonals, floats, symmetrised
from ..core.errors import listing

MAX_JOINT_COORDINATES = 6000

# Covariances printed to six digits, as in most files, are indefinite by about this much.
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Covariance:
    """The sum blockdiag(own) + shared·sharedᵀ + joint.

    `own` (n, d, d) is independent between points, `shared` (n, d, k) is a factor and `joint` (n·d, n·d)
    is dense, ordered point by point.
    """

    own: Array
    shared: Array | None = None
    joint: Array | None = None

    @classmethod
    def zero(cls, n: int, d: int) -> Covariance:
        return cls(np.zeros((n, d, d)))

    @classmethod
    def from_joint(cls, joint: Array, d: int) -> Covariance:
        """Keep the dense matrix only if it correlates points."""
        blocks = _diagonal_blocks(joint, d)
        if np.count_nonzero(joint) == np.count_nonzero(blocks):
            return cls(blocks)
        return cls(np.zeros_like(blocks), joint=joint)

    @property
    def correlated(self) -> bool:
        """Whether errors are correlated between points."""
        return self.shared is not None or self.joint is not None

    @property
    def exact(self) -> bool:
        return not self.blocks().any()

    def blocks(self) -> Array:
        """Each point's whole covariance, (n, d, d)."""
        total = self.own
        if self.shared is not None:
            total = total + self.shared @ self.shared.mT
        if self.joint is not None:
            total = total + _diagonal_blocks(self.joint, self.own.shape[1])
        return total

    def dense(self) -> Array:
        n, d, _ = self.own.shape
        check_joint_size(n * d)
        total = np.zeros((n * d, n * d)) if self.joint is None else self.joint.copy()
        total.reshape(n, d, n, d)[np.arange(n), :, np.arange(n), :] += self.own
        if self.shared is not None:
            factor = self.shared.reshape(n * d, -1)
            total += factor @ factor.T
        return total

    def times(self, columns: Array) -> Array:
        """The product with (n, d, m) columns."""
        product = self.own @ columns
        flat = columns.reshape(-1, columns.shape[-1])
        if self.shared is not None:
            product += self.shared @ (self.shared.reshape(len(flat), -1).T @ flat)
        if self.joint is not None:
            product += (self.joint @ flat).reshape(columns.shape)
        return product

    def flat_times(self, columns: Array) -> Array:
        """The product with (n·d, m) columns."""
        return self.times(columns.reshape(*self.own.shape[:2], -1)).reshape(columns.shape)

    def project(self, gain: Array) -> Array:
        """The covariance of m linear functions of the coordinates, whose gradients are (n, d, m)."""
        return symmetrised(np.tensordot(gain, self.times(gain), axes=([0, 1], [0, 1])))

    def select(self, points: Array) -> Covariance:
        d = self.own.shape[1]
        rows = (points[:, None] * d + np.arange(d)).ravel()
        return Covariance(
            self.own[points],
            None if self.shared is None else self.shared[points],
            None if self.joint is None else self.joint[np.ix_(rows, rows)],
        )

    def mapped(self, jacobian: Array) -> Covariance:
        """Carry each point through its own (n, e, d) Jacobian, or all through one (e, d)."""
        n, d, _ = self.own.shape
        joint = self.joint
        if joint is not None:
            for _ in range(2):
                joint = (jacobian @ joint.reshape(n, d, -1)).reshape(-1, joint.shape[1]).T
            joint = symmetrised(joint)
        shared = None if self.shared is None else jacobian @ self.shared
        return Covariance(symmetrised(jacobian @ self.own @ jacobian.mT), shared, joint)

    def scaled(self, variance_factor: float) -> Covariance:
        return Covariance(
            self.own * variance_factor,
            None if self.shared is None else self.shared * np.sqrt(variance_factor),
            None if self.joint is None else self.joint * variance_factor,
        )

    def __add__(self, other: Covariance) -> Covariance:
        factors = [part.shared for part in (self, other) if part.shared is not None]
        joints = [part.joint for part in (self, other) if part.joint is not None]
        return Covariance(
            self.own + other.own,
            np.concatenate(factors, axis=-1) if factors else None,
            np.sum(joints, axis=0) if joints else None,
        )


def _diagonal_blocks(joint: Array, d: int) -> Array:
    n = len(joint) // d
    return joint.reshape(n, d, n, d)[np.arange(n), :, np.arange(n), :]


def check_joint_size(coordinates: int) -> None:
    if coordinates > MAX_JOINT_COORDINATES:
        raise ValueError(
            f"A dense joint covariance of {coordinates} coordinates is past the limit of "
            f"{MAX_JOINT_COORDINATES}. Use fewer points, per-point covariances or 'shared_error'."
        )


def from_sigma(sigma: Any, names: Sequence[str] | Array, d: int) -> Covariance:
    """Independent coordinates: one sigma, (d,) by axis, (n, 1) by point or (n, d)."""
    n = len(names)
    values = floats("sigma", sigma)
    if values.shape == (n,) and n == d > 1:
        raise ValueError(
            f"sigma is ambiguous: its {n} values could belong to the {n} axes or to the {n} points. "
            f"Give it the shape (1, {d}) for axes or ({n}, 1) for points."
        )
    if values.shape not in ((), (d,), (1, d), (n, 1), (n, d)):
        raise ValueError(
            f"sigma has shape {values.shape}. For {n} points with {d} axes it must be one number, "
            f"({d},) by axis, ({n}, 1) by point or ({n}, {d})."
        )
    values = np.broadcast_to(values, (n, d))
    for bad, fault in ((values < 0, "negative"), (np.isinf(values), "infinite")):
        if bad.any():
            raise ValueError(
                f"sigma is {fault} at point {listing(np.asarray(names)[bad.any(axis=1)])}. "
                "Give a standard uncertainty, or 0 for an exact coordinate."
            )
    own = np.zeros((n, d, d))
    own[:, np.arange(d), np.arange(d)] = values**2
    return Covariance(own)


def from_matrix(covariance: Any, n: int, d: int) -> Covariance:
    """One (d, d) block for all points, (n, d, d) blocks or the (n·d, n·d) joint matrix."""
    if np.shape(covariance) == (n * d, n * d):
        check_joint_size(n * d)
    values = floats("covariance", covariance)
    if values.shape in ((d, d), (n, d, d)):
        return Covariance(np.broadcast_to(values, (n, d, d)).copy())
    if values.shape == (n * d, n * d):
        return Covariance.from_joint(values, d)
    raise ValueError(
        f"covariance has shape {values.shape}. For {n} points with {d} axes it must be ({d}, {d}), "
        f"({n}, {d}, {d}) or ({n * d}, {n * d})."
    )


def faults(matrices: Array) -> tuple[Any, str]:
    """Which of a stack of matrices are not covariances, and why; judged on the correlations."""
    if (bad := ~np.isfinite(matrices).all(axis=(-2, -1))).any():
        return bad, "holds NaN or infinity"
    variance = diagonals(matrices)
    if np.count_nonzero(matrices) == np.count_nonzero(variance):
        return (variance < -1e-14 * variance.max(axis=-1, keepdims=True)).any(axis=-1), (
            "is not positive semi-definite: it has a negative variance"
        )
    # The floor keeps rounding noise in the row of an exact coordinate from being magnified.
    floor = 1e-9 * np.abs(matrices).max(axis=(-2, -1), keepdims=True) * np.eye(matrices.shape[-1])
    correlation, _ = correlation_of(matrices + floor)
    if (bad := (np.abs(correlation - correlation.mT) > _TOLERANCE).any(axis=(-2, -1))).any():
        return bad, "is not symmetric"
    bad = np.zeros(matrices.shape[:-2], dtype=bool)
    try:
        np.linalg.cholesky(correlation + _TOLERANCE * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        bad = np.linalg.eigvalsh(correlation)[..., 0] < -_TOLERANCE
    return bad | (np.diagonal(matrices + floor, axis1=-2, axis2=-1) < 0).any(axis=-1), (
        "is not positive semi-definite"
    )


def check_matrix(name: str, matrix: Array) -> None:
    bad, fault = faults(matrix)
    if bad:
        raise ValueError(f"{name} {fault}. Check its signs, its order and that both triangles are filled.")


def check_blocks(blocks: Array, names: Array) -> None:
    bad, fault = faults(blocks)
    if bad.any():
        raise ValueError(
            f"The covariance (or sigma) of point {listing(names[bad])} {fault}. "
            "Correct it, or leave the point out."
        )


def from_parts(blocks: Array, shared: Array | None, joint: Array | None, names: Array) -> Covariance:
    """Check and combine a dataset's three covariance variables."""
    n, d, _ = blocks.shape
    check_blocks(blocks, names)
    size = diagonals(blocks).max(axis=1)[:, None, None]
    if joint is not None:
        if shared is not None:
            raise ValueError("A point set may have 'joint_covariance' or 'shared_error', not both.")
        check_joint_size(n * d)
        check_matrix("The joint covariance", joint)
        if (bad := (np.abs(_diagonal_blocks(joint, d) - blocks) > _TOLERANCE * size).any(axis=(1, 2))).any():
            raise ValueError(
                f"'position_covariance' and 'joint_covariance' disagree at point {listing(names[bad])}. "
                "State the uncertainty again with lsmc.attach_covariance."
            )
        return Covariance.from_joint(symmetrised(joint), d)
    if shared is None or not shared.any():
        return Covariance(symmetrised(blocks))
    if not np.isfinite(shared).all():
        raise ValueError("'shared_error' holds NaN or infinity. Correct it, or drop the variable.")
    own = symmetrised(blocks - shared @ shared.mT)
    own[(np.abs(own) <= 1e-13 * size).all(axis=(1, 2))] = 0.0
    if not faults(own + 1e-13 * size * np.eye(d))[0].any():
        return Covariance(own, shared)
    # The factor only has to give the blocks between points, so the whole can be sound when `own` is not.
    joint = Covariance(own, shared).dense()
    check_matrix("The covariance that 'position_covariance' and 'shared_error' make together", joint)
    return Covariance.from_joint(joint, d)
