"""Correlation models of a stationary series (Jansson and Persson 2013). Times are in grid steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .reml import Terms, Whitener
from .sampling import Grid

MODELS = ("gauss_markov", "gaussian", "triangular", "gauss_markov_sum")

OMEGA_PER_TIME = {"gauss_markov": 2.0, "gaussian": np.sqrt(np.pi), "triangular": 1.0}
"""Ω of a long series, in units of a long correlation time."""

MAX_BANDED_WORK = 2e9


@dataclass(frozen=True)
class Correlation:
    """ρ(k) = (1 − nugget_share)·Σ weight·shape(k/time) for k > 0, with exp(−x), exp(−x²) or max(0, 1 − x)."""

    model: str
    times: tuple[float, ...]
    weights: tuple[float, ...] = (1.0,)
    nugget_share: float = 0.0

    @property
    def markov(self) -> bool:
        return self.model.startswith("gauss_markov")

    def at(self, lags: Array) -> Array:
        total = np.zeros(np.shape(lags))
        for time, weight in zip(self.times, self.weights, strict=True):
            x = np.abs(lags) / time
            total += weight * (
                np.maximum(1 - x, 0)
                if self.model == "triangular"
                else np.exp(-np.minimum(x if self.markov else x * x, 700))
            )
        return np.where(lags == 0, 1.0, (1 - self.nugget_share) * total)

    def lag_of(self, correlation: float) -> float:
        """Where the correlated part has fallen to this share of its start."""
        from scipy.optimize import brentq

        bare = Correlation(self.model, self.times, self.weights)
        return float(brentq(lambda lag: bare.at(np.array(lag)) - correlation, 0, 800 * max(self.times)))

    def omega(self, grid: Grid) -> float:
        """1ᵀQ1/n for the epochs present."""
        return float(2 * grid.pairs @ self.at(np.arange(grid.length)) / grid.count - 1)

    def square_sum_variance(self, grid: Grid) -> float:
        """Var Σ(l − l̄)² for unit variance: 2·[ΣΣQ² − (2/n)·‖Q1‖² + Ω²]."""
        from scipy.fft import irfft, next_fast_len, rfft

        rho, size = self.at(np.arange(grid.length)), next_fast_len(2 * grid.length, real=True)
        row_sums = irfft(rfft(np.bincount(grid.index), size) * (2 * rfft(rho, size).real - 1), size)[
            grid.index
        ]
        squares = 2 * grid.pairs @ rho**2 - grid.count
        return float(2 * (squares - 2 * row_sums @ row_sums / grid.count + self.omega(grid) ** 2))

    def terms(self) -> Terms:
        return Terms(
            np.exp(-1 / np.array(self.times)),
            (1 - self.nugget_share) * np.array(self.weights),
            self.nugget_share,
        )

    @property
    def reach(self) -> float:
        """Beyond this lag a Gaussian or triangular correlation is zero to rounding."""
        return self.times[0] * (6 if self.model == "gaussian" else 1)

    def whitener(self) -> Whitener:
        return self.terms() if self.markov else _Banded(self)

    def _circle(self, grid: Grid) -> int:
        from scipy.fft import next_fast_len

        return int(next_fast_len(int(max(grid.length, self.reach) + self.reach) + 1, real=True))

    def draw_count(self, grid: Grid) -> int:
        return grid.count if self.markov else self._circle(grid)

    def colour(self, grid: Grid, draws: Array) -> Array:
        """Series (n, trials) from `draw_count` standard draws each, by filter or circulant embedding."""
        from scipy.fft import irfft, rfft

        if self.markov:
            return self.terms().colour(grid.gaps, draws)
        lags = np.arange(len(draws))
        spectrum = np.maximum(rfft(self.at(np.minimum(lags, len(draws) - lags))).real, 0)
        return irfft(rfft(draws, axis=0) * np.sqrt(spectrum)[:, None], len(draws), axis=0)[grid.index]


@dataclass(frozen=True)
class _Banded:
    correlation: Correlation

    def whiten(self, gaps: Array, columns: Array) -> tuple[Array, float]:
        from scipy.linalg import cholesky_banded
        from scipy.linalg.lapack import dtbtrs

        index, n = np.cumsum(gaps), len(gaps)
        width = int(
            (np.searchsorted(index, index + self.correlation.reach, side="right") - np.arange(n)).max()
        )
        if n * width**2 > MAX_BANDED_WORK:
            raise ValueError(
                f"{n} epochs are too many to whiten with the {self.correlation.model} model, which costs "
                "n·range². Fit it with method='semivariogram', or use a Gauss–Markov model."
            )
        lags = index[np.minimum(np.arange(width)[:, None] + np.arange(n), n - 1)] - index
        band = self.correlation.at(np.arange(lags.max() + 1))[lags]
        band[0] += 1e-9  # A Gaussian correlation without a nugget is singular to rounding.
        root = cholesky_banded(band, lower=True)
        return dtbtrs(root, columns, uplo="L")[0], 2 * float(np.log(root[0]).sum())
