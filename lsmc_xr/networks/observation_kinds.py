"""The kinds of observation, and the names people give them."""

import re
from dataclasses import dataclass
from typing import Any

from ..core.errors import listing

BEARING, ZENITH, SLOPE, HORIZONTAL, LINEAR = range(5)
"""What is measured of the line between two points. All but the last depend on it nonlinearly."""


@dataclass(frozen=True)
class Kind:
    """`axes` are the coordinates it needs in a flat frame; `family` is its line in a budget."""

    measure: int
    axes: tuple[int, ...]
    family: str
    spellings: str = ""

    @property
    def angular(self) -> bool:
        return self.measure in (BEARING, ZENITH)


KINDS = {
    "direction": Kind(BEARING, (0, 1), "direction", "dir hz ha horizontaldirection"),
    "angle": Kind(BEARING, (0, 1), "angle", "horizontalangle"),
    "azimuth": Kind(BEARING, (0, 1), "azimuth", "az bearing"),
    "astronomic_azimuth": Kind(BEARING, (0, 1), "azimuth", "astronomicalazimuth gyroazimuth"),
    "zenith_angle": Kind(ZENITH, (0, 1, 2), "zenith_angle", "zenith zangle za zd v zenithdistance"),
    "slope_distance": Kind(SLOPE, (0, 1, 2), "slope_distance", "sdistance sd slope"),
    "horizontal_distance": Kind(HORIZONTAL, (0, 1), "horizontal_distance", "hd horizontal"),
    "height_difference": Kind(LINEAR, (2,), "height_difference", "dh lv levelling leveling"),
    "dx": Kind(LINEAR, (0,), "baseline"),
    "dy": Kind(LINEAR, (1,), "baseline"),
    "dz": Kind(LINEAR, (2,), "baseline"),
    "x": Kind(LINEAR, (0,), "coordinates"),
    "y": Kind(LINEAR, (1,), "coordinates"),
    "z": Kind(LINEAR, (2,), "coordinates"),
}
DISTANCES = ("slope_distance", "horizontal_distance")
BASELINE = ("dx", "dy", "dz")
COORDINATES = ("x", "y", "z")
SIGHTED = tuple(name for name, kind in KINDS.items() if kind.measure != LINEAR)

_GROUPS = {"distance": DISTANCES, "baseline": BASELINE, "coordinates": COORDINATES}
_SPELLINGS = {
    spelling: name
    for name, kind in KINDS.items()
    for spelling in (name.replace("_", ""), *kind.spellings.split())
}


def bare(name: Any) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


def kind_named(name: Any) -> str | None:
    return _SPELLINGS.get(bare(name))


def unknown_kind(name: Any) -> str:
    if bare(name) in ("distance", "dist"):
        return f"{listing([name])} is ambiguous. Say 'slope_distance' or 'horizontal_distance'."
    return f"{listing([name])} is no kind of observation. Choose from {', '.join(KINDS)}."


def kinds_named(names: Any) -> tuple[str, ...]:
    """One name or several; "distance", "baseline" and "coordinates" stand for all of their kind."""
    found: list[str] = []
    for name in [names] if isinstance(names, str) else names:
        if bare(name) not in _GROUPS and kind_named(name) is None:
            raise ValueError(unknown_kind(name))
        found += _GROUPS.get(bare(name), [str(kind_named(name))])
    return tuple(found)
