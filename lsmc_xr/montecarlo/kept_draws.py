"""Draws kept in a store: written by the workers, and read back as a source of blocks."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from ..core.errors import StoreError
from ..store.lease import Lease
from ..store.location import DRAWS, METADATA, Location
from ..store.ownership import OUTPUTS, check_draws_are_ours, remove_group
from ..store.verifying import CHECKSUM_BYTES, WRITE_AGAIN, IncompleteError, stored_chunks
from .model import Block, Output, coords_of, power_of_two

if TYPE_CHECKING:
    import zarr

_TEBIBYTE = 1 << 40
MAX_KEPT_BYTES = 8 * _TEBIBYTE

_VALUE_BYTES = 8
_CHUNK_BYTES = 1 << 23


def kept(outputs: tuple[Output, ...]) -> tuple[Output, ...]:
    return tuple(output for output in outputs if output.keep != "input")


def trial_bytes(outputs: Iterable[Output]) -> int:
    return _VALUE_BYTES * sum(output.size for output in outputs)


def check_size(outputs: tuple[Output, ...], trials: int) -> None:
    size = trials * trial_bytes(kept(outputs))
    if size > MAX_KEPT_BYTES:
        raise ValueError(
            f"These draws would take {size / _TEBIBYTE:.0f} TiB, past the limit of "
            f"{MAX_KEPT_BYTES // _TEBIBYTE} TiB. Keep fewer."
        )


def stored_chunk(outputs: tuple[Output, ...], block_size: int) -> int:
    """Trials per stored chunk. A task covers whole chunks, so that each has one writer."""
    block_bytes = block_size * trial_bytes(kept(outputs))
    return block_size * power_of_two(_CHUNK_BYTES / block_bytes)


def _array(store: Location, name: str, mode: Literal["r", "r+"]) -> zarr.Array[Any]:
    import zarr

    from ..store.zarr_io import store_at

    group = store_at(store / DRAWS, read_only=mode == "r")
    array = zarr.open_array(group, path=name, mode=mode, zarr_format=3)
    # A chunk of failed trials is written too, since a missing one counts as damage.
    return array.with_config({"write_empty_chunks": True})


def _attributes(store: Location) -> dict[str, Any]:
    return (store / DRAWS).attributes() or {}


def exist(store: Location) -> bool:
    return OUTPUTS in _attributes(store)


def create(store: Location, outputs: tuple[Output, ...], chunk: int) -> None:
    """Make an array of no trials for each kept output, in place of any earlier ones."""
    import zarr

    from ..store.zarr_io import COMPRESSORS, store_at, write_group

    outputs = kept(outputs)
    place = store / DRAWS
    check_draws_are_ours(store)
    remove_group(place)
    write_group(place, xr.Dataset(coords=coords_of(outputs)))
    for output in outputs:
        zarr.create_array(
            store_at(place),
            name=output.name,
            shape=(0, *output.shape),
            chunks=(chunk, *output.shape),
            dtype="float64",
            fill_value=np.nan,
            compressors=COMPRESSORS[1:],  # Only the checksum: random numbers do not compress.
            dimension_names=("trial", *output.coords),
            attributes=dict(output.attrs),
        )
    descriptions = [{**asdict(output), "coords": list(output.coords)} for output in outputs]
    # Written last, so it also shows that there is room for draws.
    place.set_attributes({OUTPUTS: json.dumps(descriptions)})


def grow(store: Location, outputs: tuple[Output, ...], trials: int) -> None:
    """Make room for at least this many trials."""
    for output in kept(outputs):
        array = _array(store, output.name, "r+")
        if array.shape[0] < trials:
            array.resize((trials, *output.shape))


def trim(store: Location, outputs: tuple[Output, ...], trials: int) -> None:
    """Drop the room that an interrupted, longer run had made."""
    for output in kept(outputs):
        array = _array(store, output.name, "r+")
        if array.shape[0] <= trials:
            continue
        # Zarr's own `resize` would delete by pattern on an object store.
        place = store / DRAWS / output.name
        needed = math.ceil(trials / array.chunks[0])
        place.delete_inside(chunk.key for chunk in stored_chunks(place) if chunk.index[0] >= needed)
        metadata = json.loads((place / METADATA).read() or b"")
        metadata["shape"][0] = trials
        (place / METADATA).write(json.dumps(metadata, indent=2).encode())


def verify(store: Location, outputs: tuple[Output, ...], trials: int, remedy: str = WRITE_AGAIN) -> None:
    """Raise unless these first trials' chunks are all there. They are not compressed, so of known size."""
    from ..store.zarr_io import reading

    for output in outputs:
        if not output.size:
            continue
        with reading(store, "the kept draws", remedy):
            chunk_trials = _array(store, output.name, "r").chunks[0]
        needed = math.ceil(trials / chunk_trials)
        size = chunk_trials * trial_bytes([output]) + CHECKSUM_BYTES
        chunks = stored_chunks(store / DRAWS / output.name)
        whole = sum(chunk.index[0] < needed and chunk.size == size for chunk in chunks)
        if whole < needed:
            raise IncompleteError(
                f"The kept draws in {store} are damaged: {needed - whole} of the {needed} chunks of "
                f"{output.name!r} are missing or cut short. {remedy}"
            )


