"""The draws of one influence, and how they become the inputs of a `Response`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..adjustment.sparse import Sparse, diagonal, matrix
from ..core.arrays import Array, square_root
from ..random.distributions import arguments_of
from .influences import EFFECTS
from .model import first_of_each, keys_of
from .reach import Reach

# The moments of a direction's sine and cosine are taken at this many quantiles.
_QUANTILES = 4096
# Beyond that of Laplace's distribution, the excess kurtosis lies in draws too rare to matter to a test.
_MOST_KURTOSIS = 3.0


@dataclass(frozen=True)
class Batch:
    """Independent draws from a frozen scipy distribution, whose arguments are scalars or (count, 1)."""

    distribution: Any
    count: int

    @classmethod
    def of(cls, reach: Reach, per_key: int = 1) -> Batch:
        owners = np.repeat(reach.owners, per_key)
        return cls(reach.influence.distribution_at(owners), len(owners))

    def _of_each(self, values: Array) -> Array:
        return np.broadcast_to(np.ravel(values), self.count)

    def mean(self) -> Array:
        return self._of_each(self.distribution.mean())

    def sigma(self) -> Array:
        return self._of_each(self.distribution.std())

    def kurtosis(self) -> Array:
        """The excess over the normal distribution's. scipy gives NaN for some that are infinite."""
        arguments = arguments_of(self.distribution)
        names = [name for name in arguments if name not in ("loc", "scale")]
        shapes = np.array([self._of_each(arguments[name]) for name in names]).reshape(-1, self.count)
        # scipy may have to integrate it, so it is asked once for each distinct shape.
        distinct, place = np.unique(shapes, axis=1, return_inverse=True)
        kurtosis = self.distribution.dist.stats(**dict(zip(names, distinct, strict=True)), moments="k")
        return np.fmin(np.ravel(kurtosis), _MOST_KURTOSIS)[place]

    def quantiles(self) -> Array:
        """At evenly spaced probabilities: one row for each draw, or a single one that serves all."""
        return np.atleast_2d(self.distribution.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES))


class DirectDraws:
    """Draws that are inputs as they are: one for each key, or one for each key and axis.

    `batches` are the draws of a trial, `size` is the number of inputs, and `key` says which of them, or which
    group of one per axis, acts on each end that is reached. It is added to a reading with its `weight`.
    """

    def __init__(self, reach: Reach) -> None:
        self._batch = Batch.of(reach, per_key=max(len(EFFECTS[reach.influence.effect].axes), 1))
        self.batches = [self._batch]
        self.size = self._batch.count
        self.key = reach.key
        self.weight = reach.sign

    def inputs(self, draws: Array) -> Array:
        return draws

    def mean(self) -> Array:
        """Of the inputs."""
        return self._batch.mean()

    def root(self) -> Sparse:
        """R, such that R·Rᵀ is the covariance of the inputs."""
        return diagonal(self._batch.sigma())

    def kurtosis(self) -> Array:
        """The excess kurtosis of the error behind each column of the root."""
        return self._batch.kurtosis()


class BlendedDraws:
    """Like `DirectDraws`, for a quantity of a whole line, such as its scale, that has a draw at each end.

    The line takes half its mean and half its variance from each end, so both stay as they were stated.
    """

    def __init__(self, reach: Reach) -> None:
        self._batch = Batch.of(reach)
        self.batches = [self._batch]
        self.key = keys_of(reach.chosen)
        ends = np.bincount(self.key)
        self.size = len(ends)
        self.weight = 1 / ends[self.key]
        shape = (self.size, reach.count)
        self._blend = matrix(np.sqrt(self.weight), self.key, reach.key, shape)
        self._mean = matrix(self.weight, self.key, reach.key, shape) @ self._batch.mean()
        self._offset = self._mean - self._blend @ self._batch.mean()

    def inputs(self, draws: Array) -> Array:
        return self._blend @ draws + self._offset[:, None]

    def mean(self) -> Array:
        return self._mean

    def root(self) -> Sparse:
        return self._blend @ diagonal(self._batch.sigma())

    def kurtosis(self) -> Array:
        return self._batch.kurtosis()


