"""Declaring variables: their dimensions, units and meaning, and all that follows from those.

A schema builds a dataset from plain arrays, gives its variables `long_name` and `units`, reads them back
in the declared order of dimensions, and restores a dimension that a scalar selection dropped.
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from string import Formatter
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from .arrays import Array, labels
from .contents import Contents, Plain

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

# Units that differ between datasets are placeholders, which `Schema.describe` fills in.
LENGTH = "{length}"
AREA = "{length}2"
# Units that differ from row to row have no attribute.
OF_PARAMETER = "{parameter}"
OF_OBSERVATION = "{observation}"

TWIN = "_2"
"""The ending of a dimension's second copy, as in a covariance."""


@dataclass(frozen=True)
class Variable:
    """The declaration of one variable or coordinate.

    `meaning` becomes its ``long_name``. `units` is blank for labels, flags and pure numbers. It always runs
    along `dims`, and in some datasets along `optional_dims` too. Any other dimension is a batch dimension.
    """

    name: str
    dims: tuple[str, ...]
    meaning: str
    units: str = ""
    optional_dims: tuple[str, ...] = ()

    @functools.cached_property
    def is_label(self) -> bool:
        """Whether it is the coordinate of a dimension."""
        return self.dims == (self.name,)

    @functools.cached_property
    def all_dims(self) -> tuple[str, ...]:
        return self.dims + self.optional_dims

    @functools.cached_property
    def placeholders(self) -> set[str]:
        return {name for _, name, _, _ in Formatter().parse(self.units) if name}

    def attributes(self, units: Mapping[str, str]) -> dict[str, str]:
        """`units` fills the placeholders. One that stays open gives no ``units`` attribute."""
        attributes = {"long_name": self.meaning}
        if self.units and self.placeholders <= set(units):
            attributes["units"] = self.units.format(**units)
        return attributes


def label(dim: str, meaning: str, units: str = "") -> Variable:
    """Declare the coordinate of a dimension. Its second copy needs no declaration."""
    return Variable(dim, (dim,), meaning, units)


