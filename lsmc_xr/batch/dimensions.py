"""Which dimensions of a dataset are batch dimensions, and which of those a verb needs taken apart."""

import xarray as xr

from ..core import carriers
from ..core.kinds import kind_named, kind_of
from ..core.recording import undeclared_dims
from ..core.records import Record
from .manner import Manner
from .parts import carrying_dims, have_like_settings

_STATION = "station"


def records_of(ds: xr.Dataset) -> list[Record]:
    """All that the dataset carries, less those of failed members. Arithmetic is refused member by member."""
    try:
        records = carriers.distinct_records(carriers.placed_records(ds))
    except carriers.ComputedError:
        return []
    records += carriers.marked_records(ds).values()
    return [record for record in records if not record.failure]


def dims_to_split(ds: xr.Dataset, manner: Manner) -> list[str]:
    """The batch dimensions that the verb's function cannot take itself."""
    records = records_of(ds)
    kind = next((kind_named(record.kind) for record in records if record.kind), None) or kind_of(ds)
    if kind is None or not (kind.is_recorded or records):
        return []
    batch = undeclared_dims(ds, kind.schema)
    laid_out = {dim for record in records for dim in record.sizes} - {_STATION}
    batch = [dim for dim in batch if dim not in laid_out]
    if _STATION not in kind.joins_along:
        return batch
    others = [dim for dim in batch if dim != _STATION]
    if manner.takes != "all":
        return others
    carrying = carrying_dims(ds)
    if len(records) > 1 and not have_like_settings(records):
        return [dim for dim in batch if dim in carrying]
    is_stack_of_results = len(records) > 1 and any(record.variables for record in records)
    return [dim for dim in others if dim in carrying] if is_stack_of_results else []
