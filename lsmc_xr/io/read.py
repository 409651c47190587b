"""Reading point sets; the format is told from the content."""

import os
from typing import Any

import xarray as xr

from ..pointsets.conversion import to_crs
from .columns import is_header
from .point_table import Columns, PointTable
from .qgis import is_qgis, read_qgis
from .sinex import is_sinex, read_sinex
from .table import Table, read_table
from .text import Text, read_text


def _table(text: Text, columns: Columns) -> Table:
    def recognised(cells: list[str]) -> bool:
        return (
            is_header(cells)
            or "mapx" in map(str.lower, cells)
            or (isinstance(columns, dict) and bool(set(columns) & set(cells)))
        )

    return read_table(text, recognised)


def read_points(
    path: str | os.PathLike[str],
    *,
    columns: Columns = None,
    units: str | None = None,
    crs: Any = None,
    to: Any = None,
    decimal: str | None = None,
    encoding: str | None = None,
    solution: str = "estimate",
) -> xr.Dataset:
    """Read a point set from a text table or a SINEX file.

    A table has a label, coordinates (x, y, z; east, north, up; or latitude, longitude, height) and
    optionally their uncertainties, under the usual names: "sigma", "sx [mm]", "var_x", "cov_xy", "corr_en".
    Without a header it is an optional label followed by x, y and perhaps z.

    Parameters
    ----------
    columns
        Names for all the columns, or a mapping from the file's names to usual ones. None skips a column.
    units
        Of the coordinates, where the header has none; by default those of `crs`, or metres.
    crs
        The file's CRS. Latitude and longitude need one.
    to
        A CRS to convert to. Latitude and longitude become geocentric coordinates without it.
    decimal, encoding
        For files that leave them ambiguous.
    solution
        SINEX only: "estimate" or "apriori".
    """
    text = read_text(path, encoding)
    if is_sinex(text):
        if columns is not None or units not in (None, "m"):
            raise text.error(None, "SINEX fixes its columns and units. Leave columns= and units= out.")
        result = read_sinex(text, solution, crs)
        return result if to is None else to_crs(result, to)
    table = _table(text, columns)
    parsed = None if is_qgis(table) and columns is None else PointTable.of(table, columns, decimal)
    if parsed is None or len(parsed.frames) != 1:
        raise text.error(
            None,
            "the table holds more than one frame. Use read_control_points, or skip columns with columns=.",
        )
    return parsed.points(parsed.frames[0], units, crs, to)


def read_control_points(
    path: str | os.PathLike[str],
    *,
    columns: Columns = None,
    units: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Read ``(source, target)`` from a table of both frames, or from a QGIS .points file.

    Columns are named as for `read_points`, with their frame: "x_source", "sx_target". With other marks
    (x1 and x2; x and X) the first frame is the source, and a warning says so. Options are those of
    `read_points`.
    """
    text = read_text(path, encoding)
    table = None if is_sinex(text) else _table(text, columns)
    if table and is_qgis(table) and columns is None:
        return read_qgis(table, decimal)
    parsed = table and PointTable.of(table, columns, decimal)
    if not parsed or len(parsed.frames) != 2:
        raise text.error(
            None,
            "control points need two frames, with columns such as x_source and x_target. For one frame per "
            "file, use read_points on each (on the command line, name both files).",
        )
    source, target = (parsed.points(frame, units, None) for frame in parsed.frames)
    return source, target
