"""The .points files of the QGIS georeferencer."""

import xarray as xr

from ..core.errors import listing
from ..core.units import PIXEL
from ..pointsets.crs import units_of
from .point_table import PointTable
from .table import Table

_RESIDUALS = ("dx", "dy", "residual")


def is_qgis(table: Table) -> bool:
    names = [name.lower() for name in table.header or ()]
    return {"mapx", "mapy"} <= set(names) and bool({"pixelx", "sourcex"} & set(names))


def read_qgis(table: Table, decimal: str | None) -> tuple[xr.Dataset, xr.Dataset]:
    """Pixels and map coordinates, labelled by row. Pixel y stays minus the image row."""
    names = [name.lower() for name in table.header or ()]
    columns = [None if name in (*_RESIDUALS, "enable") else f"{name[-1:]}_{name[:-1]}" for name in names]
    crs = next(
        (line.partition(":")[2].strip() for line in table.text.lines[:5] if line.startswith("#CRS:")), None
    )
    try:
        units = units_of(crs) if crs else None
    except ValueError as error:
        raise table.text.error(1, f"{error} Georeference in a projected CRS, or remove this line.") from None
    disabled = []
    if "enable" in names:
        flags = table.parsed(
            names.index("enable"),
            lambda cell: {"0": 0, "1": 1, "false": 0, "true": 1}.get(cell.lower()),
            "0 or 1",
        )
        if disabled := [str(row) for row, flag in enumerate(flags, 1) if flag == 0]:
            table.note(f"point {listing(disabled)} is disabled, and is left out.")
    parsed = PointTable.of(table, columns, decimal)
    if len(parsed.frames) != 2:
        raise table.text.error(None, "a QGIS file needs the columns mapX, mapY, sourceX and sourceY.")
    source, target = (
        parsed.points(parsed.frames[0], PIXEL, None),
        parsed.points(parsed.frames[1], units, crs or None),
    )
    return source.drop_sel(point=disabled), target.drop_sel(point=disabled)
