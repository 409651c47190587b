"""Drawing the errors of a point set."""

import numpy as np

from .arrays import Array, deviations, diagonals, square_root
from .instruments import Instrument
from .points import PointSet
from .shapes import Shape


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


class PointErrors:
    """Draws errors with a point set's shape and covariance, the latter times `variance_factor`."""

    def __init__(self, points: PointSet, variance_factor: float = 1.0) -> None:
        covariance = points.stated.scaled(variance_factor)
        self._position, self._units = points.position, points.units
        self._shape = Shape(points.frame.get("distribution", "normal"))
        self._instrument = instrument_of(points)
        self._scale = np.sqrt(variance_factor)
        self._exact = covariance.exact
        own = covariance.own
        self._plain = not covariance.correlated and np.count_nonzero(own) == np.count_nonzero(diagonals(own))
        self._own = deviations(own).ravel() if self._plain else square_root(own)
        self._shared = covariance.shared
        self._joint = None if covariance.joint is None else square_root(covariance.dense())

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        out = np.empty((*self._position.shape, trials))
        self.fill(rng, out)
        return out

    def fill(self, rng: np.random.Generator, out: Array) -> None:
        """Fill (n, d, trials)."""
        n, d, trials = out.shape
        if self._exact:
            out[:] = 0.0
        elif self._instrument is not None:
            draws = self._standard(rng, self._instrument.reading_count * n, trials) * self._scale
            out[:] = self._instrument.errors(self._position, self._units, draws.reshape(-1, n, trials))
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
