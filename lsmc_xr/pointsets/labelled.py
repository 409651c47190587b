"""Reading the labels and units that the user's tables and arrays bring along."""

from collections.abc import Collection

import pandas as pd
import xarray as xr

from ..core.arrays import Array, labels
from ..core.units import conversion
from ..core.vocabulary import AXES
from .point_set import FAMILIES, MOST_AXES
from .variables import COORDINATES


def spelled_axes(names: Collection[object]) -> tuple[str, ...]:
    """The axis labels that these names spell, if they all do."""
    if len(names) > MOST_AXES:
        return ()
    axes = tuple(AXES.meaning_of(name) or "" for name in names)
    if "east" in axes or "north" in axes:
        axes = tuple("up" if axis == "z" else axis for axis in axes)
    is_one_family = any(set(axes) <= set(family) for family in FAMILIES)
    return axes if is_one_family else ()


def as_data_array(table: pd.DataFrame | xr.DataArray) -> xr.DataArray:
    """A DataFrame as (point, axis). Row numbers are no labels, nor are columns that name no axes."""
    if isinstance(table, xr.DataArray):
        return table
    coords: dict[str, list[str] | Array] = {}
    axes = spelled_axes(table.columns)
    if len(axes) > 1:
        coords["axis"] = list(axes)
    has_row_numbers = table.index.name is None and table.index.dtype.kind == "i"
    if not has_row_numbers:
        coords["point"] = labels(table.index)
    return xr.DataArray(table.to_numpy(), coords, COORDINATES)


def length_factor(array: xr.DataArray, units: str) -> float:
    """What turns the array's lengths into `units`. Without the attribute ``units`` it is in those."""
    return conversion(str(array.attrs.get("units", units)), units)


def area_factor(array: xr.DataArray, units: str) -> float:
    """The same for squares of lengths, whose units may be written as m2, m², m^2 or m**2."""
    squared = str(array.attrs.get("units", units))
    length_units = squared.rstrip("2²").rstrip("^*")
    return conversion(length_units, units) ** 2
