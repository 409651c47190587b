"""The compiled loop that takes trials through a network.

Trials go through in tiles that fit the cache. A tile is a table of rows of `LANES` trials. A program
(see `programs.py`) fills rows with sparse sums of other rows; between its stages the sights are evaluated.
A sight has eleven rows: the change of its vector, later the gradient (0–2); the changes of bearing, zenith
angle, slope and horizontal distance (3–6); and their weighted misclosures (7–10).
"""

import math

import numpy as np

from ..data.arrays import Array
from ..data.jit import helper, kernel, part

LANES = 32
SIGHT_ROWS = 11
_SMALL = 0.03


@helper
def _row(work: Array, index: int) -> Array:
    return work[np.uint64(index * LANES) : np.uint64(index * LANES + LANES)]


@part
def _sums(work: Array, places: Array, factors: Array, start: int, stop: int) -> None:
    """Each operation sets a row to, or adds to it, a sum of four others."""
    for index in range(start, stop):
        out, adds = np.uint64(places[index, 0]), places[index, 1]
        i, j = np.uint64(places[index, 2]), np.uint64(places[index, 3])
        k, m = np.uint64(places[index, 4]), np.uint64(places[index, 5])
        a, b, c, d = factors[index, 0], factors[index, 1], factors[index, 2], factors[index, 3]
        if adds:
            for lane in range(LANES):
                t = np.uint64(lane)
                work[out + t] += a * work[i + t] + b * work[j + t] + c * work[k + t] + d * work[m + t]
        else:
            for lane in range(LANES):
                t = np.uint64(lane)
                work[out + t] = a * work[i + t] + b * work[j + t] + c * work[k + t] + d * work[m + t]


@helper
def _small_angle(sine: float, cosine: float) -> float:
    """The arctangent, to rounding for ratios below `_SMALL`."""
    t = sine / cosine
    u = t * t
    return t * (1 + u * (-1 / 3 + u * (1 / 5 + u * (-1 / 7 + u * (1 / 9)))))


@part
def _measure(own: Array, east: float, north: float, up: float) -> None:
    """Angles are taken as differences from the nominal sight, which needs no arctangent unless they are large."""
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
        e, n, u, h = east + own[t], north + own[LANES + t], up + own[2 * LANES + t], level + own[6 * LANES + t]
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
        turn, tilt, stretch = own[7 * LANES + t] * per_h * per_h, own[8 * LANES + t] * per_s * per_s, own[9 * LANES + t] * per_s
        outward = (tilt * u + own[10 * LANES + t]) * per_h + stretch
        own[t], own[LANES + t] = outward * e + turn * n, outward * n - turn * e
        own[2 * LANES + t] = stretch * u - tilt * h


@part
def _load(values: Array, first: int, count: int, work: Array, row: int) -> None:
    for index in range(len(values)):
        source, target = values[index, first : first + count], _row(work, row + index)
        for t in range(count):
            target[t] = source[t]
        for t in range(count, LANES):
            target[t] = 0.0


@kernel
def run(
    inputs: Array, errors: Array, sights: Array, places: Array, factors: Array, stages: Array, work: Array, out: Array
) -> None:
    """The table starts with the sights, `inputs` and `errors`, and ends with the rows for `out`."""
    base, last = SIGHT_ROWS * len(sights), len(work) // LANES - len(out)
    for first in range(0, out.shape[1], LANES):
        count = min(LANES, out.shape[1] - first)
        _load(inputs, first, count, work, base)
        _load(errors, first, count, work, base + len(inputs))
        _sums(work, places, factors, 0, stages[0])
        for s in range(len(sights)):
            _measure(work[s * SIGHT_ROWS * LANES :], sights[s, 0], sights[s, 1], sights[s, 2])
        _sums(work, places, factors, stages[0], stages[1])
        for s in range(len(sights) if stages[1] < len(places) else 0):
            _pull_back(work[s * SIGHT_ROWS * LANES :], sights[s, 0], sights[s, 1], sights[s, 2])
        _sums(work, places, factors, stages[1], len(places))
        for index in range(len(out)):
            source, target = _row(work, last + index), out[index, first : first + count]
            for t in range(count):
                target[t] = source[t]
