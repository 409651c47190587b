"""The draws of one influence: which legs share each, and how they become the inputs of a `Response`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..adjustment.sparse import Sparse, diagonal, matrix
from ..core.arrays import Array, square_root
from .influences import EFFECTS, Influence
from .legs import INSTRUMENT, TARGET, Legs
from .model import first_of_each, keys_of
from .observation_kinds import KINDS

# The moments of a direction's sine and cosine are taken at this many quantiles.
_QUANTILES = 4096


def _moved_ends(influence: Influence) -> tuple[int, ...]:
    """An effect that is drawn per target or prism leaves the instrument alone."""
    ends = EFFECTS[influence.effect].ends
    if influence.per in ("target", "prism") and TARGET in ends:
        return (TARGET,)
    return ends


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
    # Observed coordinates have a point, but no instrument.
    at_target = (side == TARGET) | (start < 0)
    if influence.per == "point":
        return keys_of(np.where(at_target, end, start))
    if influence.per == "setup":
        # A target without a label is set up anew for each set-up of the instrument.
        instrument_setup = np.where(at_target & (target != ""), -1, setup)
        return keys_of(
            at_target, instrument_setup, np.where(at_target, end, 0), np.where(at_target, target, "")
        )
    if influence.per == "instrument" and len(_moved_ends(influence)) > 1:
        return keys_of(at_target, np.where(at_target, prism, instrument))
    columns_by_sharing = {
        # The two legs of an angle have one instrument, but two targets.
        "observation": [chosen if at_target.any() else row],
        "sight": [setup, end],
        "target": [end, target],
        "instrument": [instrument],
        "prism": [prism],
        "pair": [instrument, prism],
        "network": [],
    }
    return keys_of(at_target, *columns_by_sharing[str(influence.per)])


@dataclass(frozen=True)
class Reach:
    """An influence on the ends `side` of the legs `chosen`, each of which takes the draw `key`."""

    influence: Influence
    chosen: Array
    side: Array
    key: Array

    @classmethod
    def of(cls, legs: Legs, influence: Influence) -> Reach:
        network = legs.network
        affected = network.among(*(influence.kinds or EFFECTS[influence.effect].kinds or KINDS))
        if influence.effect == "unknown" and len(set(network.angular[affected])) > 1:
            raise ValueError(
                "The influence 'unknown' would be added to angles and lengths alike. Say what it acts on, "
                "such as kinds='distance'."
            )
        ends = _moved_ends(influence)
        if ends:
            moved = np.flatnonzero(affected[legs.row])
            return cls.on(legs, influence, np.tile(moved, len(ends)), np.repeat(ends, len(moved)))
        # What is added to a reading acts once, on its first leg.
        first_legs = np.flatnonzero(affected)
        return cls.on(legs, influence, first_legs, np.full(len(first_legs), INSTRUMENT))

    @classmethod
    def on(cls, legs: Legs, influence: Influence, chosen: Array, side: Array) -> Reach:
        return cls(influence, chosen, side, _draw_keys(legs, influence, chosen, side))

    @property
    def count(self) -> int:
        """How many draws there are."""
        return int(self.key.max(initial=-1)) + 1


@dataclass(frozen=True)
class Batch:
    """Independent draws from one frozen scipy distribution."""

    distribution: Any
    count: int


class DirectDraws:
    """Draws that are inputs as they are: one for each key, or one for each key and axis.

    `batches` are the draws of a trial, `size` is the number of inputs, and `key` says which of them, or which
    group of one per axis, acts on each end that is reached.
    """

    def __init__(self, reach: Reach) -> None:
        per_key = max(len(EFFECTS[reach.influence.effect].axes), 1)
        self._distribution = reach.influence.distribution
        self.size = reach.count * per_key
        self.key = reach.key
        self.batches = [Batch(self._distribution, self.size)]

    def inputs(self, draws: Array) -> Array:
        return draws

    def root(self) -> Sparse:
        """R, such that R·Rᵀ is the covariance of the inputs."""
        return diagonal(np.full(self.size, self._distribution.std()))


class PolarDraws:
    """Like `DirectDraws`, for an offset r and its direction u, whose inputs are the east and north of r·u."""

    def __init__(self, offset: Reach, direction: Reach) -> None:
        self._offsets = Batch(offset.influence.distribution, offset.count)
        self._directions = Batch(direction.influence.distribution, direction.count)
        self.batches = [self._offsets, self._directions]
        self.key = keys_of(offset.key, direction.key)
        first = first_of_each(self.key)
        self.size = 2 * len(first)
        self._offset_key = offset.key[first]
        self._direction_key = direction.key[first]

    def inputs(self, draws: Array) -> Array:
        offsets, directions = np.split(draws, [self._offsets.count])
        unit_vectors = np.stack([np.sin(directions), np.cos(directions)], axis=1)
        return (offsets[self._offset_key, None] * unit_vectors[self._direction_key]).reshape(self.size, -1)

    def root(self) -> Sparse:
        """With r and u about their means, r·u has three uncorrelated parts: r′·ū, r̄·u′ and r′·u′."""
        from scipy.sparse import hstack

        offset = self._offsets.distribution
        angles = self._directions.distribution.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        unit_vectors = np.array([np.sin(angles), np.cos(angles)])
        mean_direction = unit_vectors.mean(axis=1, keepdims=True)
        scatter = square_root(np.cov(unit_vectors, bias=True))
        return hstack(
            [
                self._shared_by(self._offset_key, offset.std() * mean_direction),
                self._shared_by(self._direction_key, offset.mean() * scatter),
                self._shared_by(np.arange(self.size // 2), offset.std() * scatter),
            ]
        )

    def _shared_by(self, key: Array, factor: Array) -> Sparse:
        """A root with this `factor` (2, width) for each east and north. Equal keys share their columns."""
        width = factor.shape[1]
        rows = np.arange(self.size).reshape(-1, 2, 1)
        columns = (key * width)[:, None, None] + np.arange(width)
        return matrix(factor, rows, columns, (self.size, len(key) * width))


InfluenceDraws = DirectDraws | PolarDraws
