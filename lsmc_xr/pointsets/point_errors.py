"""Drawing the errors of a point set."""

import numpy as np

from ..core.arrays import Array, deviations, square_root
from ..random.shapes import Shape
from .covariance import Covariance, is_diagonal, largest_variances
from .instruments import Instrument
from .point_set import PointSet

# Relative to a point's largest variance, its covariance may differ this much from the instrument's.
_TOLERANCE = 1e-6


def instrument_of(points: PointSet) -> Instrument | None:
    """The instrument behind a point set's covariance, if it still is."""
    if "instrument" not in points.frame:
        return None
    instrument = Instrument.from_text(points.frame["instrument"])
    stated = points.stated.blocks()
    expected = instrument.covariances(points.position, points.units, points.names)
    differs = np.abs(expected - stated) > _TOLERANCE * largest_variances(stated)
    if points.stated.correlated or differs.any():
        raise ValueError(
            "The covariance no longer follows from the attached instrument: coordinates, axes or "
            "covariances were changed afterwards. Call lsmc.attach_covariance again."
        )
    return instrument


class Errors:
    """Draws errors (n, d) of a covariance, in the shape that `shape_text` recorded.

    With L·Lᵀ the covariance and z independent standard draws, the errors are L·z.
    """

    def __init__(self, covariance: Covariance, shape: str) -> None:
        self._shape = Shape(shape)
        self._size = covariance.independent.shape[:2]
        self._is_exact = covariance.exact
        self._is_diagonal = not covariance.correlated and is_diagonal(covariance.independent)
        if self._is_diagonal:
            self._sigmas = deviations(covariance.independent).ravel()
        else:
            self._point_roots = square_root(covariance.independent)
        self._shared = covariance.shared
        self._joint_root = None if covariance.joint is None else square_root(covariance.dense())

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        errors = np.empty((*self._size, trials))
        self.fill(rng, errors)
        return errors

    def fill(self, rng: np.random.Generator, out: Array) -> None:
        """Fill (n, d, trials)."""
        n, d, trials = out.shape
        coordinates = n * d
        if self._is_exact:
            out[:] = 0.0
        elif self._is_diagonal:
            self._shape.fill(rng, out.reshape(coordinates, trials), self._sigmas)
        elif self._joint_root is not None:
            draws = self._standard(rng, coordinates, trials)
            np.matmul(self._joint_root, draws, out=out.reshape(coordinates, trials))
        else:
            components = 0 if self._shared is None else self._shared.shape[-1]
            draws = self._standard(rng, coordinates + components, trials)
            np.matmul(self._point_roots, draws[:coordinates].reshape(out.shape), out=out)
            if self._shared is not None:
                out += self._shared @ draws[coordinates:]

    def _standard(self, rng: np.random.Generator, rows: int, trials: int) -> Array:
        draws = np.empty((rows, trials))
        self._shape.fill(rng, draws)
        return draws


class PointErrors(Errors):
    """Those of a point set, with its covariance times `variance_factor`. An instrument draws its readings."""

    def __init__(self, points: PointSet, variance_factor: float = 1.0) -> None:
        super().__init__(points.stated.scaled(variance_factor), points.frame.get("distribution", "normal"))
        self._position = points.position
        self._units = points.units
        self._instrument = instrument_of(points)
        self._scale = np.sqrt(variance_factor)

    def fill(self, rng: np.random.Generator, out: Array) -> None:
        if self._instrument is None or self._is_exact:
            super().fill(rng, out)
            return
        n, _, trials = out.shape
        draws = self._standard(rng, self._instrument.reading_count * n, trials) * self._scale
        out[:] = self._instrument.errors(self._position, self._units, draws.reshape(-1, n, trials))
