"""True order statistics in bounded memory.

The histogram tells which bins decide an interval. The trials are made again and the values in those bins
kept, or, if they are too many, counted in finer bins first. A kept value becomes a bin of its own, so the
search ends when every deciding bin holds one value.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .execution import Runner, chunk_size, progress_bar, ranges
from .histogram import Histogram, covering_ranks
from .model import Source, blocks_in, cut, succeeded

MAX_KEPT_VALUES = 1 << 21

_FINER_BINS = 1 << 15
_TYPICAL_BLOCK_SECONDS = 0.01


@dataclass(frozen=True)
class _Request:
    """Count one row in the bins of `edges`, and keep the values of the bins marked in `keep`."""

    row: int
    edges: Array
    keep: Array


def _deciding(histogram: Histogram, probability: float, kind: str) -> tuple[Array, Array]:
    """The bins (2, candidates) in which the interval's ends may lie, and the bounds if they are settled."""
    start, span = covering_ranks(histogram.trials, probability)
    starts = np.array([start]) if kind == "symmetric" else histogram.starts(span)
    bins = histogram.bin_of(starts + np.array([[0], [span]]))
    least = histogram.edges[bins]
    most = np.maximum(np.nextafter(histogram.edges[bins + 1], -np.inf), least)
    candidates = least[1] - most[0] <= (most[1] - least[0]).min()
    least = least[:, candidates]
    return bins[:, candidates], least[:, (least[1] - least[0]).argmin()]


def _request(row: int, histogram: Histogram, bins: Array, most: int) -> _Request | None:
    edges, bins = histogram.edges, np.unique(bins)
    bins = bins[np.nextafter(edges[bins], np.inf) < edges[bins + 1]]
    if not len(bins):
        return None
    keep = np.zeros(len(histogram.counts), dtype=bool)
    if histogram.counts[bins].sum() <= most:
        keep[bins] = True
        return _Request(row, edges, keep)
    finer = np.linspace(edges[bins], edges[bins + 1], max(_FINER_BINS // len(bins), 4) + 1)
    edges = np.union1d(edges, finer)
    return _Request(row, edges, np.zeros(len(edges) - 1, dtype=bool))


def _bin(edges: Array, values: Array) -> Array:
    return np.clip(np.searchsorted(edges, values, side="right") - 1, 0, len(edges) - 2)


def _look(
    source: Source, name: str, requests: Sequence[_Request], start: int, stop: int
) -> list[tuple[Array, Array]]:
    names = [output.name for output in source.outputs if output.summarised]
    counts = [np.zeros(len(request.keep), dtype=np.int64) for request in requests]
    kept: list[list[Array]] = [[] for _ in requests]
    for index in range(start // source.block_size, blocks_in(stop, source.block_size)):
        block = cut(source.block(index, names), stop - index * source.block_size)
        values = succeeded({name: block[name] for name in names})[name]
        for request, count, found in zip(requests, counts, kept, strict=True):
            row = np.sort(values[request.row])
            bins = _bin(request.edges, row)
            np.add.at(count, bins, 1)
            found.append(row[request.keep[bins]])
    return [(count, np.concatenate(found)) for count, found in zip(counts, kept, strict=True)]


def _refined(request: _Request, counts: Array, values: Array) -> Histogram:
    """The histogram with a bin for each kept value."""
    distinct, repeats = np.unique(values, return_counts=True)
    edges = np.unique(np.concatenate([request.edges, distinct, np.nextafter(distinct, np.inf)]))
    finer = np.zeros(len(edges) - 1, dtype=np.int64)
    finer[_bin(edges, request.edges[:-1][~request.keep])] = counts[~request.keep]
    finer[_bin(edges, distinct)] = repeats
    return Histogram(edges, finer)


def _half_open(histogram: Histogram) -> Histogram:
    """Without the bins of no width, and with the maximum inside the last."""
    edges = np.unique(np.append(histogram.edges, np.nextafter(histogram.edges[-1], np.inf)))
    counts = np.zeros(len(edges) - 1, dtype=np.int64)
    np.add.at(counts, _bin(edges, histogram.edges[:-1]), histogram.counts)
    # A maximum that was counted in the bin below it must be looked for there too.
    if not counts[-1] and len(counts) > 1:
        edges, counts = np.delete(edges, -2), counts[:-1]
    return Histogram(edges, counts)


def exact_bounds(
    source: Source,
    name: str,
    rows: Array,
    histograms: Sequence[Histogram],
    trials: int,
    probability: float,
    kind: str,
) -> Array:
    """The bounds (rows, 2) that sorting all the trials would give."""
    current = [_half_open(histogram) for histogram in histograms]
    most = max(MAX_KEPT_VALUES // len(current), 1 << 6)
    chunk = chunk_size(trials, source.block_size, _TYPICAL_BLOCK_SECONDS)
    while True:
        found = [_deciding(histogram, probability, kind) for histogram in current]
        wanted = {i: _request(rows[i], current[i], bins, most) for i, (bins, _) in enumerate(found)}
        requests = {i: request for i, request in wanted.items() if request is not None}
        if not requests:
            return np.array([bounds for _, bounds in found])
        counts = {i: np.zeros(len(request.keep), dtype=np.int64) for i, request in requests.items()}
        values: dict[int, list[Array]] = {i: [] for i in requests}
        runner = Runner(functools.partial(_look, source, name, list(requests.values())))
        with progress_bar(None, trials) as bar:
            for outcome in runner.map(ranges(0, trials, chunk)):
                for i, (count, kept) in zip(requests, outcome, strict=True):
                    counts[i] += count
                    values[i].append(kept)
                bar.update(min(chunk, trials - bar.n))
        for i, request in requests.items():
            current[i] = _refined(request, counts[i], np.concatenate(values[i]))
