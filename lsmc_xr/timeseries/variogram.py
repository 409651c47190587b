"""The empirical semivariogram and autocovariance of a series."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import Array
from ..core.outgoing import described, warn
from .lags import binned_sums, lag_sums
from .sampling import Grid, seconds_since_first, strays
from .series import checked

MAX_BINS = 10_000

_USUAL_BINS = 100


def _rows(sums: Callable[..., Array], own: int | None, values: Array, means: Array, places: Array) -> Array:
    """(series, 2, lags) from (series, epochs)."""
    places = places - places[0]
    return np.stack([sums(row, places, mean=mean, own=own) for row, mean in zip(values, means, strict=True)])


def _in_pieces(
    sums: Callable[..., Array], values: Any, means: Any, places: Array, reach: float, lags: int
) -> Any:
    """Each time chunk pairs with itself and with what follows within reach."""
    import dask.array as da

    ends, parts = np.cumsum(values.chunks[1]), []
    along = da.from_array(places, chunks=(values.chunks[1],))
    for start, stop in zip([0, *ends[:-1]], ends, strict=True):
        beyond = int(np.searchsorted(places, places[stop - 1] + reach, side="right"))
        piece = (
            values[:, start:beyond].rechunk({1: -1}),
            "st",
            means,
            "s",
            along[start:beyond].rechunk(-1),
            "t",
        )
        rows = functools.partial(_rows, sums, int(stop - start))
        parts.append(
            da.blockwise(
                rows, "skl", *piece, new_axes={"k": 2, "l": lags}, concatenate=True, meta=np.empty((0, 0, 0))
            )
        )
    return da.stack(parts).sum(axis=0, split_every=4)


def _by_lag(ds: xr.Dataset, verb: str, max_lag: Any, bins: Any, products: bool) -> xr.Dataset:
    ds = checked(ds, verb)
    position, time = ds["position"].transpose(..., "time"), ds["time"].values
    grid, span = Grid.of(time), float((time[-1] - time[0]) / np.timedelta64(1, "s"))
    reach = span if max_lag is None else min(float(times.seconds_of("max_lag", max_lag)), span)
    notes, sums = [], None
    if bins is None and not grid.regular:
        bins = max(grid.interval, reach / _USUAL_BINS)
        notes.append(
            warn(f"The epochs are irregular, so lags are binned, {bins:.4g} s wide. Choose with bins=.")
        )
    if bins is None:
        lags = grid.length - 1 if reach == span else int(reach / grid.step + 1e-6)
        grid = grid.closed_up(lags)
        grid.check_length(time, "give a shorter max_lag, or bins")
        places, centres, extent = grid.index, np.arange(lags + 1) * grid.step, float(lags)
        sums = functools.partial(lag_sums, lags=lags, products=products)
    else:
        edges = _edges(bins, reach)
        places, centres, extent = seconds_since_first(time), (edges[:-1] + edges[1:]) / 2, edges[-1] + 1e-7
        sums = functools.partial(binned_sums, edges=edges + 1e-7, products=products)
    if stray := strays(time):
        notes.append(warn(f"Check the times: {stray}."))
    values: Any = position.data.reshape(-1, len(time))
    means = np.nansum(values, axis=1) / np.maximum((~np.isnan(values)).sum(axis=1), 1)
    if position.chunks is None:
        totals = _rows(sums, None, values, means, places)
    else:
        totals = _in_pieces(
            sums, values.rechunk({1: -1}) if reach == span else values, means, places, extent, len(centres)
        )
    pairs, total = (totals[:, part].reshape(*position.shape[:-1], -1) for part in (0, 1))
    average = (total if products else np.maximum(total, 0) * (centres > 0) / 2) / np.where(
        pairs > 0, pairs, np.nan
    )
    dims, coords = (
        (*position.dims[:-1], "lag"),
        {name: c.variable for name, c in position.coords.items() if name in ("station", "axis")},
    )
    data = {
        "autocovariance" if products else "semivariance": (dims, average, {"units": "m2"}),
        "pairs": (dims, pairs.astype(np.int64)),
    }
    result = xr.Dataset(
        data, {**coords, "lag": times.durations(centres)}, {"notes": "\n".join(notes)} if notes else {}
    )
    return described(result.transpose(..., "lag", "axis"))


def _edges(bins: Any, reach: float) -> Array:
    given = times.seconds_of("bins", bins, zero=np.ndim(bins) > 0)
    if (reach / given if not given.ndim else len(given)) > MAX_BINS or (
        given.ndim and (len(given) < 2 or (np.diff(given) <= 0).any())
    ):
        raise ValueError(f"bins must be a width or rising edges, and make at most {MAX_BINS} bins.")
    return given if given.ndim else (np.arange(max(int(reach / given + 1e-9), 1) + 1) + 0.5) * given


def semivariogram(ds: xr.Dataset, *, max_lag: Any = None, bins: Any = None) -> xr.Dataset:
    """Half the mean squared difference between epochs, by lag. Unlike the autocovariance it is unbiased.

    Epochs are placed on the finest rate that the series has, so gaps, jitter and mixed rates are allowed
    for. A Dask-backed series gives a lazy result; with `max_lag` its time chunks are never joined.

    Parameters
    ----------
    max_lag
        Seconds, a timedelta, or text such as "10 min". By default the whole span.
    bins
        A width, whose multiples become the bins' centres, or the bins' edges. Irregular series are always
        binned.

    Returns
    -------
    `semivariance` in m² and `pairs`, along `lag`. A lag without pairs is NaN.
    """
    return _by_lag(ds, "semivariogram", max_lag, bins, products=False)


def autocovariance(ds: xr.Dataset, *, max_lag: Any = None, bins: Any = None) -> xr.Dataset:
    """The mean product of deviations from the mean, by lag. Options are those of `semivariogram`.

    It is too low by about the variance of the mean, σ²Ω/n, which matters when n/Ω is small.
    """
    return _by_lag(ds, "autocovariance", max_lag, bins, products=True)
