"""Recovering a result that holds together: a fit or a run, which may be selected from but not edited."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from ..core import carriers
from ..core.errors import listing
from ..core.kinds import kind_named
from ..core.notes import derived, warn
from ..core.records import Record
from ..core.runs import RUN, is_simulated, run_settings, without_run
from .attributes import with_attributes_of
from .layout import as_laid_out
from .manner import Manner

_OF_PLAIN_POINTS = {"position", "position_covariance"}


def recovered_whole(
    record: Record, placed: list[xr.Variable], bare: xr.Dataset, given: xr.Dataset, verb: str, manner: Manner
) -> xr.Dataset:
    """`bare` is the `given` dataset without its bookkeeping, and `placed` says where that has the record."""
    was_stacked = not carriers.has_attributes_of(given, record)
    if was_stacked:
        bare = with_attributes_of(record, bare, given, verb)
    elif is_simulated(bare) and RUN not in record.attrs:
        return bare  # Release 0.1.0 has simulated it since, and knows no records.
    places = next(variable for variable in placed if any(variable.values.flat))
    bare = _without_masked(bare, places, verb)
    kind = kind_named(record.kind)
    if kind is not None and kind.is_recorded:
        bare = _in_memory(bare)
    bare = as_laid_out(bare, record, was_stacked)
    _check_not_joined(bare, record, places.dims, verb)
    edited = {
        name for name in record.guards if name in bare and record.edited(name, bare.variables[name].values)
    }
    return _after_edit(bare, edited, verb, manner) if edited else bare


def _check_not_joined(bare: xr.Dataset, record: Record, joined_dims: Iterable[Hashable], verb: str) -> None:
    """Results with one record may still differ in their values, as the trajectories of two years do."""
    own_dims = record.sizes.keys() & set(map(str, joined_dims))
    for name, (dims, _) in record.variables.items():
        if name in bare.data_vars and (own_dims - set(dims)) & set(bare.variables[name].dims):
            raise joined_error(verb)


def joined_error(verb: str) -> ValueError:
    return ValueError(
        f"{verb} got several results that were joined along their own dimensions, or that differ in their "
        "settings. Stack results along a new dimension, and join their points with lx.join."
    )


def _in_memory(bare: xr.Dataset) -> xr.Dataset:
    """One member is small, but for what it holds of a series. That stays lazy."""
    if bare.__dask_graph__() is None:
        return bare
    lazy = [
        name
        for name, variable in bare.variables.items()
        if variable.chunks is not None and "time" not in variable.dims
    ]
    if not lazy:
        return bare
    loaded = bare.copy(deep=False)
    loaded.update(bare[lazy].compute())
    return loaded


def _without_masked(bare: xr.Dataset, places: xr.Variable, verb: str) -> xr.Dataset:
    """`where` repeats the record along the dimensions of its condition, and masks it with the rest."""
    if not places.ndim:
        return bare
    kept = places.notnull()
    rows = {
        dim: np.flatnonzero(kept.any([other for other in kept.dims if other != dim])) for dim in kept.dims
    }
    if not kept.isel(rows).all():
        raise ValueError(
            f"{verb} got a result in which .where has masked single values along {listing(kept.dims)}. "
            "Select whole labels instead, or mask the answer."
        )
    return bare.isel(rows, missing_dims="ignore")


def _after_edit(bare: xr.Dataset, edited: set[str], verb: str, manner: Manner) -> xr.Dataset:
    """Points that were changed after their run are still points, for a verb that does not ask the trials."""
    replaced = set(run_settings(bare).get("replaced", ()))
    if not (is_simulated(bare) and edited <= _OF_PLAIN_POINTS - replaced):
        raise ValueError(
            f"{verb} got a result whose {listing(sorted(edited))} was changed afterwards, or rounded, so "
            "that its other variables contradict it. Change the inputs and fit again, or compute with "
            "lx.propagate."
        )
    statement = f"The points' {listing(sorted(edited))} was changed after their run, so its trials are stale."
    if manner.asks_trials:
        raise ValueError(f"{statement} Call lsmc.simulate again, or lsmc.first_order.")
    first_order = without_run(bare)
    if not replaced:
        return first_order
    note = warn("stale_run", f"{statement} The first-order covariance is taken instead.")
    return derived(first_order, first_order, notes=[note], same_step=True)
