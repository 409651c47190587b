"""Making the user's own Dataset a point set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.errors import listing
from ..core.notes import derived
from ..core.units import standard_units
from ..random.distributions import Frozen
from ..random.shapes import ShapeName
from .crs import CrsLike
from .from_arrays import points
from .labelled import area_factor, length_factor, spelled_axes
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
        By default the variables' own ``units`` attribute, else metres.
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
    coordinates = np.stack([column.values for column in columns.values()], axis=1)
    stated_sigma = table.sigma(sigma)
    stated_covariance = table.covariance(covariance, coordinates.size)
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
    return derived(result, ds, sigma, covariance, same_step=True)


@dataclass(frozen=True)
class _UsersTable:
    """The user's dataset, whose points run along `dim` and have their coordinates in `units`."""

    ds: xr.Dataset
    dim: str
    units: str

    def names(self, name: str | None) -> Array | None:
        if name:
            return _variable(self.ds, name).values
        if self.dim in self.ds.coords:
            return self.ds[self.dim].values
        return None

    def sigma(self, given: Any) -> Any:
        """The option `sigma` as `lx.points` takes it."""
        if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
            return np.hstack([self._lengths(_variable(self.ds, name)) for name in given])
        if isinstance(given, str):
            values = self._lengths(_variable(self.ds, given))
        elif isinstance(given, xr.DataArray) and self.dim in given.dims and self.dim != "point":
            values = self._lengths(given)
        else:
            return given
        # A variable that does not run along the points has one value per axis.
        return values[None] if values.ndim == 1 else values

    def covariance(self, given: Any, coordinate_count: int) -> Any:
        """The option `covariance` as `lx.points` takes it."""
        if not isinstance(given, str):
            return given
        variable = _variable(self.ds, given)
        values = self._by_point(variable) * area_factor(variable, self.units)
        if values.ndim == _JOINT_NDIM:
            return values.reshape(coordinate_count, -1)
        return values

    def _lengths(self, variable: xr.DataArray) -> Array:
        return self._by_point(variable) * length_factor(variable, self.units)

    def _by_point(self, variable: xr.DataArray) -> Array:
        """The values with one row per point. A joint covariance keeps its order."""
        if variable.dims == (self.dim,):
            return variable.values[:, None]
        if variable.dims.count(self.dim) == 1 and variable.ndim < _JOINT_NDIM:
            return variable.transpose(self.dim, ...).values
        return variable.values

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


def _common_units(columns: Mapping[str, xr.DataArray], units: str | None) -> str:
    """The units given, or else the first that a column states. No column may state others."""
    stated = [column.attrs["units"] for column in columns.values() if "units" in column.attrs]
    if not units:
        units = stated[0] if stated else "m"
    if any(standard_units(other) != standard_units(units) for other in stated):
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
