"""Array types and small matrix functions used at every layer."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)


def labels(names: Iterable[Any]) -> Array:
    """Text labels as an object array, which every Zarr version stores alike."""
    return np.array([name if type(name) is str else _text(name) for name in names], dtype=object)


def _text(name: Any) -> str:
    if isinstance(name, bytes):
        return name.decode()
    return str(int(name)) if isinstance(name, float) and name.is_integer() else str(name)


def floats(name: str, values: Any) -> Array:
    """A float64 copy of the user's numbers."""
    try:
        given = np.asarray(values)
        if given.dtype.kind in "cmM":
            raise TypeError("they are complex" if given.dtype.kind == "c" else "they are dates or durations")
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
    values, vectors = np.linalg.eigh(correlation)
    values = np.where(values > 16 * EPSILON * values[..., -1:], values, 0.0)
    return deviations(covariance)[..., :, None] * ((vectors * np.sqrt(values)[..., None, :]) @ vectors.mT)


def whitening(covariance: Array, tolerance: float = 1e-12) -> tuple[Array, Array]:
    """A generalised inverse of `square_root`, and the rank."""
    correlation, scale = correlation_of(covariance)
    values, vectors = np.linalg.eigh(correlation)
    kept = values > tolerance
    weights = kept / np.sqrt(np.where(kept, values, 1.0))
    return (vectors * weights[..., None, :]) @ vectors.mT / scale[..., None, :], kept.sum(axis=-1)


def principal_axes(covariance: Array) -> tuple[Array, Array]:
    """Standard semi-axes, longest first, and their unit vectors as rows, largest component positive."""
    values, vectors = np.linalg.eigh(covariance)
    rows = vectors.mT[..., ::-1, :]
    largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=-1)[..., None], axis=-1)
    return np.sqrt(np.maximum(values[..., ::-1], 0.0)), rows * np.sign(largest)
