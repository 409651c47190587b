"""Selecting the epochs of a series by the quality that its file states."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ..core.errors import listing
from ..core.notes import derived
from .series_checks import checked
from .variables import SERIES


def select_quality(ds: xr.Dataset, *qualities: str | int) -> xr.Dataset:
    """Keep the epochs of these qualities: names such as "fix", "float" or "single", or the file's own codes.

    Names mean the same in every format, where the codes do not. With several stations, the other epochs
    become gaps.
    """
    ds = checked(ds, "select_quality")
    if "quality" not in ds or not qualities:
        raise ValueError(
            "select_quality needs a series with quality flags, and at least one quality to keep."
        )
    keep = (ds["quality"] == _wanted_codes(ds, qualities)).any("code")
    if "station" in keep.dims:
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
    """Along `code`, and along `station` where there are several, since each has its own file's codes."""
    texts = np.atleast_1d(ds["quality_names"].values) if "quality_names" in ds else ["{}"]
    schemes = [json.loads(text) for text in texts]
    known = sorted({name for scheme in schemes for name in scheme})
    unknown = [quality for quality in qualities if isinstance(quality, str) and quality not in known]
    if unknown:
        choices = listing(known, 20) if known else "none; give codes"
        raise ValueError(f"There is no quality {listing(unknown)}. The names here are {choices}.")
    codes = np.array([_codes_in(scheme, qualities) for scheme in schemes], float)
    if len(schemes) > 1:
        return xr.Variable(("station", "code"), codes)
    return xr.Variable("code", codes[0])


def _codes_in(scheme: Mapping[str, int], qualities: Sequence[str | int]) -> list[float]:
    """NaN, which equals no code, for a name that this scheme lacks."""
    return [scheme.get(quality, np.nan) if isinstance(quality, str) else quality for quality in qualities]


def _with_gaps(ds: xr.Dataset, keep: xr.DataArray) -> xr.Dataset:
    masked = {}
    for name, array in ds.data_vars.items():
        if {"station", "time"} <= set(array.dims):
            masked[name] = array.where(keep)
    return ds.assign(masked)
