"""Giving a dataset its record, as every public verb does with what it returns."""

import math
from dataclasses import replace
from typing import Any

import xarray as xr

from . import carriers, codes
from .contents import Contents
from .kinds import Kind, kind_of
from .notes import attributes_with_notes, notes_in
from .records import Record, record_of_data, record_of_parts, record_of_whole
from .runs import RUN
from .schema import TWIN, Schema

# A run's summaries are those of these variables as they were.
_GUARDED_IN_A_RUN = ("estimate", "position", "position_covariance", "standard_uncertainty", "trial_mean")
# How far a store of many members has come.
_OF_A_STORE = ("lsmc_stations", "lsmc_tiles", "lsmc_checksum")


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


def _record_of_many(contents: Contents, kind: Kind) -> Record:
    """Of many stations, or of a cube. What is said of single ones is in their `reason` already."""
    attrs = {name: value for name, value in contents.attrs.items() if name not in _OF_A_STORE}
    of_all = [note for note in notes_in(attrs) if not note.stations and note.code not in codes.OF_MEMBERS]
    return record_of_parts(replace(contents, attrs=attributes_with_notes(attrs, of_all)), kind.name)


def carrier_of(contents: Contents, kind: Kind, record: Record, *, marks: bool = True) -> Contents:
    """The variables in which a record travels. Without `marks`, a plain point set takes words too."""
    is_input = is_input_data(kind, contents.attrs)
    if is_input and "point" not in kind.joins_along:
        return carriers.as_remarks(record)
    if is_input:
        dims, position, _ = contents.data_vars["position"]
        sizes = dict(zip(dims, position.shape, strict=True))
        holder = carriers.as_mark(record, sizes) if marks else carriers.as_words(record)
        return carriers.as_sentinel(record, sizes) | holder
    texts = [variable for variable in contents.data_vars.values() if variable.values.dtype.kind in "OUT"]
    if kind.is_recorded and not texts:
        return carriers.as_words(record)
    joinable = () if RUN in contents.attrs else kind.joins_along
    sizes = {dim: size for dim, size in contents.sizes().items() if dim in joinable}
    if not sizes and not record.variables:
        holder = carriers.as_mark(record, sizes)  # Of a cube.
    elif not sizes and texts and all(variable.dims for variable in texts):
        # xarray's `where` and `mean` fail on text without a dimension, and this result has none so far.
        holder = carriers.as_text(record, {carriers.LINE: 1})
    else:
        holder = carriers.as_text(record, sizes)
    return holder | carriers.as_sentinel(record, sizes)


def recorded(ds: xr.Dataset) -> xr.Dataset:
    """A dataset of a known kind with its record, in place of any that it had."""
    kind = kind_of(ds)
    if kind is None or not kind.is_recorded:
        return ds
    ds = carriers.without_bookkeeping(ds).copy(deep=False)
    contents = Contents.of(ds)
    batch = undeclared_dims(ds, kind.schema)
    if not is_input_data(kind, ds.attrs) and math.prod(ds.sizes[dim] for dim in batch) > 1:
        record = _record_of_many(contents, kind)
    else:
        record = record_of(contents, kind)
    carrier = carrier_of(contents, kind, record)
    ds.attrs |= carriers.owned_by(record.key, record.attrs)
    if any(str(name).startswith("lsmc_") for name in ds.encoding):
        ds.encoding = ds.encoding | {carriers.OWNER: record.key}
    # As tuples they need no aligning with the dataset's labels.
    ds.update({name: tuple(variable) for name, variable in carrier.variables.items()})
    return ds.set_coords(carriers.REMARKS) if carriers.REMARKS in carrier.coords else ds
