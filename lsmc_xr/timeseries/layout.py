"""Which dimension of the user's labelled array runs over stations or other members, epochs and axes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, labels
from ..core.errors import listing
from ..core.vocabulary import COORDINATE_COLUMNS, SERIES_COLUMNS
from ..pointsets.labelled import hinted_axes
from .record import LOCAL_AXES

Role = str
"""One of `ROLES`, or the name of a cube's batch dimension."""

ROLES: tuple[Role, ...] = ("station", "time", "axis")


@dataclass(frozen=True)
class _Dimension:
    name: Hashable
    index: pd.Index | None
    size: int

    def role(self, known: dict[Hashable, Role], stations: Array | None) -> Role | None:
        """What its name or its labels say that it is."""
        if self.name in known:
            return known[self.name]
        if isinstance(self.index, pd.DatetimeIndex):
            return "time"
        if self.name == "point" or SERIES_COLUMNS.meaning_of(self.name) == "station":
            return "station"
        if self.index is None or self.index.dtype.kind in "iuf":
            return None
        if stations is not None and set(stations) <= set(labels(self.index)):
            return "station"
        return "axis" if self.size > 1 and hinted_axes(self.index) else None


def _dimensions(given: object) -> list[_Dimension]:
    """Empty for a plain array. The row numbers that pandas gives by itself are no labels."""
    if isinstance(given, xr.DataArray):
        return [_Dimension(dim, _in_utc(given.indexes.get(dim)), size) for dim, size in given.sizes.items()]
    if isinstance(given, pd.Series | pd.DataFrame):
        return [
            _Dimension(index.name, None if isinstance(index, pd.RangeIndex) else _in_utc(index), len(index))
            for index in given.axes
        ]
    return []


def _in_utc(index: pd.Index | None) -> pd.Index | None:
    has_zone = isinstance(index, pd.DatetimeIndex) and index.tz is not None
    return index.tz_convert(None) if index is not None and has_zone else index


def _passes_for_axes(dimension: _Dimension, is_last: bool, has_axes: bool) -> bool:
    """Whether an untold one of three dimensions is that of the axes, as it would be in a plain array."""
    if dimension.size > len(LOCAL_AXES):
        return False
    if has_axes:
        return True
    return not COORDINATE_COLUMNS.meaning_of(dimension.name) and (is_last or dimension.index is None)


def _cube_roles(
    dimensions: list[_Dimension], told: list[Role | None], known: dict[Hashable, Role], has_axes: bool
) -> list[Role] | None:
    """Those of an array with two or more batch dimensions, which keep their names. None for any other."""
    roles = [known.get(dimension.name, str(dimension.name)) for dimension in dimensions]
    for role in ("time", "axis"):
        if role not in roles and told.count(role) == 1:
            roles[told.index(role)] = role
    batch = [place for place, role in enumerate(roles) if role not in ("time", "axis")]
    if "time" not in roles or len(batch) < 2 or len(set(roles)) < len(roles):
        return None
    untold = [place for place in batch if told[place] is None]
    if len(roles) == len(ROLES) and untold:
        is_last = untold[-1] == len(roles) - 1
        if _passes_for_axes(dimensions[untold[-1]], is_last, has_axes):
            return None
    return roles


