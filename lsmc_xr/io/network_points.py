"""A network's points from a file, whose table may say which of them are fixed or carry the datum."""

import xarray as xr

from ..core.errors import listing
from ..core.vocabulary import ROLE_COLUMNS
from ..pointsets.relabelling import to_units
from .column_names import usual_names
from .columns import is_header
from .input_file import InputFile
from .options import NetworkOptions, PointOptions
from .point_table import PointTable
from .registry import POINTS, formats_of, recognised
from .table import TextTable
from .table_reader import read_table

StatedRoles = dict[str, dict[str, str | list[str]]]
"""The options `fixed` and `datum` of `lx.network`: for each, the axes by point."""

_ROLES = ("fixed", "datum")
_YES = ("1", "yes", "y", "true")
_NO = ("", "0", "no", "false", "-", "adjusted", "adj", "free", "new")
_SOME_AXES = ("xy", "xyz", "z", "en", "enu", "u", "up")


def read_network_points(file: InputFile, options: NetworkOptions) -> tuple[xr.Dataset, StatedRoles]:
    """The points in metres, and the roles that their table states."""
    file_format = recognised(file, formats_of(POINTS))
    if file_format.is_plain_table:
        points, roles = _from_table(file, options)
        return to_units(points, "m"), roles
    # units= is for tables. Other formats have their own.
    points = file_format.read(file, PointOptions(crs=options.crs, decimal=options.decimal))
    if points["position"].attrs.get("units", "m") != "m":
        points = to_units(points, "m")
    return points, {}


def _is_header(cells: list[str]) -> bool:
    return is_header([cell for cell in cells if ROLE_COLUMNS.meaning_of(cell) is None])


def _from_table(file: InputFile, options: NetworkOptions) -> tuple[xr.Dataset, StatedRoles]:
    table = read_table(file.text, _is_header)
    role_columns = {}
    other_titles: list[str | None] = []
    for index, title in enumerate(table.header or usual_names(table)):
        meaning = ROLE_COLUMNS.meaning_of(title)
        other_titles.append(None if meaning else title)
        if meaning:
            role_columns[index] = meaning
    understood = PointTable.of(table, other_titles, options.decimal)
    if len(understood.frames) != 1 or understood.names is None:
        raise file.error("a network's points need a column of labels, and one set of coordinates.")
    points = understood.points(understood.frames[0], options.units, options.crs, blanks_expected=True)

    all_axes = list(points["axis"].values)
    roles: StatedRoles = {}
    for index, meaning in role_columns.items():
        for row, name in enumerate(understood.names):
            cell = table.column(index)[row].lower()
            if cell not in _NO:
                role = _role_in(table, index, row, meaning)
                roles.setdefault(role, {})[name] = cell if cell in _SOME_AXES else all_axes
    return points, roles


def _role_in(table: TextTable, index: int, row: int, column_meaning: str) -> str:
    """A column `role` names it. A column that is itself named for a role says yes, or the axes."""
    cell = table.column(index)[row].lower()
    named_role = ROLE_COLUMNS.meanings.get(cell, "")
    if column_meaning == "role":
        if named_role in _ROLES:
            return named_role
        allowed = "fixed, datum or adjusted"
    else:
        if cell in (*_YES, *_SOME_AXES) or named_role == column_meaning:
            return column_meaning
        allowed = "yes, no, or the axes: xy, z, xyz"
    raise table.error(row, f"{listing([cell])} in {table.title(index)} is not known. Write {allowed}.")
