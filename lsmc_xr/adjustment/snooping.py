"""Reliability and blunder tests, for groups of observations (Baarda's data snooping)."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, diagonals
from .linear import LinearSystem
from .sparse import SparseSystem

System = LinearSystem | SparseSystem


class Reliability:
    """How well the other observations check each one. Arrays are (n, d)."""

    def __init__(self, system: System) -> None:
        self.dof, self.redundancy, sigma = system.dof, system.redundancy(), system.observation_sigma()
        relative = system.weighted_residual_covariance() * sigma[:, :, None] * sigma[:, None, :]
        checked = diagonals(relative) > system.unchecked
        self.bias_uncertainty = np.where(
            checked, sigma / np.sqrt(np.where(checked, diagonals(relative), 1.0)), np.inf
        )
        """Of a bias estimated in one observation; infinite where nothing checks it."""
        values, vectors = np.linalg.eigh(relative)
        kept = values > system.unchecked
        self.rank = kept.sum(axis=1)
        self._whiten = (vectors * (kept / np.sqrt(np.where(kept, values, 1.0)))[:, None, :]).mT * sigma[
            :, None, :
        ]

    def table(
        self, weighted: Array, variance_scale: float, significance: float, power: float
    ) -> dict[str, Array]:
        """Redundancy, Baarda's w (0 where nothing checks an observation) and the minimal detectable bias."""
        from scipy.special import ndtri

        sigma0, checked = np.sqrt(variance_scale) or 1.0, np.isfinite(self.bias_uncertainty)
        return {
            "redundancy": self.redundancy,
            "normalised_residual": weighted * np.where(checked, self.bias_uncertainty, 0.0) / sigma0,
            "minimal_detectable_bias": (ndtri(1 - significance / 2) + ndtri(power))
            * self.bias_uncertainty
            * sigma0,
        }

    def bias(self, weighted: Array, group: int) -> Array:
        """The shift of one group that explains the residuals best."""
        return self._whiten[group].T @ self._whiten[group] @ weighted[group]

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


@dataclass(frozen=True)
class Candidate:
    """The group with the largest statistic for its critical value, and the `rivals` that equal it."""

    row: int
    statistic: float
    critical_value: float
    rivals: Array
    bias: Array

    @property
    def fails(self) -> bool:
        return self.statistic > self.critical_value


class Screening:
    """One round of data snooping."""

    def __init__(self, system: System, estimated: bool, significance: float) -> None:
        self._figures = Reliability(system)
        self._test = GroupTest(self._figures.rank, system.dof, estimated)
        self._critical = self._test.critical_values(significance)
        self.possible = bool(self._test.testable.any())

    def _ratios(self, weighted: Array, chi_square: Array) -> Array:
        return self._test.statistics(self._figures.drops(weighted), chi_square) / self._critical[:, None]

    def largest(self, weighted: Array, chi_square: Array) -> Array:
        """Of each of m trials (n, d, m), the largest statistic as a multiple of its critical value."""
        return self._ratios(weighted, chi_square).max(axis=0)

    def worst(self, weighted: Array, chi_square: float, factor: float) -> Candidate:
        """`factor` multiplies the critical values."""
        ratios = self._ratios(weighted[..., None], np.array([chi_square]))[:, 0]
        row, statistics = int(ratios.argmax()), ratios * self._critical
        rivals = np.flatnonzero(np.isclose(statistics, statistics[row], rtol=1e-3, atol=0))
        return Candidate(
            row, statistics[row], self._critical[row] * factor, rivals, self._figures.bias(weighted, row)
        )
