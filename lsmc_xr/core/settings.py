"""The settings that a dataset carries, and the hash that identifies inputs and settings."""

import hashlib
import json
from typing import Any

import numpy as np
import xarray as xr


def settings_of(ds: xr.Dataset, name: str) -> dict[str, Any]:
    """Settings are one JSON text per attribute, which Zarr and netCDF both keep unchanged."""
    return json.loads(ds.attrs.get(name, "{}"))


def with_settings(ds: xr.Dataset, name: str, **changes: Any) -> xr.Dataset:
    return ds.assign_attrs({name: json.dumps(settings_of(ds, name) | changes)})


def digest(*parts: Any) -> str:
    """A hash of arrays and JSON values that does not depend on library versions.

    Stored runs are recognised by it. So a setting that is added later may enter a digest only where it is
    not at its default, or released stores would stop giving their draws.
    """
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype.kind == "f":
            without_negative_zero = part + 0.0
            state.update(repr(part.shape).encode() + without_negative_zero.astype("<f8").tobytes())
        else:
            plain = part.tolist() if isinstance(part, np.ndarray) else part
            state.update(json.dumps(plain, sort_keys=True).encode())
    return state.hexdigest()[:32]