class PolarDraws:
    """Like `DirectDraws`, for an offset r and its direction u, whose inputs are the east and north of r·u."""

    def __init__(self, offset: Reach, direction: Reach) -> None:
        self._offsets = Batch.of(offset)
        self._directions = Batch.of(direction)
        self.batches = [self._offsets, self._directions]
        self.key = keys_of(offset.key, direction.key)
        self.weight = offset.sign
        first = first_of_each(self.key)
        self.size = 2 * len(first)
        self._offset_key = offset.key[first]
        self._direction_key = direction.key[first]

    def inputs(self, draws: Array) -> Array:
        offsets, directions = np.split(draws, [self._offsets.count])
        unit_vectors = np.stack([np.sin(directions), np.cos(directions)], axis=1)
        return (offsets[self._offset_key, None] * unit_vectors[self._direction_key]).reshape(self.size, -1)

    def _unit_vector(self) -> tuple[Array, Array]:
        """For each east and north, the mean of u (n, 2, 1) and a root of its covariance (n, 2, 2)."""
        angles = self._directions.quantiles()
        unit_vectors = np.stack([np.sin(angles), np.cos(angles)], axis=1)
        mean = unit_vectors.mean(axis=2, keepdims=True)
        deviations = unit_vectors - mean
        scatter = square_root(deviations @ deviations.mT / _QUANTILES)
        rows = np.minimum(self._direction_key, len(angles) - 1)
        return mean[rows], scatter[rows]

    def mean(self) -> Array:
        mean_direction, _ = self._unit_vector()
        return (self._offsets.mean()[self._offset_key, None, None] * mean_direction).ravel()

    def root(self) -> Sparse:
        """With r and u about their means, r·u has three uncorrelated parts: r′·ū, r̄·u′ and r′·u′."""
        from scipy.sparse import hstack

        mean_direction, scatter = self._unit_vector()
        mean = self._offsets.mean()[self._offset_key, None, None]
        sigma = self._offsets.sigma()[self._offset_key, None, None]
        return hstack(
            [
                self._shared_by(self._offset_key, sigma * mean_direction),
                self._shared_by(self._direction_key, mean * scatter),
                self._shared_by(np.arange(self.size // 2), sigma * scatter),
            ]
        )

    def kurtosis(self) -> Array:
        """The parts that turn with the direction count as normal."""
        kurtosis = np.zeros(5 * (self.size // 2))
        kurtosis[: self._offsets.count] = self._offsets.kurtosis()
        return kurtosis

    def _shared_by(self, key: Array, factor: Array) -> Sparse:
        """A root with a `factor` (2, width) for each east and north. Equal keys share their columns."""
        width = factor.shape[2]
        rows = np.arange(self.size).reshape(-1, 2, 1)
        columns = (key * width)[:, None, None] + np.arange(width)
        return matrix(factor, rows, columns, (self.size, len(key) * width))


class RadialDraws(PolarDraws):
    """Offsets that each have a direction of their own, which is any: east and north are uncorrelated."""

    def mean(self) -> Array:
        return np.zeros(self.size)

    def root(self) -> Sparse:
        """Each axis has half the mean square of the offset."""
        mean_square = self._offsets.mean() ** 2 + self._offsets.sigma() ** 2
        return diagonal(np.repeat(np.sqrt(mean_square / 2), 2))

    def kurtosis(self) -> Array:
        """That of two independent errors whose square sum scatters as r² does."""
        squares = self._offsets.quantiles() ** 2
        ratio = (squares**2).mean(axis=1) / squares.mean(axis=1) ** 2
        kurtosis = np.minimum(2 * (ratio - 2), _MOST_KURTOSIS)
        return np.repeat(np.broadcast_to(kurtosis, self._offsets.count), 2)


InfluenceDraws = DirectDraws | BlendedDraws | PolarDraws
