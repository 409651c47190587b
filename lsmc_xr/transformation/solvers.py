"""The two solvers for a block of transformation trials. Both reuse the nominal factorisation.

Errors are (frame, n, d, trials). A solver returns the coefficients' offsets from the nominal ones, the
residuals, and the indices of the trials it could not solve.
"""

import numpy as np

from ..adjustment.gauss_helmert import combined
from ..adjustment.trials import TOLERANCE, refine
from ..core.arrays import EPSILON, Array, symmetrised, whitening
from .problem import FRAMES, Solution

# Past this ratio of weights, a trial's own gradient no longer resembles the nominal one.
_STIFF = 1e8
_MOST_COMPILED_STEPS = 24


class GeneralSolver:
    """For any model and covariance: iterates the parameters, λ and the adjusted source together.

    No trial's weight matrix is ever inverted, so dense and singular covariances cost only matrix products.
    """

    def __init__(self, solution: Solution) -> None:
        problem, adjusted = solution.problem, solution.adjusted
        self._model, self._coefficients, self._system = problem.model, solution.coefficients, adjusted.system
        self._x, self._y, self._weights = problem.x, problem.y, problem.weights
        self._slope = adjusted.slope
        self._nominal = np.concatenate(
            [np.zeros(problem.model.size), adjusted.weighted.ravel(), (adjusted.x - problem.x).ravel()]
        )
        scale = solution.variance_scale or 1.0
        self._metric = whitening(solution.covariance * scale)[0]
        self._sigma = solution.tested.sigma * np.sqrt(scale)
        noise = 8 * EPSILON * np.abs(problem.y).max()
        self._rounding = noise * (
            np.linalg.norm(solution.gain @ self._metric.T) + np.sqrt(problem.x.size) / self._sigma
        )

    def solve(self, errors: Array) -> tuple[Array, Array, Array]:
        state = np.repeat(self._nominal[:, None], errors.shape[-1], axis=1)
        unsolved = refine(self._step, state, errors, self._rounding)
        steps = state[: self._model.size]
        offsets = self._model.offset(self._coefficients, steps)
        return (
            offsets,
            self.residuals(offsets, errors),
            np.union1d(unsolved, np.flatnonzero(~self._model.admits(steps))),
        )

    def _step(self, state: Array, errors: Array) -> tuple[Array, Array]:
        model, (source, target), trials = self._model, self._weights, state.shape[1]
        weighted, correction = state[model.size :].reshape(2, *self._x.shape, trials)
        offsets = model.offset(self._coefficients, state[: model.size])
        coefficients = self._coefficients[..., None] + offsets
        x = self._x[..., None] + errors[0]
        shift = np.zeros_like(correction)
        if source is not None:
            slope = model.slope(coefficients, x + correction)
            shift = source.times(np.einsum("nabt,nat->nbt", slope, weighted)) - correction
            x += correction + shift
        misclosure = self._y[..., None] - model.value(coefficients, x) + errors[1] - target.times(weighted)
        lens = model.lens(coefficients, x)
        pulled = weighted if lens is None else np.einsum("nart,nat->nrt", lens, weighted)
        gradient = model.pull(self._coefficients, offsets, np.einsum("nrt,nmt->rmt", pulled, model.basis(x)))
        step, change = self._system.solve(misclosure, gradient)
        moved = (self._slope @ shift).reshape(-1, trials)
        if source is not None:
            shift += source.times(self._slope.mT @ change)
        standard = [self._metric @ step, misclosure.reshape(-1, trials) / self._sigma, moved / self._sigma]
        return np.vstack([step, change.reshape(-1, trials), shift.reshape(-1, trials)]), np.vstack(standard)

    def residuals(self, offsets: Array, errors: Array) -> Array:
        fitted = self._model.value(self._coefficients[..., None] + offsets, self._x[..., None] + errors[0])
        return self._y[..., None] - fitted + errors[1]


