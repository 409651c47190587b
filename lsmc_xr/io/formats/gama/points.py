"""The points of a gama-local file. Several elements may add to what is known of one point."""

import math

import numpy as np

from ....core.arrays import Array, labels
from ....core.errors import listing
from ....networks.observation_kinds import COORDINATES
from ....pointsets.point_set import PointSet
from ...xml_tree import Element
from .elements import GamaFile

_AXIS_CHOICES = ("", "xy", "z", "xyz")


def _role_of(attribute: str, letter: str) -> str:
    """A capital letter in `adj` marks a coordinate that carries the datum."""
    if attribute == "fix":
        return "fixed"
    return "datum" if letter.isupper() else "adjusted"


class DeclaredPoints:
    """The x, y and z of each point, and their roles, which are blank until an element states them."""

    def __init__(self, file: GamaFile) -> None:
        self._file = file
        self._positions: dict[str, list[float]] = {}
        self._roles: dict[str, list[str]] = {}

    def add(self, element: Element) -> None:
        name = self._file.label(element, "id")
        position = self._positions.setdefault(name, [math.nan, math.nan, math.nan])
        roles = self._roles.setdefault(name, ["", "", ""])
        for attribute in ("adj", "fix"):
            letters = element.attributes.get(attribute, "")
            if letters.lower() not in _AXIS_CHOICES:
                raise self._file.error(element, f"{attribute} names xy, z or xyz, not {listing([letters])}.")
            for letter in letters:
                axis = COORDINATES.index(letter.lower())
                if roles[axis] != "fixed":
                    roles[axis] = _role_of(attribute, letter)
        for axis, letter in enumerate(COORDINATES):
            position[axis] = self._file.number(element, letter, position[axis])

    def obstacle(self, name: str, axes: tuple[int, ...]) -> str:
        """Why an observation cannot use these coordinates of a point. Blank if it can."""
        if name not in self._roles:
            return f"the unknown point {listing([name])} is not declared"
        if not all(self._roles[name][axis] for axis in axes):
            return f"point {listing([name])} is neither fixed nor adjusted in the coordinates it needs"
        return ""

    def with_roles(self) -> tuple[PointSet, Array]:
        """The points and the axes that have any role, and those roles."""
        names = labels(self._roles)
        roles = np.array(list(self._roles.values()), dtype=object)
        has_role = roles != ""
        used_points = has_role.any(axis=1)
        used_axes = has_role.any(axis=0)
        if not used_points.all():
            self._file.warn(
                "points_left_out",
                f"point {listing(names[~used_points], 100)} is neither fixed nor adjusted, and is left out.",
            )
        used = np.ix_(used_points, used_axes)
        axes = tuple(axis for axis, is_used in zip(COORDINATES, used_axes, strict=True) if is_used)
        position = np.array(list(self._positions.values()))
        return PointSet(names[used_points], axes, position[used], None, "m", {}), roles[used]
