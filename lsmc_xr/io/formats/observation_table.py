"""Networks from a plain table of observations, with their points from elsewhere."""

import os

import xarray as xr

from ...core.notes import notes_of, with_notes
from ...networks.build import network
from ...pointsets.relabelling import to_units
from ..column_names import names_any
from ..input_file import InputFile
from ..network_points import read_network_points
from ..observation_columns import ObservationColumns, is_observation_header
from ..options import NetworkOptions
from ..read import read_points
from ..registry import NETWORK, Clue, FileFormat, any_file, register_format
from ..table_reader import read_table


def _control(options: NetworkOptions, encoding: str | None) -> xr.Dataset | None:
    if not isinstance(options.control, str | os.PathLike):
        return options.control
    control = read_points(
        options.control, crs=options.crs, units=options.units, decimal=options.decimal, encoding=encoding
    )
    return to_units(control, "m")


def _read(file: InputFile, options: NetworkOptions) -> xr.Dataset:
    table = read_table(
        file.text, lambda cells: is_observation_header(cells) or names_any(options.columns, cells)
    )
    observations = ObservationColumns(table, options).frame()

    points = options.points
    control = _control(options, file.encoding)
    if points is None:
        if control is None:
            raise file.error("a table of observations needs its points too: give points= (--points).")
        points = control
        control = None

    for_network = dict(options.for_network)
    if isinstance(points, str | os.PathLike):
        points, roles = read_network_points(InputFile(points, file.encoding), options)
        # Either option replaces all that the table says of roles.
        if "fixed" not in for_network and "datum" not in for_network:
            for_network |= roles
    with file.text.blamed():
        net = network(points, observations, control=control, **for_network)
    return with_notes(net, [*table.notes, *notes_of(net)])


register_format(FileFormat(name="table", holds=NETWORK, recognises=any_file, read=_read, clue=Clue.NONE))
