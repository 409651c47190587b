"""Turning a network's sparse matrices into programs for the kernel."""

import numpy as np

from ..adjustment.sparse import Sparse, SparseSystem, diagonal, matrix
from ..core.arrays import Array
from .geometry import Mapping

_TERMS = 4


class Program:
    """Operations on the rows of the kernel's table. It starts by moving the sights of a mapping."""

    def __init__(self, mapping: Mapping) -> None:
        from .kernels import SIGHT_ROWS

        self._sights, self._rows = np.ascontiguousarray(mapping.sights), 0
        self._places, self._factors, self._stages = (
            np.empty((0, 1 + _TERMS), np.int32),
            np.empty((0, _TERMS)),
            list[int](),
        )
        own = self.rows(SIGHT_ROWS * len(mapping.sights)).reshape(-1, SIGHT_ROWS)
        self.vectors, self.changes, self.pulls = own[:, :3].ravel(), own[:, 3:7].ravel(), own[:, 7:].ravel()
        self.inputs, self.errors = self.rows(mapping.move.shape[1]), self.rows(mapping.pick.shape[0])
        self._zero, self._results = self.rows(1)[0], 0
        # The zero row keeps a sight between fixed points from retaining the last gradient.
        cleared = matrix(
            np.diff(mapping.move.tocsr().indptr) == 0, np.arange(len(self.vectors)), 0, (len(self.vectors), 1)
        )
        self.assign(self.vectors, (mapping.move, self.inputs), (cleared, np.array([self._zero])))
        self.end_stage()

    def rows(self, count: int) -> Array:
        self._rows += count
        return np.arange(self._rows - count, self._rows)

    def results(self, count: int) -> Array:
        """The rows that a call returns, which must be the last."""
        self._results = count
        return self.rows(count)

    def end_stage(self) -> None:
        self._stages.append(len(self._places))

    def assign(self, rows: Array, *terms: tuple[Sparse, Array], backward: bool = False) -> None:
        """Set rows, in order, to a sum of matrices times rows. A row without terms stays as it is."""
        from scipy.sparse import csr_array, hstack

        from .kernels import LANES

        whole = hstack([csr_array(factor) for factor, _ in terms], "csr")
        whole, rows = (whole[::-1], rows[::-1]) if backward else (whole, rows)
        whole.eliminate_zeros()
        sources, counts = np.concatenate([own for _, own in terms]), np.diff(whole.indptr)
        # A sum that takes several operations has its own row as the last term of all but the first.
        operations = np.where(counts > 0, np.maximum(-(-(counts - 1) // (_TERMS - 1)), 1), 0)
        starts = np.cumsum(operations) - operations
        places, factors = (
            np.full((operations.sum(), 1 + _TERMS), self._zero, np.int32),
            np.zeros((operations.sum(), _TERMS)),
        )
        places[:, 0], goes_on = rows.repeat(operations), np.arange(len(places)) > starts.repeat(operations)
        places[goes_on, -1], factors[goes_on, -1] = places[goes_on, 0], 1.0
        within = np.arange(whole.nnz) - whole.indptr[:-1].repeat(counts)
        later, term = np.where(within, np.divmod(within - 1, _TERMS - 1), [[0], [_TERMS - 1]])
        at = starts.repeat(counts) + later
        places[at, 1 + term], factors[at, term] = sources[whole.indices], whole.data
        places *= LANES
        self._places, self._factors = np.vstack([self._places, places]), np.vstack([self._factors, factors])

    def __call__(self, inputs: Array, errors: Array, steps: int = 0) -> Array:
        """The results; or, with `steps`, the inputs after that many of them were added."""
        from .kernels import LANES, run

        out, work = (
            np.empty((self._results, 0 if steps else errors.shape[1])),
            np.zeros(self._rows * LANES + 8),
        )
        start = -work.ctypes.data % 64 // 8  # A row that straddles cache lines loads at half the speed.
        inputs, errors = np.ascontiguousarray(inputs), np.ascontiguousarray(errors)
        stages, table = np.array(self._stages), work[start : start + self._rows * LANES]
        run(inputs, errors, self._sights, self._places, self._factors, stages, steps, table, out)
        return inputs if steps else out


def _identity(rows: Array) -> tuple[Sparse, Array]:
    return diagonal(np.ones(len(rows))), rows


def changes(mapping: Mapping, sign: float) -> Program:
    """Gives errors + sign · (the change of the observations)."""
    program = Program(mapping)
    terms = (sign * mapping.pick, program.changes), (sign * mapping.linear, program.inputs)
    program.assign(program.results(len(program.errors)), _identity(program.errors), *terms)
    program.end_stage()
    return program


def steps(mapping: Mapping, system: SparseSystem, basis: Sparse, triangle: Sparse) -> Program:
    """Gives each trial's step from its own gradient, and below it the same in standard uncertainties.

    The mapping's inputs are the unknowns in the `basis` of the system's `triangle`.
    """
    from scipy.sparse import tril
    from scipy.sparse.linalg import spsolve_triangular

    program, size, weight = Program(mapping), basis.shape[0], system.weights.matrix
    pinned, weights = program.rows(size), program.rows(len(system.exchange))
    step, standard = np.split(program.results(2 * size), 2)

    def weighted(left: Sparse) -> list[tuple[Sparse, Array]]:
        """left·W·(errors − the change of the observations)."""
        own = left @ weight
        return [
            (own, program.errors),
            (-own @ mapping.pick, program.changes),
            (-own @ mapping.linear, program.inputs),
        ]

    program.assign(program.pulls, *weighted(mapping.pick.T))
    program.end_stage()
    below, forward = -tril(triangle, -1), pinned if len(weights) else standard
    program.assign(forward, (mapping.move.T, program.vectors), *weighted(mapping.linear.T), (below, forward))
    if len(weights):
        border = spsolve_triangular(triangle.tocsr(), basis.T @ system.border, unit_diagonal=True)
        program.assign(weights, (system.exchange @ border.T, pinned))
        program.assign(standard, _identity(pinned), (-border, weights))
    program.assign(step, _identity(standard), (below.T, step), backward=True)
    return program
