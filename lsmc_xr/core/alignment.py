"""Matching the user's pandas and xarray objects by their labels."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from .arrays import Array, labels
from .errors import listing
from .notes import Note, warn

# Below this many, Python's own sets and dictionaries are done before pandas has made an index.
_FEW_KEYS = 500


def keys_along(values: object, axis: int = 0) -> Array | None:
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


def repeated(keys: Array) -> Array:
    """Each key that has occurred before, as often as it does so."""
    if len(keys) < _FEW_KEYS and len(set(keys)) == len(keys):
        return np.empty(0, dtype=object)
    index = pd.Index(keys, dtype=object)
    return index[index.duplicated()].to_numpy()


def places_in(keys: Array, wanted: Array) -> Array:
    """Where each wanted key is among distinct `keys`; -1 for one that is not."""
    if len(keys) + len(wanted) < _FEW_KEYS:
        places = {key: place for place, key in enumerate(keys)}
        return np.array([places.get(key, -1) for key in wanted], dtype=np.intp)
    return pd.Index(keys, dtype=object).get_indexer(pd.Index(wanted, dtype=object))


def aligned(name: str, values: Array, given: object, *wanted: Array | None) -> Array:
    """The `values` of `given`, in the order of the keys `wanted` along each axis.

    Keys that differ are an error, unless those on one side are mere row numbers. Then the order counts.
    """
    for axis, wanted_keys in enumerate(wanted):
        given_keys = keys_along(given, axis)
        if given_keys is None or wanted_keys is None or list(given_keys) == list(wanted_keys):
            continue
        duplicates = repeated(given_keys)
        if not len(duplicates) and sorted(given_keys) == sorted(wanted_keys):
            values = values.take(places_in(given_keys, wanted_keys), axis)
        elif not (is_numbering(given_keys) or is_numbering(wanted_keys)):
            unmatched = sorted(set(given_keys) ^ set(wanted_keys))
            at_fault = unmatched if unmatched else duplicates
            raise ValueError(
                f"{name} is matched by label and needs each one once, but differs in {listing(at_fault)}."
            )
    return values


def overruled_labels(
    option: str, stated: Iterable[object] | None, carried: Iterable[object] | None
) -> list[Note]:
    """Warn if an option gives the data's own labels to other rows or columns than they have them on."""
    if stated is None or carried is None:
        return []
    new = labels(stated)
    old = labels(carried)
    if len(new) != len(old) or is_numbering(old) or set(new) != set(old) or (new == old).all():
        return []
    note = warn(
        "labels_overruled",
        f"The data are labelled {listing(old)}, but are taken in that order as {listing(new)}, as {option}= "
        "states.",
        remedy=f"If their own labels are right, leave {option}= out.",
    )
    return [note]


def selected(name: str, array: xr.DataArray, wanted: Mapping[str, Array]) -> Array:
    """The values at the `wanted` keys of each dimension, broadcast over the dimensions that the array lacks.

    Unlike in `aligned`, it may have further keys, and numbers are labels like any other.
    """
    for dim, wanted_keys in wanted.items():
        if dim not in array.dims:
            array = array.expand_dims({dim: len(wanted_keys)})
        elif dim in array.indexes:
            given_keys = labels(array[dim].values)
            missing = sorted(set(wanted_keys) - set(given_keys))
            if missing:
                raise ValueError(f"{name} lacks the {dim} label {listing(missing)}.")
            if len(repeated(given_keys)):
                raise ValueError(f"{name} has the {dim} label {listing(repeated(given_keys))} twice.")
            array = array.isel({dim: places_in(given_keys, wanted_keys)})
    return array.transpose(*wanted).values