class CompiledSolver:
    """For affine-type models and independent points, whose weights a trial can afford to invert itself."""

    @staticmethod
    def suits(solution: Solution) -> bool:
        covariance, model = solution.adjusted.system.covariance, solution.problem.model
        if not model.affine or model.dimension < 2 or covariance.correlated:
            return False
        variances = np.linalg.eigvalsh(covariance.own)
        return bool(variances.min() * _STIFF > np.median(variances))

    def __init__(self, solution: Solution) -> None:
        problem, (source, target) = solution.problem, solution.problem.weights
        self._model, (n, d), p = problem.model, problem.x.shape, problem.model.size
        # One zero block stands for a source without weight.
        weights = (np.zeros((1, d, d)) if source is None else source.own, target.own)
        self._problem = _packed(solution.coefficients[:, 1:], problem.x, solution.residual, *weights)
        # The kernel's rows are padded to three dimensions.
        gain, lift = np.zeros((n, p, 2, 3)), np.zeros((3, 4, p))
        gain[..., :d] = np.stack([solution.frame_gain(name).mT for name in FRAMES], axis=2)
        lift[:d, : d + 1] = self._model.tangent(solution.coefficients).reshape(d, d + 1, p)
        lift[..., self._model.angles] = 0.0
        lift = np.vstack([lift.reshape(12, p), np.eye(p)[self._model.angles]])
        cofactor = _inverse_curvature(solution)
        metric = whitening(solution.covariance * (solution.variance_scale or 1.0))[0]
        # A triangular factor measures the same lengths with half the work.
        self._operators = _packed(
            gain.reshape(n, p, 6), lift, lift.T, cofactor, np.linalg.qr(metric @ cofactor).R
        )
        rounding = 8 * EPSILON * np.abs(solution.residual).max() * np.linalg.norm(solution.gain @ metric.T)
        self._limits = (_MOST_COMPILED_STEPS, TOLERANCE, float(rounding))

    def solve(self, errors: Array) -> tuple[Array, Array, Array]:
        from .kernels import solve

        model, trials = self._model, errors.shape[-1]
        offsets, residuals = np.empty((*model.shape, trials)), np.empty(errors.shape[1:])
        steps, converged = np.empty((model.size, trials)), np.empty(trials, dtype=bool)
        results = tuple(array.reshape(-1) for array in (offsets, residuals, steps, converged))
        solve((0,) * model.dimension, self._problem, self._operators, self._limits, errors.ravel(), results)
        return offsets, residuals, np.flatnonzero(~(converged & self._model.admits(steps)))


def _inverse_curvature(solution: Solution) -> Array:
    """The inverse normal matrix; where residuals are large, as with a blunder, the true inverse Hessian."""
    problem, cofactor = solution.problem, solution.adjusted.system.cofactor
    if np.abs(solution.residual).max() < 0.01 * np.abs(problem.y).max():
        return cofactor
    model, (source, target) = problem.model, problem.weights

    def gradient(step: Array) -> Array:
        coefficients = model.advanced(solution.coefficients, step)
        fitted, slope = model.mapped(coefficients, problem.x)
        weighted = np.linalg.solve(combined(source, slope, target).own, (problem.y - fitted)[..., None])
        x = problem.x if source is None else problem.x + source.times(slope.mT @ weighted)[..., 0]
        return np.einsum("nap,na->p", model.linearised(coefficients, x)[2], weighted[..., 0])

    root = np.linalg.cholesky(cofactor)
    hessian = np.array([gradient(-0.1 * column) - gradient(0.1 * column) for column in root.T]) @ root / 0.2
    values, vectors = np.linalg.eigh(symmetrised(hessian))
    return root @ (vectors / np.maximum(values, 1e-3)) @ (root @ vectors).T


def _packed(*arrays: Array) -> tuple[Array, ...]:
    return tuple(np.array(array, order="C") for array in arrays)
