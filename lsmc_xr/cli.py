"""The ``lsmc`` command: thin calls of the library."""

import contextlib
import functools
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import click
import numpy as np
import xarray as xr

from . import subjects
from .data import times
from .data.errors import LsmcWarning
from .data.shapes import NAMES as SHAPES
from .data.variables import notes_of
from .io.ngl import read_steps
from .io.read import read_control_points, read_points
from .io.read_series import read_series
from .report.document import plain
from .report.plot_files import save_plots
from .series.coloured import NOISES
from .series.correlation import MODELS as CORRELATIONS
from .transformation.models import NAMES as MODELS


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="lsmc-xr")
def lsmc() -> None:
    """Say how uncertain a coordinate is, by least squares and Monte Carlo."""


def _trials(context: click.Context, parameter: click.Parameter, text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor 'auto'.") from None


def _names(context: click.Context, parameter: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def _take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options.pop(name) for name in names}


def _check_new(path: str | None) -> None:
    if path and os.path.exists(path):
        raise click.UsageError(f"{path} already exists. Remove it, or choose another name.")


def _options(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda command: functools.reduce(
        lambda wrapped, option: option(wrapped), reversed(options), command
    )


_place_options = _options(
    click.option("--seed", type=int, help="Makes the run repeatable."),
    click.option("--store", help="A Zarr path or URL for the result. A run there is resumed or extended."),
    click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to run on."),
)
_run_options = _options(
    click.option(
        "--trials",
        default="1000000",
        callback=_trials,
        help="Monte Carlo trials, 'auto', or 0 for first order only.",
    ),
    click.option("--keep-draws", is_flag=True, help="Write every trial to the store."),
    _place_options,
)
_file_options = _options(
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark, where a file leaves it open."
    ),
    click.option("--encoding", help="The files' encoding, where it is not Unicode."),
)


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from distributed import Client

    try:
        client = Client(address, timeout="15s")
    except OSError:
        raise OSError(
            f"No Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from None
    with client:
        if not client.nthreads():
            click.echo(f"lsmc: waiting for a worker to join {plain(address)}", err=True)
        yield


def _finish(
    result: xr.Dataset, trials: float | str, scheduler: str | None, store: str | None, **options: Any
) -> xr.Dataset:
    if trials != 0:
        with _cluster(scheduler):
            return result.lsmc.simulate(trials, store=store, **options)
    if store is not None:
        result.lsmc.save(store)
    return result


@lsmc.command()
@click.argument("source")
@click.argument("target", required=False)
@click.option("--model", type=click.Choice(MODELS), default="similarity")
@click.option("--degree", type=int, help="Of a polynomial.")
@click.option("--method", type=click.Choice(["wtls", "wls", "unweighted"]), default="wtls")
@click.option(
    "--errors", type=click.Choice(["both", "target"]), default="both", help="Which frames are uncertain."
)
@click.option(
    "--convention", type=click.Choice(["position_vector", "coordinate_frame"]), default="position_vector"
)
@click.option(
    "--variance", type=click.Choice(["apriori", "aposteriori"]), help="Rescale by the variance factor or not."
)
@click.option("--source-sigma", type=float, help="One standard uncertainty for the source, in its units.")
@click.option("--target-sigma", type=float, help="The same for the target.")
@click.option("--distribution", type=click.Choice(SHAPES), default="normal", help="The shape of the errors.")
@click.option("--columns", callback=_names, help="Column names, such as id,x,y,sigma; '-' skips one.")
@click.option("--target-columns", callback=_names, help="Those of TARGET, where they differ.")
@click.option("--units", help="Of the coordinates, where the header has none.")
@click.option(
    "--source-crs", help="The CRS of SOURCE. Latitude and longitude need one, and become geocentric."
)
@click.option("--target-crs", help="The same for TARGET.")
@_file_options
@click.option(
    "--apply", nargs=2, metavar="POINTS OUTPUT", help="Transform the points of one file into a new CSV file."
)
@_run_options
def transform(source: str, target: str | None, **options: Any) -> xr.Dataset:
    """Fit a transformation from SOURCE to TARGET, simulate it and print the report.

    The files are tables of points or SINEX. Without TARGET, SOURCE holds both frames.
    """
    take = functools.partial(_take, options)
    reading, apply, shape = (
        take("units", "decimal", "encoding"),
        options.pop("apply"),
        options.pop("distribution"),
    )
    columns, target_columns, source_crs, target_crs = take(
        "columns", "target_columns", "source_crs", "target_crs"
    ).values()
    _check_new(apply and apply[1])
    if target is not None:
        frames = (
            read_points(source, columns=columns, crs=source_crs, **reading),
            read_points(target, columns=target_columns or columns, crs=target_crs, **reading),
        )
    elif source_crs or target_crs or target_columns:
        raise click.UsageError(
            "--source-crs, --target-crs and --target-columns need one file for each frame."
        )
    else:
        frames = read_control_points(source, columns=columns, **reading)
    further = apply and read_points(apply[0], crs=source_crs, **reading)
    sigmas = take("source_sigma", "target_sigma").values()
    old, new = (
        frame.lsmc.attach_covariance(sigma=sigma, distribution=shape)
        for frame, sigma in zip(frames, sigmas, strict=True)
    )
    fit = old.lsmc.fit_transformation(
        new, **take("model", "degree", "method", "errors", "convention", "variance")
    )
    result = _finish(fit, **options)
    click.echo(result.lsmc.report())
    if apply:
        result.lsmc.transform(further).lsmc.to_csv(apply[1])
    return result


@lsmc.command()
@click.argument("files", nargs=-1, required=True)
@click.option(
    "--fit",
    "job",
    type=click.Choice(["mean", "trajectory"]),
    help="By default a trajectory if the data span a year.",
)
@click.option("--quality", multiple=True, help="Keep only this quality, such as fix; may be repeated.")
@click.option("--start", help="Leave out what is before this time.")
@click.option("--stop", help="Leave out what is after this time.")
@click.option("--model", type=click.Choice(CORRELATIONS), help="The correlation, for a mean.")
@click.option("--noise", type=click.Choice(NOISES), help="Beside white noise, for a trajectory.")
@click.option("--offset", "offsets", multiple=True, help="The date of an offset; may be repeated.")
@click.option("--steps", help="NGL's steps.txt, for the offsets.")
@click.option("--outliers", type=click.Choice(["report", "remove"]))
@click.option("--offset-search", type=click.Choice(["report", "add"]))
@click.option("--columns", callback=_names, help="Column names of a plain table; '-' skips one.")
@click.option("--units", help="Where the file names none.")
@click.option("--date", help="The first day of a log that has no date.")
@click.option("--day-first/--month-first", default=None, help="Where dates leave it open.")
@_file_options
@click.option("--table", help="Write the mean positions or the velocities to this new CSV file.")
@click.option("--plots", help="Write PNG plots to this folder.")
@click.option(
    "--trials", default="0", callback=_trials, help="Trials of method III, or of a trajectory's bootstrap."
)
@_place_options
def series(files: tuple[str, ...], **options: Any) -> xr.Dataset:
    """Find the mean position or the velocity of each station in FILES, and print the report."""
    _check_new(options["table"])
    ds = read_series(
        files[0] if len(files) == 1 else files,
        **_take(options, "columns", "units", "date", "day_first", "decimal", "encoding"),
    )
    if quality := options["quality"]:
        ds = ds.lsmc.select_quality(*(int(word) if word.isdigit() else word for word in quality))
    if options["start"] or options["stop"]:
        ds = ds.sel(
            time=slice(
                *(options[end] and times.epochs(f"--{end}", options[end])[0] for end in ("start", "stop"))
            )
        )
    long = ds.sizes["time"] and ds["time"].values[-1] - ds["time"].values[0] >= np.timedelta64(365, "D")
    job = options["job"] or ("trajectory" if long else "mean")
    if stray := [
        name for name in (("model",) if job == "trajectory" else _TRAJECTORY_OPTIONS) if options[name]
    ]:
        raise click.UsageError(f"--{stray[0].replace('_', '-')} does not belong to --fit {job}.")
    with _cluster(options["scheduler"]):
        result, shown = (_trajectory if job == "trajectory" else _mean)(ds, options)
        click.echo("\n\n".join(part.lsmc.report() for part in shown))
        if options["table"]:
            result.lsmc.to_csv(options["table"])
        if options["plots"]:
            save_plots(ds, shown[0], options["plots"])
    return result


_TRAJECTORY_OPTIONS = ("noise", "offsets", "steps", "outliers", "offset_search")


def _mean(ds: xr.Dataset, options: dict[str, Any]) -> tuple[xr.Dataset, list[xr.Dataset]]:
    _check_new(options["store"])
    model = {"model": options["model"] or "gauss_markov"}
    simulated = {"interval": "III", "trials": options["trials"]} if options["trials"] else {}
    result = ds.lsmc.mean_position(seed=options["seed"], **model, **simulated)
    if options["store"]:
        result.lsmc.save(options["store"])
    return result, [ds.lsmc.fit_noise(**model), result.drop_attrs(deep=False)]


def _trajectory(ds: xr.Dataset, options: dict[str, Any]) -> tuple[xr.Dataset, list[xr.Dataset]]:
    if options["steps"] and options["offsets"]:
        raise click.UsageError("Give --offset or --steps, not both.")
    if options["trials"] and ds.sizes.get("station", 1) > 1:
        raise click.UsageError("--trials takes one station. Give one file.")
    offsets = read_steps(options["steps"]) if options["steps"] else list(options["offsets"]) or None
    streamed = options.pop("store") if ds.sizes.get("station", 1) > 1 else None
    fit = ds.lsmc.fit_trajectory(
        offsets=offsets,
        noise=options["noise"] or "power_law",
        store=streamed,
        **_take(options, "outliers", "offset_search"),
    )
    result = _finish(fit, options["trials"], None, options.get("store"), seed=options["seed"])
    return result, [result]


@lsmc.command()
@click.argument("store")
def show(store: str) -> None:
    """Print the report of the result in STORE."""
    click.echo(subjects.open(store).lsmc.report())


def _fail(message: str, status: int = 2) -> None:
    click.echo(f"lsmc: {plain(' '.join(message.split()))}", err=True)
    sys.exit(status)


def main(arguments: list[str] | None = None) -> None:
    """Bad input gives one line on standard error, and the exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", LsmcWarning)
            result = lsmc.main(arguments, "lsmc", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(error.format_message())
    except click.Abort:
        _fail("interrupted. A run with --store goes on from its checkpoint when called again.", 130)
    except (ValueError, OSError) as error:
        _fail(
            f"{error.filename}: {error.strerror}."
            if isinstance(error, OSError) and error.filename
            else str(error)
        )
    reported = notes_of(result) if isinstance(result, xr.Dataset) else []
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if message not in reported:
            click.echo(f"lsmc: warning: {plain(message)}", err=True)
