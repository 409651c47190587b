"""The mean position of a log, with an uncertainty that allows for its correlation."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, correlation_of, deviations
from ..core.notes import Note, warn
from . import stations
from .factors import IntervalMethod, IntervalRule, uncertainty_and_dof
from .frames import point_set
from .members import check_stations_only
from .noise import fit_axes
from .noise_settings import NoiseSettings
from .series import checked
from .stations import Outcome, StationJob
from .variables import MEAN

_MOST_COMPARED = 30
# In standard deviations of a correlation between independent logs, which is about 1/√(n/Ω).
_CHANCE = 3.5
_NOTICEABLE_CORRELATION = 0.2
# A running mean is short enough for the shortest log to hold this many.
_FEWEST_WINDOWS = 20


def slow_correlation(position: Array, omega: float) -> Array:
    """The correlation between the columns' running means, since it is the slow errors that stay in a mean.

    A gap counts as no error, so columns that overlap in part are correlated in that part.
    """
    present = ~np.isnan(position)
    position = position[present.any(axis=1)]
    fewest_epochs = present.sum(axis=0).min()
    if fewest_epochs < 3:
        return np.eye(position.shape[1])
    width = int(np.clip(omega, 1, max(fewest_epochs // _FEWEST_WINDOWS, 1)))
    running = np.nancumsum(position - np.nanmean(position, axis=0), axis=0)
    window_sums = running[width:] - running[:-width]
    correlation, _ = correlation_of(window_sums.T @ window_sums)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _between_stations(ds: xr.Dataset, values: dict[str, Array], kept: Array) -> Array:
    """The correlation of all stations' axes, (n·d, n·d)."""
    position = ds["position"].isel(station=kept).transpose("time", "station", "axis").values
    return slow_correlation(position.reshape(len(position), -1), values["omega"][kept].max())


def _pooled(correlation: Array, count: int) -> Array:
    """What it is on average over all orders of the `count` stations."""
    axes = len(correlation) // count
    blocks = correlation.reshape(count, axes, count, axes)
    within = np.einsum("iaib->ab", blocks) / count
    between = (blocks.sum(axis=(0, 2)) - count * within) / (count * (count - 1))
    return np.kron(np.eye(count), within - between) + np.kron(np.ones((count, count)), between)


def _without_chance(correlation: Array, count: int, samples: float) -> Array:
    """Moved toward the pooled correlation, by as much of their difference as chance explains (James–Stein).

    A later fit weighs by this matrix. It would take every chance correlation for a means to cancel errors,
    and so come out less precise while it states a smaller uncertainty.
    """
    axes = len(correlation) // count
    pooled = _pooled(correlation, count)
    pairs = np.triu_indices(len(correlation), 1)
    # A correlation r of so many independent samples has the variance (1 − r²)²/samples.
    variance = ((1 - correlation[pairs] ** 2) ** 2).mean() / samples
    # The pooled one has d·(d − 1)/2 values within a station, and d·(d + 1)/2 between two.
    by_chance = variance * (len(pairs[0]) - axes**2)
    distance = ((correlation - pooled)[pairs] ** 2).sum()
    share = 1.0 if distance <= by_chance else by_chance / distance
    return correlation + share * (pooled - correlation)


def _joint_covariance(ds: xr.Dataset, values: dict[str, Array], kept: Array) -> Array | None:
    """Of all means; None for a single station."""
    count = int(kept.sum())
    if count < 2:
        return None
    if count > _MOST_COMPARED:
        raise ValueError(
            f"correlated=True takes up to {_MOST_COMPARED} stations; got {count}. Select those of one site."
        )
    sigma = deviations(values["covariance"][kept]).ravel()
    samples = values["effective_size"][kept].min()
    return _without_chance(_between_stations(ds, values, kept), count, samples) * np.outer(sigma, sigma)


def _check_independence(ds: xr.Dataset, values: dict[str, Array], kept: Array) -> list[Note]:
    """A warning if the stations' like axes are more correlated than chance explains."""
    count = int(kept.sum())
    if not 2 <= count <= _MOST_COMPARED:
        return []
    axes = ds.sizes["axis"]
    correlation = _between_stations(ds, values, kept).reshape(count, axes, count, axes)
    by_pair = np.einsum("iaja->ij", correlation)[np.triu_indices(count, 1)] / axes
    average = by_pair.mean()
    by_chance = _CHANCE / np.sqrt(values["effective_size"][kept].min() * axes * len(by_pair))
    if average > max(_NOTICEABLE_CORRELATION, by_chance):
        statement = (
            f"The stations' errors are correlated, by {average:.2f} on average, but their means are "
            "taken as independent."
        )
        return [warn("stations_correlated", statement, "Give correlated=True.")]
    return []


def _station_mean(
    settings: NoiseSettings, rule: IntervalRule, axes: Array, time: Array, argument: None, position: Array
) -> Outcome:
    components, notes = fit_axes(settings, axes, time, position)
    uncertainty, dof = np.transpose([uncertainty_and_dof(component, rule) for component in components])
    omega = np.array([component.omega for component in components])
    values = {
        "mean": np.array([component.mean for component in components]),
        "omega": omega,
        "effective_size": np.array([component.effective_size for component in components]),
        "sigma": np.array([component.sigma for component in components]),
        "nugget_share": np.array([component.correlation.nugget_share for component in components]),
        "dof": dof,
        "covariance": slow_correlation(position, omega.max()) * np.outer(uncertainty, uncertainty),
    }
    return Outcome(values, notes)


def _outcomes(ds: xr.Dataset, settings: NoiseSettings, rule: IntervalRule) -> list[Outcome]:
    job = StationJob(functools.partial(_station_mean, settings, rule, ds["axis"].values))
    count = ds.sizes.get("station", 1)
    if rule.method != "III" or count == 1:
        return stations.all_outcomes(ds, job)
    # Its trials are Dask tasks themselves, so the stations take turns.
    outcomes = []
    for index in range(count):
        outcomes += stations.all_outcomes(ds.isel(station=index), job)
    return outcomes


def mean_position(
    ds: xr.Dataset,
    *,
    seed: int | None = None,
    origin: Any = None,
    correlated: bool = False,
    interval: IntervalMethod | None = None,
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
    A point set. `omega`, `effective_size`, `sigma` and `nugget_share` run along `series_axis`.
    """
    ds = checked(ds, "mean_position")
    check_stations_only(ds, "mean_position")
    settings = NoiseSettings.of(**noise)
    rule = IntervalRule(interval, trials=trials, seed=seed)
    outcomes = _outcomes(ds, settings, rule)
    values = stations.gathered(outcomes, ("station",))
    notes = stations.notes_from(stations.names_of(ds), outcomes)
    kept = ~np.isnan(values["mean"][:, 0])
    joint = None
    if correlated:
        joint = _joint_covariance(ds, values, kept)
    else:
        notes += _check_independence(ds, values, kept)
    means = point_set(
        ds, values["mean"], values["covariance"], origin, notes=notes, dof=values["dof"], joint=joint
    )
    of_series = {
        name: values[name][kept] for name in ("omega", "effective_size", "sigma", "nugget_share", "reason")
    }
    means = means.assign(MEAN.dataset(of_series).data_vars).assign_coords(series_axis=ds["axis"].values)
    return MEAN.describe(means, length="m").assign_attrs(
        model=settings.model.name,
        method=settings.method,
        interval=rule.method_for(known=settings.is_known),
        seed=str(seed or 0),
    )
