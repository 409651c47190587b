"""The empirical semivariogram and autocovariance of a series."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import Array, is_lazy
from ..core.notes import derived, warn
from . import tiles
from .lags import binned_sums, lag_sums
from .members import batch_sizes, check_names_free, is_cube, labelled_like, names_in
from .sampling import Grid, seconds_since_first, stray_epochs
from .series import checked
from .tiles import TILE_VALUES, Arrays, TileJob
from .variables import BY_LAG

MAX_BINS = 10_000

_USUAL_BINS = 100
# Short series are summed together, as far as the processor's cache holds them.
_VALUES_AT_ONCE = 1 << 14
# In seconds. It keeps a lag that equals an edge in the bin below, in spite of rounding.
_EDGE_MARGIN = 1e-7


@dataclass(frozen=True)
class _Pairing:
    """How epochs are paired: by their `places`, which are cells or seconds, up to `reach` apart.

    `sums` is `lag_sums` or `binned_sums` with its options, and `lags` are in seconds.
    """

    sums: Callable[..., Array]
    places: Array
    reach: float
    lags: Array


def _on_grid(grid: Grid, time: Array, lags: int, products: bool) -> _Pairing:
    grid = grid.closed_up(lags)
    grid.check_length(time, "give a shorter max_lag, or bins")
    sums = functools.partial(lag_sums, lags=lags, products=products)
    return _Pairing(sums, grid.index, float(lags), np.arange(lags + 1) * grid.step)


def _in_bins(edges: Array, time: Array, products: bool) -> _Pairing:
    sums = functools.partial(binned_sums, edges=edges + _EDGE_MARGIN, products=products)
    centres = (edges[:-1] + edges[1:]) / 2
    return _Pairing(sums, seconds_since_first(time), edges[-1] + _EDGE_MARGIN, centres)


def _edges(bins: Any, longest: float) -> Array:
    """The option `bins` as edges in seconds."""
    seconds = times.seconds_of("bins", bins, zero=isinstance(bins, list | tuple) or np.ndim(bins) > 0)
    if seconds.ndim:
        if 2 <= len(seconds) <= MAX_BINS and (np.diff(seconds) > 0).all():
            return seconds
    elif longest / seconds <= MAX_BINS:
        count = max(int(longest / seconds + 1e-9), 1)
        return (np.arange(count + 1) + 0.5) * seconds
    raise ValueError(f"bins must be a width or rising edges, and make at most {MAX_BINS} bins.")


def _sums_of_rows(
    sums: Callable[..., Array], leading: int | None, values: Array, means: Array, places: Array
) -> Array:
    """(series, 2, lags) from (series, epochs)."""
    places = places - places[0]
    are_cells = places.dtype.kind == "i"
    count = max(_VALUES_AT_ONCE // (int(places[-1]) + 1 if are_cells else len(places)), 1)
    groups = [slice(first, first + count) for first in range(0, len(values), count)]
    return np.concatenate(
        [sums(values[rows], places, mean=means[rows, None], leading=leading) for rows in groups]
    )


def _sums_in_pieces(pairing: _Pairing, values: Any, means: Any) -> Any:
    """As `_sums_of_rows`, of Dask arrays. Each time chunk pairs with itself and what follows within reach."""
    import dask.array as da

    places = pairing.places
    lazy_places = da.from_array(places, chunks=(values.chunks[1],))
    stops = np.cumsum(values.chunks[1])
    pieces = []
    for start, stop in zip([0, *stops[:-1]], stops, strict=True):
        beyond = int(np.searchsorted(places, places[stop - 1] + pairing.reach, side="right"))
        # The indices are s for the series, t for time, k for the two sums and l for the lag.
        piece = da.blockwise(
            functools.partial(_sums_of_rows, pairing.sums, int(stop - start)),
            "skl",
            values[:, start:beyond].rechunk({1: -1}),
            "st",
            means,
            "s",
            lazy_places[start:beyond].rechunk(-1),
            "t",
            new_axes={"k": 2, "l": len(pairing.lags)},
            concatenate=True,
            meta=np.empty((0, 0, 0)),
        )
        pieces.append(piece)
    return da.stack(pieces).sum(axis=0, split_every=4)


def _pairs_and_totals(position: Any, pairing: _Pairing, whole_span: bool) -> tuple[Any, Any]:
    """With `lag` in place of `time`, which is the last dimension. They are lazy if `position` is."""
    values = position.reshape(-1, position.shape[-1])
    if not is_lazy(values):
        values = np.ascontiguousarray(values)
    counts = (~np.isnan(values)).sum(axis=1)
    means = np.nansum(values, axis=1) / np.maximum(counts, 1)
    if not is_lazy(values):
        sums = _sums_of_rows(pairing.sums, None, values, means, pairing.places)
    elif whole_span:
        sums = _sums_in_pieces(pairing, values.rechunk({1: -1}), means)
    else:
        sums = _sums_in_pieces(pairing, values, means)
    shape = (*position.shape[:-1], -1)
    return sums[:, 0].reshape(*shape), sums[:, 1].reshape(*shape)


def _by_pairs(pairing: _Pairing, products: bool, whole_span: bool, position: Any) -> Arrays:
    """The result's variables, with `lag` in place of the last dimension `time`."""
    pairs, totals = _pairs_and_totals(position, pairing, whole_span)
    divisor = np.where(pairs > 0, pairs, np.nan)
    if products:
        values = {"autocovariance": totals / divisor}
    else:
        # Rounding in the FFT must leave no sum of squares below zero, and none above zero at the lag 0.
        half = np.where(pairing.lags > 0, 0.5, 0.0)
        values = {"semivariance": np.maximum(totals, 0) * half / divisor}
    values["pairs"] = pairs.astype(np.int64)
    return values


