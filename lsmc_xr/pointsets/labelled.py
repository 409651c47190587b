"""Reading the labels that the user's tables and arrays bring along."""

import re
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from ..core.arrays import Array, floats, labels
from ..core.entry import overruled
from ..core.errors import listing
from ..core.units import METRES, conversion, standard_units
from ..core.vocabulary import AXES, COORDINATE_COLUMNS, MEASURES_OF_ONE_AXIS, normalised
from .point_set import FAMILIES, MOST_AXES
from .variables import COORDINATES

_TITLE_WITH_UNIT = re.compile(
    r"(?P<name>.+?)(?:[ _]*[\[(](?P<bracketed>.+)[\])]|[ _](?P<appended>[kcm]?m|ft))"
)


def spelled_axes(names: Collection[object]) -> tuple[str, ...]:
    """The axis labels that these names spell, if they all do."""
    if len(names) > MOST_AXES:
        return ()
    return _of_one_family(tuple(AXES.meaning_of(name) or "" for name in names))


def hinted_axes(names: Collection[object]) -> tuple[str, ...]:
    """The same for names that say more, such as "dN", "north_offset" or "sigma_north"."""
    if len(names) > MOST_AXES:
        return ()
    axes = _of_one_family(tuple(_hinted_axis(name) for name in names))
    return axes if len(set(axes)) == len(axes) else ()


def in_order_of(axes: Sequence[str], names: Sequence[str]) -> list[str]:
    """The names of one variable for each axis, in the order of the axes if they hint at just those."""
    hinted = hinted_axes(names)
    if sorted(hinted) != sorted(axes):
        return list(names)
    return [names[hinted.index(axis)] for axis in axes]


def _hinted_axis(name: object) -> str:
    whole = normalised(name)
    words = [whole]
    for measure in MEASURES_OF_ONE_AXIS["sigma"]:
        words += [whole.removeprefix(measure), whole.removesuffix(measure)]
    words += re.split(r"[\W_]+", str(name))
    meanings = (COORDINATE_COLUMNS.meaning_of(word) for word in words)
    return next(filter(None, meanings), "")


def _of_one_family(axes: tuple[str, ...]) -> tuple[str, ...]:
    if "east" in axes or "north" in axes:
        axes = tuple("up" if axis == "z" else axis for axis in axes)
    is_one_family = any(set(axes) <= set(family) for family in FAMILIES)
    return axes if is_one_family else ()


def with_units_of_titles(table: Any) -> Any:
    """A DataFrame with titles such as "north [mm]" or "north_mm", as one with the attribute ``units``."""
    if not isinstance(table, pd.DataFrame):
        return table
    matches = [_TITLE_WITH_UNIT.fullmatch(str(title)) for title in table.columns]
    units = [standard_units(match["bracketed"] or match["appended"]) if match else "" for match in matches]
    lengths = [unit for unit in units if unit in METRES]
    if not lengths or (len(lengths) < len(units) and set(lengths) == {"m"}):
        return table
    if len(lengths) < len(units):
        raise ValueError(f"Only some of the columns {listing(table.columns)} name a unit. Name it in all.")
    bare = table.set_axis([match["name"] for match in matches if match], axis="columns")
    if len(set(units)) > 1:
        bare = bare * [conversion(unit, units[0]) for unit in units]
    return overruled(bare, units[0])


def as_data_array(table: pd.DataFrame | xr.DataArray, name: str) -> xr.DataArray:
    """A DataFrame as (point, axis). Row numbers are no labels, nor are columns that name no axes."""
    if isinstance(table, xr.DataArray):
        return table
    coords: dict[str, list[str] | Array] = {}
    axes = spelled_axes(table.columns) if name == "position" else hinted_axes(table.columns)
    if len(axes) > 1:
        coords["axis"] = list(axes)
    has_row_numbers = table.index.name is None and table.index.dtype.kind == "i"
    if not has_row_numbers:
        coords["point"] = labels(table.index)
    return xr.DataArray(floats(name, table), coords, COORDINATES)


def axis_dim(table: xr.DataArray) -> Hashable | None:
    """The dimension that is named or labelled like the axes. The later one, if two are."""
    if "axis" in table.dims:
        return "axis"
    for dim in reversed(table.dims):
        if dim != "point" and dim in table.indexes and spelled_axes(table.indexes[dim]):
            return dim
    return None


def with_points_first(table: xr.DataArray) -> xr.DataArray:
    """A table of coordinates as (points, axes), if its names or labels tell which is which."""
    first, second = table.dims
    has_axes_first = axis_dim(table) == first and (first == "axis" or table.sizes[first] > 1)
    return table.transpose(second, first) if has_axes_first or second == "point" else table
