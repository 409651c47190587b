"""The compiled loops that summarise a block. Values are (rows, trials)."""

import numpy as np

from ..core.arrays import Array
from ..core.jit import kernel, part, summing_kernel


@part
def _deviations(values: Array, centre: float, scale: float, out: Array) -> None:
    """Apart from the sums, so that reordering cannot undo the subtraction of the centre."""
    factor = 1.0 / scale
    for trial in range(len(values)):
        out[trial] = (values[trial] - centre) * factor


@summing_kernel
def sum_powers(
    values: Array, centre: Array, scale: Array, deviations: Array, terms: Array, powers: Array
) -> None:
    """Fill the `deviations` d, the sums of four `powers`, and the first trials' `terms` (1, d, d²)."""
    rows = len(values)
    terms[0] = 1.0
    for row in range(rows):
        d = deviations[row]
        _deviations(values[row], centre[row], scale[row], d)
        first = 0.0
        second = 0.0
        third = 0.0
        fourth = 0.0
        for trial in range(len(d)):
            square = d[trial] * d[trial]
            first += d[trial]
            second += square
            third += square * d[trial]
            fourth += square * square
        powers[0, row] = first
        powers[1, row] = second
        powers[2, row] = third
        powers[3, row] = fourth
        for trial in range(terms.shape[1]):
            deviation = d[trial]
            terms[1 + row, trial] = deviation
            terms[1 + rows + row, trial] = deviation * deviation


@summing_kernel
def row_products(rows: Array, out: Array) -> None:
    """out = rows·rowsᵀ"""
    for i in range(len(rows)):
        for j in range(i + 1):
            first = rows[i]
            second = rows[j]
            total = 0.0
            for trial in range(len(first)):
                total += first[trial] * second[trial]
            out[i, j] = total
            out[j, i] = total


@part
def _even_places(values: Array, start: float, inverse_width: float, last: float, places: Array) -> None:
    """Each value's even bin, counted from 1; 0 below the first and `last` above the last."""
    for trial in range(len(values)):
        place = (values[trial] - start) * inverse_width + 1.0
        # These comparisons also turn NaN into 0, and they vectorise.
        place = place if place > 0.0 else 0.0
        places[trial] = np.int32(place if place < last else last)


@part
def _bisect(edges: Array, value: float) -> int:
    """The number of edges not above the value."""
    below = 0
    size = len(edges)
    while size > 1:
        half = size >> 1
        # An unsigned index spares numba's test for a negative one.
        is_in_upper_half = edges[np.uint64(below + half)] <= value
        # A product, since an `if` here makes `count_rows` measurably slower.
        below += half * int(is_in_upper_half)
        size -= half
    return below + 1 if edges[below] <= value else below


@kernel
def count_rows(values: Array, edges: Array, even: Array, tail: int, extremes: Array, counts: Array) -> None:
    """Add finite values to their histograms, where bin i is [edges[i − 1], edges[i]), and to `extremes`.

    Where a row's `even` is not 0, it is the inverse width of the even bins between the `tail` edges at
    either end, and only values outside them need a search.
    """
    bulk_bins = edges.shape[1] - 2 * tail - 1
    places = np.empty(values.shape[1], np.int32)
    for row in range(len(values)):
        row_values = values[row]
        row_edges = edges[row]
        row_counts = counts[row]
        bulk_counts = row_counts[tail + 1 :]
        minimum = extremes[0, row]
        maximum = extremes[1, row]
        # Once the extremes lie outside the even bins, no value inside them can be a new one.
        extremes_are_outside = minimum < row_edges[tail - 1] and maximum > row_edges[tail + bulk_bins + 1]
        even_bins = np.uint32(bulk_bins if even[row] > 0 else 0)
        _even_places(row_values, row_edges[tail], even[row], bulk_bins + 1.0, places)
        for trial in range(len(row_values)):
            # Without a sign, −1 is the largest number. So one comparison finds values beyond either end.
            place = np.uint32(places[trial] - 1)
            if place < even_bins:
                bulk_counts[place] += 1
                if extremes_are_outside:
                    continue
            else:
                row_counts[_bisect(row_edges, row_values[trial])] += 1
            minimum = min(minimum, row_values[trial])
            maximum = max(maximum, row_values[trial])
        extremes[0, row] = minimum
        extremes[1, row] = maximum
