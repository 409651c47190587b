"""A call of a verb, and its members: the arguments aligned, broadcast and taken apart as xarray would."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core import codes
from ..core.arrays import labels
from ..core.errors import listing
from ..core.notes import Note
from .dimensions import dims_to_split
from .manner import Manner
from .scenarios import scenario_dims

Labelled = xr.Dataset | xr.DataArray
Change = Callable[[str, Any], Any]
"""Takes the name of an argument, and an xarray object that it is or holds."""


@dataclass(frozen=True)
class Call:
    """The arguments of a verb. `names` are those of its positional parameters."""

    names: tuple[str, ...]
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]

    def _named_args(self) -> list[tuple[str, Any]]:
        unnamed = ("",) * max(len(self.args) - len(self.names), 0)
        return list(zip(self.names + unnamed, self.args, strict=False))

    def by_name(self) -> dict[str, Any]:
        return dict(self._named_args()) | dict(self.kwargs)

    def labelled(self) -> list[tuple[str, Labelled]]:
        """The xarray objects among the arguments and directly inside them, each with its argument's name."""
        found: list[tuple[str, Labelled]] = []
        self.changed(lambda name, value: found.append((name, value)))
        return found

    def changed(self, change: Change) -> Call:
        """With each of the `labelled` objects replaced, in that order."""
        args = tuple(_changed(name, value, change) for name, value in self._named_args())
        kwargs = {name: _changed(name, value, change) for name, value in self.kwargs.items()}
        return Call(self.names, args, kwargs)

    def with_options(self, **options: Any) -> Call:
        return Call(self.names, self.args, {**self.kwargs, **options})

    def without_options(self, names: Collection[str]) -> Call:
        kwargs = {name: value for name, value in self.kwargs.items() if name not in names}
        return Call(self.names, self.args, kwargs)

    def of(self, function: Callable[..., Any]) -> Any:
        return function(*self.args, **self.kwargs)


def _changed(name: str, value: Any, change: Change) -> Any:
    if isinstance(value, Labelled):
        return change(name, value)
    if isinstance(value, dict) and any(isinstance(item, Labelled) for item in value.values()):
        return {
            key: change(name, item) if isinstance(item, Labelled) else item for key, item in value.items()
        }
    # A long list of numbers is not searched.
    if isinstance(value, list | tuple) and len(value) and isinstance(value[0], xr.Dataset):
        return [change(name, item) if isinstance(item, xr.Dataset) else item for item in value]
    return value


@dataclass(frozen=True)
class Batch:
    """The members of a call, in the flat order of the batch dimensions.

    `coords` are those along batch dimensions alone. The arguments in `call` are aligned, and have lost those.
    `split_dims` has the batch dimensions of each of its `labelled` objects.
    """

    call: Call
    sizes: dict[str, int]
    split_dims: list[list[str]]
    coords: xr.Coordinates = field(default_factory=xr.Coordinates)
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, call: Call, manner: Manner) -> Batch:
        labelled = call.labelled()
        split_dims = _split_dims(call, labelled, manner)
        dims = list(dict.fromkeys(dim for own in split_dims for dim in own))
        objects = [value for _, value in labelled]
        if not dims:
            return cls(call, {}, split_dims)
        notes = []
        sizes = {}
        for dim in dims:
            having = [place for place, own in enumerate(split_dims) if dim in own]
            aligned, of_dim = _aligned([objects[place] for place in having], dim)
            for place, value in zip(having, aligned, strict=True):
                objects[place] = value
            sizes[dim] = aligned[0].sizes[dim]
            notes += of_dim
        coords = xr.Dataset()
        for place, own in enumerate(split_dims):
            along = _coords_along(objects[place], own)
            coords = coords.assign_coords(along.drop_vars(list(coords.variables), errors="ignore").coords)
            objects[place] = objects[place].drop_vars(list(along.variables))
        remaining = iter(objects)
        return cls(
            call.changed(lambda name, value: next(remaining)), sizes, split_dims, coords.coords, tuple(notes)
        )

    def __len__(self) -> int:
        return math.prod(self.sizes.values())

    @functools.cached_property
    def _labels(self) -> dict[str, list[str]]:
        """Along each dimension, as text. Where there are none, they are the places."""
        texts = {}
        for dim, size in self.sizes.items():
            own = self.coords[dim].values if dim in self.coords else range(size)
            texts[dim] = [_text_of(label) for label in own]
        return texts

    @functools.cached_property
    def repeating_dims(self) -> set[str]:
        """Those whose labels do not tell the members apart."""
        return {dim for dim, texts in self._labels.items() if len(set(texts)) < len(texts)}

    def places(self, index: int) -> dict[str, int]:
        """Where a member lies along each dimension."""
        places = np.unravel_index(index, tuple(self.sizes.values()))
        return dict(zip(self.sizes, map(int, places), strict=True))

    def member(self, index: int) -> Call:
        places = self.places(index)
        split_dims = iter(self.split_dims)

        def selected(name: str, value: Labelled) -> Any:
            own = next(split_dims)
            return _scalar_or_array(value.isel({dim: places[dim] for dim in own})) if own else value

        return self.call.changed(selected)

    def members(self) -> Iterator[Call]:
        return map(self.member, range(len(self)))

    def labels_of(self, index: int) -> dict[str, str]:
        return {dim: self._labels[dim][place] for dim, place in self.places(index).items()}

    def name_of(self, index: int) -> str:
        """As in "epoch=3, scenario=wet"."""
        return ", ".join(f"{dim}={text}" for dim, text in self.labels_of(index).items())


