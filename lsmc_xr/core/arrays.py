"""Array types and small matrix functions used at every layer."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .cf import unpacked

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)

# Relative to the largest, an eigenvalue below this is rounding error.
_NEGLIGIBLE_EIGENVALUE = 16 * EPSILON

_PLAIN_NUMBERS = {float, int, np.float64}

LAZY_TEXT = np.dtype(object, metadata={"element_type": str})
"""For Dask arrays of text. xarray would compute those of plain objects, to see what it is to write."""


def labels(names: Iterable[object]) -> Array:
    """Text labels as an object array, which every Zarr version stores alike."""
    return np.array([name if type(name) is str else _text(name) for name in names], dtype=object)


def _text(name: object) -> str:
    if isinstance(name, bytes):
        return name.decode()
    if isinstance(name, float) and name.is_integer():
        return str(int(name))
    return str(name)


def is_quantity(value: object) -> bool:
    """Whether this is a pint quantity."""
    return hasattr(type(value), "m_as")


def is_lazy(values: object) -> bool:
    """Whether this is a Dask array, or an xarray object that holds one."""
    return getattr(values, "chunks", None) is not None and hasattr(values, "compute")


def unwrapped(values: Any) -> Any:
    """The decoded array inside an xarray object; anything else as it is."""
    if isinstance(values, xr.DataArray):
        values = values.variable
    return unpacked(values) if isinstance(values, xr.Variable) else values


def _is_numeric(dtype: object) -> bool:
    """Whether a column of pandas is a plain numpy array."""
    return isinstance(dtype, np.dtype) and dtype.kind != "O"


def unboxed(values: Any) -> Any:
    """An array or table of objects as nested lists; anything else as it is."""
    if isinstance(values, pd.DataFrame):
        is_numeric = all(map(_is_numeric, values.dtypes))
        return values if is_numeric else values.astype(object).to_numpy().tolist()
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return values if _is_numeric(values.dtype) else list(values)
    if isinstance(values, xr.DataArray | xr.Variable | np.ndarray) and values.dtype.kind == "O":
        return np.asanyarray(values).tolist()
    return values


def parts_of(values: object) -> Iterator[object]:
    """What nested lists and arrays of objects hold, leaving out rows of plain numbers."""
    items = unboxed(values)
    if not isinstance(items, list | tuple):
        yield items
    elif not set(map(type, items)) <= _PLAIN_NUMBERS:
        for item in items:
            is_plain_row = type(item) is list and set(map(type, item)) <= _PLAIN_NUMBERS
            if not is_plain_row:
                yield from parts_of(item)


def _bare(values: Any) -> Any:
    """With NaN for whatever marks a missing value. Of quantities, only pure numbers such as ppm pass."""
    values = unboxed(unwrapped(values))
    if isinstance(values, list | tuple):
        is_plain = set(map(type, values)) <= _PLAIN_NUMBERS
        return values if is_plain else [_bare(item) for item in values]
    if values is pd.NA:
        return np.nan
    if is_quantity(values):
        pure = values.to_root_units()
        if not pure.unitless:
            raise TypeError(f"they are in {values.units}, and no unit can be taken here. Give plain numbers.")
        values = pure.magnitude
    elif isinstance(values, np.ndarray) and (hasattr(values, "unit") or hasattr(values, "units")):
        raise TypeError("they have a unit that is not pint's. Give plain numbers, or a pint quantity.")
    if is_lazy(values):
        values = values.compute()
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(float), np.nan)
    return values


def floats(name: str, values: object) -> Array:
    """A float64 copy of numbers that need no unit, with NaN for those that are masked, NA or fill values.

    A quantity with a dimension is refused. `lsmc_xr.core.entry.numbers` converts one.
    """
    try:
        given = np.asarray(_bare(values))
        if given.dtype.kind == "c":
            raise TypeError("they are complex")
        if given.dtype.kind in "mM":
            raise TypeError("they are dates or durations")
        return np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in a regular array: {error}") from None


def median(values: Array) -> float:
    """Of a vector without NaN. It gives numpy's bits, in a tenth of its time where the vector is short."""
    middle = [(len(values) - 1) // 2, len(values) // 2]
    below, above = np.partition(values, middle)[middle]
    return float((below + above) / 2)


def diagonals(matrices: Array) -> Array:
    return np.asarray(matrices).diagonal(0, -2, -1)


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
