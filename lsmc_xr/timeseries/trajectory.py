"""Velocities with realistic uncertainty, for one station or thousands."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import labels
from ..core.entry import numbers
from ..core.errors import check_choice
from ..core.kinds import marked
from ..core.notes import derived
from ..core.schema import both_copies
from ..core.settings import with_settings
from ..montecarlo.isolation import collecting
from ..store.location import StoreLike
from ..store.saving import run_location
from . import station_store, stations
from .coloured import NOISES
from .events import events_of
from .noise_models import trajectory_model
from .series import checked
from .stations import Outcome, StationJob
from .trajectory_fit import fit_station, noons_of
from .trajectory_model import mjd_of
from .trajectory_settings import (
    MOST_SUSPECTS,
    SETTINGS,
    OffsetChoice,
    OutlierChoice,
    TrajectorySettings,
    chosen_noise,
)
from .variables import NOISE_COMPARISON, TRAJECTORY

# Daily solutions cannot show a period of this many days or fewer (Nyquist).
_SHORTEST_PERIOD = 2
_OF_FILE = ("events", "quality_names", "read_error")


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
    outliers: OutlierChoice | None = None,
    offset_search: OffsetChoice | None = None,
    store: "StoreLike | None" = None,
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
        With many stations, write the result to Zarr as it comes; calling again resumes. The store is
        a path, an fsspec URL or a Zarr Store; not a zip.

    Returns
    -------
    `estimate` and `standard_uncertainty` along `parameter` and `axis`, with `velocity` in m per 365.25 days;
    `spectral_index`, `white_sigma` and `coloured_sigma`; `residual`; `omega`; and the flags `converged` and
    `on_bound`. Events are the parameters that `event_parameter` names.
    """
    ds = checked(ds, "fit_trajectory")
    model = chosen_noise(noise, spectral_index)
    check_choice("outliers", outliers, (None, *get_args(OutlierChoice)))
    check_choice("offset_search", offset_search, (None, *get_args(OffsetChoice)))
    period_days = _checked_periods(periods)
    if weighted and "position_uncertainty" not in ds:
        raise ValueError("weighted=True needs a series with stated uncertainties.")
    events, notes = events_of(ds, offsets, logarithmic, exponential)
    slots = max(map(len, events))
    if offset_search == "add":
        slots += MOST_SUSPECTS
    settings = TrajectorySettings(
        periods=period_days,
        acceleration=bool(acceleration),
        noise=model,
        spectral_index=spectral_index,
        weighted=bool(weighted),
        epoch=None if epoch is None else float(mjd_of(times.epochs("epoch", epoch))[0]),
        outliers=outliers,
        offset_search=offset_search,
        slots=slots,
    )
    job = StationJob(
        fit=functools.partial(fit_station, settings, list(ds["axis"].values)),
        arguments=events,
        variables=("position", "position_uncertainty") if weighted else ("position",),
        progress=progress,
    )

    def layout(outcomes: Sequence[Outcome], start: int) -> xr.Dataset:
        return derived(_dataset(ds, settings, outcomes, start), ds, offsets, notes=notes)

    if store is not None:
        if "station" not in ds.dims:
            raise ValueError("store= is for series of many stations. For one, use .lsmc.save on the result.")
        location = run_location(store, storage_options)
        return station_store.fit_into(location, ds, job, layout, [settings.record(), events])
    outcomes = stations.all_outcomes(ds, job)
    fit = _without_empty_slots(layout(outcomes, 0))
    return derived(fit, fit, notes=stations.notes_from(stations.names_of(ds), outcomes), same_step=True)


def _checked_periods(periods: Sequence[float] | None) -> tuple[float, ...]:
    days = np.atleast_1d(numbers("periods", () if periods is None else periods, "d"))
    are_visible = (np.isfinite(days) & (days > _SHORTEST_PERIOD)).all()
    if not are_visible or len(set(days)) < len(days):
        raise ValueError(f"periods must be distinct numbers of days above 2; got {periods!r}.")
    return tuple(days.tolist())


