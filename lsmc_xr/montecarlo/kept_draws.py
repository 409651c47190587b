"""Draws kept in a store: written by the workers, and read back as a source of blocks."""

import json
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass
from typing import Any, cast

import numpy as np
import xarray as xr

from ..store.lease import Lease
from ..store.location import Location
from ..store.saving import DRAWS
from .model import Block, Output, power_of_two

MAX_KEPT_BYTES = 1 << 43

_CHUNK_BYTES = 1 << 23


def kept(outputs: tuple[Output, ...]) -> tuple[Output, ...]:
    return tuple(output for output in outputs if output.keep != "input")


def stored_chunk(outputs: tuple[Output, ...], block_size: int) -> int:
    """Trials per stored chunk. A task covers whole chunks, so that each has one writer."""
    block_bytes = 8 * block_size * sum(output.size for output in kept(outputs))
    return block_size * power_of_two(_CHUNK_BYTES / block_bytes)


def _array(store: Location, name: str, mode: Any) -> Any:
    import zarr

    from ..store.zarr_io import store_at

    array = zarr.open_array(
        store_at(store / DRAWS, read_only=mode == "r"), path=name, mode=mode, zarr_format=3
    )
    config: Any = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(cast(Any, array.metadata), array.store_path, config))


def exist(store: Location) -> bool:
    return "lsmc_outputs" in ((store / DRAWS).attributes() or {})


def create(store: Location, outputs: tuple[Output, ...], chunk: int) -> None:
    import zarr

    from ..store.zarr_io import COMPRESSORS, store_at, write_group

    (store / DRAWS).remove()
    write_group(
        store / DRAWS, xr.Dataset(coords={k: v for out in kept(outputs) for k, v in out.coords.items()})
    )
    for output in kept(outputs):
        zarr.create_array(
            store_at(store / DRAWS),
            name=output.name,
            shape=(0, *output.shape),
            chunks=(chunk, *output.shape),
            dtype="float64",
            fill_value=np.nan,
            compressors=COMPRESSORS[1:],  # Random numbers do not compress.
            dimension_names=("trial", *output.coords),
            attributes=dict(output.attrs),
        )
    described = json.dumps([{**asdict(output), "coords": list(output.coords)} for output in kept(outputs)])
    (store / DRAWS).set_attributes({"lsmc_outputs": described})


def grow(store: Location, outputs: tuple[Output, ...], trials: int) -> None:
    for output in kept(outputs):
        array = _array(store, output.name, "r+")
        if array.shape[0] < trials:
            array.resize((trials, *output.shape))


def trim(store: Location, outputs: tuple[Output, ...], trials: int) -> None:
    """Drop the room that an interrupted, longer run had made."""
    for output in kept(outputs):
        array = _array(store, output.name, "r+")
        if array.shape[0] > trials:
            array.resize((trials, *output.shape))


class Writer:
    """Gathers one task's blocks and writes them chunk by chunk."""

    def __init__(self, lease: Lease, outputs: tuple[Output, ...], chunk: int, start: int) -> None:
        lease.confirm()
        self._lease, self._outputs, self._chunk = lease, kept(outputs), chunk
        self._start = self._stop = start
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
        for output in self._outputs:
            values = np.vstack([block[output.name].T for block in self._blocks]).reshape(-1, *output.shape)
            with reading(store, "the kept draws"):
                array = _array(store, output.name, "r+")
                if first := self._start % self._chunk:
                    # Zarr would fill a lost beginning of this chunk with NaN.
                    _array(store, output.name, "r")[self._start - first]
            with store.writing():
                array[self._start : self._stop] = values
        self._start, self._blocks = self._stop, []


@dataclass(frozen=True)
class KeptDraws:
    """A source of blocks that reads them from a store."""

    store: Location
    outputs: tuple[Output, ...]
    block_size: int
    trials: int

    @classmethod
    def open(cls, store: Location, chunk: int, trials: int) -> "KeptDraws":
        from ..store.zarr_io import read_group

        described = json.loads(((store / DRAWS).attributes() or {})["lsmc_outputs"])
        names = read_group(store / DRAWS, skip=[output["name"] for output in described])
        outputs = [
            Output(**{**output, "coords": {dim: names[dim].values for dim in output["coords"]}})
            for output in described
        ]
        return cls(store, tuple(outputs), chunk, trials)

    def block(self, index: int, names: Collection[str], head: int | None = None) -> Block:
        return dict(
            self._read(index * self.block_size, min((index + 1) * self.block_size, self.trials), names)
        )

    def _read(self, start: int, stop: int, names: Collection[str]) -> Iterator[tuple[str, Any]]:
        from ..store.zarr_io import reading

        for name in names:
            with reading(self.store, f"the kept draws of {name!r}"):
                yield name, _array(self.store, name, "r")[start:stop].reshape(stop - start, -1).T
