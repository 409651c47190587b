"""Reducing distances for calibration and the atmosphere."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, floats, labels
from ..core.entry import converted, number, numbers_by_column
from ..core.errors import listing
from ..core.kinds import require
from ..core.notes import derived, warn
from ..core.settings import with_settings
from .model import SETTINGS, Network
from .notes import WEATHER_NOT_REDUCED
from .observation_kinds import DISTANCES
from .variables import OBSERVATIONS, WEATHER

Weather = Sequence[float] | Array
"""Temperature (°C), pressure (hPa) and relative humidity (%), along the first axis."""

Calibration = float | Mapping[Any, float]

USUAL_WEATHER = (15.0, 1013.25, 60.0)
USUAL_WAVELENGTH = 658e-9

_ZERO_CELSIUS = 273.15
_STANDARD_PRESSURE = 1013.25


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    units: str


# Values outside these limits were given in another unit.
_PLAUSIBLE_WEATHER = {
    "temperature": _Range(-70, 70, "°C"),
    "pressure": _Range(300, 1200, "hPa"),
    "humidity": _Range(0, 100, "%"),
}
_SHORTEST_WAVELENGTH = 3e-7
_LONGEST_WAVELENGTH = 2e-6
_LARGEST_SCALE = 0.01
_LARGEST_CONSTANT = 1.0


def refractivity(weather: Weather, wavelength: float) -> Array:
    """The group refractivity of air in ppm, by the IAG's closed formula of 1999. `wavelength` is in m."""
    temperature, pressure, humidity = weather
    # The group refractivity of dry standard air, with the wavelength in µm.
    inverse_square = (1e-6 / wavelength) ** 2
    standard = 287.6155 + 4.88660 * inverse_square + 0.06800 * inverse_square**2
    # The saturation pressure of vapour over water in hPa, enhanced for moist air (Buck 1981).
    enhancement = 1.0007 + 3.46e-6 * pressure
    saturation = enhancement * 6.1121 * np.exp(17.502 * temperature / (240.97 + temperature))
    # Dry air refracts in proportion to its density, and vapour lowers that.
    dry = _ZERO_CELSIUS / _STANDARD_PRESSURE * standard * pressure
    vapour = 11.27 * humidity / 100 * saturation
    return (dry - vapour) / (_ZERO_CELSIUS + temperature)


def stretch(scale: float | Array, weather: Weather, assumed: Weather, wavelength: float) -> Array:
    """The relative correction of a distance that was read as if in the `assumed` weather.

    It is (1 + scale) · n(assumed) / n(weather) − 1, written so that no digits cancel.
    """
    actual = 1e-6 * refractivity(weather, wavelength)
    air = (1e-6 * refractivity(assumed, wavelength) - actual) / (1 + actual)
    return scale + air + scale * air


def weather_of(network: Network, defaults: Sequence[float]) -> Array:
    """Temperature, pressure and humidity of each observation, (3, n)."""
    weather = []
    for name, default in zip(WEATHER, defaults, strict=True):
        values = network.numbers(name, default)
        plausible = _PLAUSIBLE_WEATHER[name]
        network.refuse(
            (values < plausible.low) | (values > plausible.high),
            f"has a {name} outside {plausible.low} to {plausible.high}. Give it in {plausible.units}.",
        )
        weather.append(values)
    return np.array(weather)


def _check_reference(reference: Sequence[float]) -> None:
    lows = np.array([_PLAUSIBLE_WEATHER[name].low for name in WEATHER])
    highs = np.array([_PLAUSIBLE_WEATHER[name].high for name in WEATHER])
    if np.shape(reference) != (len(WEATHER),) or not ((lows <= reference) & (reference <= highs)).all():
        raise ValueError(f"reference is (°C, hPa, %), such as (12, 1013.25, 60); got {reference!r}.")


def _calibration(network: Network, option: str, given: Calibration, distances: Array, units: str) -> Array:
    """For each of the `distances`, from one number or a mapping by pair, by prism or by instrument."""
    given = converted(option, given, units)
    if not isinstance(given, Mapping | pd.Series):
        for_all = floats(option, given)
        if for_all.ndim:
            raise ValueError(f"{option} is one number, or a mapping by instrument, by prism or by pair.")
        return np.full(distances.sum(), for_all)
    entries: dict[str | tuple[str, ...], float] = {}
    for key, value in given.items():
        label = tuple(labels(key)) if isinstance(key, tuple) else labels([key])[0]
        entries[label] = number(option, value, units)
    values = []
    for pair in zip(network.text("instrument")[distances], network.text("prism")[distances], strict=True):
        keys = [pair] if pair in entries else pair
        matches = {entries[key] for key in keys if key in entries}
        if len(matches) != 1:
            fault = "an entry for each of" if matches else "no entry for"
            raise ValueError(
                f"{option} has {fault} the instrument and prism {listing(pair)}. Add one for the pair."
            )
        values.append(matches.pop())
    return floats(option, values)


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
    distances = network.among(*DISTANCES)
    weather = weather_of(network, defaults=(np.nan, np.nan, np.nan))
    wavelength = number("wavelength", wavelength, "m")
    if not _SHORTEST_WAVELENGTH < wavelength < _LONGEST_WAVELENGTH:
        raise ValueError(f"wavelength is that of light, in metres, such as 658e-9; got {wavelength!r}.")
    notes = []
    if reference is None:
        if np.isfinite(weather[:, distances]).any():
            statement = "The distances are not reduced for the weather."
            notes.append(warn(WEATHER_NOT_REDUCED, statement, "For that, give the instrument's reference=."))
        # In its reference weather an instrument needs no correction.
        reference = USUAL_WEATHER
        weather[:] = np.array(reference)[:, None]
    reference = numbers_by_column("reference", reference, ("°C", "hPa", "%")).tolist()
    _check_reference(reference)
    network.refuse(distances & np.isnan(weather).any(axis=0), "lacks its temperature, pressure or humidity.")

    constants = _calibration(network, "additive_constant", additive_constant, distances, "m")
    scales = _calibration(network, "scale", scale, distances, "")
    if not (np.abs(scales) < _LARGEST_SCALE).all() or not (np.abs(constants) < _LARGEST_CONSTANT).all():
        raise ValueError(
            "additive_constant is in metres, and scale a relative correction such as 2e-6 for 2 ppm."
        )
    raw = network.numbers("raw_value") if "raw_value" in net else network.value
    correction = stretch(scales, weather[:, distances], reference, wavelength)
    value = network.value.copy()
    value[distances] = (raw[distances] + constants) * (1 + correction)

    reduced = net.assign(value=net["value"].copy(data=value))
    reduced = reduced.assign(OBSERVATIONS.dataset({"raw_value": raw}).data_vars)
    reduced = with_settings(reduced, SETTINGS, wavelength=wavelength)
    return derived(reduced, net, notes=notes, same_step=True, superseded={WEATHER_NOT_REDUCED})
