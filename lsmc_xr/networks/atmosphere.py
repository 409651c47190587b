"""Reducing distances for calibration and the atmosphere."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, floats, labels
from ..core.errors import listing
from ..core.kinds import require
from ..core.outgoing import warn
from ..core.settings import with_settings
from .model import WEATHER, Network
from .observation_kinds import DISTANCES

USUAL_WEATHER = (15.0, 1013.25, 60.0)
USUAL_WAVELENGTH = 658e-9
_PLAUSIBLE = {"temperature": (-70, 70, "°C"), "pressure": (300, 1200, "hPa"), "humidity": (0, 100, "%")}


def refractivity(weather: Any, wavelength: float) -> Array:
    """The group refractivity of air in ppm, by the IAG's closed formula of 1999, from °C, hPa, % and metres.

    The vapour pressure is Buck's (1981), over water.
    """
    (temperature, pressure, humidity), inverse_square = weather, (1e-6 / wavelength) ** 2
    standard = 287.6155 + 4.88660 * inverse_square + 0.06800 * inverse_square**2
    saturation = (
        (1.0007 + 3.46e-6 * pressure) * 6.1121 * np.exp(17.502 * temperature / (240.97 + temperature))
    )
    return (273.15 / 1013.25 * standard * pressure - 11.27 * humidity / 100 * saturation) / (
        273.15 + temperature
    )


def stretch(scale: Any, weather: Any, assumed: Any, wavelength: float) -> Array:
    """The relative correction of a distance that was read as if in the `assumed` weather."""
    actual = 1e-6 * refractivity(weather, wavelength)
    air = (1e-6 * refractivity(assumed, wavelength) - actual) / (1 + actual)
    return scale + air + scale * air


def weather_of(network: Network, defaults: Sequence[float]) -> Array:
    """Temperature, pressure and humidity of each observation, (3, n)."""
    weather = np.array([network.numbers(name, usual) for name, usual in zip(WEATHER, defaults, strict=True)])
    for values, (name, (low, high, unit)) in zip(weather, _PLAUSIBLE.items(), strict=True):
        network.refuse(
            (values < low) | (values > high), f"has a {name} outside {low} to {high}. Give it in {unit}."
        )
    return weather


def _calibration(network: Network, name: str, values: Any, chosen: Array) -> Array:
    """One number, or a mapping by (instrument, prism), by prism or by instrument."""
    if not isinstance(values, Mapping | pd.Series):
        if (number := floats(name, values)).ndim:
            raise ValueError(f"{name} is one number, or a mapping by instrument, by prism or by pair.")
        return np.full(chosen.sum(), number)
    own = {
        tuple(labels(key)) if isinstance(key, tuple) else labels([key])[0]: value
        for key, value in values.items()
    }
    found = []
    for pair in zip(network.text("instrument")[chosen], network.text("prism")[chosen], strict=True):
        options = {own[pair]} if pair in own else {own[key] for key in pair if key in own}
        if len(options) != 1:
            fault = "an entry for each of" if options else "no entry for"
            raise ValueError(
                f"{name} has {fault} the instrument and prism {listing(pair)}. Add one for the pair."
            )
        found.append(options.pop())
    return floats(name, found)


def reduce_distances(
    net: xr.Dataset,
    *,
    additive_constant: float | Mapping[Any, float] = 0.0,
    scale: float | Mapping[Any, float] = 0.0,
    reference: Sequence[float] | None = None,
    wavelength: float = USUAL_WAVELENGTH,
) -> xr.Dataset:
    """Reduce raw distances: (reading + additive_constant) · (1 + scale) · n(reference) / n(weather).

    The readings stay in `raw_value`, and a second call starts from them again.

    Parameters
    ----------
    additive_constant, scale
        In metres, and as a relative correction. Each is a number, or a mapping whose keys are instruments,
        prisms or pairs (instrument, prism).
    reference
        The temperature (°C), pressure (hPa) and humidity (%) at which the instrument reads true, from its
        manual. With it, each distance is reduced by its own `temperature`, `pressure` and `humidity`.
    wavelength
        Of the carrier, in metres. A budget uses it too.
    """
    require(net, "reduce_distances", "network")
    network = Network.of(net, "reduce_distances")
    chosen, weather = network.among(*DISTANCES), weather_of(network, [np.nan] * 3)
    if not 3e-7 < wavelength < 2e-6:
        raise ValueError(f"wavelength is that of light, in metres, such as 658e-9; got {wavelength!r}.")
    if reference is None:
        if np.isfinite(weather[:, chosen]).any():
            warn("The distances are not reduced for the weather. For that, give the instrument's reference=.")
        weather[:], reference = np.array(USUAL_WEATHER)[:, None], USUAL_WEATHER
    limits = np.array([entry[:2] for entry in _PLAUSIBLE.values()]).T
    if np.shape(reference) != (3,) or not ((limits[0] <= reference) & (reference <= limits[1])).all():
        raise ValueError(f"reference is (°C, hPa, %), such as (12, 1013.25, 60); got {reference!r}.")
    network.refuse(chosen & np.isnan(weather).any(axis=0), "lacks its temperature, pressure or humidity.")
    constant, factor = (
        _calibration(network, name, values, chosen)
        for name, values in (("additive_constant", additive_constant), ("scale", scale))
    )
    if not (np.abs(factor) < 0.01).all() or not (np.abs(constant) < 1).all():
        raise ValueError(
            "additive_constant is in metres, and scale a relative correction such as 2e-6 for 2 ppm."
        )
    raw = network.numbers("raw_value") if "raw_value" in net else network.value
    value = network.value.copy()
    value[chosen] = (raw[chosen] + constant) * (
        1 + stretch(factor, weather[:, chosen], reference, wavelength)
    )
    reduced = net.assign(value=net["value"].copy(data=value), raw_value=("observation", raw))
    return with_settings(reduced, "lsmc_network", wavelength=wavelength)
