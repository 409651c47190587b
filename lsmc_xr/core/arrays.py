"""Array types and small matrix functions used at every layer."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)

# Relative to the largest, an eigenvalue below this is rounding error.
_NEGLIGIBLE_EIGENVALUE = 16 * EPSILON


def labels(names: Iterable[object]) -> Array:
    """Text labels as an object array, which every Zarr version stores alike."""
    return np.array([name if type(name) is str else _text(name) for name in names], dtype=object)


def _text(name: object) -> str:
    if isinstance(name, bytes):
        return name.decode()
    if isinstance(name, float) and name.is_integer():
        return str(int(name))
    return str(name)


def floats(name: str, values: object) -> Array:
    """A float64 copy of the user's numbers."""
    try:
        given = np.asarray(values)
        if given.dtype.kind == "c":
            raise TypeError("they are complex")
        if given.dtype.kind in "mM":
            raise TypeError("they are dates or durations")
        return np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in a regular array: {error}") from None


def diagonals(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def deviations(covariance: Array) -> Array:
    """Standard deviations. Rounding can leave an exact quantity a variance just below zero."""
    return np.sqrt(np.maximum(diagonals(covariance), 0.0))


def symmetrised(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def correlation_of(covariance: Array) -> tuple[Array, Array]:
    """Split into the correlation matrix and its scales; an exact quantity has scale 1 and a zero row."""
    scale = deviations(covariance)
    scale = np.where(scale > 0, scale, 1.0)
    return covariance / scale[..., :, None] / scale[..., None, :], scale


def square_root(covariance: Array) -> Array:
    """L with L·Lᵀ = covariance, singular or not.

    It is the symmetric root of the correlation matrix, scaled. So independent quantities stay unmixed,
    which keeps the shape of their distribution, and the order of the quantities does not matter.
    """
    correlation, _ = correlation_of(covariance)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    largest = eigenvalues[..., -1:]
    eigenvalues = np.where(eigenvalues > _NEGLIGIBLE_EIGENVALUE * largest, eigenvalues, 0.0)
    # The symmetric root of V·Λ·Vᵀ is V·√Λ·Vᵀ.
    root = (eigenvectors * np.sqrt(eigenvalues)[..., None, :]) @ eigenvectors.mT
    return deviations(covariance)[..., :, None] * root


def whitening(covariance: Array, tolerance: float = 1e-12) -> tuple[Array, Array]:
    """A generalised inverse of `square_root`, and the rank."""
    correlation, scale = correlation_of(covariance)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    kept = eigenvalues > tolerance
    # V·Λ^(-1/2)·Vᵀ, over the directions that have a variance.
    roots = np.sqrt(np.where(kept, eigenvalues, 1.0))
    weights = np.where(kept, 1 / roots, 0.0)
    inverse_root = (eigenvectors * weights[..., None, :]) @ eigenvectors.mT
    return inverse_root / scale[..., None, :], kept.sum(axis=-1)


def principal_axes(covariance: Array) -> tuple[Array, Array]:
    """Standard semi-axes, longest first, and their unit vectors as rows, largest component positive."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    semi_axes = np.sqrt(np.maximum(eigenvalues[..., ::-1], 0.0))
    directions = eigenvectors.mT[..., ::-1, :]
    place_of_largest = np.abs(directions).argmax(axis=-1)
    largest = np.take_along_axis(directions, place_of_largest[..., None], axis=-1)
    return semi_axes, directions * np.sign(largest)
