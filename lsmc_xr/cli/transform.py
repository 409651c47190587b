"""``lsmc transform``."""

from typing import Any

import click
import xarray as xr

from ..io.read import read_control_points, read_points
from ..random.shapes import NAMES as SHAPES
from ..transformation.models import NAMES as MODELS
from . import options, output, running

_READING = ("units", "decimal", "encoding")
_FITTING = ("model", "degree", "method", "errors", "convention", "variance")
_RUNNING = ("trials", "store", "seed", "keep_draws", "scheduler")


def _read_frames(source: str, target: str | None, given: options.Options) -> tuple[xr.Dataset, xr.Dataset]:
    reading = options.pick(given, *_READING)
    columns = given["columns"]
    if target is None:
        if given["source_crs"] or given["target_crs"] or given["target_columns"]:
            raise click.UsageError(
                "--source-crs, --target-crs and --target-columns need one file for each frame."
            )
        return read_control_points(source, columns=columns, **reading)
    target_columns = columns if given["target_columns"] is None else given["target_columns"]
    source_points = read_points(source, columns=columns, crs=given["source_crs"], **reading)
    target_points = read_points(target, columns=target_columns, crs=given["target_crs"], **reading)
    return source_points, target_points


def _fit(source: xr.Dataset, target: xr.Dataset, given: options.Options) -> xr.Dataset:
    source = source.lsmc.attach_covariance(sigma=given["source_sigma"], distribution=given["distribution"])
    target = target.lsmc.attach_covariance(sigma=given["target_sigma"], distribution=given["distribution"])
    return source.lsmc.fit_transformation(target, **options.pick(given, *_FITTING))


@click.command()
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
@options.variance_option
@click.option(
    "--source-sigma", callback=options.parse_number, help="One standard uncertainty, such as 0.002 or 2mm."
)
@click.option("--target-sigma", callback=options.parse_number, help="The same for the target.")
@click.option("--distribution", type=click.Choice(SHAPES), default="normal", help="The shape of the errors.")
@click.option(
    "--columns", callback=options.parse_names, help="Column names, such as id,x,y,sigma; '-' skips one."
)
@click.option("--target-columns", callback=options.parse_names, help="Those of TARGET, where they differ.")
@click.option("--units", help="Of the coordinates, where the header has none.")
@click.option(
    "--source-crs", help="The CRS of SOURCE. Latitude and longitude need one, and become geocentric."
)
@click.option("--target-crs", help="The same for TARGET.")
@options.file_options
@click.option(
    "--apply", nargs=2, metavar="POINTS OUTPUT", help="Transform the points of one file into a new CSV file."
)
@options.run_options(1_000_000)
def transform(source: str, target: str | None, **given: Any) -> output.Shown:
    """Fit a transformation from SOURCE to TARGET, simulate it and print the report.

    The files are tables of points or SINEX. Without TARGET, SOURCE holds both frames.
    """
    points_file, table = given["apply"] if given["apply"] else (None, None)
    options.check_new_table(table)
    source_points, target_points = _read_frames(source, target, given)
    # A file that cannot be read must not wait for the trials.
    further_points = None
    if points_file is not None:
        further_points = read_points(points_file, crs=given["source_crs"], **options.pick(given, *_READING))
    result = running.finish(_fit(source_points, target_points, given), **options.pick(given, *_RUNNING))
    if further_points is None:
        return output.show([result], given["html"], [source, target])
    transformed = result.lsmc.transform(further_points)
    shown = output.show([result], given["html"], [source, target, points_file], page_only=[transformed])
    transformed.lsmc.to_csv(table)
    return shown
