"""Units of length and angle, and quantities written with their units."""

import math
import re
from typing import Any, Literal, NamedTuple

from .errors import listing

METRES = {
    "m": 1.0,
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    "µm": 1e-6,
    "in": 0.0254,
    "ft": 0.3048,
    "us-ft": 1200 / 3937,
}
PIXEL = "pixel"


def _metre_spellings(prefix: str) -> list[str]:
    return [prefix + ending for ending in ("metre", "metres", "meter", "meters")]


_LENGTH_SPELLINGS = {
    **dict.fromkeys(_metre_spellings(""), "m"),
    **dict.fromkeys(_metre_spellings("kilo"), "km"),
    **dict.fromkeys(_metre_spellings("centi"), "cm"),
    **dict.fromkeys(_metre_spellings("milli"), "mm"),
    **dict.fromkeys(_metre_spellings("micro"), "µm"),
    **dict.fromkeys(("um", "μm", "micron"), "µm"),
    **dict.fromkeys(("inch", "inches"), "in"),
    **dict.fromkeys(("foot", "feet"), "ft"),
    **dict.fromkeys(("us survey foot", "us survey feet", "ftus", "usft", "us ft"), "us-ft"),
    **dict.fromkeys(("px", "pixels"), PIXEL),
}


def standard_units(units: str) -> str:
    """The package's spelling of a unit; one it does not know stays as it is."""
    written = str(units).strip()
    key = written.lower()
    if key in METRES:
        return key
    return _LENGTH_SPELLINGS.get(key, written)


def conversion(units: str, new_units: str) -> float:
    """The factor that turns lengths in `units` into `new_units`."""
    old = standard_units(units)
    new = standard_units(new_units)
    if old == new:
        return 1.0
    if old not in METRES or new not in METRES:
        raise ValueError(f"Cannot convert {old!r} to {new!r}. The known lengths are {', '.join(METRES)}.")
    return METRES[old] / METRES[new]


RADIANS = {
    "rad": 1.0,
    "mrad": 1e-3,
    "µrad": 1e-6,
    "gon": math.pi / 200,
    "mgon": math.pi / 200e3,
    "cc": math.pi / 200e4,
    "deg": math.pi / 180,
    "arcmin": math.pi / 180 / 60,
    "arcsec": math.pi / 180 / 3600,
}

Measure = Literal["length", "angle", "ratio", "root of a length", "temperature", "pressure", "humidity"]


class UnitSize(NamedTuple):
    """The size of a unit in the package's own, and what it measures."""

    size: float
    measures: Measure


_UNITS = {
    **{name: UnitSize(size, "length") for name, size in METRES.items()},
    **{name: UnitSize(size, "angle") for name, size in RADIANS.items()},
    **dict.fromkeys(("ppm", "mm/km"), UnitSize(1e-6, "ratio")),
    **dict.fromkeys(
        ("mm/√km", "mm/sqrt(km)", "mm/sqrtkm"), UnitSize(1e-3 / math.sqrt(1e3), "root of a length")
    ),
    **dict.fromkeys(("k", "°c"), UnitSize(1.0, "temperature")),
    **dict.fromkeys(("hpa", "mbar"), UnitSize(1.0, "pressure")),
    "%": UnitSize(1.0, "humidity"),
}
_OTHER_SPELLINGS = {
    **dict.fromkeys(("°", "degree", "degrees"), "deg"),
    **dict.fromkeys(("g", "gons", "grad", "grads"), "gon"),
    **dict.fromkeys(("radian", "radians"), "rad"),
    **dict.fromkeys(("urad", "μrad"), "µrad"),
    **dict.fromkeys(('"', "″", "''", "sec", "arcsecond", "arcseconds"), "arcsec"),
    "degc": "°c",
}

# A number and its unit, up to the next plus sign or the end.
_TERM = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d+][^+]*?)\s*(?:\+|$)", re.ASCII)
_LONGEST_SUM = 200


def unit_of(name: str) -> UnitSize | None:
    """A unit's size and what it measures, such as (0.001, "length")."""
    key = standard_units(name).lower()
    return _UNITS.get(_OTHER_SPELLINGS.get(key, key))


def terms_of(text: str) -> dict[str, float]:
    """A sum such as "0.6 mm + 1 ppm", by what its terms measure."""
    terms: dict[str, float] = {}
    start = 0
    while start < len(text) or not terms:
        match = _TERM.match(text[:_LONGEST_SUM], start)
        unit = None if match is None else unit_of(match[2])
        if match is None or unit is None:
            raise ValueError(
                f"{listing([text])} is not a number with a unit. Write, for example, '0.2 mgon', "
                "'1 arcsec', '0.6 mm + 1 ppm' or '2 mm/sqrt(km)'."
            )
        amount = float(match[1]) * unit.size
        terms[unit.measures] = terms.get(unit.measures, 0.0) + amount
        start = match.end()
    return terms


def length_of(value: Any, units: str) -> Any:
    """A text such as "2 mm" as a number in `units`; anything else as it is."""
    if not isinstance(value, str):
        return value
    terms = terms_of(value)
    if set(terms) != {"length"}:
        raise ValueError(f"{listing([value])} is not a plain length, such as '2 mm'.")
    return terms["length"] * conversion("m", units)
