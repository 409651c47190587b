"""Outputs that are angles. Their trials are counted from a centre, so that no cut shows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.units import size_of

# Angles whose unit vectors have a shorter mean than this point nowhere in particular.
_NO_DIRECTION = 0.2
# That mean is exp(−u²/2) for normal angles, of which one in a hundred is then half a turn off.
_WIDE = 0.48


def full_turns(units: Mapping[str, str]) -> dict[str, float]:
    """For each output that is an angle, in its own unit."""
    sizes = {name: size_of(unit) for name, unit in units.items()}
    return {name: math.tau / unit.size for name, unit in sizes.items() if unit and unit.measures == "angle"}


def nearest_to(centre: Array, angles: Array, turn: Array | float) -> Array:
    """The same directions within half a turn of the centre. Those that are there already keep their bits."""
    with np.errstate(invalid="ignore"):
        turns = np.rint((angles - centre) / turn)
    return angles - turn * np.where(np.isfinite(turns), turns, 0.0)


def _mean_vectors(angles: Array, turns: Array) -> Array:
    """Of the unit vectors of each row, as complex numbers."""
    is_finite = np.isfinite(angles)
    vectors = np.exp(1j * math.tau * np.where(is_finite, angles, 0.0) / turns[:, None]) * is_finite
    return vectors.sum(axis=1) / np.maximum(is_finite.sum(axis=1), 1)


@dataclass(frozen=True)
class Circles:
    """The `rows` of a function's values that are angles, with their `turns` and `centres`.

    `crosses_cut` says whether the trials that found them had to be moved, and `is_wide` which of them go far
    round.
    """

    rows: Array
    turns: Array
    centres: Array
    is_wide: Array
    crosses_cut: bool

    @classmethod
    def found(cls, rows: Array, turns: Array, estimate: Array, trials: Array) -> "Circles":
        """Each centre is the `estimate`, unless some `trials` point away from that: then it is their mean."""
        angles = trials[rows]
        mean = _mean_vectors(angles, turns)
        direction = np.angle(mean) / math.tau * turns
        # Of the ways to write the mean direction, the one that the function uses.
        first = np.nan_to_num(angles[np.arange(len(rows)), np.isfinite(angles).argmax(axis=1)])
        direction = nearest_to(first, direction, turns)
        is_away = np.cos(math.tau * (estimate[rows] - direction) / turns) < 0
        is_unfit = ~np.isfinite(estimate[rows]) | (is_away & (np.abs(mean) > _NO_DIRECTION))
        centres = np.where(is_unfit, direction, estimate[rows])
        crosses_cut = bool((np.abs(angles - centres[:, None]) > turns[:, None] / 2).any())
        return cls(rows, turns, centres, np.abs(mean) < _WIDE, crosses_cut)

    def described(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "Circles":
        return cls(
            np.array(description["rows"]),
            np.array(description["turns"]),
            np.array(description["centres"]),
            np.array(description["is_wide"]),
            description["crosses_cut"],
        )

    def unwrap(self, values: Array) -> None:
        """Change (values, trials) in place."""
        values[self.rows] = nearest_to(self.centres[:, None], values[self.rows], self.turns[:, None])