def _text_of(label: Any) -> str:
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "auto"))
    return str(labels([label])[0])


def _scalar_or_array(value: Labelled) -> Any:
    """One value is given as users give it, unless it brings a unit or is lazy."""
    if isinstance(value, xr.Dataset) or value.ndim or "units" in value.attrs:
        return value
    return value.item() if isinstance(value.data, np.ndarray) and value.dtype.kind not in "mM" else value


def _split_dims(call: Call, labelled: list[tuple[str, Labelled]], manner: Manner) -> list[list[str]]:
    """For each object, its batch dimensions. Those of one are batch dimensions of all that have them."""
    own_dims = {} if manner.scenarios is None else manner.scenarios(call.by_name())
    found: list[str] = []
    for name, value in labelled:
        if name in own_dims:
            found += scenario_dims(value, own_dims[name], call.by_name())
        elif isinstance(value, xr.Dataset) and not (manner.attaches and name == "ds"):
            found += dims_to_split(value, manner)
    dims = list(dict.fromkeys(found))
    if manner.reduces:
        reduced = str(call.by_name().get(manner.reduces))
        # If that is no batch dimension, the function says so.
        dims = [dim for dim in dims if dim != reduced] if reduced in dims else []
    return [[dim for dim in dims if dim in value.dims] for _, value in labelled]


def _coords_along(value: Labelled, dims: Collection[Hashable]) -> xr.Dataset:
    """With their own indexes, such as a MultiIndex."""
    coords = value.coords.to_dataset()
    others = [
        name for name, coord in coords.variables.items() if not coord.ndim or set(coord.dims) - set(dims)
    ]
    return coords.drop_vars(others).compute()


def _aligned(objects: list[Labelled], dim: str) -> tuple[list[Labelled], list[Note]]:
    """On the labels that all have, as in xarray's arithmetic, but with a note on the others."""
    indexes = [value.indexes[dim] for value in objects if dim in value.indexes]
    notes = []
    if any(not index.equals(indexes[0]) for index in indexes):
        common = _common_labels(indexes, dim)
        left_out = {_text_of(label): None for index in indexes for label in index.difference(common).values}
        objects = [value.sel({dim: common}) if dim in value.indexes else value for value in objects]
        if left_out:
            statement = f"Not all inputs have the {dim} {listing(left_out)}, which is left out."
            notes.append(Note(codes.MEMBERS_LEFT_OUT, statement))
    sizes = sorted({value.sizes[dim] for value in objects})
    if len(sizes) > 1:
        raise ValueError(
            f"The inputs have {listing(sizes)} members along {dim!r}. Label them, to be matched."
        )
    if sizes == [0]:
        raise ValueError(f"There are no members along {dim!r}. Select at least one.")
    return objects, notes


def _common_labels(indexes: list[pd.Index], dim: str) -> pd.Index:
    if not all(index.is_unique for index in indexes):
        raise ValueError(f"The inputs are matched by their labels along {dim!r}, so each needs its own.")
    common = indexes[0]
    for index in indexes[1:]:
        common = common[common.isin(index)]
    if common.empty:
        raise ValueError(f"The inputs have no label in common along {dim!r}. Select or relabel them.")
    return common
