"""The uncertainty of a transformed point at any place, on plain arrays."""

import numpy as np

from ..core.arrays import Array, square_root
from ..montecarlo.histogram import covering_ranks
from ..pointsets.instruments import Instrument
from .transform import Mapping


class Cells:
    """Evaluates a mapping at target-frame positions (cells, d). It is small and pickles.

    `measuring` says how a point is measured in the source frame: by an instrument or with one covariance.
    """

    def __init__(self, mapping: Mapping, measuring: Instrument | Array) -> None:
        self._model, self._coefficients, self._frames = (
            mapping.model,
            mapping.coefficients,
            mapping.problem.frames,
        )
        rows, terms = mapping.model.shape
        self._covariance = (
            mapping.covariance.reshape(rows, terms, rows, terms).swapaxes(1, 2).reshape(rows**2, terms**2)
        )
        self._measuring, self._units = measuring, mapping.problem.source.units

    def sources(self, targets: Array) -> Array:
        """The centred source points that map to these places."""
        return self._model.unmapped(self._coefficients, targets - self._frames.target_centre)

    def introduced(self, x: Array) -> Array:
        """(d, d, cells). A point is linear in the coefficients, so their covariance is all it takes."""
        basis, rows = self._model.basis(x[..., None])[..., 0].T, self._model.shape[0]
        inner = (self._covariance @ (basis[:, None] * basis).reshape(-1, len(x))).reshape(rows, rows, -1)
        lens = self._model.lens(self._coefficients[..., None], x[..., None])
        return inner if lens is None else np.einsum("nar,rsn,nbs->abn", lens[..., 0], inner, lens[..., 0])

    def _slope(self, x: Array) -> Array:
        return self._model.slope(self._coefficients[..., None], x[..., None])[..., 0]

    def measured(self, x: Array) -> Array:
        """(d, d, cells)."""
        slope = self._slope(x)
        if not isinstance(self._measuring, Instrument):
            covariance = (slope @ self._measuring @ slope.mT).transpose(1, 2, 0)
            return covariance + 0 * x[:, 0]
        factors = self._measuring.factors(x + self._frames.source_centre, self._units).transpose(1, 2, 0)
        carried = np.einsum("nab,bkn->akn", slope, factors)
        return np.einsum("akn,bkn->abn", carried, carried)

    @property
    def reading_count(self) -> int:
        return (
            self._measuring.reading_count
            if isinstance(self._measuring, Instrument)
            else self._model.dimension
        )

    def radius(self, x: Array, coefficients: Array, readings: Array, probability: float) -> Array:
        """The distance within which this share of the trials falls, and its Monte Carlo error: (2, cells).

        Each trial measures the point, with the standard draws `readings` (k, trials), and transforms it by
        its own `coefficients` (rows, m, trials).
        """
        if isinstance(self._measuring, Instrument):
            errors = self._measuring.errors(x + self._frames.source_centre, self._units, readings[:, None])
        else:
            errors = square_root(self._measuring) @ readings
        nominal = self._model.value(self._coefficients[..., None], x[..., None])
        miss = self._model.value(coefficients, x[..., None] + errors) - nominal
        trials = readings.shape[1]
        rank, step = (
            covering_ranks(trials, probability)[1] - 1,
            2 * np.sqrt(trials * probability * (1 - probability)),
        )
        ranks = np.clip([rank - round(step), rank, rank + round(step)], 0, trials - 1)
        low, radius, high = np.sqrt(
            np.partition(np.einsum("nat,nat->nt", miss, miss), ranks, axis=1)[:, ranks].T
        )
        return np.stack([radius, (high - low) / 4])
