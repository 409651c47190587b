"""Rotations in two and three dimensions. Trials run along the last axis."""

import numpy as np

from ..core.arrays import Array

GENERATORS = {
    2: np.array([[[0.0, -1.0], [1.0, 0.0]]]),
    3: np.cross(np.eye(3)[:, None], np.eye(3)).mT,
}
"""E with (I + Σ ωᵢEᵢ) a small right-handed rotation by ω."""


def nearest_rotation(matrix: Array, proper: bool = True) -> Array:
    """The orthogonal matrix R with the largest tr(Rᵀ·matrix) and the determinant +1, or else −1."""
    left, _, right = np.linalg.svd(matrix)
    if (np.linalg.det(left @ right) > 0) != proper:
        left[:, -1] *= -1
    return left @ right


def turn_of(matrix: Array, angles: Array) -> Array:
    """(R − I)·matrix, (d, d, trials), for the rotations R with the Cayley vectors angles/2.

    The difference is formed directly, so small rotations keep all their digits.
    """
    d, generators = len(matrix), GENERATORS[len(matrix)]
    half = angles / 2
    weighted = half * (2 / (1 + np.einsum("it,it->t", half, half)))
    terms = np.concatenate([weighted, (weighted[:, None] * half).reshape(-1, half.shape[1])])
    products = np.concatenate([generators, (generators[:, None] @ generators).reshape(-1, d, d)]) @ matrix
    return (products.reshape(-1, d * d).T @ terms).reshape(d, d, -1)


def _quaternion_products() -> Array:
    """P (4, 4, 9) with 4·q·qᵀ = I + P·vec(R) for the quaternion q = (w, x, y, z) of R."""
    products, unit = np.zeros((4, 4, 3, 3)), np.eye(3)
    products[0, 0] = unit
    products[0, 1:] = products[1:, 0] = GENERATORS[3]
    pairs = np.einsum("ia,jb->ijab", unit, unit)
    products[1:, 1:] = pairs + pairs.mT - np.einsum("ij,ab->ijab", unit, unit)
    return products.reshape(4, 4, 9)


_PRODUCTS = _quaternion_products()


def _angle(sine: Array, cosine: Array) -> Array:
    """arctan2, at half the cost where no quadrant has to be chosen."""
    return np.arctan(sine / cosine) if cosine.min() > 0 else np.arctan2(sine, cosine)


def rotation_vectors(nominal: Array, matrices: Array) -> Array:
    """Angles (1, trials) or rotation vectors (3, trials), continuous about the nominal rotation.

    The nominal one turns by at most π; a trial's may pass π instead of jumping to the other side.
    """
    if len(nominal) == 2:
        (cos, sin), (x, y) = nominal[:, 0], matrices[:, 0]
        return (np.arctan2(sin + 0.0, cos) + _angle(cos * y - sin * x, cos * x + sin * y))[None]
    outer = np.eye(4) + _PRODUCTS @ nominal.ravel()
    near = outer[np.diag(outer).argmax()]
    near = near if near[0] >= 0 else -near
    quaternion = (near @ _PRODUCTS.swapaxes(0, 1)) @ matrices.reshape(9, -1) + near[:, None]
    length = np.sqrt(np.einsum("it,it->t", quaternion[1:], quaternion[1:]))
    return quaternion[1:] * (2 * _angle(length, quaternion[0]) / np.where(length > 0, length, 1.0))


def about_axis(axis: int, angle: float) -> Array:
    generator = GENERATORS[3][axis]
    return np.eye(3) + np.sin(angle) * generator + (1 - np.cos(angle)) * generator @ generator


def euler_angles(matrix: Array) -> Array:
    """(x, y, z) with matrix = Rx(x)·Ry(y)·Rz(z).

    z is read after x has been undone, so the three reproduce the matrix to rounding even in gimbal lock.
    """
    x = np.arctan2(-matrix[1, 2], matrix[2, 2])
    rest = about_axis(0, -x) @ matrix
    return np.array([x, np.arctan2(rest[0, 2], rest[2, 2]), np.arctan2(rest[1, 0], rest[1, 1])])
