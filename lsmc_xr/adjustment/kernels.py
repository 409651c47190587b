"""The compiled loop of the sparse normal equations."""

import numpy as np

from ..core.arrays import Array
from ..core.jit import kernel


@kernel
def solved_square_sums(
    starts: Array, rows: Array, values: Array, side_starts: Array, side_rows: Array, side_values: Array
) -> Array:
    """‖L⁻¹·b‖² for each right side b. Both are compressed by column, L without its unit diagonal.

    A sparse b has a sparse solution, so most columns of L are passed over.
    """
    size = len(starts) - 1
    work = np.zeros(size)
    sums = np.zeros(len(side_starts) - 1)
    for side in range(len(sums)):
        first = size
        for entry in range(side_starts[side], side_starts[side + 1]):
            work[side_rows[entry]] += side_values[entry]
            first = min(first, side_rows[entry])
        for column in range(first, size):
            solved = work[column]
            if solved == 0.0:
                continue
            work[column] = 0.0
            sums[side] += solved * solved
            for entry in range(starts[column], starts[column + 1]):
                work[rows[entry]] -= values[entry] * solved
    return sums
