"""The Kalman filter for noise that is white plus a sum of first-order autoregressive terms.

`poles` is a tuple, so that the loops over the terms have a length known at compilation.
"""

from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.jit import part, summing_kernel

# From this many terms on, loops run along the terms; below it, along the columns.
_MANY_TERMS = 5
_SHORT_GAPS = 12


@part
def _power(pole: float, gap: int) -> float:
    result = 1.0
    while gap > 1:
        result, pole, gap = result * pole if gap & 1 else result, pole * pole, gap >> 1
    # What has died away is set to zero, because subnormal numbers are very slow.
    return result * pole if result * pole > 1e-30 else 0.0


@summing_kernel
def run_filter(
    gaps: Array, poles: Any, variances: Array, white: Array, colour: bool, columns: Array
) -> float:
    """Whiten `columns` (n, c) in place, or with `colour` do the reverse. Returns ln det of the covariance.

    `gaps` holds the steps since the epoch before, and `white` one variance or one per epoch. A term's
    variance may be negative, as long as the sum is a covariance.
    """
    m, width = len(poles), columns.shape[1]
    state, innovations, predicted = np.zeros(m * width), np.zeros(width), np.zeros(width)
    covariance, decay, spread = np.zeros(m * m), np.zeros(m), np.zeros(m)
    gain, last_gain = np.zeros(m), np.zeros(m)
    log_determinant = log_variance = variance = root = inverse = 0.0
    steady, short = False, np.empty((_SHORT_GAPS, m))
    for gap in range(1, _SHORT_GAPS):
        for i in range(m):
            short[gap, i] = _power(poles[i], gap)
    for epoch in range(len(columns)):
        same = epoch > 1 and gaps[epoch] == gaps[epoch - 1]
        if epoch and not same:
            for i in range(m):
                decay[i] = (
                    short[gaps[epoch], i] if gaps[epoch] < _SHORT_GAPS else _power(poles[i], gaps[epoch])
                )
        for i in range(m):
            last_gain[i] = gain[i]
        if not (steady and same):
            # The last epoch's update and this one's prediction, in one pass.
            previous, variance = variance, white[epoch if len(white) > 1 else 0]
            for i in range(m):
                own, told, total = decay[i], spread[i], 0.0
                for j in range(m):
                    covariance[i * m + j] = (covariance[i * m + j] - told * gain[j]) * (own * decay[j])
                    total += covariance[i * m + j]
                fresh = variances[i] * ((1 - own) * (1 + own))
                covariance[i * m + i] += fresh
                spread[i] = total + fresh
                variance += spread[i]
            if not variance > 0:
                return np.nan
            root, log_variance = np.sqrt(variance), np.log(variance)
            inverse = 1 / root
            for i in range(m):
                gain[i] = spread[i] * (inverse * inverse)
            steady = (
                m < _MANY_TERMS and same and len(white) == 1 and abs(variance - previous) <= 1e-15 * variance
            )
        log_determinant += log_variance
        if m >= _MANY_TERMS or width < _MANY_TERMS:
            for column in range(width):
                first, last, total = np.uint64(column * m), innovations[column], 0.0
                for i in range(np.uint64(m)):
                    state[first + i] = decay[i] * (state[first + i] + last_gain[i] * last)
                    total += state[first + i]
                predicted[column] = total
        else:
            for column in range(np.uint64(width)):
                total = 0.0
                for i in range(m):
                    at = np.uint64(i * width) + column
                    state[at] = decay[i] * (state[at] + last_gain[i] * innovations[column])
                    total += state[at]
                predicted[column] = total
        for column in range(width):
            value = columns[epoch, column]
            innovations[column] = value * root if colour else value - predicted[column]
            columns[epoch, column] = (
                predicted[column] + innovations[column] if colour else innovations[column] * inverse
            )
    return log_determinant


@summing_kernel
def triangular_factor(columns: Array) -> Array:
    """Cholesky's factor of columnsᵀ·columns, for a few columns; NaN if there is none."""
    width = columns.shape[1]
    root = np.zeros((width, width))
    for i in range(width):
        for j in range(i + 1):
            total = 0.0
            for row in range(len(columns)):
                total += columns[row, i] * columns[row, j]
            for k in range(j):
                total -= root[i, k] * root[j, k]
            root[i, j] = np.sqrt(total) if i == j else total / root[j, j]
    return root
