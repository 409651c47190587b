"""Point sets that xarray has joined along `point`, each with the frame of its own record."""

from collections.abc import Sequence

import xarray as xr

from ..core.records import Record
from .attributes import with_frame


def in_one_frame(records: Sequence[Record], bare: xr.Dataset, verb: str) -> xr.Dataset:
    frames = [record.variable_attrs.get("position", {}) for record in records]
    for key in ("units", "crs", "origin"):
        if len({frame.get(key, "m" if key == "units" else None) for frame in frames}) > 1:
            raise ValueError(f"{verb}: differ in {key}")
    return with_frame(bare, frames[0])
