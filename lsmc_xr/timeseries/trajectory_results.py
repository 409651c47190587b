"""Questions to a fitted trajectory, and its parametric bootstrap."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core import times
from ..core.arrays import Array, labels
from ..core.errors import listing
from ..core.outgoing import warn
from ..core.runs import without_run
from ..core.settings import digest, settings_of
from ..montecarlo.model import Block, Output
from ..random.shapes import Shape as ErrorShape
from . import stations
from .coloured import Colour
from .frames import point_set
from .reml import Regression, Terms
from .series import checked
from .trajectory_fit import Settings
from .trajectory_model import USED, Event, mjd_of

USUAL_TRIALS = 500


def checked_fit(fit: xr.Dataset, verb: str) -> xr.Dataset:
    return checked(fit, verb, "residual", "trajectory")


@dataclass(frozen=True)
class Station:
    """One station's fit, on plain arrays."""

    ds: xr.Dataset
    settings: Settings
    events: list[Event]

    @classmethod
    def of(cls, fit: xr.Dataset, verb: str) -> "Station":
        ds = stations.one_station(checked_fit(without_run(fit), verb), verb)
        if ds["status"].values == "failed":
            raise ValueError(f"This station has no trajectory: {ds['reason'].values}")
        settings, events = Settings(**settings_of(ds, "lsmc_trajectory")), []
        if "event_status" in ds:
            rows = zip(
                mjd_of(ds["event_time"].values),
                *(ds[f"event_{name}"].values for name in ("kind", "days", "status")),
                strict=True,
            )
            events = [Event(*row[:3]) for row in rows if row[3] == USED]
        names = list(settings.units())[: len(settings.shape.units()) + len(events)]
        if missing := set(names) - set(np.atleast_1d(ds["parameter"].values)):
            raise ValueError(
                f"{verb} needs all the fit's parameters, but {listing(sorted(missing))} was selected away."
            )
        return cls(ds.sel(parameter=names, parameter_2=names), settings, events)

    def design(self, time: Array) -> Array:
        return self.settings.shape.design(mjd_of(time), float(mjd_of(self.ds["epoch"].values)), self.events)

    def trajectory(self, time: Array) -> Array:
        return self.design(time) @ self.ds["estimate"].transpose("parameter", "axis").values

    @property
    def rows(self) -> Array:
        rows = np.flatnonzero(self.ds["residual"].notnull().all("axis").values)
        if len(rows) != self.ds["count"]:
            raise ValueError("Epochs were selected after the fit. Select on the series, and fit again.")
        return rows

    def noise(self, axis: int) -> tuple[Colour, Array, Terms]:
        """The kind of noise, its fitted parameters, and the noise itself in m²."""
        one, time = self.ds.isel(axis=axis), self.ds["time"].values[self.rows]
        white = one["relative_variance"].values[self.rows] if self.settings.weighted else 1.0
        colour = Colour(
            self.settings.noise, self.settings.spectral_index, int(np.ptp(mjd_of(time))) + 1, white
        )
        point, variance = colour.parameters({name: float(one[name]) for name in self.settings.noise_figures})
        unit = colour.terms(point)
        return colour, point, Terms(unit.poles, unit.variances * variance, unit.white * variance)


def residuals(fit: xr.Dataset) -> xr.Dataset:
    """A trajectory's residuals as a series, ready for `semivariogram`."""
    residual = checked_fit(fit, "residuals")["residual"]
    kept = residual.drop_vars([name for name in residual.coords if name not in ("station", "time", "axis")])
    series = kept.assign_attrs(long_name="position less the trajectory").to_dataset(name="position")
    return series.assign_attrs(time_scale=residual["time"].attrs.get("time_scale", "unknown"))


