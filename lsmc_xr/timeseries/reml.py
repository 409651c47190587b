"""Restricted maximum likelihood (Patterson and Thompson) for a linear model with correlated noise."""

import math
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from ..core.arrays import Array
from .autoregressive import TermsOfMany
from .search import IMPOSSIBLE

Figure = TypeVar("Figure", float, Array)

# Up to this many columns, a compiled loop is faster than the calls into BLAS and LAPACK.
_FEW_COLUMNS = 3


class Whitener(Protocol):
    def whiten(self, gaps: Array, columns: Array) -> tuple[Array, float]:
        """L⁻¹·columns and ln det(L·Lᵀ), where L·Lᵀ is the covariance at epochs with these gaps."""


@dataclass(frozen=True)
class Solved:
    """The generalised least-squares solution under one noise."""

    estimate: Array
    covariance: Array
    variance: float
    """The factor on the noise, with the divisor n − p."""
    log_likelihood: float
    whitened: Array
    """The residuals in units of their innovations' standard deviation."""


class FactoredDesign:
    """What a regression needs of its design = basis·triangle, whatever the values."""

    def __init__(self, basis: Array, triangle: Array) -> None:
        self.basis = basis
        self.to_parameters = np.linalg.inv(triangle)
        self.fit_of_ones = self.basis.sum(axis=0)


class Regression:
    """values = design·parameters + noise, for any noise that can be whitened.

    `columns` holds an orthonormal basis of the design, and last the residuals of the ordinary fit over their
    root mean square `scale`. That keeps the normal equations well conditioned.
    """

    def __init__(self, gaps: Array, design: Array | FactoredDesign, values: Array) -> None:
        if not isinstance(design, FactoredDesign):
            design = FactoredDesign(*np.linalg.qr(design))
        basis = design.basis
        offsets = values - values[0]
        projections = basis.T @ offsets
        residuals = offsets - basis @ projections
        self._to_parameters = design.to_parameters
        self._ordinary_fit = projections + design.fit_of_ones * values[0]
        self.gaps = gaps
        self.scale = float(np.sqrt(np.mean(residuals**2)))
        self.columns = np.column_stack([basis, residuals / (self.scale or 1.0)])
        self.dof = len(values) - basis.shape[1]

    @classmethod
    def about_constant(cls, gaps: Array, values: Array) -> "Regression":
        return cls(gaps, np.ones((len(values), 1)), values)

    def _factor(self, noise: Whitener) -> tuple[Array, Array, float]:
        """The whitened columns, Cholesky's factor of their products, and the restricted log-likelihood."""
        from .kernels import triangular_factor

        whitened, log_determinant = noise.whiten(self.gaps, self.columns)
        if whitened.shape[1] <= _FEW_COLUMNS and whitened.flags.c_contiguous:
            root = triangular_factor(whitened)
        else:
            root = np.linalg.cholesky(whitened.T @ whitened)
        # The last pivot is the norm of the whitened residuals. The others' product is √det(AᵀQ⁻¹A).
        log_pivots = [math.log(pivot) if pivot > 0 else math.nan for pivot in root.diagonal().tolist()]
        return (
            whitened,
            root,
            -0.5 * self._deviance(log_determinant, 2 * log_pivots[-1]) - sum(log_pivots[:-1]),
        )

    def _deviance(self, log_determinant: Figure, log_squares: Figure) -> Figure:
        """−2·ln L = (n − p)·(ln 2πσ̂² + 1) + ln det Q + ln det AᵀQ⁻¹A, of the determinants given."""
        log_variance = log_squares + math.log(self.scale**2 / self.dof)
        return self.dof * (log_variance + math.log(2 * math.pi) + 1) + log_determinant

    def log_likelihoods(self, noises: TermsOfMany) -> Array:
        """`log_likelihood` under each noise; NaN where there is none."""
        return -0.5 * self._deviance(*noises.log_determinants(self.gaps, self.columns))

    def log_likelihood(self, noise: Whitener) -> float:
        """Of the contrasts that are free of the parameters, at the best overall variance."""
        try:
            _, _, value = self._factor(noise)
        except np.linalg.LinAlgError:
            return IMPOSSIBLE
        return value if math.isfinite(value) else IMPOSSIBLE

    def solve(self, noise: Whitener) -> Solved:
        whitened, root, log_likelihood = self._factor(noise)
        # The factor's last row is the forward-substituted right-hand side of the normal equations.
        inverse_root = np.linalg.inv(root[:-1, :-1])
        step = inverse_root.T @ root[-1, :-1]
        sigma = root[-1, -1] / np.sqrt(self.dof)
        covariance_root = self._to_parameters @ inverse_root.T * sigma * self.scale
        return Solved(
            estimate=self._to_parameters @ (self._ordinary_fit + self.scale * step),
            covariance=covariance_root @ covariance_root.T,
            variance=(sigma * self.scale) ** 2,
            log_likelihood=log_likelihood,
            whitened=(whitened[:, -1] - whitened[:, :-1] @ step) / sigma,
        )
