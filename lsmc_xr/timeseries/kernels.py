"""The Kalman filter for noise that is white plus first-order autoregressive terms, and a search's loops.

`poles` is a tuple, so that the loops over the terms have a length known at compilation. The filter is one
function, so that the compiler can vectorise across its steps. Unsigned indices spare it the test for
negative ones.
"""

import numpy as np

from ..core.arrays import Array
from ..core.jit import kernel, part, summing_kernel

# From this many terms on, loops run along the terms; below it, along the columns.
_MANY_TERMS = 5
# The decay over gaps shorter than this is looked up.
_SHORT_GAPS = 12
# What has died away is set to zero, because subnormal numbers are very slow.
_DIED_AWAY = 1e-30
# Once the innovations' variance changes by less than this, the gain is kept while the gaps stay the same.
_STEADY = 1e-15
# Climbing a quadratic ends when no parameter moves by this many cells, or after so many sweeps.
_SETTLED = 1e-7
_MOST_SWEEPS = 20_000


@part
def _power(pole: float, gap: int) -> float:
    """pole^gap, by repeated squaring."""
    result = 1.0
    while gap > 1:
        if gap & 1:
            result = result * pole
        pole = pole * pole
        gap = gap >> 1
    result = result * pole
    return result if result > _DIED_AWAY else 0.0


