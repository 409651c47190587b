"""Fitting a cube into a store, tile by tile."""

import functools
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array
from ..core.errors import StoreExistsError
from ..core.notes import Note
from ..core.settings import digest
from ..store.location import Location
from .cubes import member_notes
from .resuming import Attributes, fill, identity_of, is_finished
from .tiles import Arrays, Shape, TileJob, lazy_blanks, tile_by_tile

# The attribute with the shape of the store's tiles, and a hash of the data of those that are done.
_TILES = "lsmc_tiles"
_CHECKSUM = "lsmc_checksum"


def _checksum(rows: Array, *series: Array) -> Arrays:
    """One hash of a tile's data, in the place of each member. Gaps count alike, whatever their NaN's bits."""
    hashed = digest(*(np.where(np.isnan(array), np.nan, array) for array in series))
    return {_CHECKSUM: np.full(len(rows), hashed, dtype=object)}


def _with_checksum(function: Callable[..., Arrays], *arrays: Array) -> Arrays:
    return function(*arrays) | _checksum(*arrays)


def _chained(so_far: str, arrays: Arrays) -> str:
    return digest(so_far, arrays.pop(_CHECKSUM).flat[0])


@dataclass(frozen=True)
class _CubeFilling:
    """`layout` makes the result of the whole cube's arrays."""

    job: TileJob
    layout: Callable[[Arrays], xr.Dataset]
    progress: bool | None

    def _tile_and_checksum(self, attributes: Attributes) -> tuple[Shape, str]:
        """A store keeps its tiles, whatever chunks the cube has by now."""
        if _TILES not in attributes:
            return self.job.usual_tile(), ""
        tile, checksum = json.loads(attributes[_TILES])
        return tuple(tile), checksum

    @functools.cached_property
    def _unfilled(self) -> xr.Dataset:
        return self.layout(lazy_blanks(self.job, self.job.usual_tile()))

    def template(self) -> tuple[xr.Dataset, Mapping[str, int]]:
        return self._unfilled, dict(zip(self.job.sizes, self.job.usual_tile(), strict=True))

    def check_data(self, store: Location, stored: Callable[[], xr.Dataset], attributes: Attributes) -> None:
        tile, stored_checksum = self._tile_and_checksum(attributes)
        done = None if is_finished(attributes) else attributes["done"]
        checksum = ""
        for _, arrays in tile_by_tile(replace(self.job, function=_checksum), tile, stop=done):
            checksum = _chained(checksum, arrays)
        if checksum != stored_checksum:
            raise StoreExistsError(f"The data have changed since {store} was written. Choose another store.")

    def parts(self, attributes: Attributes) -> Iterator[tuple[xr.Dataset, Mapping[str, int], Attributes]]:
        tile, checksum = self._tile_and_checksum(attributes)
        done = attributes.get("done", 0)
        job = replace(self.job, function=functools.partial(_with_checksum, self.job.function))
        for place, arrays in tile_by_tile(job, tile, start=done, progress=self.progress):
            done += 1
            checksum = _chained(checksum, arrays)
            part = xr.Dataset({name: (self._unfilled[name].dims, array) for name, array in arrays.items()})
            starts = {dim: span.start for dim, span in zip(job.sizes, place, strict=True)}
            yield part, starts, {"done": done, _TILES: json.dumps([tile, checksum])}

    def notes(self, stored: xr.Dataset) -> list[Note]:
        return member_notes(stored)


def fit_into(
    store: Location,
    cube: xr.Dataset,
    job: TileJob,
    layout: Callable[[Arrays], xr.Dataset],
    settings: object,
    progress: bool | None,
) -> xr.Dataset:
    """Fit the tiles that the store lacks, and open it. `settings` identify the fit, as JSON values."""
    for dim in job.sizes:
        if isinstance(cube.indexes.get(dim), pd.MultiIndex):
            raise ValueError(
                f"A store cannot hold the MultiIndex {dim!r}. Use .unstack() or .reset_index({dim!r})."
            )
    members = [[dim, size, list(map(str, cube.indexes.get(dim, ())))] for dim, size in job.sizes.items()]
    return fill(store, identity_of(cube, settings, members), _CubeFilling(job, layout, progress))
