"""``lsmc network``."""

from typing import Any

import click
import xarray as xr

from ..io.budget_file import PRESETS
from ..io.read_network import read_network
from ..networks.frames import COMPASSES
from . import options, output, running

_READING = ("points", "control", "columns", "angles", "units", "crs", "decimal", "encoding")
_BUILDING = ("compass", "new_points", "estimate_heights", "refraction")


def _read(file: str, given: options.Options) -> xr.Dataset:
    # What is not stated is left to the file, which may have settings of its own.
    stated = {
        name: value
        for name, value in options.pick(given, *_READING, *_BUILDING).items()
        if value is not None and value is not False
    }
    net = read_network(file, **stated)
    if given["drop"]:
        net = net.lsmc.drop_points(given["drop"])
    if given["budget"]:
        net = net.lsmc.attach_budget(given["budget"])
    return net


@click.command()
@click.argument("file")
@click.option("--points", help="For a table of observations: the table of points.")
@click.option("--control", help="A table or SINEX file of points whose coordinates are observations.")
@click.option("--budget", help=f"A TOML file, or {' or '.join(PRESETS)}.")
@options.names_option("--fixed", help="Points that keep their coordinates, such as A,B.")
@options.names_option("--datum", help="Points that carry the datum, or 'free' for all.")
@options.names_option("--drop", help="Points to leave out.")
@options.variance_option
@click.option(
    "--angles", type=click.Choice(["gon", "deg", "dms", "rad"]), help="Where the table states no unit."
)
@click.option("--units", help="Of lengths, where the tables state none.")
@click.option("--compass", type=click.Choice(COMPASSES), help="Where x and y point: ne is x north, y east.")
@click.option("--crs", help="That of the points. Geocentric or geographic ones make the frame Earth-fixed.")
@click.option("--refraction", type=float, help="The coefficient k in an Earth-fixed frame.  [default: 0.13]")
@click.option("--new-points", is_flag=True, help="Add points that only the observations name.")
@options.names_option("--estimate-heights", help="Set-ups whose height is unknown.")
@click.option(
    "--columns", callback=options.parse_names, help="Column names of the observations; '-' skips one."
)
@options.file_options
@click.option(
    "--vector", "vectors", nargs=2, multiple=True, metavar="START END", help="Report a tie; may be repeated."
)
@click.option("--table", help="Write the adjusted points to this new CSV file.")
@options.run_options(100_000)
def network(file: str, **given: Any) -> output.Shown:
    """Adjust the network in FILE, simulate it with its budget and print the report.

    FILE is gama-local XML, or a table of observations that comes with --points.
    """
    options.check_new_table(given["table"])
    datum = "free" if given["datum"] == ["free"] else given["datum"]
    adjusted = _read(file, given).lsmc.adjust(variance=given["variance"], fixed=given["fixed"], datum=datum)
    for start, end in given["vectors"]:
        adjusted.lsmc.vector(start, end)  # A wrong label must not wait for the trials.
    with running.cluster(given["scheduler"]):
        result = running.finish(adjusted, **options.pick(given, "trials", "store", "seed", "keep_draws"))
        vectors = [result.lsmc.vector(start, end) for start, end in given["vectors"]]
    files = [file, given["points"], given["control"], given["budget"]]
    shown = output.show([result, *vectors], given["html"], files)
    if given["table"]:
        result.lsmc.to_csv(given["table"])
    return shown
