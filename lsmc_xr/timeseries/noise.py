"""Noise models as datasets: fitted to a series, or known."""

import functools
import json
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import Array, labels
from ..core.errors import whole_number
from ..core.outgoing import described, notes_of
from ..core.settings import settings_of
from . import stations
from .cautions import cautions
from .correlation import Correlation
from .noise_fit import Component, NoiseSettings, fit_component
from .sampling import Grid, strays
from .series import checked
from .stations import Outcome, Variables

MAX_COUNT = 10**7

_UNITS = {
    **dict.fromkeys(("mean", "sample_sigma", "sigma"), "m"),
    **dict.fromkeys(("sill", "nugget", "variance_uncertainty"), "m2"),
    **dict.fromkeys(("range", "correlation_time"), "s"),
}


def placed(time: Array, values: Array) -> tuple[Array, Grid]:
    """The rows of a component that are used, and their grid. Of two in one cell, the first is used."""
    rows = np.flatnonzero(~np.isnan(values))
    grid = Grid.of(time[rows])
    grid.check_length(time[rows], "select each session with .sel(time=slice(start, stop)), and fit it alone")
    first = grid.first_of_each_cell()
    return (rows, grid) if first.all() else (rows[first], grid.take(first))


def fit_axes(
    settings: NoiseSettings, axes: Array, time: Array, position: Array
) -> tuple[list[Component], tuple[str, ...]]:
    components: list[Component] = []
    found: dict[str, list[str]] = {}
    for axis, values in zip(axes, position.T, strict=True):
        try:
            rows, grid = placed(time, values)
            components.append(fit_component(settings, values[rows], grid))
        except ValueError as error:
            raise ValueError(f"Axis {axis}: {error}") from None
        remarks = [*filter(None, [strays(time[rows])]), *cautions(components[-1], values[rows])]
        if crowded := np.count_nonzero(~np.isnan(values)) - len(rows):
            remarks.append(
                f"{crowded} epochs share a step of {grid.step:g} s with an earlier one, and are left out"
            )
        for remark in remarks:
            found.setdefault(remark, []).append(axis)
    return components, tuple(f"Along {', '.join(names)}, {remark}." for remark, names in found.items())


def _figures(component: Component) -> dict[str, Any]:
    correlation, step = component.correlation, component.grid.step
    sill = component.fitted_sill or component.sigma**2
    return {
        "count": float(component.grid.count),
        **{
            name: getattr(component, name)
            for name in ("mean", "sample_sigma", "sigma", "sigma_dof", "omega", "effective_size")
        },
        "variance_uncertainty": component.sigma**2 * np.sqrt(2 / component.sigma_dof),
        "sill": sill,
        "nugget": sill * correlation.nugget_share,
        "nugget_share": correlation.nugget_share,
        "range": (component.read_range or correlation.lag_of(0.05)) * step,
        "correlation_time": np.multiply(correlation.times, step),
        "weight": correlation.weights,
    }


def _variables(components: list[Component]) -> Variables:
    rows = [_figures(component) for component in components]
    variables: Variables = {name: (("axis",), np.array([row[name] for row in rows])) for name in rows[0]}
    for name in ("correlation_time", "weight"):
        values = variables[name][1]
        variables[name] = (("axis", "term"), values) if values.shape[1] > 1 else (("axis",), values[:, 0])
    return variables


def _fit_station(
    settings: NoiseSettings, axes: Array, time: Array, argument: None, position: Array
) -> Outcome:
    components, notes = fit_axes(settings, axes, time, position)
    return Outcome(_variables(components), notes)


def _dataset(variables: Variables, coords: Any, settings: NoiseSettings, notes: list[str]) -> xr.Dataset:
    data = {
        name: (*value, {"units": _UNITS[name]} if name in _UNITS else {}) for name, value in variables.items()
    }
    attrs = {
        "lsmc_kind": "noise",
        "model": settings.model,
        "method": settings.method,
        "lsmc_noise": json.dumps(asdict(settings)),
    }
    return described(xr.Dataset(data, coords, {**attrs, "notes": "\n".join(notes)}))


