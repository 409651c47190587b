"""Units and digits for people: two digits of an uncertainty, and its value to the same place."""

from dataclasses import dataclass

import numpy as np

from ..core.units import METRES

ARC_SECONDS = 180 * 3600 / np.pi


def decimals(size: float, digits: int = 2) -> int:
    return digits - 1 - int(f"{size:.{digits - 1}e}".split("e")[1])


def rounded(value: float, size: float, sign: str = "", digits: int = 2) -> str:
    """A value, to the last of the `digits` significant digits of `size`."""
    if not np.isfinite(value):
        return "n/a"
    if not 0 < size < np.inf:
        return f"{value + 0.0:{sign}.10g}"
    places = decimals(size, digits)
    sign = sign if round(value, places) else ""
    if -6 <= places <= 12 and abs(value) < 1e15:
        return f"{round(value, places) + 0.0:{sign}.{max(places, 0)}f}"
    significant = places - decimals(abs(value), 1) + 1 if value else 0
    return f"{value:{sign}.{min(significant, 17) - 1}e}" if significant > 0 else "0"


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
    def of(cls, units: str, size: float, *, ratio: bool = True) -> "Display":
        """`size` is a typical uncertainty. With `ratio`, the unit "1" is a scale factor."""
        if units == "rad":
            return cls(
                "deg", 180 / np.pi, *(("arcsec", ARC_SECONDS) if not size > 0.01 else ("deg", 180 / np.pi))
            )
        if units == "1":
            return cls("", 1.0, *(("ppm", 1e6) if ratio and not size > 0.01 else ("", 1.0)))
        if units.startswith("m/yr"):
            return cls(f"m{units}", 1e3, f"m{units}", 1e3)
        if units in METRES:
            metres = size * METRES[units]
            fine = "µm" if 0 < metres < 1e-4 else units if metres > 1 else "mm"
            return cls(units, 1.0, fine, METRES[units] / METRES[fine])
        return cls(units, 1.0, units, 1.0)

    def value(self, value: float, uncertainty: float) -> str:
        return rounded(value * self.factor, uncertainty * self.factor)

    def fine(self, value: float, uncertainty: float, sign: str = "") -> str:
        return rounded(value * self.fine_factor, uncertainty * self.fine_factor, sign)


_DURATIONS = (("yr", 365.25 * 86400), ("d", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0))


def time_unit(seconds: float) -> tuple[str, float]:
    return next(((name, size) for name, size in _DURATIONS if seconds >= size), _DURATIONS[-1])


def duration(seconds: float) -> str:
    name, size = time_unit(seconds)
    return f"{seconds / size:.3g} {name}"
