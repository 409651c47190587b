"""``lsmc series``."""

import re
from typing import Any, Literal, get_args

import click
import numpy as np
import xarray as xr

from ..core import times
from ..io.read_series import read_series
from ..io.read_steps import read_steps
from ..report.pictures import save_pictures
from ..timeseries.noise_models import log_models, trajectory_models
from . import options, output, running

Job = Literal["mean", "trajectory"]

_READING = ("columns", "units", "date", "day_first", "decimal", "encoding")
_MEAN_OPTIONS = ("model",)
_TRAJECTORY_OPTIONS = ("noise", "offsets", "steps", "outliers", "offset_search")

_SHORTEST_TRAJECTORY = np.timedelta64(365, "D")
_REST_OF_THE_DAY = np.timedelta64(int(times.DAY) * 10**9 - 1, "ns")
_MJD = re.compile(r"\d{5}(\.\d*)?")
_BARE_DATE = re.compile(r"\d{4}-?\d\d-?\d\d|\d{5}")


def _epoch(flag: str, text: str) -> np.datetime64:
    """A number is an MJD."""
    return times.epochs(flag, float(text) if _MJD.fullmatch(text) else text)[0]


def _period(start: str | None, stop: str | None) -> slice:
    """A bare date counts whole."""
    first = None if start is None else _epoch("--start", start)
    if stop is None:
        return slice(first, None)
    last = _epoch("--stop", stop)
    if _BARE_DATE.fullmatch(stop):
        last += _REST_OF_THE_DAY
    return slice(first, last)


def _read(files: tuple[str, ...], given: options.Options) -> xr.Dataset:
    ds = read_series(files[0] if len(files) == 1 else files, **options.pick(given, *_READING))
    if given["quality"]:
        qualities = [int(word) if word.isdigit() else word for word in given["quality"]]
        ds = ds.lsmc.select_quality(*qualities)
    return ds.sel(time=_period(given["start"], given["stop"]))


def _usual_job(ds: xr.Dataset) -> Job:
    epochs = ds["time"].values
    if len(epochs) and epochs[-1] - epochs[0] >= _SHORTEST_TRAJECTORY:
        return "trajectory"
    return "mean"


def _refuse_options(given: options.Options, names: tuple[str, ...], job: Job) -> None:
    for name in names:
        if given[name]:
            raise click.UsageError(f"--{name.replace('_', '-')} does not belong to --fit {job}.")


def _mean(ds: xr.Dataset, given: options.Options) -> list[xr.Dataset]:
    """The mean positions, and the noise model that they rest on."""
    options.check_new(given["store"])
    model = {"model": given["model"]} if given["model"] else {}
    interval = {"interval": "III", "trials": given["trials"]} if given["trials"] else {}
    mean = ds.lsmc.mean_position(seed=given["seed"], **model, **interval)
    if given["store"]:
        mean.lsmc.save(given["store"])
    noise = ds.lsmc.fit_noise(**model)
    if "quality" in ds:
        # The plot of the series is coloured by it.
        noise = noise.assign(quality=ds["quality"])
    return [mean, noise]


def _trajectory(ds: xr.Dataset, given: options.Options) -> xr.Dataset:
    has_several_stations = ds.sizes.get("station", 1) > 1
    if given["steps"] and given["offsets"]:
        raise click.UsageError("Give --offset or --steps, not both.")
    if given["trials"] and has_several_stations:
        raise click.UsageError("--trials takes one station. Give one file.")
    fitting = options.pick(given, "outliers", "offset_search")
    if given["noise"]:
        fitting["noise"] = given["noise"]
    if given["steps"]:
        fitting["offsets"] = read_steps(given["steps"])
    elif given["offsets"]:
        fitting["offsets"] = [_epoch("--offset", text) for text in given["offsets"]]
    if has_several_stations:
        # Each station is written to the store as soon as it is fitted.
        return ds.lsmc.fit_trajectory(store=given["store"], **fitting)
    return running.finish(ds.lsmc.fit_trajectory(**fitting), **options.pick(given, "trials", "store", "seed"))


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option(
    "--fit",
    "job",
    type=click.Choice(get_args(Job)),
    help="By default a trajectory if the data span a year.",
)
@click.option("--quality", multiple=True, help="Keep only this quality, such as fix; may be repeated.")
@click.option("--start", help="Leave out what is before this time, such as 2026-05-04T08:00 or an MJD.")
@click.option("--stop", help="Leave out what is after this time or day.")
@click.option("--model", type=options.RegisteredChoice(log_models), help="The correlation, for a mean.")
@click.option(
    "--noise", type=options.RegisteredChoice(trajectory_models), help="Beside white noise, for a trajectory."
)
@click.option(
    "--offset", "offsets", multiple=True, help="The date of an offset, such as 2021-03-02; may be repeated."
)
@click.option("--steps", help="NGL's steps.txt, for the offsets.")
@click.option("--outliers", type=click.Choice(["report", "remove"]))
@click.option("--offset-search", type=click.Choice(["report", "add"]))
@click.option("--columns", callback=options.parse_names, help="Column names of a plain table; '-' skips one.")
@click.option("--units", help="Where the file names none.")
@click.option("--date", help="The first day of a log that has no date.")
@click.option("--day-first/--month-first", default=None, help="Where dates leave it open.")
@options.file_options
@click.option("--table", help="Write the mean positions or the velocities to this new CSV file.")
@click.option("--plots", help="Write PNG plots to this folder.")
@click.option(
    "--trials",
    default="0",
    callback=options.parse_trials,
    help="Trials of method III, or of a trajectory's bootstrap.",
)
@options.place_options
def series(files: tuple[str, ...], **given: Any) -> output.Shown:
    """Find the mean position or the velocity of each station in FILES, and print the report."""
    options.check_new_table(given["table"])
    ds = _read(files, given)
    job = _usual_job(ds) if given["job"] is None else given["job"]
    _refuse_options(given, _MEAN_OPTIONS if job == "trajectory" else _TRAJECTORY_OPTIONS, job)
    with running.cluster(given["scheduler"]):
        results = [_trajectory(ds, given)] if job == "trajectory" else _mean(ds, given)
        shown = output.show(results, given["html"], [*files, given["steps"]])
        if given["table"]:
            results[0].lsmc.to_csv(given["table"])
        if given["plots"]:
            save_pictures(results[-1], given["plots"])
    return shown
