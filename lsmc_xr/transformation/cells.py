"""The uncertainty of a transformed point at any place, on plain arrays (Ren et al. 2015)."""

import numpy as np

from ..core.arrays import Array, square_root
from ..montecarlo.histogram import covering_ranks
from ..pointsets.instruments import Instrument
from .mapping import FittedMapping

Measuring = Instrument | Array
"""How a point is measured in the source frame: by an instrument or with one covariance (d, d)."""

# A radius's Monte Carlo error is read from the ranks this many standard deviations to either side.
_RANK_SIGMAS = 2


class Cells:
    """Evaluates a mapping at target-frame positions (cells, d). It is small and pickles."""

    def __init__(self, mapping: FittedMapping, measuring: Measuring) -> None:
        self._model = mapping.model
        self._coefficients = mapping.coefficients
        self._frames = mapping.problem.frames
        self._measuring = measuring
        self._units = mapping.problem.source.units
        # The coefficients' covariance, with a row for each pair of rows of B and a column for each of terms.
        rows, terms = mapping.model.shape
        by_entries = mapping.covariance.reshape(rows, terms, rows, terms)
        self._covariance = by_entries.swapaxes(1, 2).reshape(rows**2, terms**2)

    def sources(self, targets: Array) -> Array:
        """The centred source points that map to these places."""
        return self._model.unmapped(self._coefficients, targets - self._frames.target_centre)

    def introduced(self, x: Array) -> Array:
        """(d, d, cells). A point is linear in the coefficients, so their covariance is all it takes."""
        rows = self._model.shape[0]
        basis = self._model.basis(x[..., None])[..., 0].T
        # The covariance of rows r and s of B·φ is Σ φᵢ·φⱼ·Cov(Bᵣᵢ, Bₛⱼ).
        term_products = (basis[:, None] * basis).reshape(-1, len(x))
        covariance = (self._covariance @ term_products).reshape(rows, rows, -1)
        lens = self._model.lens(self._coefficients[..., None], x[..., None])
        if lens is None:
            return covariance
        return np.einsum("nar,rsn,nbs->abn", lens[..., 0], covariance, lens[..., 0])

    def measured(self, x: Array) -> Array:
        """slope·Σ·slopeᵀ for the point's own covariance Σ, (d, d, cells)."""
        slope = self._model.slope(self._coefficients[..., None], x[..., None])[..., 0]
        if isinstance(self._measuring, Instrument):
            factors = self._measuring.factors(x + self._frames.source_centre, self._units).transpose(1, 2, 0)
            carried = np.einsum("nab,bkn->akn", slope, factors)
            return np.einsum("akn,bkn->abn", carried, carried)
        covariance = (slope @ self._measuring @ slope.mT).transpose(1, 2, 0)
        # One matrix may stand for all cells. This spreads it over them, with NaN where a cell has no source.
        zero_or_nan = 0 * x[:, 0]
        return covariance + zero_or_nan

    @property
    def reading_count(self) -> int:
        if isinstance(self._measuring, Instrument):
            return self._measuring.reading_count
        return self._model.dimension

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
        squared_distances = np.einsum("nat,nat->nt", miss, miss)
        trials = readings.shape[1]
        rank = covering_ranks(trials, probability)[1] - 1
        # The count of trials within the true radius is binomial, with the variance trials·p·(1 − p).
        margin = round(_RANK_SIGMAS * np.sqrt(trials * probability * (1 - probability)))
        ranks = np.clip([rank - margin, rank, rank + margin], 0, trials - 1)
        low, radius, high = np.sqrt(np.partition(squared_distances, ranks, axis=1)[:, ranks].T)
        return np.stack([radius, (high - low) / (2 * _RANK_SIGMAS)])
