"""The compiled solver for the trials of an affine-type model whose points are independent.

Trials are taken in tiles, copied into one work array with a constant row length. The compiler can then
prove that rows do not overlap, and vectorises across trials. Vectors are tuples and matrices tuples of
rows, so one source serves both dimensions.
"""

from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.jit import helper, kernel, part

_TILE = 128

# First rows of the parts of the work array, with room for three dimensions. Coefficients have rows of four.
# _LINEAR is the state lifted to a linear change of the coefficients and three angles, _OFFSET the change
# these make, and _GRADIENT the gradient by the coefficients and then by the rows of _LINEAR.
# They are numpy integers, because numba compiles a function anew for every literal it is called with.
_LINEAR, _OFFSET, _GRADIENT, _SOURCE, _TARGET = np.array([0, 15, 27, 42, 45])
_STATE, _PULLED, _STANDARD, _SIZE, _LAST_SIZE, _ROWS = np.array([48, 60, 72, 84, 85, 86])
_SET, _ADD = np.array([False, True])
_ANGLES = 12


@helper
def _load(work: Array, row: int, stride: int, t: int, axes: Any) -> Any:
    first, second = work[row * _TILE + t], work[(row + stride) * _TILE + t]
    if len(axes) == 2:
        return first, second
    return first, second, work[(row + 2 * stride) * _TILE + t]


@helper
def _accumulate(work: Array, row: int, t: int, factor: float, vector: Any) -> None:
    work[row * _TILE + t] += factor
    work[(row + 1) * _TILE + t] += factor * vector[0]
    work[(row + 2) * _TILE + t] += factor * vector[1]
    if len(vector) == 3:
        work[(row + 3) * _TILE + t] += factor * vector[2]


@helper
def _vector(array: Array, axes: Any) -> Any:
    if len(axes) == 2:
        return array[0], array[1]
    return array[0], array[1], array[2]


@helper
def _matrix(array: Array, axes: Any) -> Any:
    if len(axes) == 2:
        return _vector(array[0], axes), _vector(array[1], axes)
    return _vector(array[0], axes), _vector(array[1], axes), _vector(array[2], axes)


@helper
def _plus(a: Any, b: Any) -> Any:
    if len(a) == 2:
        return a[0] + b[0], a[1] + b[1]
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@helper
def _minus(a: Any, b: Any) -> Any:
    if len(a) == 2:
        return a[0] - b[0], a[1] - b[1]
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def _dot(a: Any, b: Any) -> float:
    if len(a) == 2:
        return a[0] * b[0] + a[1] * b[1]
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def _times(m: Any, v: Any) -> Any:
    if len(v) == 2:
        return _dot(m[0], v), _dot(m[1], v)
    return _dot(m[0], v), _dot(m[1], v), _dot(m[2], v)


@helper
def _sum(a: Any, b: Any) -> Any:
    if len(a) == 2:
        return _plus(a[0], b[0]), _plus(a[1], b[1])
    return _plus(a[0], b[0]), _plus(a[1], b[1]), _plus(a[2], b[2])


@helper
def _times_transposed(a: Any, b: Any) -> Any:
    """a·bᵀ."""
    if len(a) == 2:
        return _times(b, a[0]), _times(b, a[1])
    return _times(b, a[0]), _times(b, a[1]), _times(b, a[2])


@helper
def _transposed(m: Any) -> Any:
    if len(m) == 2:
        return (m[0][0], m[1][0]), (m[0][1], m[1][1])
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@helper
def _solve(m: Any, v: Any) -> Any:
    """m⁻¹·v for a symmetric positive definite m, by L·D·Lᵀ."""
    first = 1.0 / m[0][0]
    l10 = m[0][1] * first
    second = 1.0 / (m[1][1] - l10 * m[0][1])
    v1 = v[1] - l10 * v[0]
    if len(v) == 2:
        y = v1 * second
        return v[0] * first - l10 * y, y
    l20 = m[0][2] * first
    reduced = m[1][2] - l20 * m[0][1]
    l21 = reduced * second
    z = (v[2] - l20 * v[0] - l21 * v1) / (m[2][2] - l20 * m[0][2] - l21 * reduced)
    y = v1 * second - l21 * z
    return v[0] * first - l10 * y - l20 * z, y, z


@helper
def _store(work: Array, row: int, t: int, vector: Any) -> None:
    work[row * _TILE + t], work[(row + 1) * _TILE + t] = vector[0], vector[1]
    if len(vector) == 3:
        work[(row + 2) * _TILE + t] = vector[2]


@helper
def _load_matrix(work: Array, first: int, t: int, axes: Any) -> Any:
    """The matrix part of the coefficients that start at this row."""
    upper, middle = _load(work, first + 1, 1, t, axes), _load(work, first + 5, 1, t, axes)
    if len(axes) == 2:
        return upper, middle
    return upper, middle, _load(work, first + 9, 1, t, axes)


