"""The compiled loop that takes trials through a network.

Trials go through in tiles that fit the cache. A tile is a table of rows of `LANES` trials. A program
(see `programs.py`) fills rows with sparse sums of other rows; between its stages the sights are evaluated.
A sight has eleven rows: the change of its vector, later the gradient (0–2); the changes of bearing, zenith
angle, slope and horizontal distance (3–6); and their weighted misclosures (7–10).
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ..core.arrays import Array
from ..core.jit import helper, intrinsic, kernel, part

LANES = 32
SIGHT_ROWS = 11
_SMALL = 0.03


@helper
def _row(work: Array, index: int) -> Array:
    return work[np.uint64(index * LANES) : np.uint64(index * LANES + LANES)]


@intrinsic
def _combine(context: Any, work: Any, out: Any, sources: Any, factors: Any) -> Any:
    """Set the row at `out` to a weighted sum of rows. Written as one vector, it needs no test for overlap."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = ir.VectorType(ir.DoubleType(), LANES)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        first, total = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None), None

        def address(place: Any) -> Any:
            return builder.bitcast(builder.gep(data, [place]), row.as_pointer())

        for term in range(len(sources)):
            place, factor = (builder.extract_value(own, term) for own in arguments[2:])
            one = builder.insert_element(ir.Constant(row, None), factor, ir.IntType(32)(0))
            spread = builder.shuffle_vector(one, one, first)
            product = builder.fmul(spread, builder.load(address(place), align=8), flags=["contract"])
            total = product if total is None else builder.fadd(total, product, flags=["contract"])
        builder.store(total, address(arguments[1]), align=8)

    return types.void(work, out, sources, factors), generate


@part
def _sums(work: Array, places: Array, factors: Array, start: int, stop: int) -> None:
    """Each operation sets a row to a sum of four, of which one may be itself."""
    for index in range(start, stop):
        i = np.uint64(index)
        sources = places[i, 1], places[i, 2], places[i, 3], places[i, 4]
        _combine(work, places[i, 0], sources, (factors[i, 0], factors[i, 1], factors[i, 2], factors[i, 3]))


@helper
def _small_angle(sine: float, cosine: float) -> float:
    """The arctangent, to rounding for ratios below `_SMALL`."""
    t = sine / cosine
    u = t * t
    return t * (1 + u * (-1 / 3 + u * (1 / 5 + u * (-1 / 7 + u * (1 / 9)))))


@part
def _measure(own: Array, east: float, north: float, up: float) -> None:
    """Angles are taken as differences from the nominal sight, which needs no arctangent unless they are
    large.
    """
    level = math.sqrt(east * east + north * north)
    slope, large = math.sqrt(level * level + up * up), 0
    for t in range(LANES):
        e, n, u = east + own[t], north + own[LANES + t], up + own[2 * LANES + t]
        h = math.sqrt(e * e + n * n)
        across, along = own[t] * north - own[LANES + t] * east, e * east + n * north
        down, ahead = h * up - u * level, h * level + u * up
        own[3 * LANES + t], own[4 * LANES + t] = _small_angle(across, along), _small_angle(down, ahead)
        own[5 * LANES + t], own[6 * LANES + t] = math.sqrt(h * h + u * u) - slope, h - level
        large += (abs(across) > _SMALL * along) | (abs(down) > _SMALL * ahead)
    for t in range(LANES if large else 0):
        e, n, u, h = (
            east + own[t],
            north + own[LANES + t],
            up + own[2 * LANES + t],
            level + own[6 * LANES + t],
        )
        across, along = own[t] * north - own[LANES + t] * east, e * east + n * north
        down, ahead = h * up - u * level, h * level + u * up
        # Only the lanes that need it, so that a trial's bits do not depend on its neighbours.
        if (abs(across) > _SMALL * along) | (abs(down) > _SMALL * ahead):
            own[3 * LANES + t], own[4 * LANES + t] = math.atan2(across, along), math.atan2(down, ahead)


@part
def _pull_back(own: Array, east: float, north: float, up: float) -> None:
    level = math.sqrt(east * east + north * north)
    slope = math.sqrt(level * level + up * up)
    for t in range(LANES):
        e, n, u = east + own[t], north + own[LANES + t], up + own[2 * LANES + t]
        h, s = level + own[6 * LANES + t], slope + own[5 * LANES + t]
        per_h, per_s = 1 / (h + 1e-100), 1 / s
        turn, tilt, stretch = (
            own[7 * LANES + t] * per_h * per_h,
            own[8 * LANES + t] * per_s * per_s,
            own[9 * LANES + t] * per_s,
        )
        outward = (tilt * u + own[10 * LANES + t]) * per_h + stretch
        own[t], own[LANES + t] = outward * e + turn * n, outward * n - turn * e
        own[2 * LANES + t] = stretch * u - tilt * h


@helper
def _copy(source: Array, target: Array, count: int) -> None:
    for t in range(count):
        target[np.uint64(t)] = source[np.uint64(t)]


@part
def _stages(work: Array, sights: Array, places: Array, factors: Array, stages: Array) -> None:
    _sums(work, places, factors, 0, stages[0])
    for s in range(len(sights)):
        _measure(work[s * SIGHT_ROWS * LANES :], sights[s, 0], sights[s, 1], sights[s, 2])
    _sums(work, places, factors, stages[0], stages[1])
    for s in range(len(sights) if stages[1] < len(places) else 0):
        _pull_back(work[s * SIGHT_ROWS * LANES :], sights[s, 0], sights[s, 1], sights[s, 2])
    _sums(work, places, factors, stages[1], len(places))


@kernel
def run(
    inputs: Array,
    errors: Array,
    sights: Array,
    places: Array,
    factors: Array,
    stages: Array,
    steps: int,
    work: Array,
    out: Array,
) -> None:
    """The table starts with the sights, `inputs` and `errors`, and ends with the rows for `out`.

    With `steps`, the program's first results are added to `inputs` that many times, in place of a result.
    """
    base, last = SIGHT_ROWS * len(sights), len(work) // LANES - len(out)
    for first in range(0, errors.shape[1], LANES):
        count = min(LANES, errors.shape[1] - first)
        if count < LANES:
            work[:] = 0.0
        for index in range(len(inputs)):
            _copy(inputs[index, first:], _row(work, base + index), count)
        for index in range(len(errors)):
            _copy(errors[index, first:], _row(work, base + len(inputs) + index), count)
        for _ in range(max(steps, 1)):
            _stages(work, sights, places, factors, stages)
            state, step = work[base * LANES :], work[last * LANES :]
            for t in range(len(inputs) * LANES if steps else 0):
                state[t] += step[t]
        for index in range(len(inputs) if steps else len(out)):
            source, target = (_row(work, base + index), inputs) if steps else (_row(work, last + index), out)
            _copy(source, target[index, first:], count)
