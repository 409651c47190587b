"""Selecting the epochs of a series by the quality that its file states."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ..core.errors import listing
from ..core.notes import derived
from .members import batch_dims
from .series_checks import checked
from .variables import SERIES


def select_quality(ds: xr.Dataset, *qualities: str | int) -> xr.Dataset:
    """Keep the epochs of these qualities: names such as "fix", "float" or "single", or the file's own codes.

    Names mean the same in every format, where the codes do not. Where stations or other members have their
    own qualities, the other epochs become gaps.
    """
    ds = checked(ds, "select_quality")
    if "quality" not in ds or not qualities:
        raise ValueError(
            "select_quality needs a series with quality flags, and at least one quality to keep."
        )
    keep = (ds["quality"] == _wanted_codes(ds, qualities)).any("code")
    if keep.ndim > 1:
        selected = _with_gaps(ds, keep)
    elif keep.any():
        selected = ds.isel(time=keep.values)
    else:
        raise ValueError(
            f"No epoch has the quality {listing(qualities)}. The codes "
            f"present are {listing(np.unique(ds['quality']))}."
        )
    return derived(SERIES.describe(selected), ds, same_step=True)


def _wanted_codes(ds: xr.Dataset, qualities: Sequence[str | int]) -> xr.Variable:
    """Along `code`, and along the members that have their own file's codes."""
    texts = ds.variables.get("quality_names", xr.Variable((), "{}"))
    # A member that was filled in when cubes were joined has NaN.
    schemes: list[dict[str, int]] = [
        json.loads(text) if isinstance(text, str) else {} for text in texts.values.flat
    ]
    known = sorted({name for scheme in schemes for name in scheme})
    unknown = [quality for quality in qualities if isinstance(quality, str) and quality not in known]
    if unknown:
        choices = listing(known, 20) if known else "none; give codes"
        raise ValueError(f"There is no quality {listing(unknown)}. The names here are {choices}.")
    codes = np.array([_codes_in(scheme, qualities) for scheme in schemes], float)
    if len(schemes) > 1:
        return xr.Variable((*texts.dims, "code"), codes.reshape(*texts.shape, -1))
    return xr.Variable("code", codes[0])


def _codes_in(scheme: Mapping[str, int], qualities: Sequence[str | int]) -> list[float]:
    """NaN, which equals no code, for a name that this scheme lacks."""
    return [scheme.get(quality, np.nan) if isinstance(quality, str) else quality for quality in qualities]


def _with_gaps(ds: xr.Dataset, keep: xr.DataArray) -> xr.Dataset:
    batch = set(batch_dims(ds))
    masked = {}
    for name, array in ds.data_vars.items():
        if "time" in array.dims and (name == "position" or batch & set(array.dims)):
            masked[name] = array.where(keep.reset_coords(drop=True))
    return ds.assign(masked)
