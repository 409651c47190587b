"""The correlation of a stationary series, and what follows from it (Jansson and Persson 2013)."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from .noise_models import LogModel
from .reml import Whitener
from .sampling import Grid

# In correlation times. No correlation is left at this lag.
_FARTHEST = 800


@dataclass(frozen=True)
class Correlation:
    """ρ(k) = (1 − nugget_share)·Σ weight·shape(k/time) for k > 0. Times and lags are in grid steps."""

    model: LogModel
    times: tuple[float, ...]
    weights: tuple[float, ...] = (1.0,)
    nugget_share: float = 0.0

    def record(self) -> dict[str, Any]:
        """As JSON values, for a run's identity."""
        return asdict(self) | {"model": self.model.name}

    def at(self, lags: Array) -> Array:
        total = np.zeros(np.shape(lags))
        for time, weight in zip(self.times, self.weights, strict=True):
            total += weight * self.model.shape(np.abs(lags) / time)
        return np.where(lags == 0, 1.0, (1 - self.nugget_share) * total)

    def lag_of(self, correlation: float) -> float:
        """Where the correlated part has fallen to this share of its start."""
        from scipy.optimize import brentq

        correlated_part = replace(self, nugget_share=0.0)

        def excess(lag: float) -> Array:
            return correlated_part.at(np.array(lag)) - correlation

        return float(brentq(excess, 0, _FARTHEST * max(self.times)))

    def omega(self, grid: Grid) -> float:
        return grid.omega(self.at(np.arange(grid.length)))

    def square_sum_variance(self, grid: Grid) -> float:
        """Var Σ(l − l̄)² for unit variance: 2·[ΣΣQ² − (2/n)·‖Q1‖² + Ω²].

        This is the exact form of the paper's eq. 37–38, which hold as printed only for Q = I.
        """
        from scipy.fft import irfft, next_fast_len, rfft

        rho = self.at(np.arange(grid.length))
        # Q1 is the convolution of the epochs present with ρ, whose two sides have this transform.
        size = next_fast_len(2 * grid.length, real=True)
        present = np.bincount(grid.index)
        row_sums = irfft(rfft(present, size) * (2 * rfft(rho, size).real - 1), size)[grid.index]
        squares = 2 * grid.pairs @ rho**2 - grid.count
        return float(2 * (squares - 2 * row_sums @ row_sums / grid.count + self.omega(grid) ** 2))

    def whitener(self) -> Whitener:
        return self.model.whitener(self)

    def draw_count(self, grid: Grid) -> int:
        return self.model.draw_count(self, grid)

    def colour(self, grid: Grid, draws: Array) -> Array:
        """Series (n, trials) from `draw_count` standard draws each."""
        return self.model.colour(self, grid, draws)
