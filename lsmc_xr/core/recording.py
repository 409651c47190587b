"""Giving a dataset its record, as every public verb does with what it returns."""

import math
from typing import Any

import numpy as np
import xarray as xr

from . import carriers
from .contents import Contents
from .kinds import Kind, kind_of
from .records import Record, record_of_data, record_of_parts, record_of_whole
from .runs import RUN
from .schema import TWIN, Schema

# A run's summaries are those of these variables as they were.
_GUARDED_IN_A_RUN = ("estimate", "position", "position_covariance", "standard_uncertainty", "trial_mean")


def undeclared_dims(ds: xr.Dataset, schema: Schema) -> list[str]:
    """The batch dimensions: those of the declared variables that none of them is declared along.

    A variable of the user's own that only has the name of a declared one does not count.
    """
    own: set[str] = set()
    found: dict[str, None] = {}
    for name, variable in ds.data_vars.variables.items():
        declared = schema.find(name)
        if declared is None:
            continue
        own.update(declared.all_dims)
        lacking = [dim for dim in declared.dims if dim not in variable.dims]
        if not any(dim in ds.dims or (dim.endswith(TWIN) and dim not in ds.coords) for dim in lacking):
            found |= dict.fromkeys(map(str, variable.dims))
    return [dim for dim in found if dim not in own]


def is_input_data(kind: Kind, attrs: dict[Any, Any]) -> bool:
    """Whether this is a plain point set or series."""
    return bool(kind.joins_along) and not kind.step and RUN not in attrs


def record_of(contents: Contents, kind: Kind) -> Record:
    """The record of one member."""
    if is_input_data(kind, contents.attrs):
        return record_of_data(contents.attrs, contents.data_vars["position"].attrs)
    if RUN in contents.attrs:
        return record_of_whole(contents, kind.name, {*kind.guarded, *_GUARDED_IN_A_RUN})
    if "point" in kind.joins_along:
        return record_of_parts(contents, kind.name)
    return record_of_whole(contents, kind.name, kind.guarded)


def carrier_of(contents: Contents, kind: Kind, record: Record, *, marks: bool = True) -> Contents:
    """The variables in which the record of one member travels. Without `marks`, input data take words too."""
    sizes = contents.sizes() if kind.joins_along and RUN not in contents.attrs else {}
    along = tuple(dim for dim in kind.joins_along[:1] if dim in sizes)
    shape = tuple(sizes[dim] for dim in along)
    if not is_input_data(kind, contents.attrs):
        words = carriers.words_of([record])[0]
        return carriers.word_carrier(np.broadcast_to(words, (*shape, len(words))), along)
    are_points = "point" in kind.joins_along
    if not marks:
        carrier = carriers.word_carrier(carriers.words_of([record])[0], ())
    elif are_points:
        carrier = carriers.mark_carrier(record, along, np.ones(shape, dtype=bool))
    else:
        carrier = _mark_of_series(contents, record, along, shape)
    return carriers.sentinel_carrier(along, shape) | carrier if are_points else carrier


def _mark_of_series(
    contents: Contents, record: Record, along: tuple[str, ...], shape: tuple[int, ...]
) -> Contents:
    """One station's runs along time, so that its logs can be joined, and has its gaps, for `dropna`."""
    dims, position, _ = contents.data_vars["position"]
    if not record.key or sorted(dims) != ["axis", "time"] or not isinstance(position, np.ndarray):
        return carriers.mark_carrier(record, along, np.ones(shape, dtype=bool))
    is_gap = np.isnan(position).all(axis=dims.index("axis"))
    return carriers.mark_carrier(record, ("time",), np.logical_not(is_gap))


def recorded(ds: xr.Dataset) -> xr.Dataset:
    """A dataset of a known kind with its record, in place of any that it had."""
    kind = kind_of(ds)
    if kind is None or not kind.is_recorded:
        return ds
    ds = carriers.without_bookkeeping(ds).copy(deep=False)
    contents = Contents.of(ds)
    batch = undeclared_dims(ds, kind.schema)
    if not is_input_data(kind, ds.attrs) and math.prod(ds.sizes[dim] for dim in batch) > 1:
        # Words would be copied for each member by any `where`, and these members all have one record.
        record = record_of_parts(contents, kind.name)
        along = tuple(dim for dim in kind.joins_along[:1] if dim in ds.dims)
        carrier = carriers.mark_carrier(record, along, np.ones([ds.sizes[dim] for dim in along], dtype=bool))
    else:
        record = record_of(contents, kind)
        carrier = carrier_of(contents, kind, record)
    ds.attrs |= carriers.owned_by(record.key, record.attrs)
    if any(str(name).startswith("lsmc_") for name in ds.encoding):
        ds.encoding = ds.encoding | {carriers.OWNER: record.key}
    if carrier.data_vars:
        ds.update(carrier.dataset())
    return ds
