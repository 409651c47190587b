"""Applying a function to the members of a cube, a tile of them at a time: lazily, or in waves of tasks."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..batch.tasks import Work, in_waves
from ..core.arrays import LAZY_TEXT, Array, is_lazy
from ..montecarlo.isolation import isolated
from .members import Sizes

Arrays = dict[str, Any]
"""numpy or Dask arrays, by the name of their variable."""

Shape = tuple[int, ...]

# A tile has at most so many values of one variable, and so many members.
TILE_VALUES = 1 << 19
_MOST_MEMBERS = 1024
# A cube in memory is shared out in so many tiles, unless they would have fewer members than this.
_FEWEST_TILES = 32
_FEWEST_MEMBERS = 16
# Where members are read from many chunks along time, this many values are gathered at once.
_BAND_VALUES = 1 << 22


@dataclass(frozen=True)
class TileJob:
    """`function` takes each of `inputs` as (members, ...), and gives each variable of `blank` likewise.

    An input's own dimensions follow the batch dimensions of `sizes`, along which it is broadcast. `blank`
    has a member's shapes and types.
    """

    function: Callable[..., Arrays]
    inputs: Sequence[xr.Variable]
    sizes: Sizes
    blank: Arrays

    @property
    def shape(self) -> Shape:
        return tuple(self.sizes.values())

    @property
    def is_lazy(self) -> bool:
        return any(variable.chunks is not None for variable in self.inputs)

    def _own_sizes(self, variable: xr.Variable) -> dict[Any, int]:
        return {dim: size for dim, size in variable.sizes.items() if dim not in self.sizes}

    def usual_tile(self) -> Shape:
        """The chunks of the first input that has any, or an even part of them."""
        input_sizes = [math.prod(self._own_sizes(variable).values()) for variable in self.inputs]
        largest = max(*input_sizes, *(blank.size for blank in self.blank.values()))
        most = min(max(TILE_VALUES // largest, 1), _MOST_MEMBERS)
        for variable in self.inputs:
            if variable.chunks is not None:
                chunk = [max(variable.chunksizes.get(dim, [size])) for dim, size in self.sizes.items()]
                return _part_of(tuple(chunk), most)
        shared_out = max(math.prod(self.shape) // _FEWEST_TILES, _FEWEST_MEMBERS)
        return _part_of(self.shape, min(most, shared_out))

    def operands(self, tile: Shape) -> tuple["_OnTile", list[Any]]:
        """The function of a tile, and the large inputs over the whole cube, which it takes a tile of.

        If any input is lazy, those all are, with a chunk for each tile.
        """
        small = {}
        large = []
        for number, variable in enumerate(self.inputs):
            own_sizes = self._own_sizes(variable)
            array = variable.set_dims([*self.sizes, *own_sizes]).data
            shape = (*self.shape, *own_sizes.values())
            if not self.is_lazy:
                large.append(np.broadcast_to(array, shape))
            elif is_lazy(array) or array.size > TILE_VALUES:
                large.append(_in_tiles(array, shape, tile))
            else:
                small[number] = array
        return _OnTile(self.function, self.shape, small), large


@dataclass(frozen=True)
class _OnTile:
    """A job's function, with the `small` inputs by their place among all.

    Were those tasks of their own, Dask would read every chunk of the cube before it fitted any.
    """

    function: Callable[..., Arrays]
    cube_shape: Shape
    small: dict[int, Array]

    def __call__(self, place: tuple[slice, ...], *large: Array) -> Arrays:
        batch = len(place)
        blocks = list(large)
        for number, array in self.small.items():
            blocks.insert(number, np.broadcast_to(array, self.cube_shape + array.shape[batch:])[place])
        shape = blocks[0].shape[:batch]
        # The members are laid out afresh, so that their bits do not depend on how the cube was.
        by_member = [np.ascontiguousarray(block).reshape(-1, *block.shape[batch:]) for block in blocks]
        arrays = self.function(*by_member)
        return {name: array.reshape(*shape, *array.shape[1:]) for name, array in arrays.items()}


def _part_of(chunk: Shape, most: int) -> Shape:
    """The largest part with at most so many members, cut along the first dimensions."""
    part = []
    for length in reversed(chunk):
        longest = min(length, most)
        # A divisor keeps each part within one chunk.
        divisors = (size for size in range(longest, longest // 2, -1) if length % size == 0)
        part.append(next(divisors, longest))
        most //= part[-1]
    return tuple(reversed(part))


def spans(shape: Shape, tile: Shape) -> list[tuple[slice, ...]]:
    """Each tile's place in the cube, in order."""
    by_dim = [
        [slice(start, min(start + step, length)) for start in range(0, length, step)]
        for length, step in zip(shape, tile, strict=True)
    ]
    return list(itertools.product(*by_dim))


def _in_tiles(array: Any, shape: Shape, tile: Shape) -> Any:
    """As a Dask array of this shape, each of whose chunks holds all that a tile's members have."""
    import dask.array as da

    chunks = da.core.normalize_chunks((*tile, *shape[len(tile) :]), shape)
    own_chunks = tuple(
        sizes if length > 1 else (1,) for sizes, length in zip(chunks, array.shape, strict=True)
    )
    if is_lazy(array):
        tiled = _in_bands(array, tile).rechunk(own_chunks, method="tasks")
    else:
        tiled = da.from_array(array, own_chunks)
    return da.broadcast_to(tiled, shape, chunks)


