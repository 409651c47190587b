"""Placing epochs on an even grid, in spite of gaps, jittered time tags and mixed rates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.errors import listing

MAX_GRID = 1 << 28

_ROUND_STEPS = np.array(
    [
        604800,
        86400,
        43200,
        21600,
        10800,
        7200,
        3600,
        1800,
        900,
        600,
        300,
        120,
        60,
        30,
        20,
        15,
        10,
        5,
        2,
        1,
        0.5,
        0.25,
        0.2,
        0.1,
        0.05,
        0.04,
        0.02,
        0.01,
        0.005,
        0.002,
        0.001,
    ]
)
_SAMPLE = 4000
_FINE = 16


def seconds_since_first(time: Array) -> Array:
    ticks = time.astype("datetime64[ns]", copy=False).view(np.int64)
    return (ticks - ticks[0]) * 1e-9


def _longest(count: int) -> int:
    return min(MAX_GRID, (1 << 22) + 400 * count)


def strays(time: Array) -> str:
    """Words on the few epochs at either end that lie far from all others, as a wrong date does; or ""."""
    few, count = max(len(time) // 100, 1), len(time)
    if count < 5:
        return ""
    first, last = (seconds_since_first(time[: few + 1]), seconds_since_first(time[-few - 1 :]))
    core = (time[-few - 1] - time[few]) / np.timedelta64(1, "s")
    early, late = (np.flatnonzero(np.diff(end) > core * max(0.25, 100 / count)) for end in (first, last))
    rows = [
        *range(early[-1] + 1 if len(early) else 0),
        *range(count - few + late[0] if len(late) else count, count),
    ]
    if not rows:
        return ""
    return (
        f"the epoch {listing(np.datetime_as_string(time[rows], 's'), 3)} lies far from the others; "
        "if its date is wrong, leave it out with .sel(time=slice(start, stop))"
    )


def _phase(seconds: Array, intervals: Array, step: float) -> float | None:
    """The offset of a grid of this step, if nearly all epochs lie near it and apart."""
    cells = seconds / step
    phase = np.angle(np.exp(2j * np.pi * cells).sum()) / (2 * np.pi)
    miss = np.abs(cells - phase - np.rint(cells - phase))
    near = (
        (miss < 0.2).mean() > 0.8 and (miss < 0.4).mean() > 0.98 and (intervals < 0.45 * step).mean() < 0.005
    )
    # Every interval must be near a whole number of steps, or a rate that is no multiple would pass as jitter.
    return (
        float(phase)
        if near and np.median(np.abs(intervals / step - np.rint(intervals / step))) < 0.3
        else None
    )


def _own_step(seconds: Array, intervals: Array, guess: float) -> float:
    """The step near a guess that fits the whole span: refined over ever longer stretches, to keep count."""
    near = intervals[np.abs(intervals / guess - 1) <= 0.5]
    step = float(near.mean()) if len(near) else guess
    for count in (8**power for power in range(1, 10)):
        stretch = seconds[seconds <= count * step]
        cells = np.rint(stretch / step)
        if np.ptp(cells) > count / 4:
            step = float(np.polyfit(cells, stretch, 1)[0])
    return float(f"{step:.9g}")


@dataclass(frozen=True)
class Grid:
    """Each epoch's cell, from 0. Irregular epochs get cells of 1/16 of their usual interval."""

    index: Array
    step: float
    regular: bool = True

    @classmethod
    def of(cls, time: Array) -> Grid:
        if len(time) < 2:
            raise ValueError("A series needs at least two epochs.")
        seconds = seconds_since_first(time)
        rows = np.unique(np.linspace(0, len(time) - 2, _SAMPLE).astype(int))
        intervals = seconds[rows + 1] - seconds[rows]
        usual = float(np.median(intervals))
        steps = _ROUND_STEPS[(1.5 * usual > _ROUND_STEPS) & (usual / 400 < _ROUND_STEPS)]
        own = [_own_step(seconds[rows], intervals, guess) for guess in (usual, np.quantile(intervals, 0.03))]
        # A round step is preferred to the series' own, unless that is clearly another.
        for _, step in sorted(
            [*zip(steps, steps, strict=True), *((0.7 * step, step) for step in own)], reverse=True
        ):
            worth_trying = step > usual / _FINE or seconds[-1] / step < _longest(len(time))
            if worth_trying and (phase := _phase(seconds[rows], intervals, step)) is not None:
                seconds *= 1 / step
                seconds += np.rint(phase) - phase + 1.5
                index = seconds.astype(np.int64)
                return cls(index - index[0], float(step))
        step = float(np.clip(seconds[-1] / min(_longest(len(time)) - 2, 1 << 24), usual / _FINE, usual / 3))
        counting = np.arange(len(time))
        return cls(
            np.maximum.accumulate(np.rint(seconds / step).astype(np.int64) - counting) + counting, step, False
        )

    @classmethod
    def even(cls, count: int, step: float = 1.0) -> Grid:
        return cls(np.arange(count), step)

    @property
    def count(self) -> int:
        return len(self.index)

    @property
    def length(self) -> int:
        return int(self.index[-1]) + 1

    @cached_property
    def gaps(self) -> Array:
        """Cells since the epoch before; the first is 0."""
        return np.diff(self.index, prepend=0)

    @property
    def interval(self) -> float:
        """The usual time between epochs, in seconds."""
        return float(np.median(self.gaps[1:])) * self.step

    def check_length(self, time: Array, advice: str) -> None:
        """Refuse a span that would be nearly all empty cells."""
        if self.length > _longest(self.count):
            raise ValueError(
                f"{self.count} epochs spread over {self.length:.3g} steps of {self.step:g} s, "
                f"which is too many: {strays(time) or advice}."
            )

    def closed_up(self, lags: int) -> Grid:
        """With long gaps shortened, which changes no pair up to this lag."""
        if self.length <= lags + 1:
            return self
        return Grid(np.minimum(self.gaps, lags + 1).cumsum(), self.step, self.regular)

    def first_of_each_cell(self) -> Array:
        return np.concatenate([[True], self.gaps[1:] > 0])

    def take(self, rows: Array) -> Grid:
        index = self.index[rows]
        return Grid(index - index[0], self.step, self.regular)

    @cached_property
    def pairs(self) -> Array:
        """Pairs of epochs at each lag, from 0."""
        from .lags import correlate

        if self.length == self.count:
            return np.arange(self.count, 0, -1, dtype=float)
        present = np.bincount(self.index).astype(float)
        return np.rint(correlate(present, self.length - 1))
