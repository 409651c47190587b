"""Distributions with a size for each point. A table holds their arguments, with one row for each label."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, labels
from ..core.errors import listing
from ..random.distributions import Frozen, arguments_of, is_frozen

_UNSTATED_ARGUMENTS = {"loc": 0.0, "scale": 1.0}


def point_labels(subject: str, points: Any) -> tuple[str, ...]:
    """One label or several, as texts."""
    if isinstance(points, xr.DataArray):
        points = points.values.ravel()
    if isinstance(points, str | bytes) or not isinstance(points, Iterable):
        points = [points]
    names = pd.Index(labels(points), dtype=object)
    if not len(names):
        raise ValueError(f"No point is named for {subject}. Name some, or leave the influence out.")
    if not names.is_unique:
        raise ValueError(f"The point {listing(names[names.duplicated()])} is named twice for {subject}.")
    return tuple(names)


def _arrays_of(frozen: Frozen) -> list[Any]:
    return [value for value in arguments_of(frozen).values() if np.ndim(value)]


def is_by_point(distribution: Any) -> bool:
    """Whether it is a mapping, or a distribution whose arrays all run along labelled points."""
    if isinstance(distribution, Mapping):
        return True
    arrays = _arrays_of(distribution) if is_frozen(distribution) else []
    is_labelled = [
        isinstance(array, xr.DataArray) and array.dims == ("point",) and "point" in array.coords
        for array in arrays
    ]
    return bool(arrays) and all(is_labelled)


def table_of(subject: str, frozen: Frozen, convert: Callable[[Frozen], Frozen] | None = None) -> pd.DataFrame:
    """Of a distribution with labelled arguments, which `convert` may bring to another unit."""
    first, *others = (point_labels(subject, array["point"]) for array in _arrays_of(frozen))
    if any(names != first for names in others):
        raise ValueError(f"The arguments of {subject} must have the same points, in the same order.")
    arguments = arguments_of(frozen if convert is None else convert(frozen))
    columns = {name: np.asarray(value, dtype=float) for name, value in arguments.items()}
    return pd.DataFrame(columns, pd.Index(first, dtype=object))


def table_of_each(subject: str, points: Sequence[Any], distributions: Sequence[Frozen]) -> pd.DataFrame:
    """Of one distribution for each point."""
    names = point_labels(subject, points)
    families = dict.fromkeys(frozen.dist.name for frozen in distributions)
    if len(families) > 1:
        raise ValueError(
            f"The distributions of {subject} must be of one family, but are {listing(families)}. State one "
            "influence for each."
        )
    rows = [_UNSTATED_ARGUMENTS | arguments_of(frozen) for frozen in distributions]
    table = pd.DataFrame(rows, pd.Index(names, dtype=object)).astype(float)
    # A discrete distribution has no scale.
    return table if hasattr(distributions[0].dist, "pdf") else table.drop(columns="scale")


def rows_at(subject: str, table: pd.DataFrame, points: Array) -> pd.DataFrame:
    rows = table.index.get_indexer(pd.Index(points, dtype=object))
    if (rows < 0).any():
        missing = listing(dict.fromkeys(points[rows < 0]))
        raise ValueError(f"There is no size of {subject} for the point {missing}. State one.")
    return table.iloc[rows]


def labelled(family: Any, table: pd.DataFrame) -> Frozen:
    """The distribution of this scipy family, with the table's columns as its arguments."""
    coords = {"point": labels(table.index)}
    return family(**{name: xr.DataArray(table[name].to_numpy(), coords, "point") for name in table})
