"""Undoing what ``.sel`` does to a dataset, so that verbs can read it by label."""

from collections.abc import Collection

import pandas as pd
import xarray as xr

from .errors import listing
from .kinds import kind_of
from .schema import TWIN, Schema
from .variables import ESTIMATES


def schema_of(ds: xr.Dataset) -> Schema:
    """A dataset of no known kind is taken as estimates along `parameter`."""
    kind = kind_of(ds)
    return ESTIMATES if kind is None else kind.schema


def realigned(ds: xr.Dataset, leave: Collection[str] = ()) -> xr.Dataset:
    """Restore the dimensions that scalar selections dropped, and match second copies to the first.

    A selection along the dimensions in `leave` stays scalar.
    """
    schema = schema_of(ds)
    ds = schema.restore(ds, leave)
    dims = schema.dims
    for dim, index in ds.indexes.items():
        if f"{dim}{TWIN}" in dims and dim in dims:
            _check_unique(index, str(dim))
            ds = _with_matching_twin(ds, str(dim))
    return ds


def _check_unique(index: pd.Index, dim: str) -> None:
    if not index.is_unique:
        repeated = index[index.duplicated()].unique()
        raise ValueError(f"Duplicate {dim} label {listing(repeated)}. Give each {dim} its own label.")


def _with_matching_twin(ds: xr.Dataset, dim: str) -> xr.Dataset:
    twin = dim + TWIN
    if twin not in ds.coords:
        return ds
    if ds.variables[twin].values.tolist() == ds.variables[dim].values.tolist():
        return ds
    wanted = ds.indexes[dim]
    present = ds.indexes[twin] if twin in ds.indexes else wanted[:0]
    if present.equals(wanted):
        return ds
    missing = wanted.difference(present)
    if len(missing):
        raise ValueError(
            f"{twin!r} lacks the label {listing(missing)} that {dim!r} has. Select on {dim!r} "
            "alone, or with the same list on both; rename with lsmc.relabel, and join with lx.join."
        )
    return ds.sel({twin: ds[dim].values})
