"""The compiled solver for the trials of an affine-type model whose points are independent.

Trials are taken in tiles, copied into one work array with a constant row length. The compiler can then
prove that rows do not overlap, and vectorises across trials. Vectors are tuples and matrices tuples of
rows, so one source serves both dimensions. `t` is a trial's place in its tile.

numba's cache misses edits to a function in another file, so all that `solve` calls stands in this one.
"""

from typing import TypeVar

import numpy as np

from ..core.arrays import Array
from ..core.jit import helper, kernel, part

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]
Axes = tuple[object, ...]
"""Any tuple of length d. Its length is known when compiling, which an integer's value is not."""

Constant = TypeVar("Constant", int, bool)


def _not_literal(value: Constant) -> Constant:
    """As a numpy scalar, because numba compiles a function anew for every literal it is called with."""
    return np.array([value])[0]


_TILE = 128

# A set of coefficients has room for three dimensions: three times a shift and a row of the matrix.
_PER_AXIS = 4
_COEFFICIENTS = 12

# The first rows of the parts of the work array.
_LINEAR = _not_literal(0)  # The state, lifted to a linear change of the coefficients and three angles.
_OFFSET = _not_literal(15)  # The change of the coefficients that these make.
_GRADIENT = _not_literal(27)  # By the coefficients, and then by the rows of _LINEAR.
_SOURCE = _not_literal(42)  # One point's errors in the source frame,
_TARGET = _not_literal(45)  # and in the target frame.
_STATE = _not_literal(48)  # The free parameters, counted from the nominal ones.
_PULLED = _not_literal(60)  # The gradient by those.
_STANDARD = _not_literal(72)  # The step in standard uncertainties.
_SIZE = _not_literal(84)  # Its length,
_LAST_SIZE = _not_literal(85)  # and that of the step before.
_ROWS = _not_literal(86)

_SET = _not_literal(False)
_ADD = _not_literal(True)

# A step of this share of the tolerance ends the iteration, however slowly it converges.
_NEGLIGIBLE = 1e-3


# Small vectors and matrices


@helper
def _vector(array: Array, axes: Axes) -> Vector:
    if len(axes) == 2:
        return array[0], array[1]
    return array[0], array[1], array[2]


@helper
def _matrix(array: Array, axes: Axes) -> Matrix:
    if len(axes) == 2:
        return _vector(array[0], axes), _vector(array[1], axes)
    return _vector(array[0], axes), _vector(array[1], axes), _vector(array[2], axes)


@helper
def _plus(a: Vector, b: Vector) -> Vector:
    if len(a) == 2:
        return a[0] + b[0], a[1] + b[1]
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@helper
def _minus(a: Vector, b: Vector) -> Vector:
    if len(a) == 2:
        return a[0] - b[0], a[1] - b[1]
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def _dot(a: Vector, b: Vector) -> float:
    if len(a) == 2:
        return a[0] * b[0] + a[1] * b[1]
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def _times(m: Matrix, v: Vector) -> Vector:
    if len(v) == 2:
        return _dot(m[0], v), _dot(m[1], v)
    return _dot(m[0], v), _dot(m[1], v), _dot(m[2], v)


@helper
def _sum(a: Matrix, b: Matrix) -> Matrix:
    if len(a) == 2:
        return _plus(a[0], b[0]), _plus(a[1], b[1])
    return _plus(a[0], b[0]), _plus(a[1], b[1]), _plus(a[2], b[2])


@helper
def _times_transposed(a: Matrix, b: Matrix) -> Matrix:
    """a·bᵀ."""
    if len(a) == 2:
        return _times(b, a[0]), _times(b, a[1])
    return _times(b, a[0]), _times(b, a[1]), _times(b, a[2])


@helper
def _transposed(m: Matrix) -> Matrix:
    if len(m) == 2:
        return (m[0][0], m[1][0]), (m[0][1], m[1][1])
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@helper
def _solve(m: Matrix, v: Vector) -> Vector:
    """m⁻¹·v for a symmetric positive definite m, by L·D·Lᵀ. The names number the entries of L and D."""
    inverse_d0 = 1.0 / m[0][0]
    l10 = m[0][1] * inverse_d0
    inverse_d1 = 1.0 / (m[1][1] - l10 * m[0][1])
    reduced_v1 = v[1] - l10 * v[0]
    if len(v) == 2:
        y = reduced_v1 * inverse_d1
        return v[0] * inverse_d0 - l10 * y, y
    l20 = m[0][2] * inverse_d0
    reduced_m12 = m[1][2] - l20 * m[0][1]
    l21 = reduced_m12 * inverse_d1
    reduced_v2 = v[2] - l20 * v[0] - l21 * reduced_v1
    d2 = m[2][2] - l20 * m[0][2] - l21 * reduced_m12
    z = reduced_v2 / d2
    y = reduced_v1 * inverse_d1 - l21 * z
    return v[0] * inverse_d0 - l10 * y - l20 * z, y, z


