"""The variables in which records travel. They are all numbers, which every operation of xarray takes.

A result carries its record in `WORDS`, compressed and with a checksum, so arithmetic on it shows too. That
needs a dimension, which plain point sets, series and cubes should not get. They carry a mark instead: a
variable that is named after its record and has it as an attribute. xarray keeps each such variable when it
joins datasets, with NaN where the others lie. The `SENTINEL` of a point set shows arithmetic.
"""

import functools
import re
import zlib
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import xarray as xr

from .arrays import Array
from .contents import Contents, Plain
from .records import Record

WORDS = "lsmc_record"
WORD = "lsmc_word"
SENTINEL = "lsmc_sentinel"
OWNER = "lsmc_recorded"
"""The attribute with the key of the record that the attributes belong to, and then with their names.

In the encoding it has the key of the record that what is kept there belongs to.
"""

# Any number does that no sum, product, power or rounding leaves as it is. float32 holds this one exactly.
SENTINEL_VALUE = 0.7109375

_MARK = re.compile(rf"{WORDS}_[0-9a-f]{{12}}")
_TEXT = "record"
# Records are padded to one of few lengths, so that those of like results need no aligning.
_FEWEST_WORDS = 1024
_GROWTH = 4
_WORD_TYPE = np.dtype("<i4")
_QUICKEST = 1

_MEANINGS = {
    WORDS: "the attributes and layout that this result had, compressed",
    WORD: "place in the record",
    SENTINEL: "a constant that shows arithmetic on the dataset",
    _TEXT: "1 where the attributes in 'record' apply",
}


class ComputedError(ValueError):
    """Words are no record, since they were computed with."""


def is_mark(name: Hashable) -> bool:
    return isinstance(name, str) and _MARK.fullmatch(name) is not None


def is_bookkeeping(name: Hashable) -> bool:
    return name in (WORDS, WORD, SENTINEL) or is_mark(name)


def owner_of(ds: xr.Dataset) -> tuple[str, list[str]]:
    """The key of the record whose attributes the dataset has, and the names of those."""
    key, *names = str(ds.attrs.get(OWNER, "")).split("\n")
    return key, names


def owned_by(key: str, names: Iterable[str]) -> dict[str, str]:
    return {OWNER: "\n".join([key, *sorted(names)])} if key else {}


def without_bookkeeping(ds: xr.Dataset) -> xr.Dataset:
    """A new dataset, which shares the other variables."""
    bare = ds.drop_vars([name for name in ds.variables if is_bookkeeping(name)])
    bare.attrs = {name: value for name, value in ds.attrs.items() if name != OWNER}
    return bare


def words_of(records: Sequence[Record]) -> Array:
    """(records, words). A compressed stream knows its own end, so zeros may follow it."""
    streams = [zlib.compress(record.text.encode(), _QUICKEST) for record in records]
    count = _FEWEST_WORDS
    while count * _WORD_TYPE.itemsize < max(map(len, streams)):
        count *= _GROWTH
    padded = b"".join(stream.ljust(count * _WORD_TYPE.itemsize, b"\0") for stream in streams)
    return np.frombuffer(padded, _WORD_TYPE).reshape(len(records), count).copy()


def word_carrier(words: Array, dims: tuple[str, ...]) -> Contents:
    """`words` run along `dims`, and then along their own dimension."""
    places = np.arange(words.shape[-1], dtype=np.int32)
    data_vars = {WORDS: Plain((*dims, WORD), words, {"long_name": _MEANINGS[WORDS]})}
    return Contents(data_vars, {WORD: Plain((WORD,), places, {"long_name": _MEANINGS[WORD]})})


def mark_carrier(record: Record, dims: tuple[str, ...], applies: Array) -> Contents:
    """Empty for a record that says nothing."""
    if not record.key:
        return Contents({}, {})
    values = np.where(applies, np.float32(1), np.float32(np.nan))
    mark = Plain(dims, values, {"long_name": _MEANINGS[_TEXT], _TEXT: record.text})
    return Contents({f"{WORDS}_{record.key}": mark}, {})


def sentinel_carrier(dims: tuple[str, ...], shape: tuple[int, ...]) -> Contents:
    sentinel = Plain(dims, np.full(shape, SENTINEL_VALUE), {"long_name": _MEANINGS[SENTINEL]})
    return Contents({SENTINEL: sentinel}, {})


@functools.lru_cache(maxsize=64)
def _decompressed(stream: bytes) -> Record:
    reader = zlib.decompressobj()
    try:
        text = reader.decompress(stream)
    except zlib.error:
        raise ComputedError from None
    if not reader.eof:
        raise ComputedError
    return Record.from_text(text.decode())


def record_in_words(words: Array) -> Record | None:
    """None where xarray has padded or masked them all."""
    if words.dtype.kind == "f":
        words = words[~np.isnan(words)]
    if not words.size:
        return None
    with np.errstate(invalid="ignore"):
        whole = words.astype(_WORD_TYPE)
    if not np.array_equal(whole, words):
        raise ComputedError
    return _decompressed(whole.tobytes())


def records_in_words(ds: xr.Dataset) -> xr.Variable:
    """Each record as an object, along the other dimensions of `WORDS`. Equal records are one object."""
    variable = ds.variables[WORDS]
    if WORD not in variable.dims:
        raise ComputedError
    variable = variable.transpose(..., WORD)
    rows = variable.values.reshape(-1, variable.shape[-1])
    if WORD in ds.indexes and not ds.indexes[WORD].is_monotonic_increasing:
        rows = rows[:, ds.indexes[WORD].argsort()]
    found: dict[bytes, Record | None] = {}
    records = np.empty(len(rows), dtype=object)
    for place, row in enumerate(rows):
        content = row.tobytes()
        if content not in found:
            found[content] = record_in_words(row)
        records[place] = found[content]
    return xr.Variable(variable.dims[:-1], records.reshape(variable.shape[:-1]))


def marks_of(ds: xr.Dataset) -> dict[Record, xr.Variable]:
    """Where each marked record applies. A mark that has lost its attributes says nothing."""
    marks = [variable for name, variable in ds.variables.items() if is_mark(name) and _TEXT in variable.attrs]
    if len(marks) == 1 and marks[0].chunks is not None and SENTINEL not in ds:
        # A lazy series is not computed just to learn whether its only notes apply.
        return {_parsed(marks[0].attrs[_TEXT]): xr.Variable((), True)}
    return {_parsed(mark.attrs[_TEXT]): mark.notnull().compute() for mark in marks}


_parsed = functools.lru_cache(maxsize=64)(Record.from_text)
