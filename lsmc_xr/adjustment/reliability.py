"""Baarda's reliability: how well the other observations of a fit check each one."""

import numpy as np

from ..core.arrays import Array, diagonals
from .linear import LinearSystem
from .priors import PriorSystem
from .sparse import SparseSystem

System = LinearSystem | SparseSystem | PriorSystem


class Reliability:
    """For n groups of d observations. Arrays are (n, d), and λ are the weighted residuals."""

    def __init__(self, system: System) -> None:
        self.redundancy = system.redundancy()
        sigma = system.observation_sigma()
        # The covariance Q of each group's λ, free of units so that one limit tells rounding from a check.
        relative = system.weighted_residual_covariance() * sigma[:, :, None] * sigma[:, None, :]

        # A bias in one observation is estimated as λᵢ/Qᵢᵢ, with the variance 1/Qᵢᵢ.
        is_checked = diagonals(relative) > system.unchecked
        relative_sigma = np.sqrt(np.where(is_checked, diagonals(relative), 1.0))
        self.bias_uncertainty = np.where(is_checked, sigma / relative_sigma, np.inf)
        """Of a bias estimated in one observation; infinite where nothing checks it."""

        # W with Wᵀ·W = Q⁻, over the directions in which a group is checked.
        variances, directions = np.linalg.eigh(relative)
        kept = variances > system.unchecked
        weights = np.where(kept, 1 / np.sqrt(np.where(kept, variances, 1.0)), 0.0)
        self._whiten = (directions * weights[:, None, :]).mT * sigma[:, None, :]
        self.rank = kept.sum(axis=1)
        """In how many directions each group is checked."""

    def normalised(self, weighted: Array) -> Array:
        """Baarda's w, which is 0 where nothing checks an observation."""
        return weighted * np.where(np.isfinite(self.bias_uncertainty), self.bias_uncertainty, 0.0)

    def table(
        self, weighted: Array, variance_scale: float, significance: float, power: float
    ) -> dict[str, Array]:
        """Redundancy, Baarda's w and the minimal detectable bias."""
        from scipy.special import ndtri

        sigma0 = np.sqrt(variance_scale) if variance_scale else 1.0
        # The shift of w that a two-sided test of this significance finds with this power: Baarda's δ₀.
        detectable_shift = ndtri(1 - significance / 2) + ndtri(power)
        return {
            "redundancy": self.redundancy,
            "normalised_residual": self.normalised(weighted) / sigma0,
            "minimal_detectable_bias": detectable_shift * self.bias_uncertainty * sigma0,
        }

    def bias(self, weighted: Array, group: int) -> Array:
        """The shift of one group that explains the residuals best: Q⁻·λ."""
        return self._whiten[group].T @ self._whiten[group] @ weighted[group]

    def drops(self, weighted: Array) -> Array:
        """How far chi-square falls when a group is left out, λᵀ·Q⁻·λ: (n, m) for λ (n, d, m)."""
        return ((self._whiten @ weighted) ** 2).sum(axis=1)
