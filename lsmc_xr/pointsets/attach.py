"""Making the user's own Dataset a point set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.alignment import aligned
from ..core.arrays import Array, labels
from ..core.entry import has_quantity, numbers, own_units, units_of_lengths
from ..core.errors import listing
from ..core.notes import derived, notes_of
from ..core.rounding import short_types
from ..core.units import standard_units
from ..random.distributions import Frozen
from ..random.shapes import ShapeName
from .crs import CrsLike
from .from_arrays import points
from .labelled import hinted_axes, in_order_of, spelled_axes
from .point_set import MOST_AXES, XYZ
from .variables import POINT_SET

_JOINT_NDIM = len(POINT_SET["joint_covariance"].dims)


def attach_points(
    ds: xr.Dataset,
    position: str | Sequence[str] | Mapping[str, str] | None = None,
    *,
    names: str | None = None,
    sigma: Any = None,
    covariance: Any = None,
    distribution: ShapeName | Frozen = "normal",
    units: str | None = None,
    crs: CrsLike = None,
    **axes: str,
) -> xr.Dataset:
    """Make your own Dataset a point set by naming its variables. They are kept.

    Parameters
    ----------
    position
        One variable with the dimensions (points, axes); or a list of 1-D variables, taken as x, y, z
        unless they are named like axes; or a mapping such as ``{"east": "E", "north": "N"}``, which may
        also be written as keywords: ``attach_points(east="E", north="N")``.
    names
        The variable with the labels; by default the coordinate of the point dimension.
    sigma, covariance
        Variable names (for `sigma` also one per axis, as a list), or values as in `lx.points`.
    units
        By default those that the variables carry, as an attribute or as pint quantities; else metres.
    distribution, crs
        As in `lx.points`.
    """
    if position is None and axes:
        position = axes
    elif position is None or axes:
        raise ValueError("Name the coordinates once: attach_points(['E', 'N']) or (east='E', north='N').")
    columns = _columns(ds, position)
    first_column = next(iter(columns.values()))
    table = _UsersTable(ds, str(first_column.dims[0]), _common_units(columns, units))
    coordinates = table.coordinates(columns)
    stated_sigma = table.sigma(sigma, list(columns))
    stated_covariance = table.covariance(covariance, list(columns), coordinates.size)
    point_set = points(
        coordinates,
        names=table.names(names),
        sigma=stated_sigma,
        covariance=stated_covariance,
        distribution=distribution,
        units=table.units,
        axes=list(columns),
        crs=crs,
    )
    result = table.beside(point_set, list(columns))
    return derived(result, ds, sigma, covariance, notes=notes_of(point_set), same_step=True)


@dataclass(frozen=True)
class _UsersTable:
    """The user's dataset, whose points run along `dim` and have their coordinates in `units`."""

    ds: xr.Dataset
    dim: str
    units: str

    def coordinates(self, columns: Mapping[str, xr.DataArray]) -> pd.DataFrame:
        """Each column keeps a short float type, by which `lx.points` judges its rounding."""
        values = [self._coordinate(column) for column in columns.values()]
        return pd.DataFrame(dict(enumerate(values)))

    def _coordinate(self, column: xr.DataArray) -> Array:
        values = numbers(repr(column.name), column, self.units)
        is_converted = own_units(column) not in (None, standard_units(self.units))
        return values if is_converted else values.astype(short_types(column) or float)

    def names(self, name: str | None) -> Array | None:
        if name:
            return _variable(self.ds, name).values
        if self.dim in self.ds.coords:
            return self.ds[self.dim].values
        return None

    def sigma(self, given: Any, axes: list[str]) -> Any:
        """The option `sigma` as `lx.points` takes it."""
        if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
            given = in_order_of(axes, given)
            return np.hstack([self._by_point(_variable(self.ds, name)) for name in given])
        if isinstance(given, str):
            values = self._by_point(_along_axes(_variable(self.ds, given), axes, self.dim))
        elif isinstance(given, xr.DataArray) and self.dim in given.dims and self.dim != "point":
            values = self._by_point(_along_axes(self._along_points(given), axes, self.dim))
        else:
            return given
        # A variable that does not run along the points has one value per axis.
        return values[None] if values.ndim == 1 else values

    def covariance(self, given: Any, axes: list[str], coordinate_count: int) -> Any:
        """The option `covariance` as `lx.points` takes it."""
        if not isinstance(given, str):
            return given
        variable = _along_axes(_variable(self.ds, given), axes, self.dim)
        values = self._by_point(variable, power=2)
        if values.ndim == _JOINT_NDIM:
            return values.reshape(coordinate_count, -1)
        return values

    def _along_points(self, array: xr.DataArray) -> xr.DataArray:
        """An array from outside the dataset, in the order of its points if both have labels."""
        if self.dim not in array.indexes or self.dim not in self.ds.indexes:
            return array
        rows = np.arange(array.sizes[self.dim])
        return array.isel(
            {self.dim: aligned("sigma", rows, array[self.dim], labels(self.ds[self.dim].values))}
        )

    def _by_point(self, variable: xr.DataArray, power: int = 1) -> Array:
        """Lengths or their squares, with one row per point. A joint covariance keeps its order."""
        if variable.dims.count(self.dim) == 1 and variable.ndim < _JOINT_NDIM:
            variable = variable.transpose(self.dim, ...)
        values = numbers(repr(variable.name), variable, self.units, power=power)
        return values[:, None] if variable.dims == (self.dim,) else values

    def beside(self, point_set: xr.Dataset, column_axes: list[str]) -> xr.Dataset:
        """The point set with the user's variables, which then run along its `point` and `axis`."""
        kept = self.ds.drop_vars(self.dim, errors="ignore")
        if self.dim != "point":
            kept = kept.rename_dims({self.dim: "point"})
        kept = kept.assign_coords(point=point_set["point"].values)
        if "axis" in kept.dims:
            kept = kept.assign_coords(axis=labels(column_axes))
            kept = kept.sel(axis=point_set["axis"].values)
        replaced = [name for name in kept.data_vars if name in point_set.data_vars]
        merged = point_set.merge(kept.drop_vars(replaced), join="left", compat="override")
        return merged.assign_attrs(self.ds.attrs)


