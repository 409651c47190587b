"""``lsmc network``."""

from typing import Any

import click
import xarray as xr

from ..io.budget_file import PRESETS
from ..io.read_network import read_network
from ..networks.frames import COMPASSES
from . import common

_READING = ("points", "control", "columns", "angles", "units", "crs", "decimal", "encoding")
_BUILDING = ("compass", "new_points", "estimate_heights", "refraction")


@click.command()
@click.argument("file")
@click.option("--points", help="For a table of observations: the table of points.")
@click.option("--control", help="A table or SINEX file of points whose coordinates are observations.")
@click.option("--budget", help=f"A TOML file, or {' or '.join(PRESETS)}.")
@common.names_option("--fixed", help="Points that keep their coordinates, such as A,B.")
@common.names_option("--datum", help="Points that carry the datum, or 'free' for all.")
@common.names_option("--drop", help="Points to leave out.")
@click.option(
    "--variance", type=click.Choice(["apriori", "aposteriori"]), help="Rescale by the variance factor or not."
)
@click.option(
    "--angles", type=click.Choice(["gon", "deg", "dms", "rad"]), help="Where the table states no unit."
)
@click.option("--units", help="Of lengths, where the tables state none.")
@click.option("--compass", type=click.Choice(COMPASSES), help="Where x and y point: ne is x north, y east.")
@click.option("--crs", help="That of the points. Geocentric or geographic ones make the frame Earth-fixed.")
@click.option("--refraction", type=float, help="The coefficient k in an Earth-fixed frame.  [default: 0.13]")
@click.option("--new-points", is_flag=True, help="Add points that only the observations name.")
@common.names_option("--estimate-heights", help="Set-ups whose height is unknown.")
@click.option(
    "--columns", callback=common.parse_names, help="Column names of the observations; '-' skips one."
)
@common.file_options
@click.option(
    "--vector", "vectors", nargs=2, multiple=True, metavar="START END", help="Report a tie; may be repeated."
)
@click.option("--table", help="Write the adjusted points to this new CSV file.")
@common.run_options(100_000)
def network(file: str, **options: Any) -> xr.Dataset:
    """Adjust the network in FILE, simulate it with its budget and print the report.

    FILE is gama-local XML, or a table of observations that comes with --points.
    """
    table, budget, drop, ties, html = common.take(
        options, "table", "budget", "drop", "vectors", "html"
    ).values()
    common.check_new_table(table)
    given = common.take(options, *_READING, *_BUILDING)
    net = read_network(
        file, **{name: value for name, value in given.items() if value is not None and value is not False}
    )
    net = net.lsmc.drop_points(drop) if drop else net
    net = net.lsmc.attach_budget(budget) if budget else net
    roles = common.take(options, "variance", "fixed", "datum")
    adjusted = net.lsmc.adjust(**roles | ({"datum": "free"} if roles["datum"] == ["free"] else {}))
    for ends in ties:
        adjusted.lsmc.vector(*ends)  # A wrong label must not wait for the trials.
    with common.cluster(options.pop("scheduler")):
        result = common.finish(adjusted, scheduler=None, **options)
        vectors = [result.lsmc.vector(*ends).assign_attrs(notes="") for ends in ties]
    common.show([result, *vectors], html, [file, given["points"], given["control"], budget])
    if table:
        result.lsmc.to_csv(table)
    return result
