"""Plots of series, their noise and their trajectories."""

import json
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..timeseries import stations, studies, uses
from ..timeseries.coloured import spectrum as model_spectrum
from ..timeseries.lags import semivariance
from ..timeseries.noise import checked_noise, components_of
from ..timeseries.series import checked
from ..timeseries.trajectory_model import mjd_of
from ..timeseries.trajectory_results import Station, checked_fit, to_table
from . import canvas
from .digits import time_unit

_MOST_DOTS = 200_000
_BAND_WORK = 6e6


def _rows(ds: xr.Dataset) -> tuple[Any, list[Any]]:
    """One panel per axis, along time."""
    import matplotlib.dates
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        ds.sizes["axis"],
        figsize=(9, 1 + 1.8 * ds.sizes["axis"]),
        sharex=True,
        squeeze=False,
        layout="constrained",
    )
    for ax, name in zip(axes.flat, ds["axis"].values, strict=True):
        ax.set_ylabel(canvas.with_units(name, "mm"))
        ax.ticklabel_format(axis="y", useOffset=False)
    locator = matplotlib.dates.AutoDateLocator()
    axes[-1, 0].xaxis.set(
        major_locator=locator, major_formatter=matplotlib.dates.ConciseDateFormatter(locator)
    )
    scale = ds["time"].attrs.get("time_scale", "unknown")
    axes[-1, 0].set_xlabel(canvas.text(scale) * (scale != "unknown"))
    axes[0, 0].set_title(canvas.text(stations.names_of(ds)[0]), fontsize=10)
    return figure, list(axes.flat)


def _dots(ax: Any, time: Array, metres: Array, **style: Any) -> None:
    every = 1 + len(time) // _MOST_DOTS
    ax.plot(
        time[::every],
        1e3 * metres[::every],
        **{"linestyle": "", "marker": ".", "markersize": 2, "rasterized": True, **style},
    )