def _variable(ds: xr.Dataset, name: str) -> xr.DataArray:
    if name not in ds.variables:
        raise ValueError(f"The dataset has no variable {name!r}. It has {listing(ds.variables, most=20)}.")
    return ds[name]


def _along_axes(variable: xr.DataArray, axes: list[str], point_dim: str) -> xr.DataArray:
    """With each dimension whose labels name these axes in their order."""
    for dim, index in variable.indexes.items():
        named = hinted_axes(index) if dim != point_dim and dim in variable.dims else ()
        if named and set(axes) <= set(named):
            variable = variable.isel({dim: [named.index(axis) for axis in axes]})
    return variable


def _common_units(columns: Mapping[str, xr.DataArray], units: str | None) -> str:
    """The units given, or else the first that a column carries. No attribute may state others."""
    carrying = [column for column in columns.values() if own_units(column) is not None]
    stated = [str(own_units(column)) for column in carrying if not has_quantity(column)]
    if not units and stated:
        units = stated[0]
    if not units:
        _, units, _ = units_of_lengths("position", carrying[0] if carrying else None, None)
    if any(other != standard_units(units) for other in stated):
        raise ValueError(f"The coordinate variables are not all in the units {units!r}. Convert them first.")
    return units


def _columns(ds: xr.Dataset, position: str | Sequence[str] | Mapping[str, str]) -> dict[str, xr.DataArray]:
    """The 1-D coordinate arrays by axis label."""
    if isinstance(position, Mapping):
        columns = {axis: _variable(ds, name) for axis, name in position.items()}
    elif not isinstance(position, str):
        columns = _listed_columns(ds, list(position))
    elif _variable(ds, position).ndim == 2:
        columns = _table_columns(ds[position])
    else:
        columns = _listed_columns(ds, [position])
    distinct_dims = {column.dims for column in columns.values()}
    if len(distinct_dims) != 1 or any(column.ndim != 1 for column in columns.values()):
        raise ValueError("The coordinate variables must share one dimension, which runs over the points.")
    return columns


def _axes_named(names: list[str] | Array) -> tuple[str, ...]:
    """The axes that these names spell, or else x, y, z in their order."""
    axes = spelled_axes(names)
    return axes if axes else XYZ[: len(names)]


def _listed_columns(ds: xr.Dataset, names: list[str]) -> dict[str, xr.DataArray]:
    if not 1 <= len(names) <= MOST_AXES:
        raise ValueError(f"Name 1 to 3 coordinate variables; got {len(names)}.")
    return {axis: _variable(ds, name) for axis, name in zip(_axes_named(names), names, strict=True)}


def _table_columns(table: xr.DataArray) -> dict[str, xr.DataArray]:
    """The axes run along the second dimension, unless only the first is named or labelled like them."""
    across = table.dims[1]
    for dim in table.dims:
        if dim == "axis" or spelled_axes(table[dim].values):
            across = dim
    if table.sizes[across] > MOST_AXES:
        raise ValueError(f"{table.name!r} must have the dimensions (points, axes), with at most 3 axes.")
    axes = _axes_named(table[across].values)
    return {axis: table.isel({across: index}) for index, axis in enumerate(axes)}
