"""Reports of series, their noise models and their trajectories."""

import numpy as np
import xarray as xr

from ..core.runs import is_simulated, without_run
from ..timeseries import stations, uses
from ..timeseries.factors import limits
from ..timeseries.noise import checked_noise
from ..timeseries.series import checked
from ..timeseries.trajectory_results import Station, checked_fit, to_table
from . import results
from .digits import duration, rounded, significant
from .document import MOST_ROWS, Section, Table

_FITS = {
    "reml": "fitted by REML",
    "semivariogram": "fitted to the semivariogram",
    "range": "by the range rule",
    "known": "taken as known",
}
_MOST_STATIONS = 12


def _span(ds: xr.Dataset) -> str:
    first, last = (np.datetime_as_string(end, "s").replace("T", " ") for end in ds["time"].values[[0, -1]])
    scale = ds["time"].attrs.get("time_scale", "unknown")
    names = stations.names_of(ds)
    who = f"{len(names)} stations: " if len(names) > 1 else f"{names[0]}: " * bool(names[0])
    return f"{who}{ds.sizes['time']} epochs from {first} to {last}{f' {scale}' * (scale != 'unknown')}."


def series(ds: xr.Dataset) -> list[Section]:
    ds = checked(ds, "report")
    position = ds["position"].compute()
    scatter = position.std("time").transpose(..., "axis").values.reshape(-1, ds.sizes["axis"]) * 1e3
    counts = position.notnull().all("axis").sum("time").values.ravel()
    rows = [
        [name, str(count), *map(significant, row)]
        for name, count, row in zip(stations.names_of(ds)[:MOST_ROWS], counts, scatter, strict=False)
    ]
    table = Table(
        ["station", "epochs", *(f"scatter\n{axis}, mm" for axis in ds["axis"].values)],
        rows,
        count=len(counts),
    )
    return [Section("Time series", [_span(ds), table]), results.warnings(ds)]


def noise(ds: xr.Dataset) -> list[Section]:
    whole, ds = ds, checked_noise(without_run(ds), "report")
    model = ds.attrs["model"].replace("gauss_markov", "Gauss–Markov").replace("_", " ")
    head = Section(
        "Noise model",
        [
            _span(ds),
            f"The correlation is {model}, {_FITS[ds.attrs['method']]}.",
        ],
    )
    names = stations.names_of(ds)
    ds = (
        ds.isel(station=slice(_MOST_STATIONS))
        if "station" in ds.dims
        else ds.drop_vars("station", errors="ignore").expand_dims("station")
    )
    figures = xr.merge(
        [ds.drop_dims("time").reset_coords(drop=True), limits(ds)], compat="override"
    ).transpose("station", "axis", ...)
    rows = []
    for station, axis in np.ndindex(figures["omega"].shape):
        one = figures.isel(station=station, axis=axis)
        if np.isfinite(one["omega"]):
            half, sigma = 1e3 * float(one["mean_interval"][1] - one["mean"]), 1e3 * float(one["sigma"])
            rows.append(
                [
                    f"{f'{names[station]} ' * (len(names) > 1)}{one['axis'].item()}",
                    rounded(float(one["mean"]), half / 1e3),
                    significant(half),
                    significant(sigma),
                    " .. ".join(rounded(1e3 * end, sigma) for end in one["sigma_interval"].values),
                    significant(float(one["omega"]), 3),
                    significant(float(one["effective_size"]), 3),
                    duration(float(one["range"])),
                    f"{100 * float(one['nugget_share']):.0f}",
                ]
            )
    headings = [
        "",
        "mean\nm",
        "95 %\n± mm",
        "sigma\nmm",
        "95 %\nmm",
        "omega\nsamples",
        "n/omega",
        "range",
        "nugget\n%",
    ]
    key = "omega samples are worth one independent sample. A revisit is nearly independent after the range."
    body = Section(
        "Mean and scatter",
        [
            Table(headings, rows),
            key,
            *[f"These are the first {_MOST_STATIONS} stations."] * (len(names) > _MOST_STATIONS),
        ],
    )
    simulated = (
        [results.estimates(whole, "Simulated series"), results.monte_carlo(whole)]
        if is_simulated(whole)
        else []
    )
    return [head, results.warnings(whole), body, *([_occupation(ds)] if len(names) == 1 else []), *simulated]