# One trial's entries of the work array


@helper
def _load(work: Array, row: int, stride: int, t: int, axes: Axes) -> Vector:
    first = work[row * _TILE + t]
    second = work[(row + stride) * _TILE + t]
    if len(axes) == 2:
        return first, second
    return first, second, work[(row + 2 * stride) * _TILE + t]


@helper
def _store(work: Array, row: int, t: int, vector: Vector) -> None:
    work[row * _TILE + t] = vector[0]
    work[(row + 1) * _TILE + t] = vector[1]
    if len(vector) == 3:
        work[(row + 2) * _TILE + t] = vector[2]


@helper
def _accumulate(work: Array, row: int, t: int, factor: float, vector: Vector) -> None:
    """Add factor·(1, vector)."""
    work[row * _TILE + t] += factor
    work[(row + 1) * _TILE + t] += factor * vector[0]
    work[(row + 2) * _TILE + t] += factor * vector[1]
    if len(vector) == 3:
        work[(row + 3) * _TILE + t] += factor * vector[2]


@helper
def _load_matrix(work: Array, first: int, t: int, axes: Axes) -> Matrix:
    """The matrix part of the coefficients that start at this row."""
    upper = _load(work, first + 1, 1, t, axes)
    middle = _load(work, first + _PER_AXIS + 1, 1, t, axes)
    if len(axes) == 2:
        return upper, middle
    return upper, middle, _load(work, first + 2 * _PER_AXIS + 1, 1, t, axes)


@helper
def _store_matrix(work: Array, first: int, t: int, matrix: Matrix) -> None:
    _store(work, first + 1, t, matrix[0])
    _store(work, first + _PER_AXIS + 1, t, matrix[1])
    if len(matrix) == 3:
        _store(work, first + 2 * _PER_AXIS + 1, t, matrix[2])


# One trial's mathematics


@helper
def _turn(work: Array, t: int, axes: Axes) -> Matrix:
    """R − I for a trial's angles, by Cayley's formula as `rotations.turn_of` has it."""
    angle_x, angle_y, angle_z = _load(work, _LINEAR + _COEFFICIENTS, 1, t, (0, 0, 0))
    if len(axes) == 2:
        # The plane's only angle stands first.
        sine = angle_x / (1 + angle_x * angle_x / 4)
        return (-sine * angle_x / 2, -sine), (sine, -sine * angle_x / 2)
    # (x, y, z) is the Cayley vector, and (a, b, c) is that times 2/(1 + its squared length).
    factor = 1 / (1 + (angle_x * angle_x + angle_y * angle_y + angle_z * angle_z) / 4)
    a = factor * angle_x
    b = factor * angle_y
    c = factor * angle_z
    x = angle_x / 2
    y = angle_y / 2
    z = angle_z / 2
    return (
        (-b * y - c * z, a * y - c, a * z + b),
        (a * y + c, -a * x - c * z, b * z - a),
        (a * z - b, b * z + a, -a * x - b * y),
    )


@helper
def _store_moment(work: Array, t: int, products: Matrix) -> None:
    """The gradient by the angles is the antisymmetric part of G·Mᵀ, for the gradient G by the matrix M."""
    row = _GRADIENT + _COEFFICIENTS
    if len(products) == 2:
        work[row * _TILE + t] = products[1][0] - products[0][1]
        return
    about_x = products[2][1] - products[1][2]
    about_y = products[0][2] - products[2][0]
    about_z = products[1][0] - products[0][1]
    _store(work, row, t, (about_x, about_y, about_z))


@helper
def _misclosure(
    work: Array, t: int, nominal: Matrix, x: Vector, residual: Vector
) -> tuple[Matrix, Vector, Vector]:
    """A trial's matrix, source point and misclosure, the last from small differences only."""
    change = _load_matrix(work, _OFFSET, t, x)
    source_error = _load(work, _SOURCE, 1, t, x)
    point = _plus(x, source_error)
    # The transformed point has moved by Δshift + ΔM·(x + e) + M·e.
    shift = _load(work, _OFFSET, _PER_AXIS, t, x)
    moved = _plus(shift, _plus(_times(change, point), _times(nominal, source_error)))
    matrix = _sum(nominal, change)
    target_error = _load(work, _TARGET, 1, t, x)
    return matrix, point, _minus(_plus(residual, target_error), moved)


