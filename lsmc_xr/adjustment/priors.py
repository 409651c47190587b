"""Residuals under a covariance Σ + R·Rᵀ, of which the adjustment's weights know only Σ.

Errors that observations share fill that matrix. So each column of R is taken as a further unknown, with one
further observation that says it is 0 ± 1. This system stays sparse. It has the same redundancy, and the same
square sum and weighted residuals as least squares under the whole covariance.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array
from .sparse import Conditions, Sparse, SparseSystem, diagonal

# Errors far larger than the observations' own make the normal equations lose digits, which these win back.
_WEAK_PIVOT = 1e-6
_REFINEMENTS = 2

_MOST_RESCALINGS = 30
_SETTLED_SCALE = 0.01
# Of the factor that the residuals give without the shared errors. Below it, those explain everything.
_LEAST_SCALE = 1e-8


class PriorSystem:
    """The normal equations of `plain`, with the shared errors `root` (observations, k) as unknowns.

    `variance_scales` multiply the variances of the observations' own errors. It can be sent to a worker,
    which factorises it again.
    """

    unchecked = 0.0
    """What nothing checks is known from the plain system, and has exactly no variance here."""

    def __init__(self, plain: SparseSystem, root: Sparse, variance_scales: Array) -> None:
        from scipy.sparse import block_array

        self._size, count = root.shape
        self.dof = plain.dof
        self._redundancy = plain.redundancy()
        relative = plain.weighted_residual_covariance().ravel() * plain.weights.sigma**2
        self._is_checked = relative > plain.unchecked
        self._design = block_array([[plain.design, root], [None, diagonal(np.ones(count))]], format="csr")
        self._weights = plain.weights.extended(variance_scales, count)
        padded = np.pad(plain.conditions.matrix, [(0, 0), (0, count)])
        self._conditions = Conditions(padded, plain.conditions.pins)

    @cached_property
    def _system(self) -> SparseSystem:
        return SparseSystem(self._design, self._weights, self._conditions)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_system"}

    def _residuals(self, errors: Array) -> Array:
        """Of the observations and then the priors, for errors (observations, m)."""
        system = self._system
        residuals = np.pad(errors, [(0, self._design.shape[0] - self._size), (0, 0)])
        refinements = _REFINEMENTS if system.least_pivot < _WEAK_PIVOT else 0
        for _ in range(1 + refinements):
            residuals -= self._design @ system.times_cofactor(system.weighted_design.T @ residuals)
        return residuals

    def weighted_residuals(self, errors: Array) -> tuple[Array, Array]:
        """λ (observations, m) and the square sums (m,), for errors or residuals (observations, m)."""
        residuals = self._residuals(errors)
        weighted = self._weights.matrix @ residuals
        return weighted[: self._size], (weighted * residuals).sum(axis=0)

    def prior_redundancy(self, columns: Array) -> Array:
        """How far the residuals show each of these shared errors: from 0, if the unknowns absorb it, to 1."""
        return 1 - self._system.variances(self._design[self._size + columns])

    def variance_factor(self, errors: Array, rows: Array) -> float:
        """Of the own errors of these observations: their square sum over their redundancy (Förstner).

        No other observation may be correlated with them. It is 1 if they have no redundancy.
        """
        weights = self._weights
        # With Σ = C·Cᵀ, the matrix Cᵀ·W = C⁻¹ makes the observations independent, with unit weights.
        whitening = ((weights.mixing @ diagonal(weights.sigma)).T @ weights.matrix).tocsr()[rows]
        redundancy = len(rows) - self._system.variances(whitening @ self._design).sum()
        if redundancy <= SparseSystem.unchecked:
            return 1.0
        return float(np.square(whitening @ self._residuals(errors[:, None])).sum() / redundancy)

    # What `Reliability` asks, with each observation as a group of its own.

    def redundancy(self) -> Array:
        """That of the adjustment as it was made: the share of a blunder that shows in its residual."""
        return self._redundancy

    def observation_sigma(self) -> Array:
        return self._weights.sigma[: self._size, None]

    @cached_property
    def _weighted_variance(self) -> Array:
        fitted = self._system.variances(self._system.weighted_design[: self._size])
        return np.where(self._is_checked, self._weights.matrix.diagonal()[: self._size] - fitted, 0.0)

    def weighted_residual_covariance(self) -> Array:
        return self._weighted_variance[:, None, None]


def rescaled_system(
    plain: SparseSystem, root: Sparse, residual: Array, is_rescaled: Array, start: float
) -> tuple[PriorSystem, Array]:
    """With the own variances of some observations estimated beside the known shared errors, and their scales.

    Förstner's iteration, from the factor `start`, leads to the restricted maximum-likelihood estimate.
    """
    rows = np.flatnonzero(is_rescaled)
    scale = start
    for _ in range(_MOST_RESCALINGS):
        scales = np.where(is_rescaled, scale, 1.0)
        system = PriorSystem(plain, root, scales)
        factor = system.variance_factor(residual, rows)
        scale *= factor
        if abs(factor - 1) < _SETTLED_SCALE or scale < _LEAST_SCALE * start:
            break
    return system, scales
