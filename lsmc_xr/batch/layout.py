"""Undoing what joining and masking do to the variables and labels of a result that holds together."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array
from ..core.records import Record

_TYPES = {"i": np.int64, "u": np.uint64, "b": np.bool_}


def is_blank(variable: xr.Variable) -> xr.Variable:
    """Where it holds what padding gives. A flag cannot be told from that."""
    if variable.dtype.kind == "b":
        return ~variable
    if variable.dtype.kind in "OUT":
        return variable.isnull() | (variable == "")
    return variable.isnull()


def as_laid_out(ds: xr.Dataset, record: Record, was_stacked: bool) -> xr.Dataset:
    """With the record's variables, labels and types, as far as the user has not selected from them.

    `was_stacked` says that it has been a member of a stack, whose order of labels is not the user's choice.
    """
    ds = _without_foreign_variables(ds, record)
    selection = {}
    for dim in ds.dims:
        rows = _own_rows(ds, str(dim), record, was_stacked)
        if rows is not None:
            selection[dim] = rows
    if selection:
        ds = ds.isel(selection)
    restored = {}
    for name, variable in ds.variables.items():
        if name in record.variables:
            dims, letter = record.variables[str(name)]
            own = _of_type(_not_broadcast(variable, set(record.sizes) - set(dims)), letter)
            if own is not variable:
                restored[name] = own
    if was_stacked:
        restored |= _own_coordinates(ds, record)
    if not restored:
        return ds
    coords = {name: restored.pop(name) for name in list(restored) if name in ds.coords}
    return ds.assign(restored).assign_coords(coords)


def _without_foreign_variables(ds: xr.Dataset, record: Record) -> xr.Dataset:
    """Less the variables that only other members have, and the dimensions that only those ran along."""
    others = [name for name in ds.variables if name not in record.variables and name not in ds.indexes]
    foreign = [name for name in others if is_blank(ds.variables[name]).all()]
    kept = [variable for name, variable in ds.data_vars.variables.items() if name not in foreign]
    used_dims = {dim for variable in kept for dim in variable.dims}
    foreign += [dim for dim in ds.indexes if dim not in record.variables and dim not in used_dims]
    return ds.drop_vars(foreign) if foreign else ds


def _own_coordinates(ds: xr.Dataset, record: Record) -> dict[Hashable, xr.Variable]:
    """Those such as `parameter_units`, of which xarray may have kept another member's."""
    own: dict[Hashable, xr.Variable] = {}
    for name, recorded in record.labels.items():
        (dim,) = record.variables[name][0]
        if name == dim or name not in ds.coords or dim not in ds.indexes or dim not in record.labels:
            continue
        by_label = dict(zip(record.labels[dim], recorded, strict=True))
        present = ds.variables[name]
        values = [by_label.get(label) for label in ds.variables[dim].values.tolist()]
        if None not in values and values != present.values.tolist():
            own[name] = xr.Variable(dim, np.array(values, dtype=object), present.attrs)
    return own


def _own_rows(ds: xr.Dataset, dim: str, record: Record, was_stacked: bool) -> Array | slice | None:
    """The rows that are the member's own, in its own order; None to leave the dimension as it is."""
    if dim not in record.sizes:
        return None
    if dim in record.labels and dim in ds.indexes:
        return _rows_of_labels(ds, dim, record, was_stacked)
    if ds.sizes[dim] <= record.sizes[dim]:
        return None
    is_padding = _is_padding(ds, dim, record)
    if dim in ds.indexes:
        return np.flatnonzero(~is_padding)
    return slice(record.sizes[dim]) if is_padding[record.sizes[dim] :].all() else None


def _rows_of_labels(ds: xr.Dataset, dim: str, record: Record, was_stacked: bool) -> Array | None:
    present = ds.variables[dim].values.tolist()
    recorded = record.labels[dim]
    if present == recorded or not ds.indexes[dim].is_unique:
        return None
    places = pd.Index(recorded, dtype=object).get_indexer_for(pd.Index(present, dtype=object))
    is_foreign = places < 0
    if is_foreign.any() and not _is_padding(ds, dim, record)[is_foreign].all():
        return None  # The user has given it new labels.
    rows = np.flatnonzero(~is_foreign)
    is_complete = len(rows) == len(recorded)
    if is_complete and (was_stacked or is_foreign.any()):
        return rows[np.argsort(places[rows])]
    return rows if is_foreign.any() else None


def _is_padding(ds: xr.Dataset, dim: Hashable, record: Record) -> Array:
    """Which rows are blank in all the member's variables that run along a dimension."""
    is_padding = np.ones(ds.sizes[dim], dtype=bool)
    for name, variable in ds.data_vars.variables.items():
        own_dims, _ = record.variables.get(str(name), ((), ""))
        if dim in own_dims and dim in variable.dims:
            other_dims = [other for other in variable.dims if other != dim]
            is_padding &= is_blank(variable).all(other_dims).values
    return is_padding


def _not_broadcast(variable: xr.Variable, other_dims: set[str]) -> xr.Variable:
    """Without those of the other dimensions that it was only repeated along."""
    for dim in other_dims.intersection(map(str, variable.dims)):
        first = variable.isel({dim: 0})
        if first.broadcast_equals(variable):
            variable = first
    return variable


def _of_type(variable: xr.Variable, letter: str) -> xr.Variable:
    """Integers and flags as such again, after NaN beside them has made them floats or objects."""
    own_letters = "b" if letter == "b" else "iu"
    if letter not in _TYPES or variable.dtype.kind in own_letters:
        return variable
    variable = variable.compute()
    if variable.isnull().any():
        return variable
    typed = variable.astype(_TYPES[letter])
    return typed if (typed == variable).all() else variable