def verify_seam(store: Location, main: Output, start: int, trials: int, failed: int) -> None:
    """Raise unless the chunk in which the trials went on from `start` holds them.

    That chunk may have been there before, filled up with NaN, so that its size shows nothing.
    """
    from ..store.zarr_io import reading

    with reading(store, "the kept draws", WRITE_AGAIN):
        array = _array(store, main.name, "r")
        chunk_stop = start - start % array.chunks[0] + array.chunks[0]
        values = np.asarray(array[start : min(chunk_stop, trials)])
    is_blank = np.isnan(values).all(axis=tuple(range(1, values.ndim)))
    if is_blank.sum() > failed:
        raise IncompleteError(
            f"The kept draws in {store} are damaged: trials after {start} did not arrive. {WRITE_AGAIN}"
        )


@dataclass(frozen=True)
class Keeping:
    """Where a run keeps its draws, and in chunks of how many trials."""

    lease: Lease
    chunk: int


class DrawWriter:
    """Gathers one task's blocks, from the trial `start` on, and writes them chunk by chunk."""

    def __init__(self, keeping: Keeping, outputs: tuple[Output, ...], start: int) -> None:
        keeping.lease.confirm()
        self._lease = keeping.lease
        self._chunk = keeping.chunk
        self._outputs = kept(outputs)
        self._start = start
        self._stop = start
        self._blocks: list[Block] = []

    def add(self, block: Block) -> None:
        self._blocks.append(block)
        self._stop += block[self._outputs[0].name].shape[1]
        if self._stop % self._chunk == 0:
            self.flush()

    def flush(self) -> None:
        from ..store.zarr_io import reading

        if not self._blocks:
            return
        self._lease.confirm()
        store = self._lease.store
        chunk_start = self._start - self._start % self._chunk
        for output in self._outputs:
            values = np.vstack([block[output.name].T for block in self._blocks]).reshape(-1, *output.shape)
            with reading(store, "the kept draws"):
                array = _array(store, output.name, "r+")
                if chunk_start < self._start:
                    # Zarr would fill a lost beginning of this chunk with NaN. Reading it raises instead.
                    _array(store, output.name, "r")[chunk_start]
            with store.writing():
                array[self._start : self._stop] = values
        self._start = self._stop
        self._blocks = []


@dataclass(frozen=True)
class KeptDraws:
    """A source of blocks that reads them from a store."""

    store: Location
    outputs: tuple[Output, ...]
    block_size: int
    trials: int

    @classmethod
    def open(cls, store: Location, chunk: int, trials: int) -> KeptDraws:
        from ..store.zarr_io import read_group

        descriptions = json.loads(_attributes(store)[OUTPUTS])
        dims = {dim for description in descriptions for dim in description["coords"]}
        labelled = read_group(store / DRAWS, skip=sorted(set((store / DRAWS).names()) - dims))
        outputs = []
        for description in descriptions:
            coords = {dim: labelled[dim].values for dim in description["coords"]}
            outputs.append(Output(**{**description, "coords": coords}))
        return cls(store, tuple(outputs), chunk, trials)

    def block(self, index: int, names: Collection[str], head: int | None = None) -> Block:
        from ..store.zarr_io import reading

        start = index * self.block_size
        stop = min(start + self.block_size, self.trials)
        block = {}
        for name in names:
            with reading(self.store, f"the kept draws of {name!r}"):
                values = np.asarray(_array(self.store, name, "r")[start:stop])
            if len(values) < stop - start:
                raise StoreError(f"{self.store} no longer holds all trials of this run. Open it again.")
            block[name] = values.reshape(stop - start, -1).T
        return block
