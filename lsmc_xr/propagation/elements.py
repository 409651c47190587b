"""The inputs of an elementwise propagation: aligned, on common dimensions, and not yet read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, floats
from ..core.errors import listing
from ..core.notes import Note, warn
from ..montecarlo.tiles import Sizes, Window
from ..random import distributions
from .coordinates import shared_coordinates
from .descriptions import Description, arguments_in, describe, names_in
from .forms import InputForm, form_of
from .inputs import Input
from .variables import ELEMENTWISE

Key = tuple[str, str]
"""The name of an input, and that of one of its arguments."""

_STAND_IN = {"loc": 0.5, "scale": 0.05}


@dataclass(frozen=True)
class ArrayInput:
    """An input that is drawn for each of its own elements, which lie along `dims`.

    `dist` is the family of a custom distribution.
    """

    name: str
    dims: tuple[str, ...]
    kind: str
    family: str = ""
    dist: Any = None
    dof: float = np.inf

    def form(self, arguments: Mapping[str, Array], size: int) -> InputForm:
        """For flat arguments without NaN."""
        description: Description = {"names": [self.name], "kind": self.kind, "shape": (size,)}
        if self.kind == "constant":
            description |= arguments
        else:
            description |= {"family": self.family, "arguments": arguments, "dof": self.dof}
        form = form_of(description, self)
        if not np.isfinite(form.estimate).all():
            raise ValueError(f"Input {self.name!r} holds infinity. To leave an element out, make it NaN.")
        return form


@dataclass(frozen=True)
class Elements:
    """The array inputs on the whole array, or on a part of it whose first element is at `origin`."""

    inputs: tuple[ArrayInput, ...]
    arguments: Mapping[Key, xr.Variable]
    coords: xr.Dataset
    sizes: Sizes
    origin: Sizes
    is_labelled: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def is_lazy(self) -> bool:
        return any(map(distributions.is_lazy, self.arguments.values()))

    @property
    def lazy_coords(self) -> dict[str, xr.Variable]:
        variables = self.coords.variables
        return {str(name): values for name, values in variables.items() if distributions.is_lazy(values)}

    def part(self, window: Window) -> Elements:
        arguments = {
            key: values.isel(window, missing_dims="ignore") for key, values in self.arguments.items()
        }
        return replace(
            self,
            arguments=arguments,
            coords=self.coords.isel(window, missing_dims="ignore"),
            sizes={dim: len(range(size)[window[dim]]) for dim, size in self.sizes.items()},
            origin={dim: start + window[dim].start for dim, start in self.origin.items()},
        )

    def read(self, entry: ArrayInput) -> dict[str, Array]:
        """An input's arguments, flat over its own elements."""
        own_sizes = {dim: self.sizes[dim] for dim in entry.dims}
        flat = {}
        for (name, argument), variable in self.arguments.items():
            if name == entry.name:
                values = xr.Variable(variable.dims, floats(f"Input {name!r}", variable.compute()))
                flat[argument] = values.set_dims(own_sizes).values.ravel()
        return flat

    def stand_in(self) -> Elements:
        """The same layout with made-up values, on which a function can be tried without reading anything."""
        inputs = tuple(ArrayInput(entry.name, entry.dims, "scipy", "norm") for entry in self.inputs)
        arguments = {
            (entry.name, argument): xr.Variable((), value)
            for entry in inputs
            for argument, value in _STAND_IN.items()
        }
        ones = {
            name: (values.dims, np.broadcast_to(np.ones((), values.dtype), values.shape))
            for name, values in self.lazy_coords.items()
        }
        return replace(self, inputs=inputs, arguments=arguments, coords=self.coords.assign_coords(ones))


def sorted_inputs(inputs: Mapping[Any, object]) -> tuple[list[Description], dict[str, object]]:
    """The descriptions of the scalar inputs, which all elements share, and the array inputs by name."""
    shared = []
    arrays = {}
    for key, value in inputs.items():
        names = names_in(key)
        arguments = arguments_in(value).values()
        if len(names) == 1 and any(distributions.is_lazy(given) or np.ndim(given) for given in arguments):
            arrays[names[0]] = value
            continue
        description = None if isinstance(value, xr.Dataset) else describe(key, value)
        if description is None or (len(names) == 1 and description["shape"]):
            raise ValueError(
                f"Input {listing(names)} has values that may be correlated, which elementwise=True cannot "
                "honour. Leave it out, or give independent elements, as lx.normal(values, sigmas)."
            )
        shared.append(description)
    return shared, arrays


def shared_inputs(descriptions: list[Description], inputs: Mapping[Any, object]) -> list[Input]:
    given = {names_in(key)[0]: value for key, value in inputs.items()}
    return [Input(description, given[description["names"][0]]) for description in descriptions]


