"""The fixed tiles in which the trials of a large array are made.

Tiles follow from the array's shape alone, and a chunk is made of whole tiles. So the draws of an element,
and the order of its sums, do not depend on the chunks.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import ceil, prod

import numpy as np

from .model import MAX_BLOCK, power_of_two

Sizes = Mapping[str, int]
Window = dict[str, slice]

TILE_ELEMENTS = 1 << 12

_NUMBERS_IN_BLOCK = 1 << 19
_NUMBERS_IN_CHUNK = 1 << 26
_MOST_CHUNK_ELEMENTS = 1 << 18


@dataclass(frozen=True)
class Tiling:
    """The `edges` of a whole tile, and the trials in each of its blocks."""

    edges: Sizes
    block_size: int

    @classmethod
    def of(cls, sizes: Sizes) -> Tiling:
        edges = dict(sizes)
        while prod(edges.values()) > TILE_ELEMENTS:
            longest = max(edges, key=edges.__getitem__)
            edges[longest] = power_of_two(edges[longest] - 1)
        return cls(edges, min(power_of_two(_NUMBERS_IN_BLOCK / prod(edges.values())), MAX_BLOCK))

    def chunk_edges(self, preferred: Sizes, trials: int) -> Sizes:
        """Whole tiles that cover the `preferred` edges, or fewer where a task would be too long or large."""
        most_elements = min(_NUMBERS_IN_CHUNK // trials, _MOST_CHUNK_ELEMENTS)
        most_tiles = max(most_elements // prod(self.edges.values()), 1)
        tiles = {dim: ceil(preferred[dim] / edge) for dim, edge in self.edges.items()}
        while prod(tiles.values()) > most_tiles:
            longest = max(tiles, key=tiles.__getitem__)
            tiles[longest] = ceil(tiles[longest] / 2)
        return {dim: tiles[dim] * edge for dim, edge in self.edges.items()}


def windows(sizes: Sizes, edges: Sizes) -> Iterator[Window]:
    """The parts with these edges. The last along a dimension may be shorter."""
    cuts = []
    for dim, size in sizes.items():
        cuts.append([slice(start, min(start + edges[dim], size)) for start in range(0, size, edges[dim])])
    for slices in itertools.product(*cuts):
        yield dict(zip(sizes, slices, strict=True))


def stream(seed: int, block: int, *place: int) -> np.random.Generator:
    """That of one block, keyed as a `Sampler`'s is, and further by what is drawn where."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(block, *place)))
