"""``lsmc transform``."""

import functools
from typing import Any

import click
import xarray as xr

from ..io.read import read_control_points, read_points
from ..random.shapes import NAMES as SHAPES
from ..transformation.models import NAMES as MODELS
from . import common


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
@click.option(
    "--variance", type=click.Choice(["apriori", "aposteriori"]), help="Rescale by the variance factor or not."
)
@click.option(
    "--source-sigma", callback=common.parse_number, help="One standard uncertainty, such as 0.002 or 2mm."
)
@click.option("--target-sigma", callback=common.parse_number, help="The same for the target.")
@click.option("--distribution", type=click.Choice(SHAPES), default="normal", help="The shape of the errors.")
@click.option(
    "--columns", callback=common.parse_names, help="Column names, such as id,x,y,sigma; '-' skips one."
)
@click.option("--target-columns", callback=common.parse_names, help="Those of TARGET, where they differ.")
@click.option("--units", help="Of the coordinates, where the header has none.")
@click.option(
    "--source-crs", help="The CRS of SOURCE. Latitude and longitude need one, and become geocentric."
)
@click.option("--target-crs", help="The same for TARGET.")
@common.file_options
@click.option(
    "--apply", nargs=2, metavar="POINTS OUTPUT", help="Transform the points of one file into a new CSV file."
)
@common.run_options(1_000_000)
def transform(source: str, target: str | None, **options: Any) -> xr.Dataset:
    """Fit a transformation from SOURCE to TARGET, simulate it and print the report.

    The files are tables of points or SINEX. Without TARGET, SOURCE holds both frames.
    """
    take = functools.partial(common.take, options)
    reading, apply, shape = (
        take("units", "decimal", "encoding"),
        options.pop("apply"),
        options.pop("distribution"),
    )
    columns, target_columns, source_crs, target_crs = take(
        "columns", "target_columns", "source_crs", "target_crs"
    ).values()
    common.check_new_table(apply and apply[1])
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
    html = options.pop("html")
    result = common.finish(fit, **options)
    moved = [result.lsmc.transform(further)] if apply else []
    common.show([result], html, [source, target, apply and apply[0]], moved)
    for points in moved:
        points.lsmc.to_csv(apply[1])
    return result