def series(ds: xr.Dataset) -> Any:
    """One station's positions about their median, coloured by quality. Returns the figure."""
    ds = stations.one_station(
        checked(ds, "plot.series", "position", "series", "noise"), "plot.series"
    ).compute()
    if "position" not in ds:
        raise ValueError("plot.series needs data, and this noise model has none.")
    figure, axes = _rows(ds)
    quality = ds["quality"].values if "quality" in ds else np.zeros(ds.sizes["time"])
    names = {
        code: name for name, code in json.loads(stations.per_station(ds, "quality_names", "{}")[0]).items()
    }
    codes = np.unique(quality[~np.isnan(quality)])
    for ax, values in zip(axes, ds["position"].transpose("axis", "time").values, strict=True):
        groups = (
            {names.get(code, f"{code:g}"): quality == code for code in codes}
            if 1 < len(codes) <= 10
            else {"": np.isfinite(values)}
        )
        for name, chosen in groups.items():
            _dots(
                ax, ds["time"].values[chosen], values[chosen] - np.nanmedian(values), label=canvas.text(name)
            )
    if 1 < len(codes) <= 10:
        figure.legend(
            *axes[0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=5,
            markerscale=5,
            frameon=False,
        )
    return figure


def semivariogram(noise: xr.Dataset, *, probability: float = 0.95, seed: int = 0) -> Any:
    """The semivariogram with its model, band, sill, range and nugget. Returns the figure."""
    noise = stations.one_station(checked_noise(noise, "plot.semivariogram"), "plot.semivariogram")
    figure, axes = canvas.panels(noise.sizes["axis"], 3.8, 3.2)
    for index, (ax, entry) in enumerate(zip(axes, components_of(noise), strict=True)):
        one = noise.isel(axis=[index])
        trials = int(np.clip(_BAND_WORK / noise.sizes["time"], 3 / (1 - probability), 500))
        band = studies.spread(one, probability, refit=False, trials=trials, seed=seed)
        assert entry is not None
        component, _, values = entry
        grid, sill, seconds = (
            component.grid,
            1e6 * float(one["sill"].item()),
            band["lag"].values / np.timedelta64(1, "s"),
        )
        unit, size = time_unit(seconds[-1] / 2)
        lags, scale = np.linspace(1e-9, seconds[-1] / grid.step, 600), sill / component.sigma**2
        ax.fill_between(
            seconds / size,
            *(scale * band["semivariance_interval"].values.T),
            color="C1",
            alpha=0.2,
            linewidth=0,
            label=f"{100 * probability:g} % band",
        )
        if "position" in noise:
            gamma = semivariance(values, grid.index, int(lags[-1]))[0]
            shown = np.flatnonzero(np.isfinite(gamma))[1:]
            shown = shown[:: 1 + len(shown) // 2000]
            ax.plot(
                shown * grid.step / size,
                1e6 * gamma[shown],
                ".",
                markersize=2,
                color="C0",
                label="semivariogram",
            )
        ax.plot(
            lags * grid.step / size, sill * (1 - component.correlation.at(lags)), color="C1", label="model"
        )
        ax.axhline(sill, color="black", linewidth=0.8, linestyle="--", label="sill")
        if one["range"].item() <= seconds[-1]:
            ax.axvline(one["range"].item() / size, color="black", linewidth=0.8, linestyle=":", label="range")
        ax.plot(0, 1e6 * one["nugget"].item(), "s", color="C3", clip_on=False, label="nugget")
        ax.set(
            xlabel=f"lag [{unit}]",
            ylabel="semivariance [mm²]",
            xlim=(0, seconds[-1] / size),
            ylim=(0, None),
            title=canvas.text(one["axis"].item()),
        )
    canvas.legend(figure, axes)
    return figure


def occupation(noise: xr.Dataset, *, ax: Any = None) -> Any:
    """The mean's standard uncertainty against the occupation time. Returns the axes."""
    noise = stations.one_station(checked_noise(noise, "plot.occupation"), "plot.occupation")
    steps, ax = np.diff(noise["time"].values) / np.timedelta64(1, "s"), canvas.single(ax)
    counts = np.unique(np.rint(np.geomspace(1, 10 * steps.sum() / np.median(steps), 50)))
    unit, size = time_unit(steps.sum() / 2)
    table, at = (
        uses.occupation(noise, counts * np.median(steps))["standard_uncertainty"],
        counts * np.median(steps) / size,
    )
    for index, name in enumerate(noise["axis"].values):
        ax.loglog(at, 1e3 * table.sel(axis=name), color=f"C{index}", label=canvas.text(name))
        ax.loglog(
            at, 1e3 * noise["sigma"].sel(axis=name).item() / np.sqrt(counts), color=f"C{index}", linestyle=":"
        )
    ax.plot([], [], color="black", linestyle=":", label="if epochs were independent")
    ax.axvspan(
        steps.sum() / size, at[-1], color="black", alpha=0.07, linewidth=0, label="beyond the series' length"
    )
    ax.set(xlabel=f"occupation time [{unit}]", ylabel="standard uncertainty of the mean [mm]")
    ax.legend(fontsize=9)
    return ax


def _daily(fit: xr.Dataset, verb: str, with_model: bool) -> Any:
    station = Station.of(fit, verb)
    ds = station.ds.compute()
    time, (figure, axes) = ds["time"].values[station.rows], _rows(ds)
    days = np.arange(time[0], time[-1] + np.timedelta64(1, "D"), np.timedelta64(1, "D"))
    model, line = (station.trajectory(at) - station.trajectory(time[:1]) for at in (time, days))
    for axis, (ax, residual) in enumerate(
        zip(axes, ds["residual"].transpose("axis", "time").values[:, station.rows], strict=True)
    ):
        values = residual + with_model * model[:, axis]
        _dots(ax, time, values)
        ax.plot(days, 1e3 * with_model * line[:, axis], color="C1", linewidth=1)
        if "outlier" in ds:
            flagged = ds["outlier"].isel(axis=axis).values[station.rows]
            _dots(ax, time[flagged], values[flagged], color="C3", marker="x", markersize=4)
        for event in ds["event_time"].values[ds["event_status"].values == "used"] if station.events else ():
            ax.axvline(event, color="black", linewidth=0.5, alpha=0.4)
    return figure


def trajectory(fit: xr.Dataset) -> Any:
    """One station's positions with the fitted trajectory and its events. Returns the figure."""
    return _daily(fit, "plot.trajectory", with_model=True)


def residuals(fit: xr.Dataset) -> Any:
    return _daily(fit, "plot.residuals", with_model=False)


def spectrum(fit: xr.Dataset) -> Any:
    """The residuals' periodogram, also averaged in bands, against the fitted noise. Returns the figure.

    Gaps count as zero, which lifts the high frequencies of a very red spectrum.
    """
    station = Station.of(fit, "plot.spectrum")
    mjd = mjd_of(station.ds["time"].values[station.rows])
    index = np.rint(mjd - mjd[0]).astype(int)
    figure, axes = canvas.panels(station.ds.sizes["axis"], 3.6, 3.2)
    frequency, taper = np.fft.rfftfreq(index[-1] + 1)[1:], np.hanning(index[-1] + 1)[index]
    starts = np.unique(np.geomspace(1, len(frequency), 30).astype(int))[:-1] - 1
    for axis, (ax, residual) in enumerate(
        zip(axes, station.ds["residual"].transpose("axis", "time").values[:, station.rows], strict=True)
    ):
        tapered = taper * (residual - taper @ residual / taper.sum())
        power = 2 * np.abs(np.fft.rfft(np.bincount(index, tapered))[1:]) ** 2 / (taper @ taper)
        centre, level = np.add.reduceat([frequency, power], starts, 1) / np.diff(starts, append=len(power))
        model = model_spectrum(station.noise(axis)[2], frequency)
        year, unit = 365.25, 1e6 / 365.25
        ax.loglog(year * frequency, unit * power, color="0.8", linewidth=0.5, label="periodogram")
        ax.loglog(year * centre, unit * level, "o", markersize=3, label="averaged")
        ax.loglog(year * frequency, unit * model, color="C1", label="model")
        ax.set(
            xlabel="cycles per year",
            ylabel="power [mm²·yr]",
            title=canvas.text(station.ds["axis"].values[axis]),
        )
    canvas.legend(figure, axes)
    return figure


def velocities(fit: xr.Dataset, probability: float = 0.95, *, ax: Any = None) -> Any:
    """A map of horizontal velocities with their coverage ellipses. Returns the axes."""
    from scipy.special import chdtri

    table = to_table(checked_fit(fit, "plot.velocities"))
    if (
        "velocity_north" not in table
        or "velocity_east" not in table
        or not len(shown := table.dropna(subset=["latitude", "velocity_east"]))
    ):
        raise ValueError("A velocity map needs east and north, and stations with a geodetic origin.")
    ax, places = canvas.single(ax), shown[["longitude", "latitude"]].to_numpy()
    squeeze = np.array([1 / np.cos(np.radians(np.clip(places[:, 1].mean(), -80, 80))), 1.0])
    arrows, sigma = (
        1e3 * shown[[f"{name}_east", f"{name}_north"]].to_numpy()
        for name in ("velocity", "velocity_uncertainty")
    )
    usual = float(np.quantile(np.linalg.norm(arrows, axis=1), 0.9))
    factor = (np.ptp(places / squeeze, axis=0).max() or 1.0) / 7 / usual
    angles = np.linspace(0, 2 * np.pi, 49)
    circle = np.sqrt(chdtri(2, 1 - probability)) * np.column_stack([np.cos(angles), np.sin(angles)])
    outlines = places[:, None] + factor * squeeze * (arrows[:, None] + sigma[:, None] * circle)
    ax.plot(
        *np.pad(outlines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T,
        color="C0",
        linewidth=1,
    )
    quiver = ax.quiver(
        *places.T,
        *(factor * squeeze * arrows).T,
        angles="xy",
        scale_units="xy",
        scale=1,
        color="C3",
        width=0.004,
        zorder=5,
    )
    key = float(f"{usual:.1g}")
    ax.quiverkey(quiver, 0.08, 0.05, factor * squeeze[0] * key, f"{key:g} mm/yr", labelpos="N")
    canvas.mark_points(ax, list(shown.index), places)
    left_out = f"; {len(table) - len(shown)} without a place or result" * (len(shown) < len(table))
    ax.set(xlabel="longitude [deg]", ylabel="latitude [deg]")
    ax.set_title(f"Velocities with {100 * probability:g} % ellipses{left_out}", fontsize=10)
    ax.set_aspect(squeeze[0], adjustable="datalim")
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}" if abs(value) <= 90 else "")
    ax.margins(0.12)
    return ax
