"""Fine histograms: choosing their bins from a pilot, and reading coverage intervals off them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array

BULK = 4096
TAIL = 384
EDGES = BULK + 1 + 2 * TAIL

# Distances beyond the pilot's extreme, in units of the spacing there: finely, then by doubling.
_OUTWARD = np.concatenate([np.expm1(np.arange(1, 289) / 32), np.exp(9.0) * 2.0 ** np.arange(1, 33)])
# Fractions of the way to zero, the commonest bound of an output.
_TO_ZERO = 2.0 ** (-np.arange(1, TAIL - len(_OUTWARD) + 1) / 2)


def choose_bins(pilot: Array) -> tuple[Array, float]:
    """Edges for one output, and the inverse bin width if the bulk's bins are even (else 0).

    Even bins are the quickest to fill and serve any smooth, moderately peaked density. Other outputs get
    bins that follow the pilot's quantiles, and a value that repeats gets a bin to itself.
    """
    from scipy.special import ndtr

    ordered = np.sort(pilot)
    low, high = ordered[0], ordered[-1]
    values, repeats = np.unique(ordered, return_counts=True)
    commonest = np.argsort(-repeats, kind="stable")[: BULK // 4]
    atoms = values[commonest[repeats[commonest] > 1]]
    spacing = np.diff(np.quantile(ordered, np.linspace(0, 1, 65))).min()
    # A few values repeat by rounding alone in outputs as large as geocentric coordinates.
    resolved = high - low > 64 * BULK * np.spacing(max(abs(low), abs(high)))
    if resolved and spacing * 1024 > high - low and repeats.max() <= 2:
        bulk, even = np.linspace(low, high, BULK + 1), BULK / (high - low)
    else:
        levels = ndtr(np.linspace(-3.7, 3.7, BULK - 1 - 2 * len(atoms)))
        inner = np.quantile(ordered, levels)
        bulk, even = np.concatenate([[low, high], inner, atoms, np.nextafter(atoms, np.inf)]), 0.0
    near = min(8, len(ordered) - 1)
    fallback = (high - low) / 64 or abs(low) * 1e-6 or 1e-6
    below = low - (ordered[near] - low or fallback) * _OUTWARD
    above = high + (high - ordered[-1 - near] or fallback) * _OUTWARD
    below = np.append(below, low * _TO_ZERO if low > 0 else np.full(len(_TO_ZERO), below[-1]))
    above = np.append(above, high * _TO_ZERO if high < 0 else np.full(len(_TO_ZERO), above[-1]))
    return np.sort(np.concatenate([below, bulk, above])), even


def covering_ranks(trials: int, probability: float) -> tuple[int, int]:
    """r and q of JCGM 101, 7.7: the symmetric interval runs from the r-th value to the (r + q)-th."""
    span = int(probability * trials + 0.5)
    if not 1 <= span < trials:
        raise ValueError(
            f"{trials} trials are too few for a probability of {probability}. "
            f"JCGM 101 advises {1e4 / (1 - probability):.0f}."
        )
    return (trials - span + 1) // 2, span


@dataclass(frozen=True)
class Histogram:
    """Counts in the bins [edges[i], edges[i + 1]), which span the trials from minimum to maximum."""

    edges: Array
    counts: Array

    @cached_property
    def cumulative(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.counts)])

    @property
    def trials(self) -> int:
        return int(self.cumulative[-1])

    def bin_of(self, ranks: Array) -> Array:
        """The bins that hold the values of these ranks, counted from 1."""
        return np.searchsorted(self.cumulative, ranks, side="left") - 1

    def value_at(self, ranks: Array) -> Array:
        """Order statistics, taking a bin's values as evenly spread."""
        ranks = np.clip(ranks, 1, self.trials)
        bins = self.bin_of(ranks)
        low, high = self.edges[bins], self.edges[bins + 1]
        share = np.clip((ranks - 0.5 - self.cumulative[bins]) / self.counts[bins], 0, 1)
        inside = np.where(np.nextafter(low, np.inf) >= high, low, low + share * (high - low))
        return np.where(ranks == 1, self.edges[0], np.where(ranks == self.trials, self.edges[-1], inside))

    def rank_error(self, ranks: Array) -> Array:
        """The Monte Carlo error of order statistics: the rank's binomial scatter, carried to the values."""
        scatter = np.sqrt(np.maximum(ranks * (1 - ranks / self.trials), 1))
        return (self.value_at(ranks + 2 * scatter) - self.value_at(ranks - 2 * scatter)) / 4

    def share_below(self, values: Array) -> Array:
        """The distribution function: the share of trials not above each value."""
        bins = np.clip(np.searchsorted(self.edges, values, side="right") - 1, 0, len(self.counts) - 1)
        low, high = self.edges[bins], self.edges[bins + 1]
        single = np.nextafter(low, np.inf) >= high
        share = np.where(single, 1.0, np.clip((values - low) / np.where(single, 1.0, high - low), 0, 1))
        below = (self.cumulative[bins] + share * self.counts[bins]) / self.trials
        return np.where(values < self.edges[0], 0.0, below)

    def starts(self, span: int) -> Array:
        """The lower ranks at which either end of an interval over `span` ranks enters a new bin."""
        entering = np.concatenate([self.cumulative, self.cumulative - span]) + 1
        return np.unique(np.clip(entering, 1, self.trials - span))

    def symmetric(self, probability: float) -> tuple[Array, Array]:
        """The bounds and their Monte Carlo errors."""
        start, span = covering_ranks(self.trials, probability)
        ranks = np.array([start, start + span])
        return self.value_at(ranks), self.rank_error(ranks)

    def shortest(self, probability: float) -> tuple[Array, Array]:
        """The bounds and their Monte Carlo errors.

        The width is flat about its minimum, so noise moves the ends far more than it moves a quantile.
        The error counts the reach of all intervals that noise could have made the shortest.
        """
        _, span = covering_ranks(self.trials, probability)
        starts = self.starts(span)
        ranks = np.union1d(starts, np.maximum(starts - 1, 1)) + np.array([[0], [span]])
        bounds = self.value_at(ranks)
        widths = bounds[1] - bounds[0]
        best = int(widths.argmin())
        errors = self.rank_error(ranks[:, best])
        per_rank = errors / np.sqrt(np.maximum(ranks[:, best] * (1 - ranks[:, best] / self.trials), 1))
        noise = np.hypot(*per_rank) * np.sqrt(np.abs(ranks[0] - ranks[0, best]))
        rivals = bounds[:, widths - widths[best] <= 2 * noise]
        return bounds[:, best], np.hypot(errors, np.ptp(rivals, axis=1) / 6)