def _in_bands(array: Any, tile: Shape) -> Any:
    """The same array, in bands of tiles that each read their own part of every chunk.

    With a chunk for each epoch, every tile needs every chunk, and Dask would hold the whole cube. Optimising
    a band by itself joins reading and slicing into one task, so the chunks are read again for each band.
    """
    import dask
    import dask.array as da

    batch = len(tile)
    member_values = math.prod(array.shape[batch:])
    most = max(_BAND_VALUES, math.prod(array.chunksize)) // member_values
    if math.prod(array.chunksize[:batch]) <= most:
        return array
    tiles_in_chunk = tuple(
        math.ceil(length / step) for length, step in zip(array.chunksize, tile, strict=False)
    )
    tiles_in_band = _part_of(tiles_in_chunk, max(most // math.prod(tile), 1))
    band = tuple(count * step for count, step in zip(tiles_in_band, tile, strict=True))
    counts = [math.ceil(length / step) for length, step in zip(array.shape, band, strict=False)]
    bands = np.empty(math.prod(counts), dtype=object)
    for index, span in enumerate(spans(array.shape[:batch], band)):
        (bands[index],) = dask.optimize(array[span])
    return da.block(bands.reshape(*counts, *(1 for _ in array.shape[batch:])).tolist())


def _isolated_tile(function: _OnTile, place: tuple[slice, ...], *large: Array) -> Arrays:
    with isolated():
        return function(place, *large)


def _lazy_dtype(blank: Array) -> np.dtype:
    return LAZY_TEXT if blank.dtype.kind == "O" else blank.dtype


def lazy_blanks(job: TileJob, tile: Shape) -> Arrays:
    """Dask arrays of the result's shapes and types, which are not to be computed."""
    import dask.array as da

    return {
        name: da.empty(job.shape + blank.shape, chunks=tile + blank.shape, dtype=_lazy_dtype(blank))
        for name, blank in job.blank.items()
    }


def _lazily(job: TileJob, tile: Shape) -> Arrays:
    """Dask arrays that share one task for each tile."""
    import dask.array as da
    from dask.layers import ArraySliceDep

    members = [f"batch_{index}" for index in range(len(tile))]
    function, large = job.operands(tile)
    operands: list[Any] = [ArraySliceDep(large[0].chunks[: len(tile)]), members]
    for number, array in enumerate(large):
        own = [f"input_{number}_{index}" for index in range(array.ndim - len(tile))]
        operands += [array, members + own]
    meta = np.empty((0,) * len(tile), dtype=object)
    # Each chunk of this is the dictionary of a tile's arrays.
    tiles = da.blockwise(
        functools.partial(_isolated_tile, function),
        members,
        *operands,
        align_arrays=False,
        concatenate=True,
        meta=meta,
        token="lsmc-tile",
    )
    arrays = {}
    for name, blank in job.blank.items():
        own_sizes = {f"output_{index}": size for index, size in enumerate(blank.shape)}
        dims = [*members, *own_sizes]
        meta = np.empty((0,) * len(dims), _lazy_dtype(blank))
        taken = operator.itemgetter(name)
        arrays[name] = da.blockwise(taken, dims, tiles, members, new_axes=own_sizes, meta=meta, token=name)
    return arrays


def _listed_tile(function: _OnTile, place: tuple[slice, ...], *large: Array) -> list[Arrays]:
    return [function(place, *large)]


def tile_by_tile(
    job: TileJob, tile: Shape, *, start: int = 0, stop: int | None = None, progress: bool | None = None
) -> Iterator[tuple[tuple[slice, ...], Arrays]]:
    """The place and the arrays of each tile from `start` to `stop`, in order."""
    places = spans(job.shape, tile)[:stop]
    on_tile, arrays = job.operands(tile)
    if job.is_lazy:
        chunks = [array.to_delayed(optimize_graph=False).ravel() for array in arrays]

    def task(index: int, _: int) -> tuple[Callable[..., list[Arrays]], list[Any]]:
        function = functools.partial(_listed_tile, on_tile, places[index])
        if job.is_lazy:
            return function, [of_array[index] for of_array in chunks]
        return function, [array[places[index]] for array in arrays]

    work = Work(len(places), task, group_size=1, is_lazy=job.is_lazy, noun="tiles")
    tiles = itertools.chain.from_iterable(in_waves(work, start=start, progress=progress))
    return zip(places[start:], tiles, strict=True)


def over_cube(job: TileJob, progress: bool | None = None) -> Arrays:
    """Each variable along the batch dimensions and its own. They are lazy if an input is."""
    tile = job.usual_tile()
    if job.is_lazy:
        return _lazily(job, tile)
    whole = {name: np.empty(job.shape + blank.shape, blank.dtype) for name, blank in job.blank.items()}
    for place, arrays in tile_by_tile(job, tile, progress=progress):
        for name, array in arrays.items():
            whole[name][place] = array
    return whole


def blanks(blank: Arrays, count: int) -> Arrays:
    """For so many members, to be filled."""
    return {name: np.repeat(array[None], count, axis=0) for name, array in blank.items()}
