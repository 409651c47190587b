"""True order statistics in bounded memory.

The histogram tells which bins decide an interval. The trials are made again and the values in those bins
kept, or, if they are too many, counted in finer bins first. A kept value becomes a bin of its own, so the
search ends when every deciding bin holds one value.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..core.arrays import Array
from .execution import Runner, progress_bar, ranges
from .histogram import Histogram, bins_holding, covering_ranks, holds_one_value
from .model import Source, blocks_of, succeeded

MAX_KEPT_VALUES = 1 << 21

_FEWEST_KEPT_PER_ROW = 1 << 6
_FINER_BINS = 1 << 15
_FEWEST_PARTS_OF_A_BIN = 4
_TYPICAL_BLOCK_SECONDS = 0.01


@dataclass(frozen=True)
class _Request:
    """Count one row in the bins of `edges`, and keep the values of the bins marked in `keep`."""

    row: int
    edges: Array
    keep: Array


class _Findings:
    """What the trials have answered to a request so far."""

    def __init__(self, request: _Request) -> None:
        self.counts = np.zeros(len(request.keep), dtype=np.int64)
        self.kept: list[Array] = []


def exact_bounds(
    source: Source,
    name: str,
    rows: Array,
    histograms: Sequence[Histogram],
    trials: int,
    probability: float,
    kind: Literal["symmetric", "shortest"],
) -> Array:
    """The bounds (rows, 2) that sorting all the trials would give."""
    current = [_half_open(histogram) for histogram in histograms]
    most_kept = max(MAX_KEPT_VALUES // len(current), _FEWEST_KEPT_PER_ROW)
    while True:
        bounds = np.empty((len(current), 2))
        requests = {}
        for index, histogram in enumerate(current):
            bins, bounds[index] = _deciding(histogram, probability, kind)
            request = _request(rows[index], histogram, bins, most_kept)
            if request is not None:
                requests[index] = request
        if not requests:
            return bounds
        answers = _look_at_all(source, name, list(requests.values()), trials)
        for (index, request), findings in zip(requests.items(), answers, strict=True):
            current[index] = _refined(request, findings)


def _half_open(histogram: Histogram) -> Histogram:
    """Without the bins of no width, and with the maximum inside the last."""
    above_maximum = np.nextafter(histogram.edges[-1], np.inf)
    edges = np.unique(np.append(histogram.edges, above_maximum))
    counts = np.zeros(len(edges) - 1, dtype=np.int64)
    np.add.at(counts, bins_holding(edges, histogram.edges[:-1]), histogram.counts)
    # A maximum that was counted in the bin below it must be looked for there too.
    if counts[-1] == 0 and len(counts) > 1:
        return Histogram(np.delete(edges, -2), counts[:-1])
    return Histogram(edges, counts)


def _deciding(
    histogram: Histogram, probability: float, kind: Literal["symmetric", "shortest"]
) -> tuple[Array, Array]:
    """The bins (2, candidates) in which the interval's ends may lie, and the bounds if they are settled."""
    start, span = covering_ranks(histogram.trials, probability)
    starts = np.array([start]) if kind == "symmetric" else histogram.starts(span)
    bins = histogram.bin_of(np.stack([starts, starts + span]))
    # The least and the most that each end can be.
    least = histogram.edges[bins]
    most = np.maximum(np.nextafter(histogram.edges[bins + 1], -np.inf), least)
    # An interval is out if at its narrowest it is wider than another at its widest.
    narrowest = least[1] - most[0]
    widest = most[1] - least[0]
    is_candidate = narrowest <= widest.min()
    candidates = least[:, is_candidate]
    best = (candidates[1] - candidates[0]).argmin()
    return bins[:, is_candidate], candidates[:, best]


def _request(row: int, histogram: Histogram, deciding_bins: Array, most_kept: int) -> _Request | None:
    """What to ask of the trials next; None if the bounds are settled."""
    edges = histogram.edges
    bins = np.unique(deciding_bins)
    bins = bins[~holds_one_value(edges[bins], edges[bins + 1])]
    if not len(bins):
        return None
    if histogram.counts[bins].sum() <= most_kept:
        keep = np.zeros(len(histogram.counts), dtype=bool)
        keep[bins] = True
        return _Request(row, edges, keep)
    parts = max(_FINER_BINS // len(bins), _FEWEST_PARTS_OF_A_BIN)
    finer_edges = np.union1d(edges, np.linspace(edges[bins], edges[bins + 1], parts + 1))
    return _Request(row, finer_edges, np.zeros(len(finer_edges) - 1, dtype=bool))


def _look_at_all(source: Source, name: str, requests: Sequence[_Request], trials: int) -> list[_Findings]:
    """Go through all trials once."""
    totals = [_Findings(request) for request in requests]
    runner = Runner(functools.partial(_look, source, name, requests))
    chunk = functools.partial(runner.chunk_size, trials, source.block_size, _TYPICAL_BLOCK_SECONDS)
    with progress_bar(None, trials) as bar:
        for answers in runner.map(ranges(0, trials, chunk)):
            for total, findings in zip(totals, answers, strict=True):
                total.counts += findings.counts
                total.kept += findings.kept
            bar.update(runner.trials_done - bar.n)
    return totals


def _look(source: Source, name: str, requests: Sequence[_Request], start: int, stop: int) -> list[_Findings]:
    """One task: answer the requests from these trials."""
    # A trial that failed in any summarised output was left out of the run's histograms.
    names = [output.name for output in source.outputs if output.summarised]
    answers = [_Findings(request) for request in requests]
    for block in blocks_of(source, start, stop, names):
        values = succeeded({output: block[output] for output in names})[name]
        for request, findings in zip(requests, answers, strict=True):
            row = np.sort(values[request.row])
            bins = bins_holding(request.edges, row)
            np.add.at(findings.counts, bins, 1)
            findings.kept.append(row[request.keep[bins]])
    for findings in answers:
        findings.kept = [np.concatenate(findings.kept)]  # One array travels faster than many.
    return answers


def _refined(request: _Request, findings: _Findings) -> Histogram:
    """The histogram with a bin for each kept value."""
    distinct, repeats = np.unique(np.concatenate(findings.kept), return_counts=True)
    edges = np.unique(np.concatenate([request.edges, distinct, np.nextafter(distinct, np.inf)]))
    only_counted = ~request.keep
    counts = np.zeros(len(edges) - 1, dtype=np.int64)
    counts[bins_holding(edges, request.edges[:-1][only_counted])] = findings.counts[only_counted]
    counts[bins_holding(edges, distinct)] = repeats
    return Histogram(edges, counts)
