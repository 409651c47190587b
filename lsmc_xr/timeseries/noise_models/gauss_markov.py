"""First-order Gauss–Markov noise, whose correlation is exp(−t/τ), and sums of such noises."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Array
from ...core.times import DAY
from ..autoregressive import Terms
from ..sampling import Grid
from .figures import COLOURED_SIGMA, CORRELATION_TIME, WHITE_SIGMA
from .protocol import FreeParameter, LogModel
from .white import WhitePlusColoured

if TYPE_CHECKING:
    from ..correlation import Correlation

# Beyond this exp(−x) would soon be subnormal, which is very slow.
_LARGEST_EXPONENT = 700


def decay(x: Array) -> Array:
    """exp(−x)."""
    return np.exp(-np.minimum(x, _LARGEST_EXPONENT))


def gauss_markov_terms(times: Sequence[float], variances: Sequence[float]) -> Terms:
    """At even steps, each is autoregressive with the pole φ = exp(−1/τ). `times` are in steps."""
    return Terms(np.exp(-1 / np.array(times)), np.array(variances), 0.0)


class _Exponential(LogModel):
    """A log's correlation as Gauss–Markov terms, which the Kalman filter both whitens and draws."""

    omega_per_time = 2.0
    has_filter = True
    start_spacing = 1.1

    def shape(self, x: Array) -> Array:
        return decay(x)

    def whitener(self, correlation: Correlation) -> Terms:
        terms = gauss_markov_terms(correlation.times, correlation.weights)
        return terms.mixed_with_white(correlation.nugget_share)

    def draw_count(self, correlation: Correlation, grid: Grid) -> int:
        return grid.count

    def colour(self, correlation: Correlation, grid: Grid, draws: Array) -> Array:
        return self.whitener(correlation).colour(grid.gaps, draws)


class GaussMarkovSum(_Exponential):
    name = "gauss_markov_sum"
    log_title = "Gauss–Markov sum"
    usual_terms = 2
    most_terms = 4


class GaussMarkov(_Exponential, WhitePlusColoured):
    """One term, for logs and trajectories. For the latter its shape is ln τ, with τ in days."""

    name = "gauss_markov"
    log_title = "Gauss–Markov"
    figures = (WHITE_SIGMA, COLOURED_SIGMA, CORRELATION_TIME)

    def shape_parameters(self, days: int) -> list[FreeParameter]:
        """τ lies between one day and the span."""
        longest = float(np.log(days))
        return [FreeParameter((0.0, longest), starts=tuple(np.linspace(0.5, longest, 5)))]

    def coloured_terms(self, shape: Array) -> Terms:
        return gauss_markov_terms([float(np.exp(shape[0]))], [1.0])

    def coloured_figures(self, shape: Array, size: float) -> dict[str, float]:
        return {"coloured_sigma": size, "correlation_time": float(np.exp(shape[0])) * DAY}

    def shape_and_size(self, figures: Mapping[str, float]) -> tuple[list[float], float]:
        return [np.log(figures["correlation_time"] / DAY)], figures["coloured_sigma"]


GAUSS_MARKOV = GaussMarkov()
GAUSS_MARKOV_SUM = GaussMarkovSum()
