"""The mean position of a log, with an uncertainty that allows for its correlation."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, correlation_of, deviations
from ..core.outgoing import described, notes_of, warn
from . import stations
from .factors import Rule, mean_and_dof
from .frames import point_set
from .noise import fit_axes
from .noise_fit import NoiseSettings
from .series import checked
from .stations import Outcome, Variables

_MOST_COMPARED = 30
# In standard deviations of a correlation between independent logs, which is about 1/√(n/Ω).
_CHANCE = 3.5


def _slow_correlation(position: Array, omega: float) -> Array:
    """The correlation between the columns' running means, since it is the slow errors that stay in a mean.

    A gap counts as no error, so columns that overlap in part are correlated in that part.
    """
    present = ~np.isnan(position)
    position = position[present.any(axis=1)]
    if present.sum(axis=0).min() < 3:
        return np.eye(position.shape[1])
    width = int(np.clip(omega, 1, max(present.sum(axis=0).min() // 20, 1)))
    running = np.nancumsum(position - np.nanmean(position, axis=0), axis=0)
    means = running[width:] - running[:-width]
    correlation = correlation_of(means.T @ means)[0]
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _between_stations(ds: xr.Dataset, values: dict[str, Array], kept: Array) -> Array:
    """The correlation of all stations' axes, (n·d, n·d)."""
    position = ds["position"].isel(station=kept).transpose("time", "station", "axis").values
    return _slow_correlation(position.reshape(len(position), -1), values["omega"][kept].max())


def _joint(
    ds: xr.Dataset, values: dict[str, Array], kept: Array, correlated: bool, notes: list[str]
) -> Array | None:
    """The covariance of all means, if it is asked for; else a warning where it is needed."""
    count, d = int(kept.sum()), ds.sizes["axis"]
    if count < 2 or (count > _MOST_COMPARED and not correlated):
        return None
    if count > _MOST_COMPARED:
        raise ValueError(
            f"correlated=True takes up to {_MOST_COMPARED} stations; got {count}. Select those of one site."
        )
    correlation = _between_stations(ds, values, kept)
    if correlated:
        sigma = deviations(values["covariance"][kept]).ravel()
        return correlation * np.outer(sigma, sigma)
    alike = np.einsum("iaja->ij", correlation.reshape(count, d, count, d))[np.triu_indices(count, 1)] / d
    if alike.mean() > max(0.2, _CHANCE / np.sqrt(values["effective_size"][kept].min() * d * len(alike))):
        notes.append(
            warn(
                f"The stations' errors are correlated, by {alike.mean():.2f} on average, but their means are "
                "taken as independent. Give correlated=True."
            )
        )
    return None


def _station_mean(
    settings: NoiseSettings, rule: Rule, axes: Array, time: Array, argument: None, position: Array
) -> Outcome:
    components, notes = fit_axes(settings, axes, time, position)
    uncertainty, dof = np.transpose([mean_and_dof(component, rule) for component in components])
    variables: Variables = {
        name: (("axis",), np.array([getattr(c, name) for c in components]))
        for name in ("mean", "omega", "effective_size", "sigma")
    }
    covariance = _slow_correlation(position, variables["omega"][1].max()) * np.outer(uncertainty, uncertainty)
    return Outcome(
        {**variables, "dof": (("axis",), dof), "covariance": (("axis", "axis_2"), covariance)}, notes
    )


def mean_position(
    ds: xr.Dataset,
    *,
    seed: int | None = None,
    origin: Any = None,
    correlated: bool = False,
    interval: str | None = None,
    trials: int = 100_000,
    **noise: Any,
) -> xr.Dataset:
    """The mean of each station's log, as a point set whose `interval()` allows for the correlation.

    The noise is fitted to each axis, by default as Gauss–Markov plus nugget by REML. A bootstrap that also
    repeats that fit sets `effective_dof`, so the 95 % interval allows for Ω being estimated. Warnings say
    when the log is worth few independent samples, drifts, or is still converging.

    The covariance holds the correlation between axes.

    Parameters
    ----------
    seed
        Of the bootstrap; by default a fixed one.
    origin
        The result's frame: "geocentric", or east, north, up about a station's name or about (latitude,
        longitude, height). By default one station keeps its own frame, and several with geodetic origins
        are geocentric.
    correlated
        Estimate the correlation between stations that logged at the same time. Otherwise they are taken as
        independent, with a warning if they clearly are not.
    interval, trials
        Another method of `lsmc.limits`, such as "effective" or "II".
    **noise
        The options of `lsmc.fit_noise`.

    Returns
    -------
    A point set. `omega`, `effective_size` and `sigma` run along `series_axis`.
    """
    ds, settings, rule = (
        checked(ds, "mean_position"),
        NoiseSettings.of(**noise),
        Rule(interval, 0.95, trials, seed),
    )
    axes = ds["axis"].values
    if rule.method == "III" and ds.sizes.get("station", 1) > 1:
        # Its trials are Dask tasks themselves, so the stations take turns.
        outcomes = [
            stations.all_outcomes(ds.isel(station=i), functools.partial(_station_mean, settings, rule, axes))[
                0
            ]
            for i in range(ds.sizes["station"])
        ]
    else:
        outcomes = stations.all_outcomes(ds, functools.partial(_station_mean, settings, rule, axes))
    values = {name: value for name, (_, value) in stations.stacked(outcomes, several=True).items()}
    notes = notes_of(ds) + stations.notes_from(stations.names_of(ds), outcomes)
    kept = ~np.isnan(values["mean"][:, 0])
    joint = _joint(ds, values, kept, correlated, notes)
    result = point_set(ds, values["mean"], values["covariance"], values["dof"], origin, notes, joint)
    extras = {
        name: (("point", "series_axis"), values[name][kept]) for name in ("omega", "effective_size", "sigma")
    }
    result = result.assign(
        {**extras, "reason": ("point", stations.reasons(outcomes, True)[1][kept])}
    ).assign_coords(series_axis=axes)
    return described(result).assign_attrs(
        model=settings.model,
        method=settings.method,
        interval=rule.method_for(settings.method),
        seed=str(seed or 0),
    )
