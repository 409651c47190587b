"""The kinds of observation, and the names people give them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ..core.errors import listing

BEARING, ZENITH, SLOPE, HORIZONTAL, LINEAR = range(5)
"""What is measured of the line between two points. All but the last depend on it nonlinearly."""


@dataclass(frozen=True)
class ObservationKind:
    """`axes` are the coordinates it needs in a flat frame; `family` is its line in a budget."""

    measure: int
    axes: tuple[int, ...]
    family: str

    @property
    def angular(self) -> bool:
        return self.measure in (BEARING, ZENITH)


KINDS = {
    "direction": ObservationKind(BEARING, (0, 1), "direction"),
    "angle": ObservationKind(BEARING, (0, 1), "angle"),
    "azimuth": ObservationKind(BEARING, (0, 1), "azimuth"),
    "astronomic_azimuth": ObservationKind(BEARING, (0, 1), "azimuth"),
    "zenith_angle": ObservationKind(ZENITH, (0, 1, 2), "zenith_angle"),
    "slope_distance": ObservationKind(SLOPE, (0, 1, 2), "slope_distance"),
    "horizontal_distance": ObservationKind(HORIZONTAL, (0, 1), "horizontal_distance"),
    "height_difference": ObservationKind(LINEAR, (2,), "height_difference"),
    "dx": ObservationKind(LINEAR, (0,), "baseline"),
    "dy": ObservationKind(LINEAR, (1,), "baseline"),
    "dz": ObservationKind(LINEAR, (2,), "baseline"),
    "x": ObservationKind(LINEAR, (0,), "coordinates"),
    "y": ObservationKind(LINEAR, (1,), "coordinates"),
    "z": ObservationKind(LINEAR, (2,), "coordinates"),
}
DISTANCES = ("slope_distance", "horizontal_distance")
BASELINE = ("dx", "dy", "dz")
COORDINATES = ("x", "y", "z")
SIGHTED = tuple(name for name, kind in KINDS.items() if kind.measure != LINEAR)

_GROUPS = {"distance": DISTANCES, "baseline": BASELINE, "coordinates": COORDINATES}

# What else a kind is called, as `bare` leaves it.
_SPELLINGS = {
    "direction": ("dir", "hz", "ha", "horizontaldirection"),
    "angle": ("horizontalangle",),
    "azimuth": ("az", "bearing"),
    "astronomic_azimuth": ("astronomicalazimuth", "gyroazimuth"),
    "zenith_angle": ("zenith", "zangle", "za", "zd", "v", "zenithdistance"),
    "slope_distance": ("sdistance", "sd", "slope"),
    "horizontal_distance": ("hd", "horizontal"),
    "height_difference": ("dh", "lv", "levelling", "leveling"),
}


def bare(name: object) -> str:
    """A name in lower case, with nothing but its letters and digits."""
    return re.sub(r"[\W_]", "", str(name).lower())


_KIND_BY_SPELLING = {spelling: name for name in KINDS for spelling in (bare(name), *_SPELLINGS.get(name, ()))}


def kind_named(name: object) -> str | None:
    return _KIND_BY_SPELLING.get(bare(name))


def unknown_kind(name: object) -> str:
    """The message for a name that is no kind."""
    if bare(name) in ("distance", "dist"):
        return f"{listing([name])} is ambiguous. Say 'slope_distance' or 'horizontal_distance'."
    return f"{listing([name])} is no kind of observation. Choose from {', '.join(KINDS)}."


def kinds_named(names: str | Iterable[str]) -> tuple[str, ...]:
    """One name or several; "distance", "baseline" and "coordinates" stand for all of their kind."""
    if isinstance(names, str):
        names = [names]
    kinds: list[str] = []
    for name in names:
        kind = kind_named(name)
        if bare(name) in _GROUPS:
            kinds.extend(_GROUPS[bare(name)])
        elif kind is not None:
            kinds.append(kind)
        else:
            raise ValueError(unknown_kind(name))
    return tuple(kinds)
