"""Drawing the errors of a point set."""

import numpy as np

from ..core.arrays import Array, deviations, diagonals, square_root
from ..random.shapes import Shape
from .covariance import Covariance
from .instruments import Instrument
from .point_set import PointSet


def instrument_of(points: PointSet) -> Instrument | None:
    """The instrument behind a point set's covariance, if it still is."""
    if "instrument" not in points.frame:
        return None
    instrument = Instrument.from_text(points.frame["instrument"])
    stated = points.stated.blocks()
    size = diagonals(stated).max(axis=1)[:, None, None]
    own = instrument.covariances(points.position, points.units, points.names)
    if points.stated.correlated or (np.abs(own - stated) > 1e-6 * size).any():
        raise ValueError(
            "The covariance no longer follows from the attached instrument: coordinates, axes or "
            "covariances were changed afterwards. Call lsmc.attach_covariance again."
        )
    return instrument


class Errors:
    """Draws errors (n, d) of a covariance, in the shape that `shape_text` recorded."""

    def __init__(self, covariance: Covariance, shape: str) -> None:
        own, self._shape = covariance.own, Shape(shape)
        self._size, self._exact = own.shape[:2], covariance.exact
        self._plain = not covariance.correlated and np.count_nonzero(own) == np.count_nonzero(diagonals(own))
        self._own = deviations(own).ravel() if self._plain else square_root(own)
        self._shared = covariance.shared
        self._joint = None if covariance.joint is None else square_root(covariance.dense())

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        out = np.empty((*self._size, trials))
        self.fill(rng, out)
        return out

    def fill(self, rng: np.random.Generator, out: Array) -> None:
        """Fill (n, d, trials)."""
        n, d, trials = out.shape
        if self._exact:
            out[:] = 0.0
        elif self._plain:
            self._shape.fill(rng, out.reshape(n * d, trials), self._own)
        elif self._joint is not None:
            np.matmul(self._joint, self._standard(rng, n * d, trials), out=out.reshape(n * d, trials))
        else:
            components = 0 if self._shared is None else self._shared.shape[-1]
            draws = self._standard(rng, n * d + components, trials)
            np.matmul(self._own, draws[: n * d].reshape(out.shape), out=out)
            if self._shared is not None:
                out += self._shared @ draws[n * d :]

    def _standard(self, rng: np.random.Generator, rows: int, trials: int) -> Array:
        draws = np.empty((rows, trials))
        self._shape.fill(rng, draws)
        return draws


class PointErrors(Errors):
    """Those of a point set, with its covariance times `variance_factor`. An instrument draws its readings."""

    def __init__(self, points: PointSet, variance_factor: float = 1.0) -> None:
        super().__init__(points.stated.scaled(variance_factor), points.frame.get("distribution", "normal"))
        self._position, self._units = points.position, points.units
        self._instrument, self._scale = instrument_of(points), np.sqrt(variance_factor)

    def fill(self, rng: np.random.Generator, out: Array) -> None:
        if self._instrument is None or self._exact:
            super().fill(rng, out)
            return
        n, _, trials = out.shape
        draws = self._standard(rng, self._instrument.reading_count * n, trials) * self._scale
        out[:] = self._instrument.errors(self._position, self._units, draws.reshape(-1, n, trials))
