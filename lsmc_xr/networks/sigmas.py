"""Type A uncertainties by kind of observation, such as "0.6 mm + 1 ppm"."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.units import terms_of
from .model import Network
from .observation_kinds import BASELINE, DISTANCES, KINDS, kinds_named


def _lengths(network: Network) -> Array:
    """The length that a sigma may depend on: stated, else measured, else between the coordinates."""
    start, end, _ = network.ends
    apart = network.position[end] - network.position[start]
    level, earth = np.hypot(*apart.T[:2]), network.settings["frame"] == "earth"
    length = np.where(
        network.among("slope_distance", *BASELINE) | earth, np.hypot(level, np.nan_to_num(apart[:, 2])), level
    )
    # A levelling line is longer than the straight one, so only a plan may take that.
    length[network.among("height_difference") & (not network.planned)] = np.nan
    rows = np.flatnonzero(network.among(*BASELINE))
    if len(rows) and not network.planned:
        lines = np.unique(np.stack([start[rows], end[rows]]), axis=1, return_inverse=True)[1].ravel()
        squares = np.zeros((lines.max() + 1, 3))
        squares[lines, [KINDS[kind].axes[0] for kind in network.kind[rows]]] = network.value[rows] ** 2
        length[rows] = np.sqrt(squares.sum(axis=1))[lines]
    length = np.where(network.among(*DISTANCES) & ~np.isnan(network.value), network.value, length)
    return np.where(np.isnan(stated := network.numbers("length")), length, stated)


def sigma_terms(kind: str, stated: str) -> dict[float, float]:
    """The coefficient of each power of the length."""
    terms, angular = terms_of(stated), KINDS[kind].angular
    powers = {"angle": 0.0} if angular else {"length": 0.0, "ratio": 1.0, "root of a length": 0.5}
    if not set(terms) <= set(powers) or min(terms.values()) < 0 or not 0 < sum(terms.values()) < np.inf:
        raise ValueError(
            f"{stated!r} cannot be the sigma of {kind}, which is a "
            f"positive {'angle' if angular else 'length'}."
        )
    return {powers[name]: size for name, size in terms.items()}


def _sigma(network: Network, kind: str, stated: Any, chosen: Array) -> Array:
    if not isinstance(stated, str):
        if (
            isinstance(stated, bool)
            or not isinstance(stated, int | float | np.number)
            or not 0 < stated < np.inf
        ):
            raise ValueError(
                f"The sigma of {kind} must be a positive number or a text with units; got {stated!r}."
            )
        return np.full(chosen.sum(), float(stated))
    terms, length = sigma_terms(kind, stated), _lengths(network)
    if any(terms):
        network.refuse(
            chosen & ~(length > 0), f"has no length, which the sigma {stated!r} needs. Give 'length'."
        )
    return sum((size * length[chosen] ** power for power, size in terms.items()), np.zeros(chosen.sum()))


def with_sigmas(net: xr.Dataset, sigmas: Mapping[str, Any], replace: bool) -> xr.Dataset:
    """Terms add up plainly. Without `replace`, only observations that have no sigma get one."""
    if not isinstance(sigmas, Mapping):
        raise ValueError("sigma maps kinds to uncertainties, such as {'distance': '0.6 mm + 1 ppm'}.")
    network = Network.of(net, "sigma=")
    sigma = network.numbers("sigma")
    open_to = np.isnan(sigma) | replace
    # A kind's own entry wins over its group's.
    for name, stated in sorted(sigmas.items(), key=lambda entry: -len(kinds_named(entry[0]))):
        for kind in kinds_named(name):
            chosen = network.among(kind) & open_to
            sigma[chosen] = _sigma(network, kind, stated, chosen)
    return net.assign(sigma=net["sigma"].copy(data=sigma))
