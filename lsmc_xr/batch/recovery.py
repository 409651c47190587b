"""From a dataset that xarray has been at to what a verb can rely on, or to a refusal that names the cause."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from ..core import carriers
from ..core.arrays import Array
from ..core.carriers import SENTINEL, SENTINEL_VALUE, WORDS, ComputedError
from ..core.errors import listing
from ..core.notes import derived, warn
from ..core.records import Record, plain_attributes
from ..core.runs import is_simulated, run_settings, without_run
from ..core.schema import lost_variable
from ..pointsets.variables import UNCERTAINTY, has_points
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
        _check_sentinel(ds)
        words = carriers.records_in_words(ds) if WORDS in ds else None
    except ComputedError:
        if is_replaced or (has_points(bare) and not any(name in bare for name in UNCERTAINTY)):
            return bare
        raise ValueError(_after_arithmetic(verb, bare)) from None
    records = _records_in(ds, words, verb)
    if any(record.variables for record in records) and len(records) == 1:
        assert words is not None
        return _whole(records[0], words, bare, ds, verb, manner)
    bare = _of_parts(records, bare, ds, verb)
    return _without_absent_points(bare, ds, manner) if has_points(bare) else bare


def _unrecorded(ds: xr.Dataset) -> xr.Dataset:
    """The user's own dataset, or some of the variables of one of ours, goes by its attributes."""
    attrs = plain_attributes(ds.attrs)
    if carriers.owner_of(ds)[0] == STACK:
        if not has_points(ds):
            raise lost_variable(WORDS)
        attrs = without_varying(attrs)
    attrs.pop(carriers.OWNER, None)
    bare = ds.copy(deep=False)
    bare.attrs = attrs
    return bare


def _check_sentinel(ds: xr.Dataset) -> None:
    if SENTINEL not in ds:
        return
    values = ds.variables[SENTINEL].values
    # The tolerance lets through a mean of equal values, or a round trip through text.
    if (np.abs(values - SENTINEL_VALUE) > 1e-9).any():
        raise ComputedError


def _after_arithmetic(verb: str, bare: xr.Dataset) -> str:
    cause = f"{verb} got a dataset that arithmetic or a reduction was done on as a whole, which "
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


def _records_in(ds: xr.Dataset, words: xr.Variable | None, verb: str) -> list[Record]:
    """Those that apply somewhere in the dataset. Points that carry none stand for the blank one."""
    marks = carriers.marks_of(ds)
    records = [record for record, applies in marks.items() if applies.any()]
    if words is not None:
        records += [record for record in dict.fromkeys(words.values.flat) if record is not None]
    if SENTINEL in ds and (marks or words is not None):
        carried = [*marks.values(), *([] if words is None else [words.notnull()])]
        if _is_somewhere_without(ds.variables[SENTINEL].notnull(), carried):
            records.append(Record())
    _check_marks(ds, verb)
    usable = list({record.key: record for record in records if not record.failure}.values())
    if usable:
        return usable
    if records:
        raise AbsentMemberError(f"This member of the batch has no result: {records[0].failure}")
    if words is not None:
        raise AbsentMemberError(f"{verb} got a member that is all NaN: it was masked, or its stack lacks it.")
    return [Record()] if marks else []


def _is_somewhere_without(present: xr.Variable, carried: Iterable[xr.Variable]) -> bool:
    for applies in carried:
        present = present & ~applies
    return bool(present.any())


def _check_marks(ds: xr.Dataset, verb: str) -> None:
    is_stripped = any(carriers.is_mark(name) and not ds.variables[name].attrs for name in ds.variables)
    if is_stripped and SENTINEL in ds and not ds["position"].attrs:
        raise ValueError(
            f"{verb} got points whose attributes were dropped, and with them their units, CRS or notes. Keep "
            "the attributes, or make the point set anew with lsmc.attach_points."
        )


# A result that holds together


def _whole(
    record: Record, words: xr.Variable, bare: xr.Dataset, given: xr.Dataset, verb: str, manner: Manner
) -> xr.Dataset:
    was_stacked = carriers.owner_of(given)[0] != record.key
    if was_stacked:
        bare = with_attributes_of(record, bare, given, verb)
    bare = as_laid_out(_in_memory(_without_masked(bare, words, verb)), record, was_stacked)
    edited = {
        name for name in record.guards if name in bare and record.edited(name, bare.variables[name].values)
    }
    return _after_edit(bare, edited, verb, manner) if edited else bare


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


