"""Matching the user's pandas and xarray objects by their labels."""

from typing import Any

import pandas as pd
import xarray as xr

from .arrays import Array, labels
from .errors import listing


def keys_along(values: Any, axis: int = 0) -> Array | None:
    """The labels along an axis, row numbers included; None for a plain array."""
    index = None
    if isinstance(values, pd.DataFrame | pd.Series) and axis < values.ndim:
        index = values.axes[axis]
    elif isinstance(values, xr.DataArray) and axis < values.ndim:
        index = values.indexes.get(values.dims[axis])
    return None if index is None else labels(index)


def is_numbering(keys: Array | None) -> bool:
    """Whether these are no labels, or only the row numbers that pandas gives by itself."""
    return keys is None or list(keys) == list(labels(range(len(keys))))


def aligned(name: str, values: Array, given: Any, *wanted: Array | None) -> Array:
    """The `values` of `given`, in the order of the keys `wanted` along each axis.

    Keys that differ are an error, unless those on one side are mere row numbers. Then the order counts.
    """
    for axis, keys in enumerate(wanted):
        own = keys_along(given, axis)
        if own is None or keys is None or list(own) == list(keys):
            continue
        index = pd.Index(own, dtype=object)
        if index.is_unique and sorted(own) == sorted(keys):
            values = values.take(index.get_indexer(keys), axis)
        elif not (is_numbering(own) or is_numbering(keys)):
            odd = sorted(set(own) ^ set(keys)) or own[index.duplicated()]
            raise ValueError(
                f"{name} is matched by label and needs each one once, but differs in {listing(odd)}."
            )
    return values
