"""A fitted transformation as something to apply."""

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.selection import realigned
from ..core.variables import least_dof
from .problem import Problem
from .variables import TRANSFORMATION

# An eigenvalue below this share of the largest variance is rounding.
_NEGLIGIBLE_VARIANCE = 1e-15


class FittedMapping:
    """A fit's or a run's coefficients, with their covariance, ready to be applied."""

    def __init__(self, fit: xr.Dataset, verb: str) -> None:
        self.problem = Problem.of(fit, verb)
        self.model = self.problem.model
        fit = realigned(fit)
        self.coefficients = TRANSFORMATION.read(fit, "coefficients").reshape(self.model.shape)
        self.covariance = TRANSFORMATION.read(fit, "coefficients_covariance")
        self.dof = least_dof(fit)
        # How far a unit change of each coefficient moves a common point, at most.
        reach = np.abs(self.model.sensitivity(self.coefficients, self.problem.x)).max(axis=(0, 1))
        self._reach = np.where(reach > 0, reach, 1.0)

    def factor(self, covariance: Array) -> Array:
        """F with F·Fᵀ a covariance of the coefficients, without columns that move no point."""
        # Scaled by their reach, all coefficients are lengths, so their eigenvalues can be compared.
        scales = np.outer(self._reach, self._reach)
        values, vectors = np.linalg.eigh(covariance * scales)
        kept = values > _NEGLIGIBLE_VARIANCE * np.diag(self.covariance * scales).max()
        return vectors[:, kept] * np.sqrt(values[kept]) / self._reach[:, None]
