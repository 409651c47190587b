"""Stacking the members' results along the batch dimensions, on plain arrays.

Members may differ in their variables, labels and sizes. What one lacks is NaN, and its record says so.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.contents import Contents, Plain
from ..core.errors import listing
from .attributes import varying


@dataclass(frozen=True)
class _Dimension:
    """One that the members have. `rows` gives each of its places in each member, or −1; None if all agree."""

    size: int
    rows: list[Array | None]
    index: Plain | None = None


def stacked(members: Sequence[Contents], sizes: Mapping[str, int], orders: Mapping[str, Array]) -> Contents:
    """`orders` has labels in the order that a dimension should keep if the members differ along it."""
    member_sizes = [member.sizes() for member in members]
    dims = dict.fromkeys(dim for own in member_sizes for dim in own)
    clashing = [dim for dim in sizes if dim in dims or any(dim in member.variables for member in members)]
    if clashing:
        raise ValueError(f"The result has its own {listing(clashing)}. Rename that dimension of the batch.")
    dimensions = {dim: _dimension(dim, members, member_sizes, orders.get(dim)) for dim in dims}
    coords = {dim: own.index for dim, own in dimensions.items() if own.index is not None}
    for name in dict.fromkeys(name for member in members for name in member.coords if name not in coords):
        coords[name] = _coordinate([member.coords.get(name) for member in members], dimensions, sizes)
    data_vars = {}
    for name in dict.fromkeys(name for member in members for name in member.data_vars):
        data_vars[name] = _variable([member.data_vars.get(name) for member in members], dimensions, sizes)
    return Contents(
        data_vars, coords, common_attributes([member.attrs for member in members if member.attrs])
    )


def common_attributes(of_members: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
    """Each attribute that any has: its value if all agree, and else a text that says that they do not."""
    common: dict[Any, Any] = {}
    for name in dict.fromkeys(name for attrs in of_members for name in attrs):
        first, *others = (attrs.get(name) for attrs in of_members)
        common[name] = first if all(_is_same(first, other) for other in others) else varying(name)
    return common


def _is_same(first: Any, other: Any) -> bool:
    return first is other or bool(first == other if isinstance(first, str) else np.array_equal(first, other))


def _dimension(
    dim: str, members: Sequence[Contents], member_sizes: list[dict[str, int]], order: Array | None
) -> _Dimension:
    indexes = [
        member.coords.get(dim) if dim in own else None
        for member, own in zip(members, member_sizes, strict=True)
    ]
    labelled = [index for index in indexes if index is not None]
    if not labelled:
        size = max(own.get(dim, 0) for own in member_sizes)
        places = np.arange(size)
        lengths = [own.get(dim, size) for own in member_sizes]
        return _Dimension(
            size, [None if length == size else np.where(places < length, places, -1) for length in lengths]
        )
    first = labelled[0]
    if all(np.array_equal(index.values, first.values) for index in labelled):
        return _Dimension(len(first.values), [None] * len(members), first)
    union = _union([index.values for index in labelled], order)
    rows = [None if index is None else _rows_in(index.values, union, dim) for index in indexes]
    return _Dimension(len(union), rows, Plain((dim,), union, first.attrs))


def _union(all_labels: list[Array], order: Array | None) -> Array:
    """Numbers and dates rise. Text keeps the given order if that has it all, or else that of appearing."""
    union = pd.unique(np.concatenate(all_labels))
    if union.dtype.kind not in "OUT":
        return np.sort(union)
    if order is not None and set(union) <= set(order) and len(set(order)) == len(order):
        return np.asarray(order, dtype=object)[pd.Index(order).isin(union)]
    return union


def _rows_in(own: Array, union: Array, dim: str) -> Array:
    index = pd.Index(own)
    if not index.is_unique:
        raise ValueError(
            f"The members' results repeat labels along {dim!r}. Call the verb on each by itself."
        )
    return index.get_indexer(union)


def _blank_of(dtype: np.dtype[Any]) -> tuple[Any, np.dtype[Any]]:
    """What stands for a missing value, and the type that can hold it."""
    if dtype.kind in "OUT":
        return "", np.dtype(object)
    if dtype.kind in "mM":
        return dtype.type("NaT"), dtype
    if dtype.kind == "b":
        return False, dtype
    return np.nan, np.result_type(dtype, np.float32)


def _placed(variable: Plain, member: int, dims: tuple[str, ...], dimensions: Mapping[str, _Dimension]) -> Any:
    """A member's values along the stack's dimensions and labels. Dask arrays stay lazy."""
    values = variable.values
    for axis, dim in enumerate(variable.dims):
        rows = dimensions[dim].rows[member]
        if rows is None:
            continue
        if (rows < 0).any():
            # The row −1 is then this blank one.
            blank, dtype = _blank_of(values.dtype)
            slab = np.full((*values.shape[:axis], 1, *values.shape[axis + 1 :]), blank, dtype)
            values = np.concatenate([values.astype(dtype), slab], axis=axis)
        values = np.take(values, rows, axis=axis)
    if variable.dims == dims:
        return values
    ordered = values.transpose([variable.dims.index(dim) for dim in dims if dim in variable.dims])
    expanded = ordered[tuple(slice(None) if dim in variable.dims else None for dim in dims)]
    return np.broadcast_to(expanded, [dimensions[dim].size for dim in dims])


def _variable(
    variables: list[Plain | None], dimensions: Mapping[str, _Dimension], sizes: Mapping[str, int]
) -> Plain:
    present = [variable for variable in variables if variable is not None]
    widest_first = sorted(present, key=lambda variable: -len(variable.dims))
    dims = tuple(dict.fromkeys(dim for variable in widest_first for dim in variable.dims))
    shape = tuple(dimensions[dim].size for dim in dims)
    blank, dtype = _blank_of(present[0].values.dtype)
    missing = np.broadcast_to(np.array(blank, dtype), shape)
    layers = []
    for member, variable in enumerate(variables):
        layers.append(missing if variable is None else _placed(variable, member, dims, dimensions))
    values = np.stack(layers).reshape((*sizes.values(), *shape))
    return Plain((*sizes, *dims), values, common_attributes([variable.attrs for variable in present]))


def _coordinate(
    coords: list[Plain | None], dimensions: Mapping[str, _Dimension], sizes: Mapping[str, int]
) -> Plain:
    """Along the batch dimensions only if the members differ in it."""
    whole = _variable(coords, dimensions, sizes)
    if not isinstance(whole.values, np.ndarray):
        return whole
    layers = whole.values.reshape(len(coords), *whole.values.shape[len(sizes) :])
    present = layers[[coord is not None for coord in coords]]
    is_same = (present == present[0]) | (pd.isna(present) & pd.isna(present[0]))
    if not is_same.all():
        return whole
    first = next(member for member, coord in enumerate(coords) if coord is not None)
    own = coords[first]
    assert own is not None
    dims = whole.dims[len(sizes) :]
    return Plain(dims, _placed(own, first, dims, dimensions), whole.attrs)
