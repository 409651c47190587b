"""Reliability and blunder tests, for groups of observations (Baarda's data snooping)."""

from dataclasses import dataclass

import numpy as np

from ..data.arrays import Array, deviations, diagonals
from .linear import LinearSystem

# A redundancy below this is rounding: nothing checks the observation.
_UNCHECKED = 1e-11


class Reliability:
    """How well the other observations check each one. Arrays are (n, d)."""

    def __init__(self, system: LinearSystem) -> None:
        self.dof = system.dof
        self.redundancy = 1 - diagonals(system.design @ system.gain.mT)
        sigma = deviations(system.covariance.blocks())
        sigma = np.where(sigma > 0, sigma, system.sigma)
        relative = system.weighted_residual_covariance() * sigma[:, :, None] * sigma[:, None, :]
        checked = diagonals(relative) > _UNCHECKED
        self.bias_uncertainty = np.where(
            checked, sigma / np.sqrt(np.where(checked, diagonals(relative), 1.0)), np.inf
        )
        """Of a bias estimated in one observation; infinite where nothing checks it."""
        values, vectors = np.linalg.eigh(relative)
        kept = values > _UNCHECKED
        self.rank = kept.sum(axis=1)
        self._whiten = (vectors * (kept / np.sqrt(np.where(kept, values, 1.0)))[:, None, :]).mT * sigma[
            :, None, :
        ]

    def normalised(self, weighted: Array) -> Array:
        """Baarda's w, and 0 where nothing checks an observation."""
        return weighted * np.where(np.isfinite(self.bias_uncertainty), self.bias_uncertainty, 0.0)

    def minimal_detectable_bias(self, significance: float, power: float) -> Array:
        from scipy.special import ndtri

        return (ndtri(1 - significance / 2) + ndtri(power)) * self.bias_uncertainty

    def drops(self, weighted: Array) -> Array:
        """How far chi-square falls when a group is left out: (n, m) for λ (n, d, m)."""
        return ((self._whiten @ weighted) ** 2).sum(axis=1)


@dataclass(frozen=True)
class GroupTest:
    """Tests every group for a shift. The statistic is the root of χ²/rank, which is |w| for one observation.

    If the variance is `estimated`, it comes from the other groups, so a blunder cannot hide behind itself.
    """

    rank: Array
    dof: int
    estimated: bool

    @property
    def testable(self) -> Array:
        """With no redundancy left over, all groups fit equally badly and none can be singled out."""
        return (self.rank > 0) & (self.rank < self.dof)

    def statistics(self, drops: Array, chi_square: Array) -> Array:
        """(n, m), for drops (n, m) of the chi-squares (m,)."""
        mean_squares = drops / np.maximum(self.rank, 1)[:, None]
        if self.estimated:
            rest = np.maximum(chi_square - drops, 1e-14 * chi_square + np.finfo(float).tiny)
            mean_squares = mean_squares / rest * np.maximum(self.dof - self.rank, 1)[:, None]
        return np.sqrt(np.maximum(mean_squares, 0)) * self.testable[:, None]

    def critical_values(self, significance: float) -> Array:
        """Such that any of the groups is flagged by chance with at most this probability (Šidák)."""
        from scipy.special import chdtri, fdtri

        each = -np.expm1(np.log1p(-significance) / max(self.testable.sum(), 1))
        rank = np.maximum(self.rank, 1)
        squares = (
            fdtri(rank, np.maximum(self.dof - rank, 1), 1 - each)
            if self.estimated
            else chdtri(rank, each) / rank
        )
        return np.sqrt(squares)