class Schema:
    """The variables that a dataset may have. A later declaration replaces an earlier one of the same name."""

    def __init__(self, *parts: Variable | Iterable[Variable]) -> None:
        self._variables: dict[str, Variable] = {}
        for part in parts:
            variables = [part] if isinstance(part, Variable) else part
            self._variables |= {variable.name: variable for variable in variables}

    def __iter__(self) -> Iterator[Variable]:
        return iter(self._variables.values())

    def __getitem__(self, name: str) -> Variable:
        return self._variables[name]

    def find(self, name: Hashable) -> Variable | None:
        """The declaration of a variable, or None for one of the user's own."""
        name = str(name)
        if name in self._variables:
            return self._variables[name]
        first_copy = self._variables.get(name.removesuffix(TWIN))
        if first_copy is None or not first_copy.is_label:
            return None
        return label(name, f"{first_copy.meaning}, second copy", first_copy.units)

    @property
    def dims(self) -> list[str]:
        """The dimensions that some variable, other than their own coordinate, runs along."""
        dims = [dim for variable in self if not variable.is_label for dim in variable.all_dims]
        return list(dict.fromkeys(dims))

    def prefixed(
        self, prefix: str, whose: str, dims: Mapping[str, str] | None = None, **units: str
    ) -> Schema:
        """These variables as another dataset carries them: with a prefix, and `dims` renamed.

        `whose` goes before each meaning. `units` exchanges placeholders, as ``length="{source_length}"``.
        """
        new_dims = dict(dims or {})
        new_dims |= {old + TWIN: new + TWIN for old, new in new_dims.items()}

        def renamed(old_dims: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(new_dims.get(dim, dim) for dim in old_dims)

        carried = []
        for variable in self:
            if variable.is_label and variable.name not in new_dims:
                carried.append(variable)
                continue
            name = new_dims[variable.name] if variable.is_label else prefix + variable.name
            carried.append(
                replace(
                    variable,
                    name=name,
                    dims=renamed(variable.dims),
                    optional_dims=renamed(variable.optional_dims),
                    meaning=f"{whose}: {variable.meaning}",
                    units=variable.attributes(units).get("units", variable.units),
                )
            )
        return Schema(carried)

    def describe(self, data: Labelled, /, **units: str) -> Labelled:
        """A copy whose declared variables have their ``long_name`` and ``units``.

        `units` fills the placeholders of the declarations, as ``length="mm"``.
        """
        described = data.copy(deep=False)
        if isinstance(described, xr.Dataset):
            variables = dict(described.variables)
        else:
            variables = dict(described.coords.variables)
            variables[described.name] = described.variable
        for name, variable in variables.items():
            variable.attrs = self._attributes(name, variable.attrs, units)
        return described

    def _attributes(self, name: Hashable, attrs: dict[Any, Any], units: Mapping[str, str]) -> dict[Any, Any]:
        declared = self.find(name)
        if declared is None:
            return attrs
        return declared.attributes(units) | _kept_attributes(declared, attrs, units)

    def describe_contents(self, contents: Contents, /, **units: str) -> Contents:
        """As `describe`."""

        def described(variables: dict[str, Plain]) -> dict[str, Plain]:
            return {
                name: Plain(dims, values, self._attributes(name, attrs, units))
                for name, (dims, values, attrs) in variables.items()
            }

        return replace(contents, data_vars=described(contents.data_vars), coords=described(contents.coords))

    def contents(self, values: Mapping[str, Any], coords: Mapping[str, Any] | None = None) -> Contents:
        """As `dataset`, from plain arrays and yet to be described."""

        def declared(arrays: Mapping[str, Any]) -> dict[str, Plain]:
            return {
                name: Plain(self._dims_of(name, array), np.asarray(array), {})
                for name, array in arrays.items()
            }

        return Contents(declared(values), declared(coords or {}))

    def _dims_of(self, name: str, values: Any, batch: tuple[str, ...] = ()) -> tuple[str, ...]:
        """With the optional ones if the values have more than the others."""
        declared = self.find(name) or self[name]
        has_optional = np.ndim(values) > len(batch + declared.dims)
        return batch + (declared.all_dims if has_optional else declared.dims)

    def dataset(
        self,
        values: Mapping[str, Any],
        coords: Mapping[Any, Any] | None = None,
        /,
        *,
        batch: tuple[str, ...] = (),
        **units: str,
    ) -> xr.Dataset:
        """A described dataset from arrays, whose dimensions are `batch` and then the declared ones.

        A value that brings its own dimensions, as a DataArray or as (dims, array), keeps them.
        """
        data_vars = {}
        for name, value in values.items():
            if isinstance(value, tuple | xr.DataArray | xr.Variable):
                data_vars[self[name].name] = value
            else:
                data_vars[name] = (self._dims_of(name, value, batch), value)
        return self.describe(xr.Dataset(data_vars, coords), **units)

    def read(self, ds: xr.Dataset, name: str) -> Array:
        """A variable's values along its declared dimensions, whatever their order in the dataset."""
        return values_of(ds, name, *self[name].dims)

    def restore(self, ds: xr.Dataset, leave: Collection[str] = ()) -> xr.Dataset:
        """Give each dimension that a scalar selection dropped back to the variables declared along it."""
        dropped = [name for name in ds.coords if not ds.variables[name].ndim and name not in leave]
        for dim in self.dims if dropped else ():
            if dim in dropped:
                ds = self._with_dimension(ds, dim)
        return ds

    def _with_dimension(self, ds: xr.Dataset, dim: str) -> xr.Dataset:
        restored = {}
        for name, variable in ds.variables.items():
            declared = self.find(name)
            if declared is None or declared.is_label or dim not in declared.dims:
                continue
            expanded = variable.set_dims((dim, *variable.dims))
            order = [along for along in declared.all_dims if along in expanded.dims]
            restored[name] = expanded.transpose(..., *order)
        if not restored.keys() & ds.data_vars.keys():
            return ds
        selected = ds.variables[dim]
        index = np.reshape(selected.values, 1)
        if index.dtype.kind in "OUT":
            index = labels(index)
        coordinates = [name for name in restored if name in ds.coords]
        ds = ds.drop_vars([dim, *coordinates]).assign(restored).set_coords(coordinates)
        return ds.assign_coords({dim: (dim, index, selected.attrs)})


def _kept_attributes(
    declared: Variable, attrs: Mapping[Any, Any], units: Mapping[str, str]
) -> dict[Any, Any]:
    """The attributes that describing leaves as they are.

    A coordinate keeps the name that its user gave it. Values keep the units that they state, unless the
    caller has just given them others: a new label would not convert them.
    """
    kept = dict(attrs)
    if not declared.is_label:
        kept.pop("long_name", None)
    if declared.placeholders and declared.placeholders <= set(units):
        kept.pop("units", None)
    return kept


def lost_variable(name: str) -> ValueError:
    return ValueError(f"The dataset has lost its variable {name!r}. Use the result as it was returned.")


def values_of(ds: xr.Dataset, name: str, *dims: str) -> Array:
    """A variable's values with its dimensions in the given order."""
    if name not in ds:
        raise lost_variable(name)
    if set(ds[name].dims) != set(dims):
        raise ValueError(f"{name!r} has the dimensions {ds[name].dims}, but needs {dims}.")
    return ds.variables[name].transpose(*dims).values


def twins_of(dims: Iterable[str]) -> tuple[str, ...]:
    return tuple(dim + TWIN for dim in dims)


def both_copies(**coords: Any) -> dict[str, Array]:
    """Label coordinates along with their second copies."""
    return {dim + ending: labels(names) for dim, names in coords.items() for ending in ("", TWIN)}
