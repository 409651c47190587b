"""Velocities with realistic uncertainty, for one station or thousands."""

import functools
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import floats, labels
from ..core.errors import check_choice
from ..core.outgoing import described, notes_of
from ..core.schema import both_copies
from ..montecarlo.isolation import collecting
from ..store.location import Location
from . import station_store, stations
from .coloured import INDEX_RANGE, NOISES, Colour
from .series import checked
from .stations import Outcome
from .trajectory_fit import MOST_SUSPECTS, Settings, fit_station, noons_of
from .trajectory_model import events_of, mjd_of

_UNITS = {"residual": "m", "white_sigma": "m", "correlation_time": "s"}


def fit_trajectory(
    ds: xr.Dataset,
    *,
    offsets: Any = None,
    periods: Sequence[float] = (365.25, 182.625),
    noise: str = "power_law",
    spectral_index: float | None = None,
    acceleration: bool = False,
    logarithmic: Any = None,
    exponential: Any = None,
    weighted: bool = False,
    epoch: Any = None,
    outliers: str | None = None,
    offset_search: str | None = None,
    store: str | os.PathLike[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Fit a velocity, seasons and events to daily solutions, with white plus coloured noise by REML.

    Each day's first row is taken as at noon, and each axis is fitted alone, on the days that have all axes.
    Time is linear in the number of days, and gaps cost nothing.
    Of many stations, one that fails gets the `status` "failed" and a `reason`.

    Parameters
    ----------
    offsets
        Dates (a bare one is 00:00) or MJDs; a mapping from stations to those; or `lx.read_steps`. By default
        those of a .mom header. What the data cannot show is dropped, and `event_status` says why.
    periods
        In days.
    noise, spectral_index
        Beside white noise: "power_law" with κ estimated or given (−2.99 to −0.01), "flicker",
        "random_walk", "gauss_markov", or "white" alone.
    logarithmic, exponential
        Post-seismic terms ln(1 + t/τ) and 1 − exp(−t/τ), as a list of (date, τ in days) or a mapping from
        stations to such lists. They do not include the step itself.
    weighted
        Scale the white noise of each day by the file's sigma.
    epoch
        The date to which `intercept` and `velocity` refer; by default the middle of each station's data.
    outliers
        "report" marks values five robust sigmas from the running median in `outlier`; "remove" also leaves
        their days out.
    offset_search
        "report" lists steps that stand out from the fitted noise in `suspect_time`; "add" also models them.
        Screen outliers first, since they pass for pairs of steps.
    store, storage_options, progress
        With many stations, write the result to Zarr as it comes; calling again resumes.

    Returns
    -------
    `estimate` and `standard_uncertainty` along `parameter` and `axis`, with `velocity` in m per 365.25 days;
    `spectral_index`, `white_sigma` and `coloured_sigma`; `residual`; `omega`; and the flags `converged` and
    `on_bound`. Events are the parameters that `event_parameter` names.
    """
    ds = checked(ds, "fit_trajectory")
    check_choice("noise", noise, NOISES)
    check_choice("outliers", outliers, (None, "report", "remove"))
    check_choice("offset_search", offset_search, (None, "report", "add"))
    cycles = np.atleast_1d(floats("periods", () if periods is None else periods))
    if not (np.isfinite(cycles) & (cycles > 2)).all() or len(set(cycles)) < len(cycles):
        raise ValueError(f"periods must be distinct numbers of days above 2; got {periods!r}.")
    if spectral_index is not None and (
        noise != "power_law" or not INDEX_RANGE[0] <= spectral_index <= INDEX_RANGE[1]
    ):
        raise ValueError(
            "spectral_index belongs to noise='power_law', and lies "
            f"from {INDEX_RANGE[0]} to {INDEX_RANGE[1]}."
        )
    if weighted and "position_uncertainty" not in ds:
        raise ValueError("weighted=True needs a series with stated uncertainties.")
    events, notes = events_of(ds, offsets, logarithmic, exponential)
    slots = max(map(len, events)) + MOST_SUSPECTS * (offset_search == "add")
    reference = None if epoch is None else float(mjd_of(times.epochs("epoch", epoch))[0])
    settings = Settings(
        tuple(cycles.tolist()),
        bool(acceleration),
        noise,
        spectral_index,
        bool(weighted),
        reference,
        outliers,
        offset_search,
        slots,
    )
    fit = functools.partial(fit_station, settings, list(ds["axis"].values))
    options: dict[str, Any] = {
        "arguments": events,
        "variables": ["position", *["position_uncertainty"] * bool(weighted)],
        "progress": progress,
    }
    layout = functools.partial(_dataset, ds, settings, notes_of(ds) + notes)
    if store is not None:
        if "station" not in ds.dims:
            raise ValueError("store= is for series of many stations. For one, use .lsmc.save on the result.")
        return station_store.fit_into(
            Location.of(store, storage_options), ds, fit, options, layout, [asdict(settings), events]
        )
    outcomes = stations.all_outcomes(ds, fit, **options)
    result = layout(outcomes, 0)
    kept = result["estimate"].count([dim for dim in result["estimate"].dims if dim != "parameter"]).values > 0
    result = result.isel(parameter=kept, parameter_2=kept)
    return result.assign_attrs(
        notes="\n".join(notes_of(result) + stations.notes_from(stations.names_of(ds), outcomes))
    )


def _dataset(
    ds: xr.Dataset, settings: Settings, notes: list[str], outcomes: Sequence[Outcome], start: int
) -> xr.Dataset:
    """The result for the stations from `start` on."""
    noons, several, units = noons_of(ds["time"].values), "station" in ds.dims, settings.units()
    variables = stations.stacked(outcomes, several, settings.blank(len(noons), ds.sizes["axis"]))
    variables["reason"] = stations.reasons(outcomes, several)
    data = {
        name: (*value, {"units": _UNITS[name]} if name in _UNITS else {})
        for name, value in variables.items()
        if np.size(value[1])
    }
    own = ds.isel(station=slice(start, start + len(outcomes))) if several else ds
    coords: dict[Any, Any] = {
        name: c.variable.compute()
        for name, c in own.coords.items()
        if set(c.dims) <= {"station", "axis"} and name not in ("events", "quality_names", "read_error")
    }
    coords |= {
        **both_copies(parameter=units),
        "parameter_units": ("parameter", labels(units.values())),
        "time": noons,
    }
    attrs = {
        "lsmc_kind": "trajectory",
        "noise": settings.noise,
        "lsmc_trajectory": json.dumps(asdict(settings)),
        "notes": "\n".join(notes),
    }
    return described(xr.Dataset(data, coords, attrs))


def compare_noise(ds: xr.Dataset, noises: Sequence[str] = NOISES, **options: Any) -> xr.Dataset:
    """Fit the same trajectory with several kinds of noise, and compare them along `noise`.

    `options` are those of `fit_trajectory`. The result has the restricted `log_likelihood`, `aic` and `bic`
    (lower is better), the `velocity` and `velocity_uncertainty` under each, and the `best` by `bic`.
    """
    if (
        not noises
        or isinstance(noises, str)
        or options.get("offset_search") == "add"
        or options.keys() & {"noise", "spectral_index", "store"}
    ):
        raise ValueError(
            "compare_noise needs a list of noises, and one trajectory for all: no "
            "offset_search='add', noise, spectral_index or store."
        )
    rows = []
    for noise in noises:
        with collecting():
            fit = fit_trajectory(ds, noise=noise, **options)
        count, velocity = Colour(noise, None, 1).parameter_count, fit.sel(parameter="velocity", drop=True)
        row: dict[str, Any] = {
            "log_likelihood": fit["log_likelihood"],
            "aic": 2 * count - 2 * fit["log_likelihood"],
            "bic": count * np.log(np.maximum(fit["count"], 1)) - 2 * fit["log_likelihood"],
            "velocity": velocity["estimate"],
            "velocity_uncertainty": velocity["standard_uncertainty"],
            "converged": fit["converged"],
        }
        rows.append(
            xr.Dataset({name: array.reset_coords(drop=True).drop_attrs() for name, array in row.items()})
        )
    table = xr.concat(rows, "noise").assign_coords(noise=labels(noises))
    return table.assign(
        best=table["bic"].fillna(np.inf).idxmin("noise").where(table["bic"].notnull().any("noise"), "")
    )
