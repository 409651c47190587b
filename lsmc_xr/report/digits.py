"""Units and digits for people: two digits of an uncertainty, and its value to the same place (GUM, 7.2.6)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..core.times import DAY, YEAR
from ..core.units import METRES

Sign = Literal["", "+"]
"""Whether a positive number is written with its sign."""

MM_PER_M = 1e3
_DEGREES_PER_RADIAN = 180 / np.pi
_ARC_SECONDS_PER_RADIAN = 180 * 3600 / np.pi
_PPM = 1e6

# An angle or a ratio that is more uncertain than this has no use for finer units.
_COARSE = 0.01
# Uncertainties of lengths between these, in metres, are shown in mm.
_LEAST_IN_MM = 1e-4
_MOST_IN_MM = 1

# Outside these limits a number is written with an exponent.
_FEWEST_PLACES = -6
_MOST_PLACES = 12
_LARGEST_FIXED = 1e15
_DIGITS_OF_A_DOUBLE = 17

_TIME_UNITS = {"yr": YEAR, "d": DAY, "h": 3600.0, "min": 60.0, "s": 1.0}


def _decimals(size: float, digits: int) -> int:
    """The decimal place of the last of a number's significant digits; negative for tens and above."""
    exponent = int(f"{size:.{digits - 1}e}".split("e")[1])
    return digits - 1 - exponent


def rounded(value: float, size: float, sign: Sign = "", digits: int = 2) -> str:
    """A value, to the last of the `digits` significant digits of `size`."""
    if not np.isfinite(value):
        return "n/a"
    # Adding 0.0 turns a negative zero into zero.
    if not 0 < size < np.inf:
        return f"{value + 0.0:{sign}.10g}"
    places = _decimals(size, digits)
    shown = round(value, places) + 0.0
    if not shown:
        sign = ""
    if _FEWEST_PLACES <= places <= _MOST_PLACES and abs(value) < _LARGEST_FIXED:
        return f"{shown:{sign}.{max(places, 0)}f}"
    if not value:
        return "0"
    value_digits = places - _decimals(abs(value), 1) + 1
    if value_digits <= 0:
        return "0"
    return f"{value:{sign}.{min(value_digits, _DIGITS_OF_A_DOUBLE) - 1}e}"


def significant(value: float, digits: int = 2) -> str:
    return rounded(value, abs(value), digits=digits)


@dataclass(frozen=True)
class Display:
    """The units in which a quantity, and its small differences, are shown."""

    units: str
    factor: float
    fine_units: str
    fine_factor: float

    @classmethod
    def of(cls, units: str, size: float, *, ratio: bool = True) -> Display:
        """`size` is a typical uncertainty. With `ratio`, the unit "1" is a scale factor."""
        is_coarse = size > _COARSE
        if units == "rad" and is_coarse:
            return cls.throughout("deg", _DEGREES_PER_RADIAN)
        if units == "rad":
            return cls("deg", _DEGREES_PER_RADIAN, "arcsec", _ARC_SECONDS_PER_RADIAN)
        if units == "1" and ratio and not is_coarse:
            return cls("", 1.0, "ppm", _PPM)
        if units == "1":
            return cls.throughout("", 1.0)
        if units.startswith("m/yr"):
            return cls.throughout(f"m{units}", MM_PER_M)
        if units in METRES:
            fine_units = _fine_length(units, size)
            return cls(units, 1.0, fine_units, METRES[units] / METRES[fine_units])
        return cls.throughout(units, 1.0)

    @classmethod
    def throughout(cls, units: str, factor: float) -> Display:
        """The same units for the quantity and for its differences."""
        return cls(units, factor, units, factor)

    def value(self, value: float, uncertainty: float) -> str:
        return rounded(value * self.factor, uncertainty * self.factor)

    def fine(self, value: float, uncertainty: float, sign: Sign = "") -> str:
        return rounded(value * self.fine_factor, uncertainty * self.fine_factor, sign)


def _fine_length(units: str, size: float) -> str:
    metres = size * METRES[units]
    if 0 < metres < _LEAST_IN_MM:
        return "µm"
    if metres > _MOST_IN_MM:
        return units
    return "mm"


def time_unit(seconds: float) -> tuple[str, float]:
    """The name and the length in seconds of the longest unit that fits into this time."""
    for name, length in _TIME_UNITS.items():
        if seconds >= length:
            return name, length
    return "s", 1.0


def duration(seconds: float) -> str:
    name, length = time_unit(seconds)
    return f"{seconds / length:.3g} {name}"
