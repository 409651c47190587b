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
        own = deviations[row]
        _deviations(values[row], centre[row], scale[row], own)
        first = second = third = fourth = 0.0
        for trial in range(len(own)):
            square = own[trial] * own[trial]
            first += own[trial]
            second += square
            third += square * own[trial]
            fourth += square * square
        powers[0, row], powers[1, row], powers[2, row], powers[3, row] = first, second, third, fourth
        for trial in range(terms.shape[1]):
            terms[1 + row, trial], terms[1 + rows + row, trial] = own[trial], own[trial] * own[trial]


@summing_kernel
def row_products(rows: Array, out: Array) -> None:
    for i in range(len(rows)):
        for j in range(i + 1):
            first, second, total = rows[i], rows[j], 0.0
            for trial in range(len(first)):
                total += first[trial] * second[trial]
            out[i, j] = out[j, i] = total


@part
def _even_places(values: Array, start: float, inverse_width: float, last: float, places: Array) -> None:
    """Each value's even bin, counted from 1; 0 below the first and `last` above the last."""
    for trial in range(len(values)):
        place = (values[trial] - start) * inverse_width + 1.0
        place = place if place > 0.0 else 0.0
        places[trial] = np.int32(place if place < last else last)


@part
def _bisect(edges: Array, value: float) -> int:
    """The number of edges not above the value."""
    below, size = 0, len(edges)
    while size > 1:
        half = size >> 1
        below += half * (edges[np.uint64(below + half)] <= value)
        size -= half
    return below + (edges[below] <= value)


@kernel
def count_rows(values: Array, edges: Array, even: Array, tail: int, extremes: Array, counts: Array) -> None:
    """Add finite values to their histograms, where bin i is [edges[i − 1], edges[i]), and to `extremes`.

    Where a row's `even` is not 0, it is the inverse width of the even bins between the `tail` edges at
    either end, and only values outside them need a search.
    """
    even_bins, places = edges.shape[1] - 2 * tail - 1, np.empty(values.shape[1], np.int32)
    for row in range(len(values)):
        own, bounds, bins = values[row], edges[row], counts[row]
        low, high, inner = extremes[0, row], extremes[1, row], bins[tail + 1 :]
        # Once the extremes lie outside the even bins, no value inside them can be a new one.
        quick = low < bounds[tail - 1] and high > bounds[tail + even_bins + 1]
        limit = np.uint32(even_bins if even[row] > 0 else 0)
        _even_places(own, bounds[tail], even[row], even_bins + 1.0, places)
        for trial in range(len(own)):
            place = np.uint32(places[trial] - 1)
            if place < limit:
                inner[place] += 1
                if quick:
                    continue
            else:
                bins[_bisect(bounds, own[trial])] += 1
            low, high = min(low, own[trial]), max(high, own[trial])
        extremes[0, row], extremes[1, row] = low, high
