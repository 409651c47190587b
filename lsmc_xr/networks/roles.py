"""Which coordinates are fixed, and which carry the datum."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.errors import listing
from ..pointsets.point_set import FAMILIES
from .model import Network

Choice = str | Iterable[Any] | Mapping[Any, Any] | None


def _axes(network: Network, point: str, chosen: Any) -> list[bool]:
    """From "xy", "z", "en", "up" or a list of axes."""
    words = [chosen] if chosen in FAMILIES[1] else list(chosen)
    # In this order, x, y and z also stand for east, north and up.
    places = [max(letters.find(str(word).lower()[:1] or "?") for letters in ("xyz", "enu")) for word in words]
    if not set(places) <= set(network.columns):
        raise ValueError(
            f"{chosen!r} at point {listing([point])} is not among the axes {listing(network.axes)}."
        )
    return [column in places for column in network.columns]


def _marked(network: Network, option: str, choice: Choice) -> Array:
    marked = np.zeros((len(network.names), len(network.axes)), dtype=bool)
    if choice is None:
        return marked
    if not isinstance(choice, Mapping):
        choice = dict.fromkeys(
            [choice] if isinstance(choice, str | int) else labels(np.asarray(list(choice), dtype=object)),
            network.axes,
        )
    names = labels(choice)
    if ((rows := network.rows_of(names)) < 0).any():
        raise ValueError(f"{option}= names {listing(names[rows < 0])}, which is no point of the network.")
    for row, name, axes in zip(rows, names, choice.values(), strict=True):
        marked[row] = _axes(network, name, axes)
    return marked


def with_roles(net: xr.Dataset, fixed: Choice, datum: Choice) -> xr.Dataset:
    network = Network(net)
    free = isinstance(datum, str) and datum == "free"
    held, carrying = (
        _marked(network, "fixed", fixed),
        _marked(network, "datum", network.names if free else datum),
    )
    if not free and (both := (held & carrying).any(axis=1)).any():
        raise ValueError(f"Point {listing(network.names[both])} is named both as fixed and as a datum point.")
    role = np.where(held, "fixed", np.where(carrying, "datum", "adjusted"))
    role = np.where(network.role[:, network.columns] == "", "", role).astype(object)
    return net.assign(role=(("point", "axis"), role, net["role"].attrs))