@helper
def _add_gradient(work: Array, t: int, weighted: Vector, point: Vector) -> None:
    _accumulate(work, _GRADIENT, t, weighted[0], point)
    _accumulate(work, _GRADIENT + _PER_AXIS, t, weighted[1], point)
    if len(point) == 3:
        _accumulate(work, _GRADIENT + 2 * _PER_AXIS, t, weighted[2], point)


# Loops over a tile. Unsigned indices spare the test for a negative one, which would stop vectorisation.


@part
def _copy(source: Array, source_start: int, target: Array, target_start: int, count: int) -> None:
    for t in range(np.uint64(count)):
        target[np.uint64(target_start) + t] = source[np.uint64(source_start) + t]


@part
def _clear(work: Array, first: int, stop: int) -> None:
    for index in range(np.uint64(first * _TILE), np.uint64(stop * _TILE)):
        work[index] = 0.0


@part
def _combine(work: Array, matrix: Array, source: int, target: int, add: bool) -> None:
    """Set or increase the rows from `target` by matrix · the rows from `source`."""
    for i in range(matrix.shape[0]):
        target_start = np.uint64((target + i) * _TILE)
        overwrite = not add
        for j in range(matrix.shape[1]):
            factor = matrix[i, j]
            source_start = np.uint64((source + j) * _TILE)
            if factor != 0.0 and overwrite:
                overwrite = False
                for t in range(np.uint64(_TILE)):
                    work[target_start + t] = factor * work[source_start + t]
            elif factor != 0.0:
                for t in range(np.uint64(_TILE)):
                    work[target_start + t] += factor * work[source_start + t]


@part
def _load_errors(
    work: Array, errors: Array, shape: tuple[int, int, int], point: int, start: int, count: int
) -> None:
    """Fetch one point's errors in both frames, for `count` trials from `start`."""
    n, d, trials = shape
    for axis in range(d):
        _copy(errors, (point * d + axis) * trials + start, work, (_SOURCE + axis) * _TILE, count)
        _copy(errors, ((n + point) * d + axis) * trials + start, work, (_TARGET + axis) * _TILE, count)


@part
def _offsets(work: Array, axes: Axes, nominal: Matrix, lift: Array) -> None:
    """From the state to the change of the coefficients."""
    _combine(work, lift[:_COEFFICIENTS], _STATE, _OFFSET, _SET)
    has_angles = len(lift) > _COEFFICIENTS
    if has_angles:
        _combine(work, lift, _STATE, _LINEAR, _SET)
        for t in range(_TILE):
            # With the linear change L, the matrix changes by R·(M + L) − M = L + (R − I)·(M + L).
            linear = _load_matrix(work, _LINEAR, t, axes)
            turned = _times_transposed(_turn(work, t, axes), _transposed(_sum(nominal, linear)))
            _store_matrix(work, _OFFSET, t, _sum(linear, turned))


@part
def _point_gradient(
    work: Array, nominal: Matrix, x: Vector, residual: Vector, source: Matrix, target: Matrix, total: bool
) -> None:
    """Add one point's λ·(1, x̂)ᵀ. Unless `total`, the source has no weight."""
    if total:
        for t in range(_TILE):
            # Gauss–Helmert: λ = (Σ_target + M·Σ_source·Mᵀ)⁻¹·misclosure, and x̂ = x + Σ_source·Mᵀ·λ.
            matrix, point, misclosure = _misclosure(work, t, nominal, x, residual)
            carried = _times_transposed(matrix, source)
            covariance = _sum(target, _times_transposed(carried, matrix))
            weighted = _solve(covariance, misclosure)
            adjusted_point = _plus(point, _times(_transposed(carried), weighted))
            _add_gradient(work, t, weighted, adjusted_point)
    else:
        for t in range(_TILE):
            _, point, misclosure = _misclosure(work, t, nominal, x, residual)
            _add_gradient(work, t, _solve(target, misclosure), point)


@part
def _turn_gradient(work: Array, axes: Axes, nominal: Matrix) -> None:
    """From the gradient G by the coefficients to that by the angles and the unturned matrix."""
    for t in range(_TILE):
        gradient = _load_matrix(work, _GRADIENT, t, axes)
        matrix = _sum(nominal, _load_matrix(work, _OFFSET, t, axes))
        _store_moment(work, t, _times_transposed(gradient, matrix))
        # Rᵀ·G = G + (R − I)ᵀ·G
        turned_back = _times_transposed(_transposed(_turn(work, t, axes)), _transposed(gradient))
        _store_matrix(work, _GRADIENT, t, _sum(gradient, turned_back))


