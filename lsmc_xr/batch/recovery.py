"""From a dataset that xarray has been at to what a verb can rely on, or to a refusal that names the cause."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from ..core import carriers
from ..core.arrays import Array
from ..core.carriers import SENTINEL, ComputedError
from ..core.errors import listing
from ..core.kinds import kind_named
from ..core.lineage import JOINED_BY_XARRAY, LINEAGE, lost_lineage
from ..core.notes import derived, warn
from ..core.records import Record, plain_attributes
from ..core.runs import RUN, is_simulated, run_settings, without_run
from ..core.schema import TWIN
from ..pointsets.variables import COORDINATES, UNCERTAINTY, has_points
from .attributes import STACK, with_attributes_of, with_remarks_of, without_varying
from .joined_points import with_common_frame
from .layout import as_laid_out
from .manner import Manner

_OF_PLAIN_POINTS = {"position", "position_covariance"}


class AbsentMemberError(ValueError):
    """A member of a batch has failed, or is masked."""


def recovered(ds: xr.Dataset, verb: str, manner: Manner, *, is_replaced: bool = False) -> xr.Dataset:
    """One member as a verb returned it, or a selection of that, without its bookkeeping.

    `is_replaced` says that the verb takes no uncertainty from it, so that arithmetic has done no harm.
    """
    if not any(map(carriers.is_bookkeeping, ds.variables)):
        return _unrecorded(ds)
    bare = carriers.without_bookkeeping(ds)
    bare.attrs = plain_attributes(bare.attrs)
    try:
        placed = carriers.placed_records(ds)
        records = _records_in(ds, placed, verb)
    except ComputedError:
        _check_marks(ds, verb)
        if not is_replaced and (not has_points(bare) or any(name in bare for name in UNCERTAINTY)):
            raise ValueError(_after_arithmetic(verb, bare)) from None
        return _of_parts(_records_by_marks(ds), bare, ds, verb)
    if len(records) == 1 and records[0].variables:
        return _whole(records[0], placed, bare, ds, verb, manner)
    bare = _of_parts(records, bare, ds, verb)
    if not has_points(bare):
        return bare
    takes_unknown = not manner.needs_positions and not any(record.kind for record in records)
    return _without_absent_parts(bare, ds, takes_unknown)


def _unrecorded(ds: xr.Dataset) -> xr.Dataset:
    """The user's own dataset, or some of the variables of one of ours, goes by its attributes."""
    attrs = plain_attributes(ds.attrs)
    if carriers.owner_of(ds)[0] == STACK:
        if not has_points(ds):
            raise ValueError(
                "This was made from a batch by a reduction, or by selecting variables, and has lost the "
                "records of its members. Use the whole batch, or a member of it."
            )
        attrs = without_varying(attrs)
    attrs.pop(carriers.OWNER, None)
    bare = ds.copy(deep=False)
    bare.attrs = attrs
    return bare


def _after_arithmetic(verb: str, bare: xr.Dataset) -> str:
    cause = f"{verb} got a dataset that was changed as a whole, by arithmetic, a reduction or .astype, which "
    if has_points(bare):
        return cause + (
            "treats a covariance like any number. Use a.lsmc.difference(b) for a - b, lsmc.average for a "
            "mean, lsmc.to_units for other units, and .assign(position=ds.position + shift) for a shift. Or "
            "state the uncertainty anew with lsmc.attach_covariance."
        )
    return cause + (
        "treats uncertainties and inputs like any number. Compute with single variables, or with "
        "lx.propagate, which takes results as inputs."
    )


def _records_in(ds: xr.Dataset, placed: list[xr.Variable], verb: str) -> list[Record]:
    """Those that apply somewhere in the dataset."""
    records = carriers.distinct_records(placed)
    if SENTINEL in ds:
        records += carriers.sentinel_records(ds, records)
    usable = list({record.key: record for record in records if not record.failure}.values())
    if any(_has_lost_its_texts(ds, record) for record in usable):
        raise ComputedError
    if usable or not (placed or SENTINEL in ds):
        return usable or _records_by_marks(ds)
    if records:
        raise AbsentMemberError(f"This member of the batch has no result: {records[0].failure}")
    raise AbsentMemberError(f"{verb} got a member that is all NaN: it was masked, or its stack lacks it.")


def _has_lost_its_texts(ds: xr.Dataset, record: Record) -> bool:
    """A reduction over stations or pixels drops each one's `status` and `reason`."""
    kind = kind_named(record.kind)
    is_of_series = kind is not None and "station" in kind.joins_along and not record.variables
    return is_of_series and "status" not in ds and "reason" not in ds


def _records_by_marks(ds: xr.Dataset) -> list[Record]:
    """Where the sentinel does not tell, a mark still has NaN at the points of other sets."""
    marked = carriers.marked_records(ds)
    if not marked:
        return []
    is_unmarked = ds.variables["position"].notnull()
    records = []
    for name, record in marked.items():
        applies = ds.variables[name].notnull()
        is_unmarked = is_unmarked & ~applies
        if applies.any():
            records.append(record)
    return [*records, Record()] if is_unmarked.any() else records


