"""A dataset as plain arrays. Making these takes microseconds, where making a Dataset takes milliseconds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xarray as xr


class Plain(NamedTuple):
    """A variable, in the form that xarray's constructors take. `values` is a numpy or a Dask array."""

    dims: tuple[str, ...]
    values: Any
    attrs: dict[Any, Any]

    @classmethod
    def of(cls, variable: xr.Variable) -> Plain:
        values = variable.values if isinstance(variable, xr.IndexVariable) else variable.data
        return cls(tuple(map(str, variable.dims)), values, variable.attrs)


@dataclass
class Contents:
    """What a Dataset holds."""

    data_vars: dict[str, Plain]
    coords: dict[str, Plain]
    attrs: dict[Any, Any] = field(default_factory=dict)
    encoding: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, ds: xr.Dataset) -> Contents:
        """It shares the dataset's arrays."""
        data_vars = {str(name): Plain.of(variable) for name, variable in ds.data_vars.variables.items()}
        coords = {str(name): Plain.of(variable) for name, variable in ds.coords.variables.items()}
        return cls(data_vars, coords, dict(ds.attrs), dict(ds.encoding))

    @property
    def variables(self) -> Mapping[str, Plain]:
        return self.data_vars | self.coords

    def sizes(self) -> dict[str, int]:
        variables = self.variables.values()
        return {dim: values.shape[axis] for dims, values, _ in variables for axis, dim in enumerate(dims)}

    def __or__(self, other: Contents) -> Contents:
        """Both together. Of two things with one name, the other's counts."""
        return Contents(
            self.data_vars | other.data_vars,
            self.coords | other.coords,
            self.attrs | other.attrs,
            self.encoding | other.encoding,
        )

    def dataset(self) -> xr.Dataset:
        data_vars = {name: tuple(variable) for name, variable in self.data_vars.items()}
        coords = {name: tuple(variable) for name, variable in self.coords.items()}
        ds = xr.Dataset(data_vars, coords, self.attrs)
        ds.encoding = dict(self.encoding)
        return ds
