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
    # Kabsch's method: U·Vᵀ of the singular value decomposition, with the weakest direction flipped if needed.
    left, _, right = np.linalg.svd(matrix)
    is_proper = np.linalg.det(left @ right) > 0
    if is_proper != proper:
        left[:, -1] *= -1
    return left @ right


def turn_of(matrix: Array, angles: Array) -> Array:
    """(R − I)·matrix, (d, d, trials), for the rotations R with the Cayley vectors angles/2.

    The difference is formed directly, so small rotations keep all their digits.
    """
    d = len(matrix)
    generators = GENERATORS[d]
    # Cayley's formula: R − I = 2/(1 + |c|²)·(C + C²), with C = Σ cᵢEᵢ.
    cayley = angles / 2
    first_order = cayley * (2 / (1 + np.einsum("it,it->t", cayley, cayley)))
    second_order = (first_order[:, None] * cayley).reshape(-1, cayley.shape[1])
    factors = np.concatenate([first_order, second_order])
    # The matrices Eᵢ·matrix and EᵢEⱼ·matrix are the same in all trials, so one product serves them all.
    generator_pairs = (generators[:, None] @ generators).reshape(-1, d, d)
    products = np.concatenate([generators, generator_pairs]) @ matrix
    return (products.reshape(-1, d * d).T @ factors).reshape(d, d, -1)


def _quaternion_products() -> Array:
    """P (4, 4, 9) with 4·q·qᵀ = I + P·vec(R) for the quaternion q = (w, x, y, z) of R."""
    identity = np.eye(3)
    products = np.zeros((4, 4, 3, 3))
    # 4·w² = 1 + tr R
    products[0, 0] = identity
    # 4·w·qᵢ is the antisymmetric part of R.
    products[0, 1:] = GENERATORS[3]
    products[1:, 0] = GENERATORS[3]
    # 4·qᵢ·qⱼ = Rᵢⱼ + Rⱼᵢ + δᵢⱼ·(1 − tr R)
    entries = np.einsum("ia,jb->ijab", identity, identity)
    traces = np.einsum("ij,ab->ijab", identity, identity)
    products[1:, 1:] = entries + entries.mT - traces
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
        return _plane_angles(nominal, matrices)[None]
    # Each row of 4·q·qᵀ is a multiple of q, and that with the largest diagonal is the best (Shepperd).
    outer_product = np.eye(4) + _PRODUCTS @ nominal.ravel()
    reference = outer_product[np.diag(outer_product).argmax()]
    if reference[0] < 0:
        reference = -reference
    # A trial's 4·q·qᵀ times the nominal quaternion is the multiple of its q that lies on the same side.
    quaternion = (reference @ _PRODUCTS.swapaxes(0, 1)) @ matrices.reshape(9, -1) + reference[:, None]
    # q ∝ (cos(θ/2), sin(θ/2)·axis), and the rotation vector is θ·axis.
    vector_part = quaternion[1:]
    length = np.sqrt(np.einsum("it,it->t", vector_part, vector_part))
    angle = 2 * _angle(length, quaternion[0])
    return vector_part * (angle / np.where(length > 0, length, 1.0))


def _plane_angles(nominal: Array, matrices: Array) -> Array:
    """The nominal angle, plus that from the nominal matrix's first column to each trial's."""
    cosine = nominal[0, 0]
    sine = nominal[1, 0]
    x = matrices[0, 0]
    y = matrices[1, 0]
    # Adding 0 turns a sine of −0 into +0, so that half a turn is π and never −π.
    nominal_angle = np.arctan2(sine + 0.0, cosine)
    return nominal_angle + _angle(cosine * y - sine * x, cosine * x + sine * y)


def about_axis(axis: int, angle: float) -> Array:
    """The right-handed rotation about one coordinate axis, by Rodrigues' formula."""
    generator = GENERATORS[3][axis]
    return np.eye(3) + np.sin(angle) * generator + (1 - np.cos(angle)) * generator @ generator


def euler_angles(matrix: Array) -> Array:
    """(x, y, z) with matrix = Rx(x)·Ry(y)·Rz(z).

    z is read after x has been undone, so the three reproduce the matrix to rounding even in gimbal lock.
    """
    x = np.arctan2(-matrix[1, 2], matrix[2, 2])
    without_x = about_axis(0, -x) @ matrix
    y = np.arctan2(without_x[0, 2], without_x[2, 2])
    z = np.arctan2(without_x[1, 0], without_x[1, 1])
    return np.array([x, y, z])
