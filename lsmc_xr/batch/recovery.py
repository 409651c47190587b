"""From a dataset that xarray has been at to what a verb can rely on, or to a refusal that names the cause."""

import xarray as xr

from ..core import carriers
from ..core.carriers import SENTINEL, ComputedError
from ..core.kinds import kind_named
from ..core.records import Record, plain_attributes
from ..pointsets.variables import UNCERTAINTY, has_points
from .attributes import STACK, without_varying
from .manner import Manner
from .parts import recovered_parts, without_absent_parts
from .wholes import recovered_whole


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
        return recovered_parts(_records_by_marks(ds), bare, ds, verb)
    if len(records) == 1 and records[0].variables:
        return recovered_whole(records[0], placed, bare, ds, verb, manner)
    bare = recovered_parts(records, bare, ds, verb)
    if not has_points(bare):
        return bare
    takes_unknown = not manner.needs_positions and not any(record.kind for record in records)
    return without_absent_parts(bare, ds, takes_unknown)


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
