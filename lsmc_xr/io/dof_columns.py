"""The columns of a point table that hold degrees of freedom: "dof" for all axes, or "dof_x" for one."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..pointsets.variables import COORDINATES, POINT_SET
from . import numbers
from .columns import LOCAL_AXIS_OF_ANGLE, LONGEST_TITLE, Column, settled
from .coordinate_columns import FrameColumns, TableCoordinates
from .options import DecimalMark
from .table import TextTable

DOF = "dof"

_WORDS = re.compile(r"(?<![a-z])(effective[\W_]?)?(dof|degrees[\W_]?of[\W_]?freedom)", re.IGNORECASE)
_INFINITE = ("inf", "+inf", "infinity", "infinite", "∞")


def settled_with_dof(titles: list[str]) -> list[Column | None]:
    """As `settled`. Degrees of freedom name their axis and frame as a sigma does."""
    as_sigmas = [_WORDS.sub("sigma", title[:LONGEST_TITLE]) for title in titles]
    columns = []
    for title, column in zip(titles, settled(as_sigmas), strict=True):
        if column is not None and _WORDS.search(title[:LONGEST_TITLE]):
            column = replace(column, quantity=DOF) if column.quantity == "sigma" else None
        columns.append(column)
    return columns


def _values(table: TextTable, index: int, decimal: DecimalMark) -> Array:
    """A blank cell stands for infinity, as it does in a spreadsheet that has no such number."""
    largest = np.finfo(float).max

    def parse(cell: str) -> float | None:
        return largest if cell.lower() in _INFINITE else numbers.number(cell, decimal)

    values = table.parsed(index, parse, "a number of degrees of freedom")
    if (values <= 0).any():
        raise table.error(
            int((values <= 0).argmax()),
            f"the degrees of freedom in {table.title(index)} must be positive. Leave the cell empty for an "
            "uncertainty that is known.",
        )
    return np.where(values < largest, values, np.inf)


def read_dof(table: TextTable, columns: FrameColumns, read: TableCoordinates, decimal: DecimalMark) -> Array:
    """(rows, axes)."""
    axes = [LOCAL_AXIS_OF_ANGLE.get(axis, axis) for axis in read.axes]
    dof = np.full(read.position.shape, np.inf)
    # One axis's own column counts over that for all.
    for index in sorted(columns, key=lambda index: len(columns[index].axes)):
        named = [LOCAL_AXIS_OF_ANGLE.get(axis, axis) for axis in columns[index].axes]
        if read.covariance is None or not set(named) <= set(axes):
            raise table.text.error(
                None,
                f"{table.title(index)} belongs to no uncertainty column. Rename or skip it with columns=.",
            )
        dof[:, [axes.index(axis) for axis in named or axes]] = _values(table, index, decimal)[:, None]
    return dof


def with_dof(point_set: xr.Dataset, dof: Array, axes: list[str] | None) -> xr.Dataset:
    """`axes` are those of `dof`; None where a conversion has mixed them, so that a point's least counts."""
    if np.isinf(dof).all():
        return point_set
    if dof.min() == dof.max():
        variable = xr.Variable((), dof.min())
    elif axes is None:
        variable = xr.Variable(COORDINATES, dof.min(axis=1)[:, None].repeat(point_set.sizes["axis"], axis=1))
    else:
        variable = xr.Variable(COORDINATES, dof[:, [axes.index(axis) for axis in point_set["axis"].values]])
    return POINT_SET.describe(point_set.assign(effective_dof=variable))