@helper
def _store_matrix(work: Array, first: int, t: int, matrix: Any) -> None:
    _store(work, first + 1, t, matrix[0])
    _store(work, first + 5, t, matrix[1])
    if len(matrix) == 3:
        _store(work, first + 9, t, matrix[2])


@helper
def _turn(work: Array, t: int, axes: Any) -> Any:
    """R − I for a trial's angles, as `rotations.turn_of` has it."""
    x, y, z = _load(work, _LINEAR + _ANGLES, 1, t, (0, 0, 0))
    if len(axes) == 2:
        sine = x / (1 + x * x / 4)
        return (-sine * x / 2, -sine), (sine, -sine * x / 2)
    factor = 1 / (1 + (x * x + y * y + z * z) / 4)
    a, b, c, x, y, z = factor * x, factor * y, factor * z, x / 2, y / 2, z / 2
    return (
        (-b * y - c * z, a * y - c, a * z + b),
        (a * y + c, -a * x - c * z, b * z - a),
        (a * z - b, b * z + a, -a * x - b * y),
    )


@helper
def _store_moment(work: Array, t: int, products: Any) -> None:
    row = _GRADIENT + _ANGLES
    if len(products) == 2:
        work[row * _TILE + t] = products[1][0] - products[0][1]
        return
    _store(
        work,
        row,
        t,
        (products[2][1] - products[1][2], products[0][2] - products[2][0], products[1][0] - products[0][1]),
    )


@helper
def _misclosure(work: Array, t: int, nominal: Any, x: Any, residual: Any) -> Any:
    """A trial's matrix, source point and misclosure, the last from small differences only."""
    change, error = _load_matrix(work, _OFFSET, t, x), _load(work, _SOURCE, 1, t, x)
    point = _plus(x, error)
    moved = _plus(_load(work, _OFFSET, 4, t, x), _plus(_times(change, point), _times(nominal, error)))
    return _sum(nominal, change), point, _minus(_plus(residual, _load(work, _TARGET, 1, t, x)), moved)


@helper
def _add_gradient(work: Array, t: int, weighted: Any, point: Any) -> None:
    _accumulate(work, _GRADIENT, t, weighted[0], point)
    _accumulate(work, _GRADIENT + 4, t, weighted[1], point)
    if len(point) == 3:
        _accumulate(work, _GRADIENT + 8, t, weighted[2], point)


@part
def _copy(source: Array, start: int, target: Array, first: int, count: int) -> None:
    for t in range(np.uint64(count)):
        target[np.uint64(first) + t] = source[np.uint64(start) + t]


@part
def _clear(work: Array, first: int, stop: int) -> None:
    for index in range(np.uint64(first * _TILE), np.uint64(stop * _TILE)):
        work[index] = 0.0


@part
def _combine(work: Array, matrix: Array, source: int, target: int, add: bool) -> None:
    """Set or increase the rows from `target` by matrix · the rows from `source`."""
    for i in range(matrix.shape[0]):
        first, fresh = np.uint64((target + i) * _TILE), not add
        for j in range(matrix.shape[1]):
            factor, start = matrix[i, j], np.uint64((source + j) * _TILE)
            if factor != 0.0 and fresh:
                fresh = False
                for t in range(np.uint64(_TILE)):
                    work[first + t] = factor * work[start + t]
            elif factor != 0.0:
                for t in range(np.uint64(_TILE)):
                    work[first + t] += factor * work[start + t]


@part
def _load_errors(work: Array, errors: Array, shape: Any, point: int, start: int, count: int) -> None:
    n, d, trials = shape
    for axis in range(d):
        _copy(errors, (point * d + axis) * trials + start, work, (_SOURCE + axis) * _TILE, count)
        _copy(errors, ((n + point) * d + axis) * trials + start, work, (_TARGET + axis) * _TILE, count)


@part
def _offsets(work: Array, axes: Any, nominal: Any, lift: Array) -> None:
    """From the state to the change of the coefficients."""
    _combine(work, lift[:_ANGLES], _STATE, _OFFSET, _SET)
    if len(lift) > _ANGLES:
        _combine(work, lift, _STATE, _LINEAR, _SET)
        for t in range(_TILE):
            linear = _load_matrix(work, _LINEAR, t, axes)
            turned = _times_transposed(_turn(work, t, axes), _transposed(_sum(nominal, linear)))
            _store_matrix(work, _OFFSET, t, _sum(linear, turned))


@part
def _point_gradient(
    work: Array, nominal: Any, x: Any, residual: Any, source: Any, target: Any, total: bool
) -> None:
    """Add one point's λ·(1, x̂)ᵀ. Unless `total`, the source has no weight."""
    if total:
        for t in range(_TILE):
            matrix, point, misclosure = _misclosure(work, t, nominal, x, residual)
            carried = _times_transposed(matrix, source)
            weighted = _solve(_sum(target, _times_transposed(carried, matrix)), misclosure)
            _add_gradient(work, t, weighted, _plus(point, _times(_transposed(carried), weighted)))
    else:
        for t in range(_TILE):
            _, point, misclosure = _misclosure(work, t, nominal, x, residual)
            _add_gradient(work, t, _solve(target, misclosure), point)


