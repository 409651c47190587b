"""``lsmc series``."""

import re
from typing import Any

import click
import numpy as np
import xarray as xr

from ..core import times
from ..io.ngl import read_steps
from ..io.read_series import read_series
from ..report.pictures import save_pictures
from ..timeseries.coloured import NOISES
from ..timeseries.correlation import MODELS as CORRELATIONS
from . import common


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option(
    "--fit",
    "job",
    type=click.Choice(["mean", "trajectory"]),
    help="By default a trajectory if the data span a year.",
)
@click.option("--quality", multiple=True, help="Keep only this quality, such as fix; may be repeated.")
@click.option("--start", help="Leave out what is before this time, such as 2026-05-04T08:00 or an MJD.")
@click.option("--stop", help="Leave out what is after this time or day.")
@click.option("--model", type=click.Choice(CORRELATIONS), help="The correlation, for a mean.")
@click.option("--noise", type=click.Choice(NOISES), help="Beside white noise, for a trajectory.")
@click.option(
    "--offset", "offsets", multiple=True, help="The date of an offset, such as 2021-03-02; may be repeated."
)
@click.option("--steps", help="NGL's steps.txt, for the offsets.")
@click.option("--outliers", type=click.Choice(["report", "remove"]))
@click.option("--offset-search", type=click.Choice(["report", "add"]))
@click.option("--columns", callback=common.parse_names, help="Column names of a plain table; '-' skips one.")
@click.option("--units", help="Where the file names none.")
@click.option("--date", help="The first day of a log that has no date.")
@click.option("--day-first/--month-first", default=None, help="Where dates leave it open.")
@common.file_options
@click.option("--table", help="Write the mean positions or the velocities to this new CSV file.")
@click.option("--plots", help="Write PNG plots to this folder.")
@click.option(
    "--trials",
    default="0",
    callback=common.parse_trials,
    help="Trials of method III, or of a trajectory's bootstrap.",
)
@common.place_options
def series(files: tuple[str, ...], **options: Any) -> xr.Dataset:
    """Find the mean position or the velocity of each station in FILES, and print the report."""
    common.check_new_table(options["table"])
    ds = read_series(
        files[0] if len(files) == 1 else files,
        **common.take(options, "columns", "units", "date", "day_first", "decimal", "encoding"),
    )
    if quality := options["quality"]:
        ds = ds.lsmc.select_quality(*(int(word) if word.isdigit() else word for word in quality))
    ds = ds.sel(time=slice(*(_limit(end, options[end]) for end in ("start", "stop"))))
    long = ds.sizes["time"] and ds["time"].values[-1] - ds["time"].values[0] >= np.timedelta64(365, "D")
    job = options["job"] or ("trajectory" if long else "mean")
    if stray := [
        name for name in (("model",) if job == "trajectory" else _TRAJECTORY_OPTIONS) if options[name]
    ]:
        raise click.UsageError(f"--{stray[0].replace('_', '-')} does not belong to --fit {job}.")
    with common.cluster(options["scheduler"]):
        result, shown = (_trajectory if job == "trajectory" else _mean)(ds, options)
        common.show(shown, options["html"], [*files, options["steps"]])
        if options["table"]:
            result.lsmc.to_csv(options["table"])
        if options["plots"]:
            save_pictures(shown[-1], options["plots"])
    return result


def _date(text: str) -> str | float:
    """A number is an MJD."""
    return float(text) if re.fullmatch(r"\d{5}(\.\d*)?", text) else text


def _limit(end: str, text: str | None) -> np.datetime64 | None:
    """A bare date counts whole."""
    if text is None:
        return None
    whole = end == "stop" and re.fullmatch(r"\d{4}-?\d\d-?\d\d|\d{5}", text)
    return times.epochs(f"--{end}", _date(text))[0] + np.timedelta64(86400 * 10**9 - 1 if whole else 0, "ns")


_TRAJECTORY_OPTIONS = ("noise", "offsets", "steps", "outliers", "offset_search")


def _mean(ds: xr.Dataset, options: dict[str, Any]) -> tuple[xr.Dataset, list[xr.Dataset]]:
    common.check_new(options["store"])
    model = {"model": options["model"] or "gauss_markov"}
    simulated = {"interval": "III", "trials": options["trials"]} if options["trials"] else {}
    result = ds.lsmc.mean_position(seed=options["seed"], **model, **simulated)
    if options["store"]:
        result.lsmc.save(options["store"])
    noise = ds.lsmc.fit_noise(**model).assign({"quality": ds["quality"]} if "quality" in ds else {})
    return result, [result, noise.assign_attrs(notes="")]


def _trajectory(ds: xr.Dataset, options: dict[str, Any]) -> tuple[xr.Dataset, list[xr.Dataset]]:
    if options["steps"] and options["offsets"]:
        raise click.UsageError("Give --offset or --steps, not both.")
    if options["trials"] and ds.sizes.get("station", 1) > 1:
        raise click.UsageError("--trials takes one station. Give one file.")
    offsets = (
        read_steps(options["steps"])
        if options["steps"]
        else [times.epochs("--offset", _date(own))[0] for own in options["offsets"]] or None
    )
    streamed = options.pop("store") if ds.sizes.get("station", 1) > 1 else None
    fit = ds.lsmc.fit_trajectory(
        offsets=offsets,
        noise=options["noise"] or "power_law",
        store=streamed,
        **common.take(options, "outliers", "offset_search"),
    )
    result = common.finish(fit, options["trials"], None, options.get("store"), seed=options["seed"])
    return result, [result]
