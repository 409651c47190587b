"""Checking from the client that what was written has arrived, before it takes the place of anything."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..core.errors import StoreError
from .location import Location

CHECKSUM_BYTES = 4
WRITE_AGAIN = (
    "What was stored before is intact. See that every worker reaches the same file system or object store "
    "as the client, and that it has room; then call again."
)

# An array up to this size is read back whole. Of a larger one, the first and the last chunk are.
_READ_BACK_BYTES = 1 << 23
# Text has no fixed size, so it is counted at this many bytes a value.
_LEAST_VALUE_BYTES = 8
_CHUNK_KEY = re.compile(r"c(/\d+)*")


class IncompleteError(StoreError):
    """What was written is not all there."""


@dataclass(frozen=True)
class StoredChunk:
    key: str
    index: tuple[int, ...]
    size: int


def stored_chunks(array: Location) -> Iterator[StoredChunk]:
    """From a listing, without reading any."""
    for key, size in array.sizes():
        if _CHUNK_KEY.fullmatch(key):
            yield StoredChunk(key, tuple(map(int, key.split("/")[1:])), size)


def verify_group(group: Location, variables: Iterable[str]) -> None:
    """Raise unless every chunk of these variables is there, and those read back match their checksums."""
    for name in variables:
        try:
            _verify_array(group / name)
        except (ValueError, RuntimeError, KeyError, TypeError, FileNotFoundError) as error:
            raise IncompleteError(
                f"The variable {name!r} arrived damaged in {group}: {error}. {WRITE_AGAIN}"
            ) from error


def _verify_array(place: Location) -> None:
    import zarr

    from .zarr_io import store_at

    array = zarr.open_array(store_at(place, read_only=True), mode="r", zarr_format=3)
    if array.size == 0:
        return
    needed = math.prod(array.cdata_shape)
    present = sum(chunk.size > CHECKSUM_BYTES for chunk in stored_chunks(place))
    if present < needed:
        raise ValueError(f"{needed - present} of its {needed} chunks are missing or empty")
    if array.size * max(array.dtype.itemsize, _LEAST_VALUE_BYTES) <= _READ_BACK_BYTES:
        array[...]
        return
    # Reading one value decodes its whole chunk.
    array[tuple(0 for _ in array.shape)]
    array[tuple(length - 1 for length in array.shape)]