def _without_masked(bare: xr.Dataset, words: xr.Variable, verb: str) -> xr.Dataset:
    """`where` repeats the record along the dimensions of its condition, and masks it with the rest."""
    if not words.ndim:
        return bare
    kept = words.notnull()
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
            f"{verb} got a result whose {listing(sorted(edited))} was changed afterwards, so that its other "
            "variables contradict it. Change the inputs and fit again, or compute with lx.propagate."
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
        is_own = carriers.owner_of(given)[0] == first.key
        return bare if is_own else with_attributes_of(first, bare, given, verb)
    are_points = has_points(bare) and not any(record.variables for record in records)
    if not are_points and not _may_be_joined(records, given):
        raise ValueError(
            f"{verb} got several results that were joined along their own dimensions, or that differ in "
            "their settings. Stack results along a new dimension, and join their points with lx.join."
        )
    bare = with_attributes_of(max(records, key=lambda record: bool(record.kind)), bare, given, verb)
    bare = with_remarks_of(records, bare, verb, in_time="time" in _carrying_dims(given))
    return with_common_frame(records, bare, verb) if are_points else bare


def _carrying_dims(ds: xr.Dataset) -> set[Any]:
    """The dimensions along which records may differ."""
    carrying = [ds.variables[name] for name in ds.data_vars if carriers.is_bookkeeping(name)]
    return {dim for variable in carrying for dim in variable.dims} - {carriers.WORD}


def _may_be_joined(records: list[Record], given: xr.Dataset) -> bool:
    """Whether these are series, or results of like settings for different stations or pixels."""
    own_dims = {dim for record in records for dim in record.sizes} - {"station"}
    return have_like_settings(records) and not own_dims & _carrying_dims(given)


def have_like_settings(records: Iterable[Record]) -> bool:
    first, *others = (record.settings for record in records)
    return all(settings == first for settings in others)


def _without_absent_points(bare: xr.Dataset, given: xr.Dataset, manner: Manner) -> xr.Dataset:
    """Less the variables that only other members have, and the points too if the verb cannot take them."""
    uncertainty = [name for name in UNCERTAINTY if name in bare.data_vars]
    foreign = [name for name in uncertainty if np.isnan(bare.variables[name].values).all()]
    if foreign and not bare["position"].isnull().all():
        bare = bare.drop_vars(foreign)
    if not (manner.needs_positions or SENTINEL not in given):
        return bare
    is_absent = _absent_points(given)
    if is_absent is None:
        return bare
    names = bare["point"].values[is_absent]
    note = warn("absent_points", f"Point {listing(names)} is masked or absent here, and is left out.")
    present = bare.isel(point=~is_absent)
    return derived(present, present, notes=[note], same_step=True)


def _absent_points(ds: xr.Dataset) -> Array | None:
    """Those that xarray has padded or masked, if some are. A point that was stated as unknown is not."""
    carrying = [ds.variables[name] for name in (SENTINEL, WORDS) if name in ds]
    if not carrying or "position" not in ds or "point" not in carrying[0].dims:
        return None
    if not np.isnan(carrying[0].values).any():
        return None
    is_absent = np.ones(ds.sizes["point"], dtype=bool)
    for variable in (carrying[0], ds.variables["position"]):
        values = np.moveaxis(variable.values, variable.get_axis_num("point"), 0)
        is_absent &= np.isnan(values).reshape(len(values), -1).all(axis=1)
    return is_absent if is_absent.any() and not is_absent.all() else None


def present_points(ds: xr.Dataset) -> xr.Dataset:
    """A member of a stack of plain point sets, less the points that only other members have."""
    is_absent = _absent_points(ds) if SENTINEL in ds else None
    if is_absent is None:
        return ds
    present = ds.isel(point=~is_absent)
    if "point_2" not in ds.indexes:
        return present
    return present.drop_sel(point_2=ds["point"].values[is_absent], errors="ignore")