@summing_kernel
def run_filter(
    gaps: Array, poles: tuple[float, ...], variances: Array, white: Array, colour: bool, columns: Array
) -> float:
    """Whiten `columns` (n, c) in place, or with `colour` do the reverse. Returns ln det of the covariance.

    `gaps` holds the steps since the epoch before, and `white` one variance or one per epoch. A term's
    variance may be negative, as long as the sum is a covariance.

    The state holds the terms, and their sum plus the white part is observed. The innovations over their
    standard deviations are the whitened series, and the product of their variances is the determinant.
    """
    terms = len(poles)
    width = columns.shape[1]
    state = np.zeros(terms * width)
    innovations = np.zeros(width)
    predicted = np.zeros(width)
    covariance = np.zeros(terms * terms)
    decay = np.zeros(terms)
    row_sums = np.zeros(terms)
    gain = np.zeros(terms)
    last_gain = np.zeros(terms)
    log_determinant = 0.0
    log_variance = 0.0
    variance = 0.0
    sigma = 0.0
    inverse_sigma = 0.0
    steady = False
    short_decays = np.empty((_SHORT_GAPS, terms))
    for gap in range(1, _SHORT_GAPS):
        for i in range(terms):
            short_decays[gap, i] = _power(poles[i], gap)

    for epoch in range(len(columns)):
        same_gap = epoch > 1 and gaps[epoch] == gaps[epoch - 1]
        if epoch and not same_gap:
            for i in range(terms):
                if gaps[epoch] < _SHORT_GAPS:
                    decay[i] = short_decays[gaps[epoch], i]
                else:
                    decay[i] = _power(poles[i], gaps[epoch])
        for i in range(terms):
            last_gain[i] = gain[i]

        if not (steady and same_gap):
            # The last epoch's update and this one's prediction, in one pass: P ← D·(P − P1·gainᵀ)·D + fresh,
            # where D is the decay and the fresh variance keeps each term stationary.
            last_variance = variance
            variance = white[epoch if len(white) > 1 else 0]
            for i in range(terms):
                row_decay = decay[i]
                last_row_sum = row_sums[i]
                total = 0.0
                for j in range(terms):
                    updated = covariance[i * terms + j] - last_row_sum * gain[j]
                    covariance[i * terms + j] = updated * (row_decay * decay[j])
                    total += covariance[i * terms + j]
                fresh = variances[i] * ((1 - row_decay) * (1 + row_decay))
                covariance[i * terms + i] += fresh
                row_sums[i] = total + fresh
                variance += row_sums[i]
            if not variance > 0:
                return np.nan
            # The innovation's variance is 1ᵀP1 + white, and the gain is P1 over that.
            sigma = np.sqrt(variance)
            log_variance = np.log(variance)
            inverse_sigma = 1 / sigma
            for i in range(terms):
                gain[i] = row_sums[i] * (inverse_sigma * inverse_sigma)
            can_settle = terms < _MANY_TERMS and same_gap and len(white) == 1
            steady = can_settle and abs(variance - last_variance) <= _STEADY * variance
        log_determinant += log_variance

        # Each column's state is updated and predicted likewise: x ← D·(x + gain·innovation).
        if terms >= _MANY_TERMS or width < _MANY_TERMS:
            for column in range(width):
                first = np.uint64(column * terms)
                innovation = innovations[column]
                total = 0.0
                for i in range(np.uint64(terms)):
                    state[first + i] = decay[i] * (state[first + i] + last_gain[i] * innovation)
                    total += state[first + i]
                predicted[column] = total
        else:
            for column in range(np.uint64(width)):
                total = 0.0
                for i in range(terms):
                    place = np.uint64(i * width) + column
                    state[place] = decay[i] * (state[place] + last_gain[i] * innovations[column])
                    total += state[place]
                predicted[column] = total

        for column in range(width):
            value = columns[epoch, column]
            innovations[column] = value * sigma if colour else value - predicted[column]
            columns[epoch, column] = (
                predicted[column] + innovations[column] if colour else innovations[column] * inverse_sigma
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


@kernel
def sum_over_pairs(gaps: Array, poles: Array, variances: Array) -> float:
    """The terms' covariance, summed over all pairs of an epoch and an earlier one."""
    total = 0.0
    for i in range(len(poles)):
        # Σ pole^lag over the earlier epochs.
        with_earlier = 0.0
        of_term = 0.0
        decay = 0.0
        for epoch in range(1, len(gaps)):
            if epoch == 1 or gaps[epoch] != gaps[epoch - 1]:
                decay = _power(poles[i], gaps[epoch])
            with_earlier = decay * (with_earlier + 1)
            of_term += with_earlier
        total += variances[i] * of_term
    return total


@part
def _differences(values: Array, size: int) -> tuple[Array, Array]:
    """The slope and the curvature, from the values on the stencil of `newton`."""
    slope = np.empty(size)
    curvature = np.empty((size, size))
    for i in range(size):
        up = values[1 + i] - values[0]
        down = values[1 + size + i] - values[0]
        slope[i] = (up - down) / 2
        curvature[i, i] = up + down
    place = 1 + 2 * size
    for i in range(size):
        for j in range(i + 1, size):
            along_both = values[place] + values[place + 1] - 2 * values[0]
            curvature[i, j] = (along_both - curvature[i, i] - curvature[j, j]) / 2
            curvature[j, i] = curvature[i, j]
            place += 2
    return slope, curvature


@kernel
def quadratic_step(
    values: Array, node: Array, radius: float, cells: int
) -> tuple[Array, Array, float, float]:
    """Climb the quadratic through a stencil's values, within `radius` of its `node` and from 0 to `cells`.

    Returns the top, the inner node nearest to it, the rise, and the longest of the parameters' steps. Moving
    one parameter at a time keeps to the bounds, and needs no definite curvature.
    """
    size = len(node)
    slope, curvature = _differences(values, size)
    step = np.zeros(size)
    rise = 0.0
    for _ in range(_MOST_SWEEPS):
        longest_move = 0.0
        for i in range(size):
            lowest = max(-radius, -node[i])
            highest = min(radius, cells - node[i])
            if curvature[i, i] < 0:
                wanted = min(max(step[i] - slope[i] / curvature[i, i], lowest), highest)
            elif slope[i] == 0:
                wanted = step[i]
            else:
                wanted = highest if slope[i] > 0 else lowest
            move = wanted - step[i]
            rise += move * (slope[i] + move * curvature[i, i] / 2)
            step[i] = wanted
            for j in range(size):
                slope[j] += move * curvature[i, j]
            longest_move = max(longest_move, abs(move))
        if not longest_move > _SETTLED:
            break
    top = np.empty(size)
    nearest_node = np.empty(size)
    length = 0.0
    for i in range(size):
        top[i] = node[i] + step[i]
        nearest_node[i] = min(max(np.rint(top[i]), 1), cells - 1)
        length = max(length, abs(step[i]))
    return top, nearest_node, rise, length
