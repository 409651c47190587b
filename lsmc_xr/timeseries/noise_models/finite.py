"""Correlations that vanish beyond some lag, such as the Gaussian and triangular of Jansson and Persson."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Array
from ..reml import Whitener
from ..sampling import Grid
from .gauss_markov import decay
from .protocol import LogModel

if TYPE_CHECKING:
    from ..correlation import Correlation

# The most operations, n·width², that factoring a banded matrix may take.
_MOST_WORK = 2e9
# Added to the diagonal, since a Gaussian correlation without a nugget is singular to rounding.
_RIDGE = 1e-9


class FiniteCorrelation(LogModel):
    """A `shape` that is zero to rounding beyond `reach` correlation times.

    Its matrix is banded, so Cholesky's method whitens it. Series are drawn by circulant embedding (Davies
    and Harte).
    """

    reach: float

    def _longest_lag(self, correlation: Correlation) -> float:
        return max(correlation.times) * self.reach

    def whitener(self, correlation: Correlation) -> Whitener:
        return _Banded(correlation, self._longest_lag(correlation))

    def check_reml(self, count: int) -> None:
        # The search reaches times as long as the series, and then the band is the whole matrix.
        if count**3 > _MOST_WORK:
            raise ValueError(
                f"REML of the {self.name} model takes up to "
                f"{_MOST_WORK ** (1 / 3):.0f} epochs. Use method='semivariogram'."
            )

    def draw_count(self, correlation: Correlation, grid: Grid) -> int:
        """The size of a circle on which the series' two ends are too far apart to be correlated."""
        from scipy.fft import next_fast_len

        longest_lag = self._longest_lag(correlation)
        return int(next_fast_len(int(max(grid.length, longest_lag) + longest_lag) + 1, real=True))

    def colour(self, correlation: Correlation, grid: Grid, draws: Array) -> Array:
        from scipy.fft import irfft, rfft

        size = len(draws)
        places = np.arange(size)
        lags_on_circle = np.minimum(places, size - places)
        # A circulant matrix has the Fourier transform of its first row as eigenvalues.
        eigenvalues = np.maximum(rfft(correlation.at(lags_on_circle)).real, 0)
        on_circle = irfft(rfft(draws, axis=0) * np.sqrt(eigenvalues)[:, None], size, axis=0)
        return on_circle[grid.index]


@dataclass(frozen=True)
class _Banded:
    correlation: Correlation
    longest_lag: float

    def whiten(self, gaps: Array, columns: Array) -> tuple[Array, float]:
        from scipy.linalg import cholesky_banded
        from scipy.linalg.lapack import dtbtrs

        index = np.cumsum(gaps)
        count = len(gaps)
        rows = np.arange(count)
        first_beyond = np.searchsorted(index, index + self.longest_lag, side="right")
        width = int((first_beyond - rows).max())
        if count * width**2 > _MOST_WORK:
            raise ValueError(
                f"{count} epochs are too many to whiten with the {self.correlation.model.name} model, which "
                "costs n·range². Fit it with method='semivariogram', or use a Gauss–Markov model."
            )
        # Row k of the band holds each epoch's correlation with the k-th after it.
        partners = np.minimum(np.arange(width)[:, None] + rows, count - 1)
        lags = index[partners] - index
        band = self.correlation.at(np.arange(lags.max() + 1))[lags]
        band[0] += _RIDGE
        root = cholesky_banded(band, lower=True)
        whitened, _ = dtbtrs(root, columns, uplo="L")
        return whitened, 2 * float(np.log(root[0]).sum())


class GaussianCorrelation(FiniteCorrelation):
    name = "gaussian"
    omega_per_time = np.sqrt(np.pi)
    reach = 6

    def shape(self, x: Array) -> Array:
        return decay(x * x)


class TriangularCorrelation(FiniteCorrelation):
    name = "triangular"
    omega_per_time = 1.0
    reach = 1

    def shape(self, x: Array) -> Array:
        return np.maximum(1 - x, 0)


GAUSSIAN = GaussianCorrelation()
TRIANGULAR = TriangularCorrelation()
