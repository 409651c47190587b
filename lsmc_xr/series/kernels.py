"""The Kalman filter for noise that is white plus a sum of first-order autoregressive terms."""

import numpy as np

from ..data.arrays import Array
from ..data.jit import part, summing_kernel


@part
def _power(pole: float, gap: int) -> float:
    result = 1.0
    while gap:
        result, pole, gap = result * pole if gap & 1 else result, pole * pole, gap >> 1
    return result


@summing_kernel
def run_filter(gaps: Array, poles: Array, variances: Array, white: Array, colour: bool, columns: Array) -> float:
    """Whiten `columns` (n, c) in place, or with `colour` do the reverse. Returns ln det of the covariance.

    `gaps` holds the steps since the epoch before, and `white` one variance or one per epoch. A term's
    variance may be negative, as long as the sum is a covariance.
    """
    m, width = len(poles), columns.shape[1]
    state, covariance = np.zeros((m, width)), np.zeros((m, m))
    decay, spread, gain, predicted = np.zeros(m), np.zeros(m), np.zeros(m), np.zeros(width)
    log_determinant = log_variance = variance = root = 0.0
    steady = False
    for epoch in range(len(columns)):
        same = epoch > 1 and gaps[epoch] == gaps[epoch - 1]
        if epoch and not same:
            for i in range(m):
                decay[i] = _power(poles[i], gaps[epoch])
        steady = steady and same
        if not steady:
            # The last epoch's update and this one's prediction, in one pass.
            previous, variance = variance, white[epoch if len(white) > 1 else 0]
            for i in range(m):
                row, own, told, total = covariance[i], decay[i], spread[i], 0.0
                for j in range(m):
                    row[j] = (row[j] - told * gain[j]) * (own * decay[j])
                    total += row[j]
                fresh = variances[i] * ((1 - own) * (1 + own))
                row[i] += fresh
                spread[i] = total + fresh
                variance += spread[i]
            if not variance > 0:
                return np.nan
            for i in range(m):
                gain[i] = spread[i] / variance
            steady = same and len(white) == 1 and m < 5 and abs(variance - previous) <= 1e-15 * variance
            root, log_variance = np.sqrt(variance), np.log(variance)
        log_determinant += log_variance
        values, inverse = columns[epoch], 1 / root
        for column in range(width):
            predicted[column] = 0.0
        for i in range(m):
            own, row = decay[i], state[i]
            for column in range(width):
                row[column] *= own
                predicted[column] += row[column]
        for column in range(width):
            innovation = values[column] * root if colour else values[column] - predicted[column]
            values[column] = predicted[column] + innovation if colour else innovation * inverse
            predicted[column] = innovation
        for i in range(m):
            own, row = gain[i], state[i]
            for column in range(width):
                row[column] += own * predicted[column]
    return log_determinant
