"""The normal draws of numpy's default generator, at a third of the cost.

The stream (PCG64) and the method (Marsaglia and Tsang's ziggurat) are numpy's, and so are the values, to
rounding. numpy loses most of its time to a call and a mispredicted branch per value; here the stream is
inlined and the sign is part of the table.
"""

import math
from typing import Any

import numpy as np
from numba import types

from ..core.arrays import Array
from ..core.jit import helper, intrinsic, kernel

_EDGE = 3.6541528853610088
_BITS = 2.0**52
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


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


@intrinsic
def _advanced(context: Any, high: Any, low: Any, increment_high: Any, increment_low: Any) -> Any:
    """state·multiplier + increment in 128 bits, for which numba has no type."""

    def generate(context: Any, builder: Any, signature: Any, halves: Any) -> Any:
        half = halves[0].type
        wide = type(half)(128)
        state, increment = (
            builder.or_(builder.shl(builder.zext(upper, wide), wide(64)), builder.zext(lower, wide))
            for upper, lower in (halves[:2], halves[2:])
        )
        state = builder.add(builder.mul(state, wide(_MULTIPLIER)), increment)
        parts = [builder.trunc(part, half) for part in (builder.lshr(state, wide(64)), state)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.uint64, 2)(*[types.uint64] * 4), generate


@helper
def _next(stream: Any) -> Any:
    """The stream (state and increment, in halves) one step on, and its random word."""
    high, low = _advanced(stream[0], stream[1], stream[2], stream[3])
    mixed, turn = high ^ low, high >> np.uint64(58)
    word = (mixed >> turn) | (mixed << ((np.uint64(64) - turn) & np.uint64(63)))
    return (high, low, stream[2], stream[3]), word


@helper
def _uniform(stream: Any) -> Any:
    stream, word = _next(stream)
    return stream, np.int64(word >> np.uint64(11)) / 2.0**53


@kernel
def _fill(stream: Any, widths: Array, limits: Array, density: Array, scales: Array, out: Array) -> Any:
    for row in range(len(out)):
        values, scale = out[row], scales[row]
        for index in range(len(values)):
            while True:
                stream, word = _next(stream)
                layer, integer = (
                    word & np.uint64(255),
                    np.int64((word >> np.uint64(9)) & np.uint64(2**52 - 1)),
                )
                value = integer * widths[word & np.uint64(511)]
                if integer < limits[layer]:
                    break
                stream, share = _uniform(stream)
                if layer == 0:
                    stream, test = _uniform(stream)
                    while -2 * math.log1p(-test) <= (math.log1p(-share) / _EDGE) ** 2:
                        stream, share = _uniform(stream)
                        stream, test = _uniform(stream)
                    value = (_EDGE - math.log1p(-share) / _EDGE) * (1 - 2 * ((integer >> 8) & 1))
                    break
                above = density[layer - np.uint64(1)]
                if (above - density[layer]) * share + density[layer] < math.exp(-0.5 * value * value):
                    break
            values[index] = value * scale
    return stream


def fill_normal(rng: np.random.Generator, out: Array, scales: Array) -> None:
    """Fill contiguous (rows, trials) from a default generator, with these scales by row."""
    state: Any = rng.bit_generator.state
    stream = tuple(
        np.uint64(half) for name in ("state", "inc") for half in divmod(state["state"][name], 2**64)
    )
    high, low, _, _ = _fill(stream, *_TABLES, scales, out)
    state["state"]["state"] = high * 2**64 + low
    rng.bit_generator.state = state
