"""Asking each station of a noise model or a trajectory a question that is answered for one."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ..core.errors import listing
from ..core.notes import derived, warn
from .members import without_cube

Question = Callable[[xr.Dataset], xr.Dataset]


def _numbered(answer: xr.Dataset) -> xr.Dataset:
    """With labels along every dimension, since stations may differ in their sizes."""
    return answer.assign_coords(
        {dim: range(size) for dim, size in answer.sizes.items() if dim not in answer.indexes}
    )


def of_each_station(ds: xr.Dataset, verb: str, question: Question) -> xr.Dataset:
    """The answers along `station`. A station that has failed gets NaN, with a warning."""
    ds = without_cube(ds, verb)
    if "station" not in ds.dims:
        return question(ds)
    has_failed = ds["status"].values == "failed"
    # If all have failed, the question refuses the first with its reason.
    rows = np.flatnonzero(~has_failed) if not has_failed.all() else [0]
    answers = [question(ds.isel(station=row)) for row in rows]
    bare = [_numbered(answer.reset_coords(drop=True)) for answer in answers]
    stacked = xr.concat(bare, ds["station"].variable[rows], join="outer", data_vars="all", coords="minimal")
    # An outer join sorts the labels.
    order = {
        dim: ds.indexes[dim].intersection(stacked.indexes[dim], sort=False)
        for dim in stacked.indexes
        if dim in ds.indexes
    }
    stacked = stacked.reindex(order | {"station": ds.indexes["station"]})
    notes = []
    if has_failed.any():
        statement = f"Station {listing(ds['station'].values[has_failed])} has failed, so its {verb} is NaN."
        notes.append(warn("station_left_out", statement))
    return derived(stacked, *answers, notes=notes, same_step=True)