def _occupation(ds: xr.Dataset) -> Section:
    steps = np.diff(ds["time"].values) / np.timedelta64(1, "s")
    ladder = np.array([1, 10, 60, 600, 3600, 21600, 86400, 7 * 86400, 30 * 86400, 365.25 * 86400])
    chosen = [float(np.median(steps)), *ladder[(ladder > 2 * np.median(steps)) & (ladder < 4 * steps.sum())]]
    values = (
        uses.occupation(ds, chosen)["standard_uncertainty"]
        .isel(station=0)
        .transpose("duration", "axis")
        .values
    )
    rows = [
        [duration(seconds), *(significant(1e3 * u) for u in row)]
        for seconds, row in zip(chosen, values, strict=True)
    ]
    return Section(
        "Standard uncertainty of the mean by occupation time, in mm",
        [Table(["time", *ds["axis"].values], rows)],
    )


def _velocities(fit: xr.Dataset) -> Section:
    table, axes = to_table(fit), list(fit["axis"].values)
    rows = []
    for name, row in table.head(MOST_ROWS).iterrows():
        pairs = [(1e3 * row[f"velocity_{axis}"], 1e3 * row[f"velocity_uncertainty_{axis}"]) for axis in axes]
        rows.append(
            [
                str(name),
                row["status"],
                str(row["count"]),
                *(text for v, u in pairs for text in (rounded(v, u), significant(u))),
            ]
        )
    headings = ["station", "status", "days", *(title for axis in axes for title in (axis, "u"))]
    return Section("Velocities, in mm/yr", [Table(headings, rows, left=2, count=len(table))])


def _noise_of(station: Station) -> Section:
    ds, shape = station.ds, station.settings.noise_figures[-1]
    rows = []
    for one in (ds.isel(axis=axis) for axis in range(ds.sizes["axis"])):
        sizes = (
            significant(1e3 * float(value))
            for value in (one["white_sigma"], one["coloured_sigma"], np.sqrt((one["residual"] ** 2).mean()))
        )
        rows.append(
            [
                one["axis"].item(),
                *sizes,
                f"{float(one[shape]):.2f}" if shape == "spectral_index" else duration(float(one[shape])),
                significant(float(one["effective_size"]), 3),
            ]
        )
    key = ["A power law's amplitude is in mm/yr^(-index/4)."] * (shape == "spectral_index")
    return Section(
        "Noise, in mm",
        [Table(["", "white", "coloured", "residual rms", shape.replace("_", " "), "n/omega"], rows), *key],
    )


def _terms(station: Station) -> Section:
    ds, rows = station.ds, []
    count = len(station.settings.shape.units())
    dates = (
        np.datetime_as_string(ds["event_time"].values[ds["event_status"].values == "used"], "D")
        if station.events
        else []
    )
    titles = [
        *ds["parameter"].values[:count],
        *(f"{event.kind} {date}" for event, date in zip(station.events, dates, strict=True)),
    ]
    for title, one in zip(titles, (ds.isel(parameter=i) for i in range(len(titles))), strict=True):
        pairs = zip(1e3 * one["estimate"].values, 1e3 * one["standard_uncertainty"].values, strict=True)
        rows.append(
            [
                title,
                *(text for v, u in pairs for text in (rounded(v, u), significant(u))),
                f"m{one['parameter_units'].item()}",
            ]
        )
    headings = ["", *(title for axis in ds["axis"].values for title in (axis, "u")), ""]
    key = (
        "u is the standard uncertainty. The reference epoch is "
        f"{np.datetime_as_string(ds['epoch'].values, 'D')}."
    )
    return Section(
        "Terms",
        [Table(headings, rows), key],
    )


def trajectory(fit: xr.Dataset) -> list[Section]:
    base = checked_fit(without_run(fit), "report")
    kind = fit.attrs["noise"].replace("_", "-")
    head = Section(
        "Trajectory",
        [_span(base), f"Daily solutions, with white{f' plus {kind}' * (kind != 'white')} noise by REML."],
    )
    sections = [head, results.warnings(fit), _velocities(base)]
    if base.sizes.get("station", 1) == 1 and "failed" not in base["status"].values:
        station = Station.of(base, "report")
        sections += [_noise_of(station), _terms(station)]
    if is_simulated(fit):
        sections += [
            results.estimates(fit.sel(parameter=["velocity"]), "Velocity by parametric bootstrap"),
            results.monte_carlo(fit.sel(parameter=["velocity"])),
        ]
    return sections
