"""Which coordinates are fixed, and which carry the datum."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.errors import listing
from ..pointsets.point_set import EAST_NORTH_UP
from .model import Network
from .variables import MARKS

Choice = str | Iterable[Any] | Mapping[Any, Any] | None
"""One point, several, or a mapping from points to their axes."""


# In this order, x, y and z also stand for east, north and up.
_COLUMN_BY_INITIAL = {"x": 0, "y": 1, "z": 2, "e": 0, "n": 1, "u": 2}


def _chosen_axes(network: Network, point: str, chosen: str | Iterable[str]) -> list[bool]:
    """Which of the network's axes are meant by "xy", "z", "en", "up" or a list of axes."""
    words = [chosen] if chosen in EAST_NORTH_UP else list(chosen)
    columns = {_COLUMN_BY_INITIAL.get(str(word).lower()[:1]) for word in words}
    if not columns <= set(network.columns):
        raise ValueError(
            f"{chosen!r} at point {listing([point])} is not among the axes {listing(network.axes)}."
        )
    return [column in columns for column in network.columns]


def _chosen_coordinates(network: Network, option: str, choice: Choice) -> Array:
    """A mask (points, the network's axes)."""
    mask = np.zeros((len(network.names), len(network.axes)), dtype=bool)
    if choice is None:
        return mask
    if isinstance(choice, str | int):
        choice = {choice: network.axes}
    elif not isinstance(choice, Mapping):
        choice = dict.fromkeys(labels(np.asarray(list(choice), dtype=object)), network.axes)
    names = labels(choice)
    rows = network.rows_of(names)
    if (rows < 0).any():
        raise ValueError(f"{option}= names {listing(names[rows < 0])}, which is no point of the network.")
    for row, name, axes in zip(rows, names, choice.values(), strict=True):
        mask[row] = _chosen_axes(network, name, axes)
    return mask


def with_roles(net: xr.Dataset, fixed: Choice, datum: Choice) -> xr.Dataset:
    """The network with these roles instead of its own. A coordinate that a point lacks stays blank."""
    network = Network(net)
    is_free = isinstance(datum, str) and datum == "free"
    held = _chosen_coordinates(network, "fixed", fixed)
    carrying = _chosen_coordinates(network, "datum", network.names if is_free else datum)
    both = (held & carrying).any(axis=1)
    if both.any() and not is_free:
        raise ValueError(f"Point {listing(network.names[both])} is named both as fixed and as a datum point.")
    role = np.full(held.shape, "adjusted", dtype=object)
    role[carrying] = "datum"
    role[held] = "fixed"
    role[network.role[:, network.columns] == ""] = ""
    return net.assign(role=(MARKS["role"].dims, role, net["role"].attrs))
