"""Normal draws from a numpy stream, at less than half the cost of numpy's own.

This is the ziggurat of Marsaglia and Tsang with the layers and the use of bits that numpy has, so a fresh
generator gives numpy's values to rounding. numpy loses most of its time to a mispredicted branch on the
sign; here the sign is part of the table.
"""

import math

import numpy as np

from .arrays import Array
from .jit import kernel

_EDGE = 3.6541528853610088
_BITS = 2.0**52


def _tables() -> tuple[Array, Array, Array]:
    """By layer: the signed width per unit of the random integer, its acceptance limit, and the density."""
    height = math.exp(-(_EDGE**2) / 2)
    area = _EDGE * height + math.sqrt(math.pi / 2) * math.erfc(_EDGE / math.sqrt(2))
    edges = np.full(256, _EDGE)
    for layer in range(254, 0, -1):
        outer = edges[layer + 1]
        edges[layer] = math.sqrt(-2 * math.log(area / outer + math.exp(-(outer**2) / 2)))
    edges[0] = area / height
    inner = np.concatenate([[_EDGE, 0.0], edges[1:-1]])
    density = np.array([1.0, *(math.exp(-(edge**2) / 2) for edge in edges[1:])])
    return np.concatenate([edges, -edges]) / _BITS, (inner / edges * _BITS).astype(np.int64), density


_TABLES = _tables()


@kernel
def _uniform(word: int) -> float:
    return float(np.int64(word >> np.uint64(11))) / 2.0**53


@kernel
def _convert(words: Array, widths: Array, limits: Array, density: Array, out: Array) -> int:
    """Fill `out` for as long as the words last, and return how far that is."""
    used = made = np.uint64(0)
    one, two, last = np.uint64(1), np.uint64(2), np.uint64(len(words) - 3)
    while made < np.uint64(len(out)) and used < last:
        word = words[used]
        used += one
        layer, integer = word & np.uint64(255), np.int64((word >> np.uint64(9)) & np.uint64(2**52 - 1))
        value = integer * widths[word & np.uint64(511)]
        if integer >= limits[layer]:
            if layer:
                height = (density[layer - one] - density[layer]) * _uniform(words[used]) + density[layer]
                used += one
                if height >= math.exp(-0.5 * value * value):
                    continue
            else:
                while True:
                    if used >= last:
                        return np.int64(made)
                    beyond, test = -math.log1p(-_uniform(words[used])) / _EDGE, -math.log1p(-_uniform(words[used + one]))
                    used += two
                    if 2 * test > beyond * beyond:
                        break
                value = -(_EDGE + beyond) if (integer >> 8) & 1 else _EDGE + beyond
        out[made] = value
        made += one
    return np.int64(made)


def fill_normal(rng: np.random.Generator, out: Array) -> None:
    """Fill a contiguous array with standard normal draws."""
    flat = out.reshape(-1)
    while len(flat):
        # About 1.022 words go to a value. Pieces stay in the cache, and their spare words are thrown away.
        piece = flat[: 1 << 14]
        flat = flat[_convert(rng.bit_generator.random_raw(len(piece) + len(piece) // 32 + 16), *_TABLES, piece) :]