def _without_empty_slots(fit: xr.Dataset) -> xr.Dataset:
    """Drop the parameters that no station's events have filled."""
    estimate = fit["estimate"]
    is_filled = estimate.notnull().any([dim for dim in estimate.dims if dim != "parameter"]).values
    return fit.isel(parameter=is_filled, parameter_2=is_filled)


def _dataset(
    ds: xr.Dataset, settings: TrajectorySettings, outcomes: Sequence[Outcome], start: int
) -> xr.Dataset:
    """The result for the stations from `start` on."""
    noons = noons_of(ds["time"].values)
    batch = stations.batch_dims(ds)
    values = stations.gathered(outcomes, batch, settings.blank(len(noons), ds.sizes["axis"]))
    # Without events, their variables are empty.
    values = {name: array for name, array in values.items() if array.size}

    fitted = ds.isel(station=slice(start, start + len(outcomes)), missing_dims="ignore")
    coords: dict[Any, Any] = {}
    for name, coordinate in fitted.coords.items():
        if set(coordinate.dims) <= {"station", "axis"} and name not in _OF_FILE:
            coords[name] = coordinate.variable.compute()
    units = settings.units()
    coords.update(both_copies(parameter=units))
    coords["parameter_units"] = (TRAJECTORY["parameter_units"].dims, labels(units.values()))
    coords["time"] = noons
    fit = marked(TRAJECTORY.dataset(values, coords, batch=batch), "trajectory")
    return with_settings(fit.assign_attrs(noise=settings.noise.name), SETTINGS, **settings.record())


def _comparison_row(fit: xr.Dataset, parameter_count: int) -> xr.Dataset:
    velocity = fit.sel(parameter="velocity", drop=True)
    log_likelihood = fit["log_likelihood"]
    # The criteria of Akaike and of Schwarz count the noise's parameters, since all fits share the others.
    row: dict[str, Any] = {
        "log_likelihood": log_likelihood,
        "aic": 2 * parameter_count - 2 * log_likelihood,
        "bic": parameter_count * np.log(np.maximum(fit["count"], 1)) - 2 * log_likelihood,
        "velocity": velocity["estimate"],
        "velocity_uncertainty": velocity["standard_uncertainty"],
        "converged": fit["converged"],
    }
    return xr.Dataset({name: array.reset_coords(drop=True).drop_attrs() for name, array in row.items()})


def compare_noise(ds: xr.Dataset, noises: Sequence[str] = NOISES, **options: Any) -> xr.Dataset:
    """Fit the same trajectory with several kinds of noise, and compare them along `noise`.

    `options` are those of `fit_trajectory`. The result has the restricted `log_likelihood`, `aic` and `bic`
    (lower is better), the `velocity` and `velocity_uncertainty` under each, and the `best` by `bic`.
    """
    is_list = bool(noises) and not isinstance(noises, str)
    adds_offsets = options.get("offset_search") == "add"
    if not is_list or adds_offsets or options.keys() & {"noise", "spectral_index", "store"}:
        raise ValueError(
            "compare_noise needs a list of noises, and one trajectory for all: no "
            "offset_search='add', noise, spectral_index or store."
        )
    rows = []
    for noise in noises:
        # Most of the models suit the series badly, and the table says so better than their warnings.
        with collecting():
            fit = fit_trajectory(ds, noise=noise, **options)
        rows.append(_comparison_row(fit, trajectory_model(noise).parameter_count))
    table = xr.concat(rows, "noise").assign_coords(noise=labels(noises))
    has_result = table["bic"].notnull().any("noise")
    best = table["bic"].fillna(np.inf).idxmin("noise").where(has_result, "")
    return derived(NOISE_COMPARISON.describe(table.assign(best=best)), ds, options.get("offsets"))