def _of_members(ds: xr.Dataset, pairing: _Pairing, products: bool, whole_span: bool) -> Arrays:
    """A cube goes by tiles, unless its members are so long that they are better left in pieces."""
    sizes = batch_sizes(ds)
    position = ds["position"].variable.transpose(..., "axis", "time")
    function = functools.partial(_by_pairs, pairing, products, whole_span)
    if not is_cube(ds) or ds.sizes["time"] > TILE_VALUES:
        return function(position.set_dims({**sizes, **position.sizes}).data)
    shape = (ds.sizes["axis"], len(pairing.lags))
    blank = {
        "autocovariance" if products else "semivariance": np.empty(shape),
        "pairs": np.empty(shape, np.int64),
    }
    return tiles.over_cube(TileJob(function, [position], sizes, blank))


def _by_lag(
    ds: xr.Dataset, verb: Literal["semivariogram", "autocovariance"], max_lag: Any, bins: Any
) -> xr.Dataset:
    ds = checked(ds, verb)
    check_names_free(ds, verb, names_in(BY_LAG))
    products = verb == "autocovariance"
    time = ds["time"].values
    grid = Grid.of(time)
    span = float((time[-1] - time[0]) / np.timedelta64(1, "s"))
    longest = span if max_lag is None else min(float(times.seconds_of("max_lag", max_lag)), span)
    notes = []
    if bins is None and not grid.regular:
        bins = max(grid.interval, longest / _USUAL_BINS)
        statement = f"The epochs are irregular, so lags are binned, {bins:.4g} s wide."
        notes.append(warn("lags_binned", statement, "Choose with bins=."))
    if bins is None:
        lags = grid.length - 1 if longest == span else min(grid.steps_within(longest), grid.length - 1)
        pairing = _on_grid(grid, time, lags, products)
    else:
        pairing = _in_bins(_edges(bins, longest), time, products)
    strays = stray_epochs(time)
    if strays is not None:
        notes.append(strays.prefixed("Check the times: ").warn())

    values = _of_members(ds, pairing, products, whole_span=longest == span)
    coords = {"axis": ds["axis"].variable, "lag": times.durations(pairing.lags)}
    table = labelled_like(BY_LAG.dataset(values, coords, batch=tuple(batch_sizes(ds))), ds)
    return derived(table.transpose(..., "lag", "axis"), ds, notes=notes)


def semivariogram(ds: xr.Dataset, *, max_lag: Any = None, bins: Any = None) -> xr.Dataset:
    """Half the mean squared difference between epochs, by lag. Unlike the autocovariance it is unbiased.

    Epochs are placed on the finest rate that the series has, so gaps, jitter and mixed rates are allowed
    for. Monthly and yearly epochs have lags of whole months, each 365.25/12 days. Any dimension but `time`
    and `axis` is a batch dimension. A Dask-backed series gives a lazy result; with `max_lag` the time chunks
    of stations are never joined.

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
    return _by_lag(ds, "semivariogram", max_lag, bins)


def autocovariance(ds: xr.Dataset, *, max_lag: Any = None, bins: Any = None) -> xr.Dataset:
    """The mean product of deviations from the mean, by lag. Options are those of `semivariogram`.

    It is too low by about the variance of the mean, σ²Ω/n, which matters when n/Ω is small.
    """
    return _by_lag(ds, "autocovariance", max_lag, bins)
