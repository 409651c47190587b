"""Damped Gauss–Newton adjustment with a sparse design, for problems whose normal matrix may have a defect."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array, symmetrised
from .gauss_helmert import NotConvergedError
from .linear import UndeterminedError
from .relaxation import relaxed

Sparse = Any

_MOST_STEPS = 100
_UNDAMPED_STEPS = 6
_COLUMNS_AT_ONCE = 256


def matrix(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Sparse:
    """A sparse matrix from entries that broadcast together. Repeated entries add up."""
    from scipy.sparse import csr_array

    values, rows, columns = (np.ravel(part) for part in np.broadcast_arrays(values, rows, columns))
    kept = values != 0
    return csr_array((values[kept].astype(float), (rows[kept], columns[kept])), shape)


def diagonal(values: Array) -> Sparse:
    return matrix(values, np.arange(len(values)), np.arange(len(values)), (len(values), len(values)))


def factorised(normal: Sparse) -> Any:
    """L·D·Lᵀ of a symmetric matrix, in an order that keeps L sparse."""
    from scipy.sparse.linalg import splu

    try:
        return splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise UndeterminedError from None


def null_vectors(normal: Sparse) -> Array:
    """A few random directions that a well-scaled normal matrix does not see; all but 0 if it is regular."""
    shift = 2e-14 * max(normal.diagonal().max(), 1.0)
    factor = factorised(normal + diagonal(np.full(normal.shape[0], shift)))
    vectors = np.random.default_rng(0).standard_normal((normal.shape[0], 3))
    for _ in range(5):
        vectors = shift * factor.solve(vectors)
    return vectors


class SingularError(ValueError):
    """A group of correlated observations has no weight matrix."""

    def __init__(self, rows: Array) -> None:
        super().__init__()
        self.rows = rows


class Weights:
    """The weight matrix of observations with standard uncertainties and a sparse matrix of correlations."""

    def __init__(self, sigma: Array, correlation: Sparse) -> None:
        from scipy.sparse.csgraph import connected_components

        n, (_, group) = len(sigma), connected_components(correlation, directed=False)
        self.sigma, sizes = sigma, np.bincount(group)[group]
        self.covariance = diagonal(sigma) @ correlation @ diagonal(sigma)
        self.matrix = self.mixing = diagonal(np.zeros(n))
        """`mixing` turns independent errors of size `sigma` into correlated ones."""
        order = np.argsort(group, kind="stable")
        for size in np.unique(sizes):
            rows = order[sizes[order] == size].reshape(-1, size)
            i, j = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
            blocks = np.asarray(correlation[i.ravel(), j.ravel()]).reshape(i.shape)
            if (bad := ~(np.linalg.eigvalsh(blocks)[:, 0] > 1e-13)).any():
                raise SingularError(rows[bad.argmax()])
            self.matrix = self.matrix + matrix(
                symmetrised(np.linalg.inv(blocks)) / (sigma[i] * sigma[j]), i, j, (n, n)
            )
            self.mixing = self.mixing + matrix(np.linalg.cholesky(blocks) * sigma[i] / sigma[j], i, j, (n, n))

    def square_sum(self, residual: Array) -> float:
        return float(residual @ (self.matrix @ residual))


@dataclass(frozen=True)
class Conditions:
    """Conditions matrix·(state − start) = 0 that remove a defect, and unknowns that would do so too."""

    matrix: Array
    pins: Array


class SparseSystem:
    """The normal equations under conditions.

    Dense conditions would fill the factor. So the matrix is made regular by weighing a few pinned unknowns,
    and a correction of low rank exchanges the pins for the conditions, exactly.
    """

    def __init__(self, design: Sparse, weights: Weights, conditions: Conditions) -> None:
        self.design, self.weights, self.weighted_design = design, weights, weights.matrix @ design
        (n, u), defect = design.shape, len(conditions.pins)
        self.dof = n - u + defect
        normal = design.T @ self.weighted_design
        if not (normal.diagonal() > 0).all():
            raise UndeterminedError
        self._scale = 1 / np.sqrt(normal.diagonal())
        pinned = np.zeros((u, defect))
        pinned[conditions.pins, np.arange(defect)] = 1.0
        self._factor = factorised(
            diagonal(self._scale) @ normal @ diagonal(self._scale) + diagonal(pinned.sum(axis=1))
        )
        self._pivots = self._factor.U.diagonal()
        if (self._factor.perm_r != self._factor.perm_c).any() or not (self._pivots > 1e-15).all():
            raise UndeterminedError
        self._norms = np.linalg.norm(conditions.matrix * self._scale, axis=1)
        self.border = np.hstack([pinned / self._scale[:, None], conditions.matrix.T / self._norms])
        self._spread = self._pinned_solution(self.border)
        self.exchange = np.linalg.inv(self.border.T @ self._spread - np.diag([1.0] * defect + [0.0] * defect))

    def _pinned_solution(self, right: Array) -> Array:
        return self._scale[:, None] * self._factor.solve(self._scale[:, None] * right)

    def times_cofactor(self, columns: Array) -> Array:
        return self._pinned_solution(columns) - self._spread @ (self.exchange @ (self._spread.T @ columns))

    def step(self, misclosure: Array, unmet: Array) -> Array:
        """The least-squares step that also takes away what is `unmet` of the conditions."""
        shift = self._spread @ (self.exchange[:, len(unmet) :] @ (unmet / self._norms))
        return self.times_cofactor((self.weighted_design.T @ misclosure)[:, None])[:, 0] - shift

    @cached_property
    def cofactor(self) -> Array:
        u = len(self._scale)
        result = np.empty((u, u))
        for start in range(0, u, _COLUMNS_AT_ONCE):
            count = min(_COLUMNS_AT_ONCE, u - start)
            result[start : start + count] = self.times_cofactor(np.eye(u, count, -start)).T
        return symmetrised(result)

    def triangle(self) -> tuple[Sparse, Sparse]:
        """A scaled permutation B and a unit lower triangle L, with Bᵀ·N·B = L·Lᵀ for the pinned matrix N."""
        place, root = self._factor.perm_r, np.sqrt(self._pivots)
        basis = matrix(self._scale / root[place], np.arange(len(place)), place, (len(place), len(place)))
        return basis, diagonal(1 / root) @ self._factor.L @ diagonal(root)

    @cached_property
    def diagonals(self) -> Array:
        """Those of A·Q·Aᵀ, A·Q·AᵀW and W·A·Q·AᵀW, for the cofactor Q."""
        parts = []
        for start in range(0, self.design.shape[0], _COLUMNS_AT_ONCE):
            own, weighted = (
                rows[start : start + _COLUMNS_AT_ONCE] for rows in (self.design, self.weighted_design)
            )
            carried = own @ self.cofactor
            pairs = ((own, carried), (weighted, carried), (weighted, weighted @ self.cofactor))
            parts.append([rows.multiply(dense).sum(axis=1) for rows, dense in pairs])
        return np.hstack(parts)

    # What `Reliability` asks, with each observation as a group of its own.
    unchecked = 1e-7

    def redundancy(self) -> Array:
        return 1 - self.diagonals[1][:, None]

    def observation_sigma(self) -> Array:
        return self.weights.sigma[:, None]

    def weighted_residual_covariance(self) -> Array:
        return (self.weights.matrix.diagonal() - self.diagonals[2])[:, None, None]

    def contributions(self, spread: Array, groups: Sparse) -> Array:
        """Each group's part of k variances, (groups, k); `spread` is Q times their gradients."""
        chunks = np.array_split(spread, 1 + spread.shape[1] // _COLUMNS_AT_ONCE, axis=1)
        return np.hstack([groups @ ((self.design @ part) * (self.weighted_design @ part)) for part in chunks])


Linearised = Callable[[Array], tuple[Array, Sparse]]


def adjust(
    linearised: Linearised, start: Array, weights: Weights, conditions: Callable[[Array], Conditions]
) -> tuple[Array, Array, SparseSystem]:
    """The solution, its misclosures and its system. `linearised` gives misclosure and design."""
    state, factor, last, last_size = start, 1.0, None, np.inf
    misclosure, design = linearised(state)
    for count in range(_MOST_STEPS):
        held = conditions(state)
        try:
            system = SparseSystem(design, weights, held)
        except (UndeterminedError, np.linalg.LinAlgError):
            if not count:
                raise UndeterminedError from None
            break
        step = system.step(misclosure, held.matrix @ (state - start))
        moves = design @ step / weights.sigma
        size, square_sum = float(np.linalg.norm(moves)), weights.square_sum(misclosure)
        at_rounding = last_size <= size < 1e-3
        if (size < 1e-7 or at_rounding) and np.abs(step).max() < 1e-6:
            return state, misclosure, system
        if last is not None and count >= _UNDAMPED_STEPS:
            factor = float(relaxed(factor, last, moves, most=2.0))
        # A full step out of a curved valley raises the sum, and the next returns; so only the late steps must
        # fall.
        allowed = (square_sum + 1e-3) * (1 + 1e-6 if count >= _UNDAMPED_STEPS else 1e3)
        taken = factor
        for _ in range(30):
            misclosure, design = linearised(state + taken * step)
            if weights.square_sum(misclosure) <= allowed:
                break
            taken /= 2
        state, last, last_size = state + taken * step, moves if taken == factor else None, size
    raise NotConvergedError
