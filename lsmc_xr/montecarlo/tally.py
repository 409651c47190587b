"""Summaries of trials: what a range of blocks yields, and how ranges merge without changing a bit.

Floating-point sums merge along one binary tree over the block numbers, whatever the chunks were. Counts
and extremes merge exactly in any order.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Array
from .histogram import EDGES, TAIL, choose_bins
from .model import Block, Output, Source, blocks_in, cut, power_of_two, succeeded

MAX_SUMMARISED = 3000
# Beyond this many values, the Monte Carlo errors of covariances follow from each value's own kurtosis.
_MOST_FOURTH_MOMENTS = 500

# The fourth moments behind a covariance's Monte Carlo error come from this share of each block.
_SUBSAMPLE = 16
# Up to this many rows, a plain loop forms their products faster than BLAS does.
_FEW_ROWS = 16


@dataclass(frozen=True)
class Ruler:
    """How one output is measured: deviations (value − centre)/scale, and the histogram's bins."""

    centre: Array
    scale: Array
    edges: Array
    even: Array

    @classmethod
    def from_pilot(cls, pilot: Array, histogram: bool) -> Ruler:
        centre = np.median(pilot, axis=1)
        spread = np.abs(pilot - centre[:, None]).mean(axis=1)
        scale = 2.0 ** np.frexp(np.where(spread > 0, spread, np.abs(centre)))[1]
        if not histogram:
            return cls(centre, scale, np.empty((len(pilot), 0)), np.zeros(len(pilot)))
        edges, even = zip(*map(choose_bins, pilot), strict=True)
        return cls(centre, scale, np.array(edges), np.array(even))

    @property
    def terms(self) -> int:
        return 2 * len(self.centre) + 1 if len(self.centre) <= _MOST_FOURTH_MOMENTS else 0

    @property
    def sum_count(self) -> int:
        k = len(self.centre)
        return 4 * k + k * k + self.terms**2

    def split(self, sums: Array) -> tuple[Array, Array, Array]:
        """Views of the power sums, the cross products, and the subsample's products of (1, d, d²)."""
        k = len(self.centre)
        powers, products, fourth = sums[: 4 * k], sums[4 * k : 4 * k + k * k], sums[4 * k + k * k :]
        return powers.reshape(4, k), products.reshape(k, k), fourth.reshape(self.terms, self.terms)


Rulers = dict[str, Ruler]


def summarised(outputs: tuple[Output, ...]) -> list[Output]:
    chosen = [output for output in outputs if output.summarised]
    for output in chosen:
        if output.size > MAX_SUMMARISED:
            raise ValueError(
                f"{output.name!r} has {output.size} values per trial, past the limit of {MAX_SUMMARISED} "
                "that a run can summarise. Simulate a selection, or use draws()."
            )
    return chosen


