"""Reading networks; the format is told from the content."""

import os
from typing import Any

import xarray as xr

from ..core.errors import check_choice, listing
from ..core.outgoing import notes_of
from ..networks.build import network
from ..networks.observation_kinds import bare
from ..pointsets.attach import to_units
from .columns import is_header
from .files import read_bytes
from .gama import read_gama
from .observation_table import read_observations
from .point_table import Columns, PointTable, column_names
from .read import read_points
from .sinex import is_sinex
from .table import Table, read_table
from .text import decoded, read_text
from .workbook import is_workbook
from .xml_tree import declared_text, is_xml

Path = str | os.PathLike[str]

_ROLE_COLUMNS = {"fix": "fixed", "fixed": "fixed", "datum": "datum", "role": "role"}
_YES, _NO = ("1", "yes", "y", "true"), ("", "0", "no", "false", "-", "adjusted", "adj", "free", "new")


def _roles(
    table: Table, names: list[str], index: int, column: str, axes: list[str]
) -> dict[str, dict[str, Any]]:
    roles: dict[str, dict[str, Any]] = {"fixed": {}, "datum": {}}
    for name, line, cell in zip(
        names, table.lines, (cell.lower() for cell in table.column(index)), strict=True
    ):
        role = _ROLE_COLUMNS.get(cell) if column == "role" else column
        if cell in _NO:
            continue
        partial = column != "role" and cell in ("xy", "xyz", "z", "en", "enu", "u", "up")
        if role not in roles or not (partial or cell in _YES or _ROLE_COLUMNS.get(cell) == role):
            allowed = "fixed, datum or adjusted" if column == "role" else "yes, no, or the axes: xy, z, xyz"
            raise table.text.error(
                line, f"{listing([cell])} in {table.title(index)} is not known. Write {allowed}."
            )
        roles[role][name] = cell if partial else axes
    return roles


def _marks(
    path: Path, crs: Any, units: str | None, decimal: str | None, encoding: str | None
) -> tuple[xr.Dataset, dict[str, Any]]:
    """The points, and the options `fixed` and `datum` that their table states."""
    text = read_text(path, encoding)
    if is_sinex(text):
        return read_points(path, crs=crs, encoding=encoding), {}
    table = read_table(
        text, lambda cells: is_header([cell for cell in cells if bare(cell) not in _ROLE_COLUMNS])
    )
    titles = column_names(table, None)
    own = {
        index: _ROLE_COLUMNS[bare(title)]
        for index, title in enumerate(titles)
        if bare(title) in _ROLE_COLUMNS
    }
    parsed = PointTable.of(
        table, [None if index in own else title for index, title in enumerate(titles)], decimal
    )
    if len(parsed.frames) != 1 or parsed.names is None:
        raise text.error(None, "a network's points need a column of labels, and one set of coordinates.")
    parsed.blanks_expected = True
    points, options = parsed.points(parsed.frames[0], units, crs), dict[str, Any]()
    for index, column in own.items():
        for role, chosen in _roles(table, parsed.names, index, column, list(points["axis"].values)).items():
            options |= {role: options.get(role, {}) | chosen} if chosen else {}
    return to_units(points, "m"), options


def read_network(
    path: Path,
    *,
    points: Path | xr.Dataset | None = None,
    control: Path | xr.Dataset | None = None,
    columns: Columns = None,
    angles: str | None = None,
    units: str | None = None,
    crs: Any = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Read a network from gama-local XML, or from a table of observations and one of points.

    The table of observations has the columns that `lx.network` describes. A unit is stated in the cell
    ("12.5 gon", "57-32-28.4"), in a column `unit` or `sigma_unit`, in the header ("direction [gon]",
    "sigma [mm, mgon]") or by an option. A sigma without a unit has that of its value.

    Parameters
    ----------
    points
        A point set, or a file as for `read_points` in which coordinates may be blank. Its column `role` may
        say "fixed" or "datum"; or its columns `fixed` and `datum` say "yes" or the axes, such as "xy".
    control
        A point set or its file, as in `lx.network`.
    angles, units
        Where the tables state none: "gon", "deg", "dms" or "rad"; and the unit of lengths, by default metres.
    columns, decimal, encoding
        As in `read_points`; `columns` is for the observations.
    crs
        That of the files of points and control.
    options
        Those of `lx.network`, such as `fixed`, `sigma` and `compass`.
    """
    check_choice("angles", angles, (None, "gon", "deg", "dms", "rad"))
    content = read_bytes(path)
    text = declared_text(path, content, encoding)
    if is_xml(text):
        named = {
            "points": points,
            "control": control,
            "columns": columns,
            "angles": angles,
            "units": units,
            "crs": crs,
        }
        if given := [name for name, value in (named | options).items() if value is not None]:
            raise text.error(None, f"gama-local XML describes the whole network. Leave {given[0]}= out.")
        return read_gama(text)
    if not is_workbook(content):  # Unlike XML, a table in text has a limit to the length of its lines.
        text = decoded(path, content, encoding)
    table, notes = read_observations(text, columns, angles, units, decimal)
    reading: dict[str, Any] = {"crs": crs, "units": units, "decimal": decimal, "encoding": encoding}
    if isinstance(control, str | os.PathLike):
        control = to_units(read_points(control, **reading), "m")
    if points is None:
        points, control = control, None
    if points is None:
        raise text.error(None, "a table of observations needs its points too: give points= (--points).")
    if isinstance(points, str | os.PathLike):
        points, roles = _marks(points, **reading)
        options = options if {"fixed", "datum"} & set(options) else roles | options
    with text.blamed():
        net = network(points, table, control=control, **options)
    return net.assign_attrs(notes="\n".join(notes + notes_of(net)))
