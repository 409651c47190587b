"""Plots of fitted trajectories."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array
from ..core.times import DAY, YEAR
from ..timeseries.coloured import spectrum as model_spectrum
from ..timeseries.members import without_cube
from ..timeseries.sampling import Grid
from ..timeseries.trajectory_results import StationFit, checked_fit, to_table
from . import canvas
from .digits import MM_PER_M
from .time_panels import plot_dots, time_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ONE_DAY = np.timedelta64(1, "D")
_DAYS_PER_YEAR = YEAR / DAY
_POWER_IN_MM2_YEARS = MM_PER_M**2 / _DAYS_PER_YEAR
_BAND_EDGES = 30

# Nearer to a pole, a map is stretched no further.
_HIGHEST_LATITUDE = 80
# This many typical arrows span the map.
_ARROWS_ACROSS = 7


def event_times(station: StationFit) -> Array:
    """Those of the events that the fit used."""
    if not station.events:
        return np.array([], dtype="datetime64[ns]")
    return station.ds["event_time"].values[station.ds["event_status"].values == "used"]


def _residuals_by_axis(station: StationFit) -> Array:
    """On the days that the fit used: (axes, days)."""
    return station.ds["residual"].transpose("axis", "time").values[:, station.rows]


def _daily(fit: xr.Dataset, verb: str, with_model: bool) -> Figure:
    """The residuals about a line, which is zero or else the trajectory from its first day."""
    station = StationFit.of(fit, verb)
    ds = station.ds.compute()
    rows = station.rows
    time = ds["time"].values[rows]
    every_day = np.arange(time[0], time[-1] + _ONE_DAY, _ONE_DAY)
    values = _residuals_by_axis(station)
    lines = np.zeros((len(values), len(every_day)))
    if with_model:
        start = station.trajectory(time[:1])
        values = values + (station.trajectory(time) - start).T
        lines = (station.trajectory(every_day) - start).T
    figure, axes = time_panels(ds)
    for axis, ax in enumerate(axes):
        plot_dots(ax, time, values[axis])
        ax.plot(every_day, MM_PER_M * lines[axis], color="C1", linewidth=1)
        if "outlier" in ds:
            is_outlier = ds["outlier"].isel(axis=axis).values[rows]
            plot_dots(ax, time[is_outlier], values[axis, is_outlier], color="C3", marker="x", markersize=4)
        for event_time in event_times(station):
            ax.axvline(event_time, color="black", linewidth=0.5, alpha=0.4)
    return figure


def trajectory(fit: xr.Dataset) -> Figure:
    """One station's positions with the fitted trajectory and its events. Returns the figure."""
    return _daily(fit, "plot.trajectory", with_model=True)


def residuals(fit: xr.Dataset) -> Figure:
    return _daily(fit, "plot.residuals", with_model=False)


def usual_days(time: Array) -> float:
    """From one epoch to the next: a month for monthly ones, and 1 wherever most follow on the next day."""
    days = np.diff(time) / _ONE_DAY
    if not len(days) or np.median(days) <= 1:
        return 1.0
    return Grid.of(time).interval / DAY


def _periodogram(steps: Array, values: Array) -> tuple[Array, Array]:
    """Cycles per step and one-sided power in m² × steps, of values at these steps from the first."""
    length = steps[-1] + 1
    taper = np.hanning(length)[steps]
    # With Hann's taper w, the power is 2·|Σ w·(x − x̄)·exp(−2πift)|² / Σ w², x̄ being the weighted mean.
    tapered = taper * (values - taper @ values / taper.sum())
    with_gaps_as_zero = np.bincount(steps, tapered)
    power = 2 * np.abs(np.fft.rfft(with_gaps_as_zero)[1:]) ** 2 / (taper @ taper)
    return np.fft.rfftfreq(length)[1:], power


def _band_means(values: Array) -> Array:
    """Over bands of frequency that are equally wide on a logarithmic axis."""
    starts = np.unique(np.geomspace(1, len(values), _BAND_EDGES).astype(int))[:-1] - 1
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))


