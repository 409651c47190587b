"""The settings of a new network: their defaults, and the checks of the options that they come from."""

from collections.abc import Iterable
from typing import Any, Literal, get_args

import pandas as pd

from ..core.arrays import labels
from ..core.errors import check_choice, listing
from ..core.notes import Note, warn
from ..pointsets.crs import is_geocentric
from ..pointsets.earth import looks_geocentric
from ..pointsets.point_set import EAST_NORTH_UP, PointSet, family_of
from .atmosphere import USUAL_WAVELENGTH
from .frames import COMPASSES, Compass
from .notes import MOUNT_ON_SEVERAL_POINTS
from .observation_kinds import BASELINE, COORDINATES

FrameName = Literal["flat", "earth"]

DEFAULTS: dict[str, Any] = {
    "frame": "flat",
    "compass": None,
    "clockwise": True,
    "refraction": 0.0,
    "estimate_heights": [],
    "wavelength": USUAL_WAVELENGTH,
    "default_variance": "apriori",
    "variance": "apriori",
    "control": False,
    "control_dof": None,
    "budget": [],
    "budget_notes": [],
    "notes": [],
}
"""All of them enter a run's identity."""

_USUAL_REFRACTION = 0.13
_LARGEST_REFRACTION = 100


def _has_geocentric_crs(points: PointSet) -> bool:
    return "crs" in points.frame and is_geocentric(points.frame["crs"])


def chosen_frame(points: PointSet, frame: FrameName | None, compass: Compass | None) -> FrameName:
    """Unless one is asked for, the frame is Earth-fixed if the points say where on the Earth they are."""
    check_choice("frame", frame, (None, *get_args(FrameName)))
    check_choice("compass", compass, (None, *COMPASSES))
    is_located = (_has_geocentric_crs(points) or "origin" in points.frame) and len(points.axes) == 3
    if frame is None:
        frame = "earth" if is_located else "flat"
    if frame == "earth" and (not is_located or compass is not None):
        raise ValueError(
            "An Earth-fixed network needs 3D points with a geocentric CRS or an origin, and no compass."
        )
    return frame


def check_flat(points: PointSet, table: pd.DataFrame) -> list[Note]:
    """Refuse points that do not suit a flat frame, and note the reductions that it does not make."""
    # Only terrestrial observations depend on where up is.
    if table["kind"].isin((*BASELINE, *COORDINATES)).all():
        return []
    if _has_geocentric_crs(points) or looks_geocentric(points.position):
        raise ValueError(
            "These coordinates are geocentric, where z is not up. Give the points their crs=, such as "
            "'EPSG:4978', and leave frame= out."
        )
    if "crs" not in points.frame:
        return []
    statement = "The frame is flat: no observation is reduced to the ellipsoid or the map projection."
    return [warn("flat_frame", statement)]


def flat_compass(points: PointSet, compass: Compass | None) -> Compass | None:
    """Axes that are called east and north say themselves where they point."""
    if family_of(points.axes) != EAST_NORTH_UP:
        return compass
    check_choice("compass, for the axes east and north,", compass, (None, "en"))
    return "en"


def chosen_refraction(frame: FrameName, refraction: float | None, has_gravity: bool) -> float:
    if frame == "flat":
        if refraction or has_gravity:
            raise ValueError(
                "refraction, deflection and geoid_height belong to the Earth-fixed frame, for which the "
                "points need a geocentric CRS or an origin."
            )
        return 0.0
    coefficient = _USUAL_REFRACTION if refraction is None else float(refraction)
    if not abs(coefficient) < _LARGEST_REFRACTION:
        raise ValueError(f"refraction is the coefficient k, such as 0.13; got {coefficient!r}.")
    return coefficient


def _points_under(table: pd.DataFrame, mount: str) -> set[str]:
    """The points that an instrument or target with this label stands on."""
    points: set[str] = set()
    for end, column in (("from", "setup"), ("to", "target")):
        if column in table:
            points.update(table[end][table[column] == mount])
    return points


def estimated_mounts(table: pd.DataFrame, asked: Iterable[Any]) -> tuple[list[str], list[Note]]:
    """The labels in `estimate_heights`, and a note for each that stands on more than one point."""
    if isinstance(asked, str):
        asked = [asked]
    mounts = list(dict.fromkeys(labels(asked)))
    known = {*table.get("setup", ()), *table.get("target", ())} - {""}
    strange = set(mounts) - known
    if strange:
        raise ValueError(
            f"estimate_heights names {listing(sorted(strange))}, which is no label in 'setup' or 'target'."
        )
    notes = []
    for mount in mounts:
        points = _points_under(table, mount)
        if len(points) > 1:
            statement = (
                f"The set-up {listing([mount])} stands on the points {listing(sorted(points))}, and gets one "
                "height correction for all."
            )
            remedy = "If they were set up separately, give each its own label."
            notes.append(warn(MOUNT_ON_SEVERAL_POINTS, statement, remedy))
    return mounts, notes