@part
def _turn_gradient(work: Array, axes: Any, nominal: Any) -> None:
    """From the gradient by the coefficients to that by the angles and the unturned matrix."""
    for t in range(_TILE):
        gradient = _load_matrix(work, _GRADIENT, t, axes)
        _store_moment(
            work, t, _times_transposed(gradient, _sum(nominal, _load_matrix(work, _OFFSET, t, axes)))
        )
        back = _times_transposed(_transposed(_turn(work, t, axes)), _transposed(gradient))
        _store_matrix(work, _GRADIENT, t, _sum(gradient, back))


@part
def _settled(
    work: Array, parameters: int, count: int, tolerance: float, rounding: float, flags: Array
) -> bool:
    """Flag the trials that have converged, by the rule of `adjustment.trials.refine`."""
    for t in range(_TILE):
        work[_LAST_SIZE * _TILE + t], work[_SIZE * _TILE + t] = work[_SIZE * _TILE + t], 0.0
    for row in range(parameters):
        first = np.uint64((_STANDARD + row) * _TILE)
        for t in range(np.uint64(_TILE)):
            work[np.uint64(_SIZE * _TILE) + t] += work[first + t] ** 2
    settled = 0
    for t in range(count):
        size, last = np.sqrt(work[_SIZE * _TILE + t]), work[_LAST_SIZE * _TILE + t]
        work[_SIZE * _TILE + t] = size
        flags[t] = (size <= 1e-3 * tolerance + rounding) | (
            (size - rounding) * last < tolerance * (last - size)
        )
        settled += flags[t]
    return settled == count


@part
def _point_residual(work: Array, nominal: Any, x: Any, residual: Any) -> None:
    for t in range(_TILE):
        _store(work, _GRADIENT, t, _misclosure(work, t, nominal, x, residual)[2])


@kernel
def solve(axes: Any, problem: Any, operators: Any, limits: Any, errors: Array, results: Any) -> None:
    """Solve each trial from its first-order solution, by steps with its own gradient.

    `axes` is any tuple of length d, and `errors` is (frame, n, d, trials), flat. See `CompiledSolver` for
    the rest. The flat `results` are the coefficients' offsets, the residuals, the free parameters, and which
    trials converged.
    """
    matrix, x, residual, source, target = problem
    gain, lift, pull, cofactor, standardise = operators
    most_steps, tolerance, rounding = limits
    offsets, residuals, state, converged = results
    n, d, p, trials = len(x), len(axes), len(cofactor), len(converged)
    nominal, work, shape = _matrix(matrix, axes), np.zeros(_ROWS * _TILE), (n, d, trials)
    for start in range(0, trials, _TILE):
        count = min(_TILE, trials - start)
        _clear(work, _STATE, _STATE + p)
        _clear(work, _SIZE, _SIZE + 1)
        for i in range(n):
            _load_errors(work, errors, shape, i, start, count)
            _combine(work, gain[i], _SOURCE, _STATE, _ADD)
        for _ in range(most_steps):
            _offsets(work, axes, nominal, lift)
            _clear(work, _GRADIENT, _GRADIENT + 4 * d)
            for i in range(n):
                _load_errors(work, errors, shape, i, start, count)
                weights = _matrix(source[i % len(source)], axes), _matrix(target[i], axes)
                _point_gradient(
                    work, nominal, _vector(x[i], axes), _vector(residual[i], axes), *weights, len(source) == n
                )
            if len(lift) > _ANGLES:
                _turn_gradient(work, axes, nominal)
            _combine(work, pull, _GRADIENT, _PULLED, _SET)
            _combine(work, cofactor, _PULLED, _STATE, _ADD)
            _combine(work, standardise, _PULLED, _STANDARD, _SET)
            if _settled(work, p, count, tolerance, rounding, converged[start:]):
                break
        _offsets(work, axes, nominal, lift)
        for row in range(d * (d + 1)):
            _copy(
                work,
                (_OFFSET + row // (d + 1) * 4 + row % (d + 1)) * _TILE,
                offsets,
                row * trials + start,
                count,
            )
        for row in range(p):
            _copy(work, (_STATE + row) * _TILE, state, row * trials + start, count)
        for i in range(n):
            _load_errors(work, errors, shape, i, start, count)
            _point_residual(work, nominal, _vector(x[i], axes), _vector(residual[i], axes))
            for axis in range(d):
                _copy(work, (_GRADIENT + axis) * _TILE, residuals, (i * d + axis) * trials + start, count)