def position_at(fit: xr.Dataset, time: Any, *, origin: Any = None) -> xr.Dataset:
    """The trajectory at one epoch, as a point set with one point per station.

    The covariance is that of the trajectory, without the noise of that day. It is large under random-walk
    noise, which leaves a trajectory's level poorly defined. Axes are fitted alone, so they are uncorrelated
    in the station's own frame.

    Parameters
    ----------
    time
        A date or an MJD.
    origin
        The frame, as in `mean_position`.
    """
    fit, epoch = checked_fit(without_run(fit), "position_at"), times.epochs("time", time)
    if len(epoch) != 1:
        raise ValueError("position_at takes one epoch.")
    small = fit.drop_dims("time").compute()
    failed = np.array(stations.per_station(small, "status", "")) == "failed"
    d, names = fit.sizes["axis"], np.array(stations.names_of(fit))
    position, covariance = np.full((len(names), d), np.nan), np.zeros((len(names), d, d))
    for index in np.flatnonzero(~failed | failed.all()):
        station = Station.of(small.isel(station=index, missing_dims="ignore"), "position_at")
        row = station.design(epoch)[0]
        position[index] = station.trajectory(epoch)[0]
        covariance[index] = np.diag(
            np.einsum(
                "i,ija,j->a",
                row,
                station.ds["covariance"].transpose("parameter", "parameter_2", "axis").values,
                row,
            )
        )
    notes = (
        [warn(f"Station {listing(names[failed])} has no trajectory, and is left out.")]
        if failed.any()
        else []
    )
    return point_set(small, position, covariance, np.full(position.shape, np.inf), origin, notes).drop_vars(
        "effective_dof"
    )


def to_table(fit: xr.Dataset) -> pd.DataFrame:
    """One row per station: its place, status, velocities with their uncertainties in m/yr, and noise."""
    fit = checked_fit(without_run(fit), "to_table")
    if "velocity" not in np.atleast_1d(fit["parameter"].values):
        raise ValueError("to_table needs the parameter 'velocity', which was selected away.")
    velocity, count = (
        fit.sel(parameter="velocity") if "parameter" in fit.dims else fit,
        len(stations.names_of(fit)),
    )
    columns = {
        name.removeprefix("origin_"): stations.per_station(fit, name, np.nan)
        for name in ("origin_latitude", "origin_longitude", "status", "count", "epoch")
    }
    by_axis = {"velocity": velocity["estimate"], "velocity_uncertainty": velocity["standard_uncertainty"]}
    by_axis |= {name: fit[name] for name in Settings(**settings_of(fit, "lsmc_trajectory")).noise_figures}
    for name, array in by_axis.items():
        values = array.transpose(..., "axis").values.reshape(count, -1)
        columns |= {
            f"{name}_{axis}": list(column) for axis, column in zip(fit["axis"].values, values.T, strict=True)
        }
    columns["reason"] = stations.per_station(fit, "reason", "")
    return pd.DataFrame(columns, pd.Index(stations.names_of(fit), name="station"))


class TrajectoryTrials:
    """Adds simulated noise to the fitted trajectory, and fits both again."""

    cost = 1 << 19

    def __init__(self, fit: xr.Dataset) -> None:
        station = Station.of(fit, "simulate")
        ds = station.ds
        time = ds["time"].values[station.rows]
        self._design, self._gaps = (
            station.design(time),
            np.diff(time, prepend=time[:1]) // np.timedelta64(1, "D"),
        )
        self._estimate = ds["estimate"].transpose("parameter", "axis").values
        self._noises = [station.noise(axis) for axis in range(ds.sizes["axis"])]
        axes = {"axis": labels(ds["axis"].values)}
        self.outputs = (
            Output("estimate", {"parameter": labels(ds["parameter"].values), **axes}),
            *(Output(name, axes, f"{name}_") for name in station.settings.noise_figures),
        )
        self.identity = digest(ds["checksum"].values.item(), ds.attrs["lsmc_trajectory"], self._estimate)

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        draws = np.empty((len(self._noises), len(self._gaps), trials))
        ErrorShape("normal").fill(rng, draws.reshape(-1, trials))
        return draws

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        trials = draws.shape[-1]
        block = {output.name: np.full((*output.shape, trials), np.nan) for output in self.outputs}
        for axis, (colour, point, terms) in enumerate(self._noises):
            for trial, noise in enumerate(terms.colour(self._gaps, draws[axis]).T):
                optimum, solved = colour.fit(Regression(self._gaps, self._design, noise), point)
                if optimum.converged:
                    block["estimate"][:, axis, trial] = self._estimate[:, axis] + solved.estimate
                    for name, value in colour.figures(optimum.point, solved.variance).items():
                        block[name][axis, trial] = value
        return {name: values.reshape(-1, trials) for name, values in block.items()}


def trial_model(fit: xr.Dataset, residuals: bool | None) -> TrajectoryTrials:
    return TrajectoryTrials(fit)


def of_one_station(fit: xr.Dataset) -> xr.Dataset:
    """The first-order result that a run is added to."""
    return Station.of(fit, "simulate").ds.compute()