def fit_noise(
    ds: xr.Dataset,
    *,
    model: str = "gauss_markov",
    method: str | None = None,
    nugget: bool | float | None = None,
    correlation_time: Any = None,
    weights: Any = None,
    terms: int | None = None,
) -> xr.Dataset:
    """Fit a constant plus correlated noise to each axis of each station (Jansson and Persson 2013).

    Parameters
    ----------
    model
        The correlation at the lag t: "gauss_markov" exp(−t/τ), "gaussian" exp(−t²/τ²), "triangular"
        max(0, 1 − t/τ), or "gauss_markov_sum" of `terms` terms (2 by default).
    method
        "reml" (the default for Gauss–Markov, where it costs O(n)); "semivariogram" (least squares, the
        default otherwise); or "range", the paper's rule that Ω is the semivariogram's range.
    nugget
        True estimates a white part, False leaves it out, and a number is its known share of the sill. By
        default it is estimated, unless `correlation_time` is given.
    correlation_time, weights
        A known τ, in seconds or as a timedelta; for a sum, one for each term, with their weights.

    Returns
    -------
    Along `axis`: `omega` (samples, for the epochs present), `effective_size`, `mean`, the unbiased `sigma`
    with its `sigma_dof`, `sill`, `nugget`, `nugget_share`, and `range` and `correlation_time` in seconds.
    """
    ds, settings = (
        checked(ds, "fit_noise"),
        NoiseSettings.of(model, method, nugget, correlation_time, weights, terms),
    )
    outcomes = stations.all_outcomes(ds, functools.partial(_fit_station, settings, ds["axis"].values))
    several = "station" in ds.dims
    variables = {**stations.stacked(outcomes, several), "reason": stations.reasons(outcomes, several)}
    notes = notes_of(ds) + stations.notes_from(stations.names_of(ds), outcomes)
    return _dataset(variables, ds["position"].coords, settings, notes).assign(position=ds["position"])


def noise_model(
    model: str = "gauss_markov",
    *,
    correlation_time: Any,
    count: int,
    step: Any = 1.0,
    sigma: float = 1.0,
    nugget: float = 0.0,
    weights: Any = None,
) -> xr.Dataset:
    """A known noise model for `count` epochs `step` apart, without any data: for planning and simulating.

    It answers like the result of `lsmc.fit_noise`, whose options it shares. Times are in seconds, or
    timedeltas; with the default step, seconds are samples. `sigma` is in metres.

    Examples
    --------
    >>> round(noise_model(correlation_time=3, count=130).omega.item(), 3)
    5.918
    """
    settings = NoiseSettings.of(model, None, float(nugget), correlation_time, weights)
    grid = Grid.even(whole_number("count", count, 2, MAX_COUNT), float(times.seconds_of("step", step)))
    if not 0 < sigma < np.inf:
        raise ValueError(f"sigma must be positive; got {sigma!r}.")
    unit = fit_component(settings, np.arange(grid.count, dtype=float), grid)
    component = Component(grid, unit.correlation, 0.0, sigma * unit.sample_sigma / unit.sigma, settings)
    coords = {"axis": labels(["value"]), "time": times.UNIX_ZERO + times.durations(grid.index * grid.step)}
    return _dataset(_variables([component]), coords, settings, [])


def components_of(noise: xr.Dataset) -> Iterator[tuple[Component, Array, Array] | None]:
    """Each axis of each station with its rows and values; None for a station that has no result."""
    given = settings_of(noise, "lsmc_noise")
    given |= {key: tuple(value) for key, value in given.items() if isinstance(value, list)}
    settings = NoiseSettings(**given)
    time = noise["time"].values
    for index in range(noise.sizes.get("station", 1)):
        station = noise.isel(station=index, missing_dims="ignore").compute()
        for one in (station.isel(axis=axis) for axis in range(noise.sizes["axis"])):
            if np.isnan(one["omega"]):
                yield None
                continue
            values = one["position"].values if "position" in one else np.zeros(len(time))
            rows, grid = placed(time, values)
            if grid.count != one["count"]:
                raise ValueError("Epochs were selected after the fit. Select on the series, and fit again.")
            steps, weights = (
                tuple(np.atleast_1d(array.values))
                for array in (one["correlation_time"] / grid.step, one["weight"])
            )
            correlation = Correlation(settings.model, steps, weights, float(one["nugget_share"]))
            yield (
                Component(grid, correlation, float(one["mean"]), float(one["sample_sigma"]), settings),
                rows,
                values[rows],
            )


def checked_noise(noise: xr.Dataset, verb: str) -> xr.Dataset:
    return checked(noise, verb, "position", "noise")


def for_each(
    noise: xr.Dataset, verb: str, answer: Callable[[Component, Array], Variables], **coords: Any
) -> xr.Dataset:
    """Ask every component the same, and label the answers by station and axis."""
    noise = checked_noise(noise, verb)
    outcomes = [Outcome(entry and answer(entry[0], entry[2])) for entry in components_of(noise)]
    if all(outcome.variables is None for outcome in outcomes):
        raise ValueError("This station has no noise model; see its `reason`.")
    like = noise["omega"].transpose(..., "axis")
    data = {
        name: ((*like.dims, *dims[1:]), values.reshape(*like.shape, *values.shape[1:]))
        for name, (dims, values) in stations.stacked(outcomes, True).items()
    }
    return xr.Dataset(
        data, {**{dim: noise[dim].variable for dim in ("station", "axis") if dim in noise.coords}, **coords}
    )


def single_component(noise: xr.Dataset, verb: str) -> tuple[Component, Array, xr.Dataset]:
    """The one component of a noise model, its rows, and the dataset."""
    noise = stations.one_station(checked_noise(noise, verb), verb, one_axis=True)
    if (entry := next(components_of(noise))) is None:
        raise ValueError("This station has no noise model; see its `reason`.")
    return entry[0], entry[1], noise
