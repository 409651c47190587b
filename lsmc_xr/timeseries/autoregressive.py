"""Noise as white plus first-order autoregressive terms, which a Kalman filter whitens and draws in O(n)."""

from __future__ import annotations

from collections.abc import Sequence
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

    def omega(self, gaps: Array) -> float:
        """Ω = 1ᵀQ1/n at epochs with these gaps, Q being the correlation (Jansson and Persson)."""
        from .kernels import sum_over_pairs

        variance = np.mean(self.white) + self.variances.sum()
        return float(1 + 2 * sum_over_pairs(gaps, self.poles, self.variances) / variance / len(gaps))

    def scaled(self, factor: float) -> Terms:
        """With every variance multiplied by this factor."""
        return Terms(self.poles, self.variances * factor, self.white * factor)

    def mixed_with_white(self, share: float, white: Array | float = 1.0) -> Terms:
        """(1 − share) of this noise, plus `share` of white noise with the variance `white`."""
        rest = 1 - share
        return Terms(self.poles, rest * self.variances, rest * self.white + share * white)


@dataclass(frozen=True)
class TermsOfMany:
    """The `Terms` of several noises with equally many terms. Each array has a column for each noise."""

    poles: Array
    variances: Array
    white: Array

    @classmethod
    def of(cls, noises: Sequence[Terms]) -> TermsOfMany:
        return cls(
            np.array([noise.poles for noise in noises], dtype=float).T,
            np.array([noise.variances for noise in noises], dtype=float).T,
            np.array([noise.white for noise in noises], dtype=float).reshape(len(noises), -1).T,
        )

    def log_determinants(self, gaps: Array, columns: Array) -> tuple[Array, Array]:
        """For each noise, the two figures of `lane_kernels.log_determinants`."""
        from .lane_kernels import log_determinants

        # One layout, so that the kernel is compiled once.
        arrays = map(np.ascontiguousarray, (self.poles, self.variances, self.white))
        return log_determinants(gaps, *arrays, columns)