def elements_of(inputs: Mapping[str, object]) -> tuple[Elements, list[Note]]:
    """The array inputs aligned and broadcast, with a note if that leaves labels out."""
    given = {
        (name, argument): _numbers(name, values)
        for name, value in inputs.items()
        for argument, values in arguments_in(value).items()
    }
    labelled = {key: values for key, values in given.items() if isinstance(values, xr.DataArray)}
    labelled, notes = _aligned(labelled)
    plain = {key: values for key, values in given.items() if key not in labelled}
    sizes: dict[str, int] = {}
    for array in labelled.values():
        sizes |= {str(dim): size for dim, size in array.sizes.items()}
    is_labelled = bool(sizes)
    if is_labelled:
        _check_unambiguous(plain, labelled, sizes)
    else:
        sizes = {f"dim_{axis}": size for axis, size in enumerate(_common_shape(plain))}
    if 0 in sizes.values():
        raise ValueError(f"The inputs have no element in common: aligned, their sizes are {sizes}.")
    arguments = {key: array.variable.to_base_variable() for key, array in labelled.items()}
    arguments |= {key: _by_position(values, sizes) for key, values in plain.items()}
    coords = shared_coordinates(labelled.values()).drop_encoding()
    _check_storable([*sizes, *map(str, coords.coords)])
    entries = []
    for name, value in inputs.items():
        own_dims = {
            dim for (owner, _), variable in arguments.items() if owner == name for dim in variable.dims
        }
        entries.append(_array_input(name, value, tuple(dim for dim in sizes if dim in own_dims)))
    return Elements(tuple(entries), arguments, coords, sizes, dict.fromkeys(sizes, 0), is_labelled), notes


def _numbers(name: str, values: Any) -> Any:
    """An array is neither read nor copied."""
    if not isinstance(values, xr.DataArray | np.ndarray) and not distributions.is_lazy(values):
        return floats(f"Input {name!r}", values)
    if values.dtype.kind not in "biuf":
        raise ValueError(f"Input {name!r} must be real numbers; got {values.dtype}.")
    return values


def _aligned(arrays: dict[Key, xr.DataArray]) -> tuple[dict[Key, xr.DataArray], list[Note]]:
    """On the labels that all have, as in xarray's arithmetic."""
    try:
        aligned = dict(zip(arrays, xr.align(*arrays.values(), join="inner", copy=False), strict=True))
    except ValueError as error:
        raise ValueError(f"The inputs cannot be aligned: {error}") from None
    cut = {
        f"{key[0]} along {dim}": None
        for key, array in arrays.items()
        for dim in array.dims
        if 0 < aligned[key].sizes[dim] < array.sizes[dim]
    }
    if not cut:
        return aligned, []
    statement = f"Labels that not all inputs have are left out, of {listing(cut)}."
    return aligned, [warn("labels_left_out", statement, "Select or reindex the inputs first.")]


def _common_shape(plain: Mapping[Key, Any]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(values.shape for values in plain.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {values.shape}" for (name, _), values in plain.items() if values.ndim)
        raise ValueError(f"The shapes of the inputs do not broadcast: {shapes}.") from None


def _check_unambiguous(plain: Mapping[Key, Any], labelled: Mapping[Key, xr.DataArray], sizes: Sizes) -> None:
    """xarray matches a plain array by position, which needs all labelled ones to agree on the positions."""
    has_one_order = all(array.dims in ((), tuple(sizes)) for array in labelled.values())
    for (name, _), values in plain.items():
        from_last = zip(reversed(values.shape), reversed(list(sizes.values())), strict=False)
        fits = values.ndim <= len(sizes) and all(length in (1, size) for length, size in from_last)
        if values.ndim and not (has_one_order and fits):
            raise ValueError(
                f"Input {name!r} has a plain array of the shape {values.shape}, which cannot be matched to "
                f"the dimensions {sizes} of the labelled ones. Make them all DataArrays."
            )


def _by_position(values: Any, sizes: Sizes) -> xr.Variable:
    """A plain array along the last dimensions, without the axes that numpy would stretch."""
    variable = xr.Variable(list(sizes)[len(sizes) - values.ndim :], values)
    return variable.isel({dim: 0 for dim, length in variable.sizes.items() if length < sizes[str(dim)]})


def _check_storable(names: list[str]) -> None:
    taken = sorted({name for name in names if name == "trial" or ELEMENTWISE.find(name) is not None})
    if taken:
        raise ValueError(
            f"The inputs have a dimension or coordinate {listing(taken)}, which the run needs. Rename it."
        )


def _array_input(name: str, value: Any, dims: tuple[str, ...]) -> ArrayInput:
    if not distributions.is_frozen(value):
        return ArrayInput(name, dims, "constant")
    if distributions.has_name(value):
        return ArrayInput(name, dims, "scipy", str(value.dist.name), dof=distributions.dof_of(value))
    return ArrayInput(name, dims, "custom", str(value.dist.name), value.dist)