def spectrum(fit: xr.Dataset) -> Figure:
    """The residuals' periodogram, also averaged in bands, against the fitted noise. Returns the figure.

    Gaps count as zero, which lifts the high frequencies of a very red spectrum.
    """
    station = StationFit.of(fit, "plot.spectrum")
    time = station.ds["time"].values[station.rows]
    step = usual_days(time)
    steps = np.rint((time - time[0]) / _ONE_DAY / step).astype(int)
    figure, axes = canvas.panels(station.ds.sizes["axis"], 3.6, 3.2)
    for axis, residual in enumerate(_residuals_by_axis(station)):
        frequency, power = _periodogram(steps, residual)
        _, _, terms = station.noise(axis)
        # Seen only once in a step, a term has decayed for that many days.
        model = (
            _POWER_IN_MM2_YEARS * step * model_spectrum(replace(terms, poles=terms.poles**step), frequency)
        )
        per_year = _DAYS_PER_YEAR / step * frequency
        power = _POWER_IN_MM2_YEARS * step * power
        ax = axes[axis]
        ax.loglog(per_year, power, color="0.8", linewidth=0.5, label="periodogram")
        ax.loglog(_band_means(per_year), _band_means(power), "o", markersize=3, label="averaged")
        ax.loglog(per_year, model, color="C1", label="model")
        title = canvas.text(station.ds["axis"].values[axis])
        ax.set(xlabel="cycles per year", ylabel="power [mm²·yr]", title=title)
    canvas.legend(figure, axes)
    return figure


def _mapped_stations(table: pd.DataFrame) -> pd.DataFrame:
    if "velocity_north" in table and "velocity_east" in table:
        mapped = table.dropna(subset=["latitude", "velocity_east"])
        if len(mapped):
            return mapped
    raise ValueError("A velocity map needs east and north, and stations with a geodetic origin.")


def _coverage_circle(probability: float) -> Array:
    """For two independent standard normal errors, whose square sum is χ² with two degrees of freedom."""
    from scipy.special import chdtri

    angles = np.linspace(0, 2 * np.pi, 49)
    return np.sqrt(chdtri(2, 1 - probability)) * np.column_stack([np.cos(angles), np.sin(angles)])


def velocities(fit: xr.Dataset, probability: float = 0.95, *, ax: Axes | None = None) -> Axes:
    """A map of horizontal velocities with their coverage ellipses. Returns the axes."""
    fit = checked_fit(fit, "plot.velocities")
    table = to_table(without_cube(fit, "plot.velocities"))
    mapped = _mapped_stations(table)
    ax = canvas.single(ax)
    places = mapped[["longitude", "latitude"]].to_numpy()
    arrows = MM_PER_M * mapped[["velocity_east", "velocity_north"]].to_numpy()
    sigma = MM_PER_M * mapped[["velocity_uncertainty_east", "velocity_uncertainty_north"]].to_numpy()

    # A length to the east spans 1/cos(latitude) times the degrees of the same length to the north.
    latitude = np.clip(places[:, 1].mean(), -_HIGHEST_LATITUDE, _HIGHEST_LATITUDE)
    stretch = np.array([1 / np.cos(np.radians(latitude)), 1.0])
    extent = np.ptp(places / stretch, axis=0).max()
    if not extent:
        extent = 1.0
    typical_speed = float(np.quantile(np.linalg.norm(arrows, axis=1), 0.9))
    degrees_per_speed = extent / _ARROWS_ACROSS / typical_speed * stretch

    # Axes are fitted alone, so each ellipse lies along east and north, around its arrow's tip.
    around_tips = arrows[:, None] + sigma[:, None] * _coverage_circle(probability)
    canvas.plot_lines(ax, places[:, None] + degrees_per_speed * around_tips, color="C0", linewidth=1)
    quiver = canvas.plot_arrows(ax, places, degrees_per_speed * arrows, width=0.004, zorder=5)
    key_speed = float(f"{typical_speed:.1g}")
    ax.quiverkey(quiver, 0.08, 0.05, degrees_per_speed[0] * key_speed, f"{key_speed:g} mm/yr", labelpos="N")
    canvas.mark_points(ax, list(mapped.index), places)

    title = f"Velocities with {100 * probability:g} % ellipses"
    if len(mapped) < len(table):
        title += f"; {len(table) - len(mapped)} without a place or result"
    ax.set(xlabel="longitude [deg]", ylabel="latitude [deg]")
    ax.set_title(title, fontsize=canvas.TITLE_SIZE)
    ax.set_aspect(stretch[0], adjustable="datalim")
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}" if abs(value) <= 90 else "")
    ax.margins(0.12)
    return ax
