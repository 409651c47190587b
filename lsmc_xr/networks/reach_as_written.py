"""The reach of an influence in release 0.1.0, which took every observation for a sight from its first point.

It serves the stored results that were made with it, so that their trials stay the same. A new result has the
setting `EVERY_END` wherever `reach` gives it anything else. Do not change what this module computes.
"""

import numpy as np

from ..core.arrays import Array
from .geometry import Geometry
from .influences import Influence
from .legs import INSTRUMENT, TARGET, Legs
from .model import keys_of
from .reach import Reach, affected_rows, moved_ends

EVERY_END = "every_end"


def _draw_keys(legs: Legs, influence: Influence, chosen: Array, side: Array) -> Array:
    """Which draw, counted from 0, acts on this `side` of each of the `chosen` legs."""
    network = legs.network
    row = legs.row[chosen]
    start = legs.start[chosen]
    end = legs.end[chosen]
    setup = network.setups[row]
    target = legs.of_target(network.text("target"), "")[chosen]
    instrument = network.text("instrument")[row]
    prism = network.text("prism")[row]
    at_target = (side == TARGET) | (start < 0)
    if influence.per == "point":
        return keys_of(np.where(at_target, end, start))
    if influence.per == "setup":
        instrument_setup = np.where(at_target & (target != ""), -1, setup)
        return keys_of(
            at_target, instrument_setup, np.where(at_target, end, 0), np.where(at_target, target, "")
        )
    if influence.per == "instrument" and len(moved_ends(influence)) > 1:
        return keys_of(at_target, np.where(at_target, prism, instrument))
    columns_by_sharing = {
        "observation": [chosen if at_target.any() else row],
        "sight": [setup, end],
        "target": [end, target],
        "instrument": [instrument],
        "prism": [prism],
        "pair": [instrument, prism],
        "network": [],
    }
    return keys_of(at_target, *columns_by_sharing[str(influence.per)])


def reach_on(legs: Legs, influence: Influence, chosen: Array, side: Array, sign: Array) -> Reach:
    no_owner = np.full(len(chosen), "", dtype=object)
    return Reach(influence, chosen, side, _draw_keys(legs, influence, chosen, side), sign, no_owner)


def reach_of(geometry: Geometry, influence: Influence) -> Reach:
    legs = geometry.legs
    affected = affected_rows(legs, influence)
    ends = moved_ends(influence)
    if ends:
        moved = np.flatnonzero(affected[legs.row])
        chosen = np.tile(moved, len(ends))
        side = np.repeat(ends, len(moved))
    else:
        chosen = np.flatnonzero(affected)
        side = np.full(len(chosen), INSTRUMENT)
    return reach_on(legs, influence, chosen, side, np.ones(len(chosen)))