@part
def _settled(
    work: Array, parameters: int, count: int, tolerance: float, rounding: float, flags: Array
) -> bool:
    """Flag the trials that have converged, by the rule of `adjustment.trials.refine`. Tell if all have."""
    for t in range(_TILE):
        work[_LAST_SIZE * _TILE + t] = work[_SIZE * _TILE + t]
        work[_SIZE * _TILE + t] = 0.0
    for row in range(parameters):
        row_start = np.uint64((_STANDARD + row) * _TILE)
        for t in range(np.uint64(_TILE)):
            work[np.uint64(_SIZE * _TILE) + t] += work[row_start + t] ** 2
    settled = 0
    for t in range(count):
        size = np.sqrt(work[_SIZE * _TILE + t])
        last_size = work[_LAST_SIZE * _TILE + t]
        work[_SIZE * _TILE + t] = size
        is_negligible = size <= _NEGLIGIBLE * tolerance + rounding
        # At the present rate, this step and all to come sum to size / (1 − size / last_size).
        rest_is_small = (size - rounding) * last_size < tolerance * (last_size - size)
        flags[t] = is_negligible | rest_is_small
        if flags[t]:
            settled += 1
    return settled == count


@part
def _point_residual(work: Array, nominal: Matrix, x: Vector, residual: Vector) -> None:
    """Leave one point's residuals in the first rows of the gradient, which has done its work."""
    for t in range(_TILE):
        _, _, misclosure = _misclosure(work, t, nominal, x, residual)
        _store(work, _GRADIENT, t, misclosure)


@kernel
def solve(
    axes: Axes,
    problem: tuple[Array, ...],
    operators: tuple[Array, ...],
    limits: tuple[int, float, float],
    errors: Array,
    results: tuple[Array, ...],
) -> None:
    """Solve each trial from its first-order solution, by steps with its own gradient.

    `errors` is (frame, n, d, trials), flat. `solvers.CompiledSolver` says what the problem and the operators
    hold. The flat `results` are the coefficients' offsets, the residuals, the free parameters, and which
    trials converged.
    """
    matrix, x, residual, source, target = problem
    gain, lift, pull, cofactor, standardise = operators
    most_steps, tolerance, rounding = limits
    offsets, residuals, state, converged = results
    n = len(x)
    d = len(axes)
    p = len(cofactor)
    trials = len(converged)
    shape = (n, d, trials)
    nominal = _matrix(matrix, axes)
    total = len(source) == n
    work = np.zeros(_ROWS * _TILE)
    for start in range(0, trials, _TILE):
        count = min(_TILE, trials - start)
        # The first-order solution is the sum of gain · errors over the points.
        _clear(work, _STATE, _STATE + p)
        _clear(work, _SIZE, _SIZE + 1)
        for i in range(n):
            _load_errors(work, errors, shape, i, start, count)
            _combine(work, gain[i], _SOURCE, _STATE, _ADD)
        # Each step adds cofactor · the trial's own gradient.
        for _ in range(most_steps):
            _offsets(work, axes, nominal, lift)
            _clear(work, _GRADIENT, _GRADIENT + _PER_AXIS * d)
            for i in range(n):
                _load_errors(work, errors, shape, i, start, count)
                weights = (_matrix(source[i % len(source)], axes), _matrix(target[i], axes))
                _point_gradient(
                    work, nominal, _vector(x[i], axes), _vector(residual[i], axes), *weights, total
                )
            if len(lift) > _COEFFICIENTS:
                _turn_gradient(work, axes, nominal)
            _combine(work, pull, _GRADIENT, _PULLED, _SET)
            _combine(work, cofactor, _PULLED, _STATE, _ADD)
            _combine(work, standardise, _PULLED, _STANDARD, _SET)
            if _settled(work, p, count, tolerance, rounding, converged[start:]):
                break
        # The results leave the tile, without its room for a third dimension.
        _offsets(work, axes, nominal, lift)
        for row in range(d * (d + 1)):
            padded_row = row // (d + 1) * _PER_AXIS + row % (d + 1)
            _copy(work, (_OFFSET + padded_row) * _TILE, offsets, row * trials + start, count)
        for row in range(p):
            _copy(work, (_STATE + row) * _TILE, state, row * trials + start, count)
        for i in range(n):
            _load_errors(work, errors, shape, i, start, count)
            _point_residual(work, nominal, _vector(x[i], axes), _vector(residual[i], axes))
            for axis in range(d):
                _copy(work, (_GRADIENT + axis) * _TILE, residuals, (i * d + axis) * trials + start, count)
