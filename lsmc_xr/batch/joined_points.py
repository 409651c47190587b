"""Point sets that xarray has joined along `point`, each with the frame of its own record."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..core.arrays import labels
from ..core.errors import listing
from ..core.notes import derived
from ..core.records import Record
from ..pointsets.common_frame import in_one_frame
from ..pointsets.covariance import Covariance
from ..pointsets.point_set import PointSet
from .attributes import with_frame


def _stand_in(record: Record) -> PointSet:
    """One uncertain point in the record's frame."""
    frame = dict(record.variable_attrs.get("position", {}))
    units = frame.pop("units", "m")
    return PointSet(labels(["1"]), ("x",), np.zeros((1, 1)), Covariance(np.ones((1, 1, 1))), units, frame)


def with_common_frame(records: Sequence[Record], bare: xr.Dataset, verb: str) -> xr.Dataset:
    """With the attributes that `lx.join` would give them. Where that would convert, this refuses."""
    parts = [_stand_in(record) for record in records]
    units = sorted({points.units for points in parts})
    if len(units) > 1:
        raise ValueError(
            f"{verb} got points that were joined from sets in the units {listing(units)}. Join them with "
            "lx.join, which converts them."
        )
    _, frame, notes = in_one_frame(parts, verb)
    joined = with_frame(bare, {"units": units[0], **frame})
    return derived(joined, joined, notes=notes, same_step=True)
