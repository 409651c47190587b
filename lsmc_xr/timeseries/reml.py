"""Restricted maximum likelihood for a linear model with correlated noise, in O(n)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..core.arrays import Array

_STEP = 1e-6


class Whitener(Protocol):
    def whiten(self, gaps: Array, columns: Array) -> tuple[Array, float]:
        """L⁻¹·columns and ln det(L·Lᵀ), where L·Lᵀ is the covariance at epochs with these gaps."""


@dataclass(frozen=True)
class Terms:
    """Noise as white plus first-order autoregressive terms with these poles and stationary variances."""

    poles: Array
    variances: Array
    white: Array | float

    def _run(self, gaps: Array, columns: Array, colour: bool) -> tuple[Array, float]:
        from .kernels import run_filter

        result, white = np.array(columns, dtype=float, order="C"), np.array(self.white, dtype=float, ndmin=1)
        return result, run_filter(gaps, tuple(self.poles.tolist()), self.variances, white, colour, result)

    def whiten(self, gaps: Array, columns: Array) -> tuple[Array, float]:
        return self._run(gaps, columns, False)

    def colour(self, gaps: Array, draws: Array) -> Array:
        """Turn standard draws (n, series) into this noise."""
        return self._run(gaps, draws, True)[0]

    def at(self, lags: Array) -> Array:
        """The autocovariance."""
        total = np.where(lags == 0, np.mean(self.white), 0.0)
        for pole, variance in zip(self.poles, self.variances, strict=True):
            total += variance * pole**lags
        return total


@dataclass(frozen=True)
class Solved:
    estimate: Array
    covariance: Array
    variance: float
    """The factor on the noise, with the divisor n − p."""
    log_likelihood: float
    whitened: Array
    """The residuals in units of their innovations' standard deviation."""


class Regression:
    """values = design·parameters + noise, for any noise that can be whitened."""

    def __init__(self, gaps: Array, design: Array, values: Array) -> None:
        # An orthonormal design, and values less their plain fit, keep the normal equations well conditioned.
        basis, triangle = np.linalg.qr(design)
        self._back, self._plain = (
            np.linalg.inv(triangle),
            basis.T @ (values - values[0]) + basis.sum(axis=0) * values[0],
        )
        rest = values - values[0]
        rest = rest - basis @ (basis.T @ rest)
        self.scale = float(np.sqrt(np.mean(rest**2)))
        self.gaps, self.columns = gaps, np.column_stack([basis, rest / (self.scale or 1.0)])
        self.dof = len(values) - design.shape[1]

    def _factor(self, noise: Whitener) -> tuple[Array, Array, float]:
        from .kernels import triangular_factor

        whitened, log_determinant = noise.whiten(self.gaps, self.columns)
        few = whitened.shape[1] <= 3 and whitened.flags.c_contiguous
        root = triangular_factor(whitened) if few else np.linalg.cholesky(whitened.T @ whitened)
        *logs, last = (math.log(value) if value > 0 else math.nan for value in root.diagonal().tolist())
        log_variance = 2 * last + math.log(self.scale**2 / self.dof)
        return (
            whitened,
            root,
            -0.5 * (self.dof * (log_variance + math.log(2 * math.pi) + 1) + log_determinant) - sum(logs),
        )

    def log_likelihood(self, noise: Whitener) -> float:
        """Of the contrasts that are free of the parameters, at the best overall variance."""
        try:
            value = self._factor(noise)[2]
        except np.linalg.LinAlgError:
            return -1e300
        return value if math.isfinite(value) else -1e300

    def solve(self, noise: Whitener) -> Solved:
        whitened, root, log_likelihood = self._factor(noise)
        inverse = np.linalg.inv(root[:-1, :-1])
        step, sigma = inverse.T @ root[-1, :-1], root[-1, -1] / np.sqrt(self.dof)
        factor = self._back @ inverse.T * sigma * self.scale
        residuals = (whitened[:, -1] - whitened[:, :-1] @ step) / sigma
        return Solved(
            self._back @ (self._plain + self.scale * step),
            factor @ factor.T,
            (sigma * self.scale) ** 2,
            log_likelihood,
            residuals,
        )


@dataclass(frozen=True)
class Optimum:
    point: Array
    converged: bool
    on_bound: Array


def maximise(
    objective: Callable[[Array], float],
    starts: Sequence[Sequence[float]] | Array,
    bounds: Sequence[tuple[float, float]],
    tries: int = 1,
) -> Optimum:
    """Climb from the best of the starts, and from the next best ones that lie in other basins."""
    from scipy.optimize import minimize

    if not bounds:
        return Optimum(np.empty(0), True, np.empty(0, dtype=bool))
    lower, upper = np.transpose(bounds)
    points = np.clip(starts, lower, upper)
    values = np.array([objective(point) for point in points])
    top, best = values.max(), None

    def cost(point: Array) -> float:
        return min(top - objective(point), 1e12)

    def cost_and_slope(point: Array) -> tuple[float, Array]:
        here, steps = cost(point), np.where(point + _STEP > upper, -_STEP, _STEP)
        return here, (np.array([cost(moved) for moved in point + np.diag(steps)]) - here) / steps

    for index in np.argsort(-values)[:tries]:
        if best is not None and cost((points[index] + best.x) / 2) <= top - values[index]:
            continue  # It is uphill from here toward the optimum already found.
        found = minimize(
            cost_and_slope,
            points[index],
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": 1e-7, "gtol": 3e-3},
        )
        # The slope decides, not the search's own verdict: rounding can defeat the line search at the optimum,
        # and under very red noise it can spoil the differences and stop the search early.
        room = np.where(found.jac > 0, found.x - lower, upper - found.x)
        found.success = bool((np.abs(found.jac) * (room > 1e-4) < (0.2 if found.success else 0.05)).all())
        if not found.success:
            found = minimize(
                cost, found.x, method="Nelder-Mead", bounds=bounds, options={"xatol": 1e-3, "fatol": 1e-3}
            )
        best = found if best is None or found.fun < best.fun else best
    assert best is not None
    return Optimum(
        best.x,
        bool(best.success) and top > -1e299,
        (np.abs(best.x[:, None] - np.array(bounds)) < 1e-4).any(axis=1),
    )


class Share:
    """A share from 0 to 1 as a nearly logistic variable, which resolves and reaches both ends."""

    def __init__(self, resolution: float) -> None:
        self._margin = resolution
        self.bounds = (self.variable(0.0), self.variable(1.0))

    def variable(self, share: float) -> float:
        return float(np.log((share + self._margin) / (1 - share + self._margin)))

    def share(self, variable: float) -> float:
        share = (1 + 2 * self._margin) / (1 + math.exp(-variable)) - self._margin
        return 0.0 if share < 1e-9 * self._margin else min(float(share), 1.0)