def _check_marks(ds: xr.Dataset, verb: str) -> None:
    is_stripped = any(carriers.is_mark(name) and not ds.variables[name].attrs for name in ds.variables)
    if is_stripped:
        raise ValueError(
            f"{verb} got points whose attributes were dropped, and with them their units, CRS or notes. Keep "
            "the attributes, or make the point set anew with lsmc.attach_points."
        )


# A result that holds together


def _whole(
    record: Record, placed: list[xr.Variable], bare: xr.Dataset, given: xr.Dataset, verb: str, manner: Manner
) -> xr.Dataset:
    was_stacked = not carriers.has_attributes_of(given, record)
    if was_stacked:
        bare = with_attributes_of(record, bare, given, verb)
    elif is_simulated(bare) and RUN not in record.attrs:
        return bare  # Release 0.1.0 has simulated it since, and knows no records.
    places = next(variable for variable in placed if variable.notnull().any())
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
            raise _joined_error(verb)


def _joined_error(verb: str) -> ValueError:
    return ValueError(
        f"{verb} got several results that were joined along their own dimensions, or that differ in their "
        "settings. Stack results along a new dimension, and join their points with lx.join."
    )


def _in_memory(bare: xr.Dataset) -> xr.Dataset:
    """One member is small, but for what it holds of a series. That stays lazy."""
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


# A dataset whose parts stand alone


def _of_parts(records: list[Record], bare: xr.Dataset, given: xr.Dataset, verb: str) -> xr.Dataset:
    if not records:
        return bare
    first = records[0]
    if len(records) == 1:
        is_own = carriers.has_attributes_of(given, first)
        return bare if is_own else with_attributes_of(first, bare, given, verb)
    are_points = has_points(bare) and not any(record.variables for record in records)
    if not are_points and not _may_be_joined(records, given):
        raise _joined_error(verb)
    bare = with_attributes_of(max(records, key=lambda record: bool(record.kind)), bare, given, verb)
    bare = with_remarks_of(records, bare, verb, in_time="time" in carrying_dims(given))
    if len({record.attrs.get(LINEAGE) for record in records}) > 1:
        bare.attrs |= lost_lineage(JOINED_BY_XARRAY)
    return with_common_frame(records, bare, verb) if are_points else bare


def carrying_dims(ds: xr.Dataset) -> set[Any]:
    """The dimensions along which records may differ."""
    carrying = [ds.variables[name] for name in ds.variables if carriers.is_bookkeeping(name)]
    return {dim for variable in carrying for dim in variable.dims} - {carriers.WORD, carriers.LINE}


def _may_be_joined(records: list[Record], given: xr.Dataset) -> bool:
    """Whether these are series, or results of like settings for different stations or pixels."""
    own_dims = {dim for record in records for dim in record.sizes} - {"station"}
    return have_like_settings(records) and not own_dims & carrying_dims(given)


def have_like_settings(records: Iterable[Record]) -> bool:
    first, *others = (record.settings for record in records)
    return all(settings == first for settings in others)


def _without_absent_parts(bare: xr.Dataset, given: xr.Dataset, takes_unknown: bool) -> xr.Dataset:
    """Less the variables that only other members have, and their points and axes if those do not do."""
    uncertainty = [name for name in UNCERTAINTY if name in bare.data_vars]
    foreign = [name for name in uncertainty if np.isnan(bare.variables[name].values).all()]
    if foreign and not bare["position"].isnull().all():
        bare = bare.drop_vars(foreign)
    absent = {} if takes_unknown else _absent_labels(given)
    notes = []
    for dim, names in absent.items():
        statement = f"The {dim} {listing(names)} is masked or absent here, and is left out."
        notes.append(warn("absent_points", statement))
    present = _without_labels(bare, absent)
    return derived(present, present, notes=notes, same_step=True) if notes else present


def _absent_labels(ds: xr.Dataset) -> dict[str, Array]:
    """The points and axes that xarray has padded or masked. What was stated as unknown is not among them."""
    if SENTINEL not in ds or "position" not in ds or not np.isnan(ds.variables[SENTINEL].values).any():
        return {}
    is_absent = ds.variables["position"].isnull() & ds.variables[SENTINEL].isnull()
    absent = {}
    for dim in COORDINATES:
        if dim in is_absent.dims and dim in ds.indexes:
            rows = is_absent.all([other for other in is_absent.dims if other != dim]).values
            if rows.any() and not rows.all():
                absent[dim] = ds.variables[dim].values[rows]
    return absent


def _without_labels(ds: xr.Dataset, absent: dict[str, Array]) -> xr.Dataset:
    both_copies = {dim + ending: names for dim, names in absent.items() for ending in ("", TWIN)}
    selection = {dim: ~ds.indexes[dim].isin(names) for dim, names in both_copies.items() if dim in ds.indexes}
    return ds.isel(selection) if selection else ds


def without_padding(ds: xr.Dataset) -> xr.Dataset:
    """A member of a stack of plain point sets, less the points and axes that only other members have."""
    return ds if carriers.TEXT in ds else _without_labels(ds, _absent_labels(ds))
