"""Noise as white plus first-order autoregressive terms, which a Kalman filter whitens and draws in O(n)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array


@dataclass(frozen=True)
class Terms:
    """Autoregressive terms with these poles, from 0 to below 1, and stationary variances.

    `white` is the variance of the white part: one for all epochs, or one for each.
    """

    poles: Array
    variances: Array
    white: Array | float

    def _filter(self, gaps: Array, columns: Array, *, colour: bool) -> tuple[Array, float]:
        from .kernels import run_filter

        filtered = np.array(columns, dtype=float, order="C")
        white = np.array(self.white, dtype=float, ndmin=1)
        poles = tuple(self.poles.tolist())
        log_determinant = run_filter(gaps, poles, self.variances, white, colour, filtered)
        return filtered, log_determinant

    def whiten(self, gaps: Array, columns: Array) -> tuple[Array, float]:
        """L⁻¹·columns and ln det(L·Lᵀ), where L·Lᵀ is the covariance at epochs with these gaps."""
        return self._filter(gaps, columns, colour=False)

    def colour(self, gaps: Array, draws: Array) -> Array:
        """Turn standard draws (n, series) into this noise."""
        series, _ = self._filter(gaps, draws, colour=True)
        return series

    def at(self, lags: Array) -> Array:
        """The autocovariance: Σ variance·pole^lag, and the white part at the lag 0."""
        total = np.where(lags == 0, np.mean(self.white), 0.0)
        for pole, variance in zip(self.poles, self.variances, strict=True):
            total += variance * pole**lags
        return total

    def scaled(self, factor: float) -> Terms:
        """With every variance multiplied by this factor."""
        return Terms(self.poles, self.variances * factor, self.white * factor)

    def mixed_with_white(self, share: float, white: Array | float = 1.0) -> Terms:
        """(1 − share) of this noise, plus `share` of white noise with the variance `white`."""
        rest = 1 - share
        return Terms(self.poles, rest * self.variances, rest * self.white + share * white)