@dataclass(frozen=True)
class Layout:
    """The dimensions of a labelled array by their roles, in the array's own order. Empty for a plain one."""

    dimensions: dict[Role, _Dimension]

    @classmethod
    def of_position(cls, position: object, time: object, stations: Array | None, has_axes: bool) -> Layout:
        """A dimension that nothing tells of takes the role that it would have in a plain array.

        `has_axes` says that the caller has named the axes.
        """
        dimensions = _dimensions(position)
        known: dict[Hashable, Role] = {role: role for role in ROLES}
        if isinstance(time, xr.DataArray) and time.ndim == 1 and time.dims != ("dim_0",):
            known[time.dims[0]] = "time"
        told = [dimension.role(known, stations) for dimension in dimensions]
        of_cube = _cube_roles(dimensions, told, known, has_axes) if stations is None else None
        if of_cube is not None:
            return cls(dict(zip(of_cube, dimensions, strict=True)))
        if not 1 <= len(dimensions) <= len(ROLES):
            return cls({})
        roles: Sequence[Role] = ("time",) if len(told) == 1 else ROLES
        if len(told) == 2:
            is_wide = told[0] == "time" and dimensions[1].size > len(LOCAL_AXES)
            hints_at_stations = stations is not None or "station" in told or told[1] == "time" or is_wide
            roles = ROLES[:2] if hints_at_stations and "axis" not in told else ROLES[1:]
        left = [role for role in roles if role not in told]
        if len(left) != told.count(None):
            names = listing(dimension.name for dimension in dimensions)
            raise ValueError(f"position has the dimensions {names}. Name them from {listing(roles)}.")
        return cls({role or left.pop(0): dimension for role, dimension in zip(told, dimensions, strict=True)})

    @property
    def batch(self) -> tuple[Role, ...]:
        return tuple(role for role in self.dimensions if role not in ("time", "axis"))

    @property
    def is_cube(self) -> bool:
        return len(self.batch) > 1

    def index(self, role: Role) -> pd.Index | None:
        return self.dimensions[role].index if role in self.dimensions else None

    def axes(self) -> tuple[str, ...] | None:
        """Those that its labels name, if it has several."""
        index = self.index("axis")
        if index is None or len(index) == 1:
            return None
        if any(COORDINATE_COLUMNS.meaning_of(name) == "latitude" for name in index):
            raise ValueError(
                "position holds latitudes, but needs lengths. lx.read_series converts a file of them."
            )
        return hinted_axes(index) or None

    def keys(self, stations: Array | None, epochs: Array, axes: Sequence[str]) -> dict[Role, Any]:
        """What a sigma's labels are matched to: the positions' own, or else those of the series."""
        keys: dict[Role, Any] = {}
        if self.is_cube:
            keys = {role: self.index(role) for role in self.batch}
        elif stations is not None:
            own_stations = self.index("station")
            keys["station"] = stations if own_stations is None else labels(own_stations)
        keys["time"] = epochs if self.index("time") is None else self.index("time")
        keys["axis"] = axes
        return keys

    def ordered(self, values: Array, order: Iterable[Role] | None = None) -> Array:
        """Its values in this order of roles; by default as (..., time [, axis])."""
        roles = list(self.dimensions)
        if order is None:
            order = (*self.batch, "time", "axis")
        return values.transpose([roles.index(role) for role in order if role in roles]) if roles else values

    def of_sigma(self, sigma: object, stations: Array | None) -> Layout:
        """That of an uncertainty of these positions. Empty unless each of its dimensions can be told."""
        known: dict[Hashable, Role] = {role: role for role in ROLES}
        for role, dimension in self.dimensions.items():
            if self.is_cube or (dimension.name is not None and not str(dimension.name).startswith("dim_")):
                known[dimension.name] = role
        dimensions = _dimensions(sigma)
        told = [dimension.role(known, stations) for dimension in dimensions]
        if self.is_cube and None in told:
            names = listing(dimension.name for dimension in self.dimensions.values())
            raise ValueError(f"The dimensions of sigma must be among those of position, which are {names}.")
        if len(dimensions) == len(self.dimensions):
            told = [role or same_place for role, same_place in zip(told, self.dimensions, strict=True)]
        elif told == [None, "axis"]:
            told[0] = "time"
        by_role = {role: dimension for role, dimension in zip(told, dimensions, strict=True) if role}
        return Layout(by_role if len(by_role) == len(dimensions) else {})

    def matched(self, values: Array, keys: dict[Role, Any]) -> Array:
        """A sigma's values along the roles of `keys` and in their order, with length 1 where it lacks one."""
        if not self.dimensions.keys() <= keys.keys():
            raise ValueError(f"sigma runs along {listing(self.dimensions)}, but position does not.")
        values = self.ordered(values, keys)
        values = values[tuple(slice(None) if role in self.dimensions else None for role in keys)]
        for place, (role, wanted) in enumerate(keys.items()):
            rows = _rows(role, self.index(role), wanted)
            if rows is not None:
                values = np.take(values, rows, axis=place)
        return values


def _rows(role: Role, index: pd.Index | None, wanted: Any) -> Array | None:
    """Where the wanted labels are in a sigma's index; None where its order counts."""
    if index is None or wanted is None:
        return None
    wanted = pd.Index(wanted)
    if role == "axis":
        index = pd.Index(hinted_axes(index))
        if index.empty or len(index) == len(wanted) == 1:
            return None
    elif role == "station":
        index = pd.Index(labels(index))
        wanted = pd.Index(labels(wanted))
    elif isinstance(index, pd.DatetimeIndex) != isinstance(wanted, pd.DatetimeIndex):
        return None
    if index.equals(wanted):
        return None
    if not index.is_unique or not wanted.isin(index).all():
        at_fault = index[index.duplicated()] if wanted.isin(index).all() else wanted[~wanted.isin(index)]
        raise ValueError(f"sigma is matched by label, and needs the {role} {listing(at_fault)} once.")
    return index.get_indexer(wanted)