@dataclass
class Tally:
    """The summary of consecutive blocks. `nodes` holds the tree's complete subtrees as (blocks, sums)."""

    counts: dict[str, Array]
    extremes: dict[str, Array]
    nodes: list[tuple[int, Array]] = field(default_factory=list)
    trials: int = 0
    failed: int = 0

    @classmethod
    def empty(cls, rulers: Rulers, dtype: type = np.int64) -> Tally:
        sizes = {name: len(ruler.centre) for name, ruler in rulers.items()}
        return cls(
            {
                name: np.zeros((k, EDGES + 1 if rulers[name].edges.size else 0), dtype)
                for name, k in sizes.items()
            },
            {name: np.tile([[np.inf], [-np.inf]], k) for name, k in sizes.items()},
        )

    def push(self, blocks: int, sums: Array) -> None:
        while self.nodes and self.nodes[-1][0] == blocks:
            blocks, sums = 2 * blocks, self.nodes.pop()[1] + sums
        self.nodes.append((blocks, sums))

    def then(self, later: Tally) -> Tally:
        """This tally and the one for the aligned range that follows it."""
        merged = Tally(
            {name: counts + later.counts[name] for name, counts in self.counts.items()},
            {
                name: np.stack(
                    [np.minimum(low, later.extremes[name][0]), np.maximum(high, later.extremes[name][1])]
                )
                for name, (low, high) in self.extremes.items()
            },
            list(self.nodes),
            self.trials + later.trials,
            self.failed + later.failed,
        )
        for node in later.nodes:
            merged.push(*node)
        return merged

    def sums(self, rulers: Rulers) -> dict[str, Array]:
        total = self.nodes[-1][1]
        for _, earlier in reversed(self.nodes[:-1]):
            total = earlier + total
        return _by_output(total, rulers)

    def add_block(self, block: Block, rulers: Rulers, block_size: int) -> None:
        from .kernels import count_rows

        block = {name: np.ascontiguousarray(block[name]) for name in rulers}
        trials = _trials_in(block)
        sums = _block_sums(block, rulers, block_size)
        if not np.isfinite(sums).all():
            block = {name: np.ascontiguousarray(values) for name, values in succeeded(block).items()}
            sums = _block_sums(block, rulers, block_size)
        for name, ruler in rulers.items():
            if ruler.edges.size:
                count_rows(block[name], ruler.edges, ruler.even, TAIL, self.extremes[name], self.counts[name])
        self.trials += trials
        self.failed += trials - _trials_in(block)
        self.push(1, sums)


def _trials_in(block: Block) -> int:
    return int(next(iter(block.values())).shape[1])


def _block_sums(block: Block, rulers: Rulers, block_size: int) -> Array:
    from .kernels import row_products, sum_powers

    sums = np.empty(sum(ruler.sum_count for ruler in rulers.values()))
    for name, part in _by_output(sums, rulers).items():
        ruler, (k, trials) = rulers[name], block[name].shape
        powers, products, fourth = ruler.split(part)
        scaled, terms = (
            np.empty((k, trials)),
            np.empty((2 * k + 1, min(trials, max(block_size // _SUBSAMPLE, 4)) * bool(ruler.terms))),
        )
        sum_powers(block[name], ruler.centre, ruler.scale, scaled, terms, powers)
        for rows, out in ((scaled, products), (terms, fourth))[: 1 + bool(ruler.terms)]:
            if len(rows) <= _FEW_ROWS:
                row_products(rows, out)
            else:
                with np.errstate(over="ignore", invalid="ignore"):
                    np.dot(rows, rows.T, out=out)
    return sums


def _by_output(sums: Array, rulers: Rulers) -> dict[str, Array]:
    parts, start = {}, 0
    for name, ruler in rulers.items():
        parts[name] = sums[start : start + ruler.sum_count]
        start += ruler.sum_count
    return parts


def aligned_ranges(start: int, stop: int, block_size: int) -> Iterator[tuple[int, int]]:
    """Split trials into subtrees, ending one at each power of two; an incomplete block comes last."""
    first, whole = start // block_size, stop // block_size
    while first < whole:
        blocks = min(first & -first or 1, power_of_two(whole - first))
        yield first * block_size, (first + blocks) * block_size
        first += blocks
    if stop % block_size:
        yield whole * block_size, stop


def tally_range(
    source: Source,
    rulers: Rulers,
    start: int,
    stop: int,
    extra: tuple[str, ...] = (),
    each_block: Callable[[Block], None] | None = None,
) -> list[Tally]:
    """One tally for each aligned range of these trials. `each_block` also sees the `extra` outputs."""
    size, names, tallies = source.block_size, {*rulers, *extra}, []
    for low, high in aligned_ranges(start, stop, size):
        tally = Tally.empty(rulers, np.int32)
        for index in range(low // size, blocks_in(high, size)):
            block = cut(source.block(index, names), high - index * size)
            tally.add_block(block, rulers, size)
            if each_block is not None:
                each_block(block)
        tallies.append(tally)
    return tallies
