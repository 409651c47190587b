"""The variables in which records travel, each chosen so that what xarray did with a dataset still works.

- A result that has text among its variables anyway carries its record as `TEXT`.
- A result of numbers alone must take arithmetic, so it carries it compressed, as `WORDS`.
- A plain point set, or the result of a cube, must not get another dimension either. Its record is an
  attribute of a mark: a variable that is named after it, which xarray therefore keeps beside those of others.
- A series has it as the coordinate `REMARKS`, beside those of its station.

The `SENTINEL` holds a number that stands for the record. Arithmetic changes it to one that stands for none.
Words show that by their checksum.
"""

import functools
import math
import re
import zlib
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from .arrays import Array
from .contents import Contents, Plain
from .records import Record

TEXT = "lsmc_record"
WORDS = "lsmc_packed_record"
WORD = "lsmc_word"
LINE = "lsmc_line"
REMARKS = "lsmc_remarks"
SENTINEL = "lsmc_sentinel"
OWNER = "lsmc_recorded"
"""The attribute with the key of the record that the attributes belong to, and then with their names.

In the encoding it has the key of the record that what is kept there belongs to.
"""

Sizes = Mapping[str, int]

_MARK = re.compile(r"lsmc_record_[0-9a-f]{12}")
_OF_MARK = "record"
_OF_SENTINEL = "stands_for"
# Records are padded to one of few lengths, so that those of like results need no aligning.
_FEWEST_WORDS = 1024
_GROWTH = 4
_WORD_TYPE = np.dtype("<i4")
_QUICKEST = 1
# Sentinels lie between ½ and 1, where float32 has this many values. No sum, product or power is the same.
_SENTINELS = 1 << 23
_BLANK_SENTINEL = 0.7109375
# It lets through a mean of equal sentinels.
_SENTINEL_TOLERANCE = 1e-12

_MEANINGS = {
    TEXT: "the attributes and layout that this result had, as JSON",
    WORDS: "the attributes and layout that this result had, compressed",
    WORD: "place in the record",
    REMARKS: "the notes and time scale of the series, as JSON",
    SENTINEL: "a number that stands for the record, and shows arithmetic on the dataset",
    _OF_MARK: "holder of a record",
}


class ComputedError(ValueError):
    """What carried a record was computed with, or reduced away."""


def is_mark(name: Hashable) -> bool:
    return isinstance(name, str) and _MARK.fullmatch(name) is not None


def is_bookkeeping(name: Hashable) -> bool:
    return name in (TEXT, WORDS, WORD, REMARKS, SENTINEL) or is_mark(name)


def owner_of(ds: xr.Dataset) -> tuple[str, list[str]]:
    """The key of the record whose attributes the dataset has, and the names of those."""
    key, *names = str(ds.attrs.get(OWNER, "")).split("\n")
    return key, names


def owned_by(key: str, names: Iterable[str]) -> dict[str, str]:
    return {OWNER: "\n".join([key, *sorted(names)])} if key else {}


def has_attributes_of(ds: xr.Dataset, record: Record) -> bool:
    """A blank record names no owner, so it is the sentinel that shows where conflicting ones were dropped."""
    if SENTINEL in ds and ds.variables[SENTINEL].attrs.get(_OF_SENTINEL) != _name_of(record):
        return False
    return owner_of(ds)[0] == record.key


def _name_of(record: Record) -> str:
    return record.key or "the usual attributes"


def without_bookkeeping(ds: xr.Dataset) -> xr.Dataset:
    """A new dataset, which shares the other variables."""
    bare = ds.drop_vars([name for name in ds.variables if is_bookkeeping(name)])
    bare.attrs = {name: value for name, value in ds.attrs.items() if name != OWNER}
    return bare


# Writing


def _filled(name: str, value: object, sizes: Sizes, **attrs: str) -> Plain:
    values = np.full(tuple(sizes.values()), value, dtype=object if isinstance(value, str) else None)
    return Plain(tuple(sizes), values, {"long_name": _MEANINGS[name], **attrs})


def _sentinel_of(record: Record) -> float:
    if not record.key:
        return _BLANK_SENTINEL
    return (_SENTINELS + 1 + int(record.key, 16) % (_SENTINELS - 1)) / (2 * _SENTINELS)


def as_sentinel(record: Record, sizes: Sizes) -> Contents:
    sentinel = _filled(SENTINEL, _sentinel_of(record), sizes, **{_OF_SENTINEL: _name_of(record)})
    return Contents({SENTINEL: sentinel}, {})


def as_text(record: Record, sizes: Sizes) -> Contents:
    return Contents({TEXT: _filled(TEXT, record.text, sizes)}, {})


def as_remarks(record: Record) -> Contents:
    return Contents({}, {REMARKS: _filled(REMARKS, record.text, {})})


def as_mark(record: Record, sizes: Sizes) -> Contents:
    """Empty for a record that says nothing."""
    if not record.key:
        return Contents({}, {})
    mark = _filled(_OF_MARK, np.float32(1), sizes, **{_OF_MARK: record.text})
    return Contents({f"{TEXT}_{record.key}": mark}, {})


def as_words(record: Record) -> Contents:
    """A compressed stream knows its own end, so zeros may follow it."""
    stream = zlib.compress(record.text.encode(), _QUICKEST)
    count = _FEWEST_WORDS
    while count * _WORD_TYPE.itemsize < len(stream):
        count *= _GROWTH
    words = np.frombuffer(stream.ljust(count * _WORD_TYPE.itemsize, b"\0"), _WORD_TYPE).copy()
    places = np.arange(count, dtype=np.int32)
    return Contents(
        {WORDS: Plain((WORD,), words, {"long_name": _MEANINGS[WORDS]})},
        {WORD: Plain((WORD,), places, {"long_name": _MEANINGS[WORD]})},
    )


# Reading


@functools.lru_cache(maxsize=64)
def _parsed(text: str) -> Record:
    try:
        return Record.from_text(text)
    except ValueError:
        raise ComputedError from None


@functools.lru_cache(maxsize=64)
def _decompressed(stream: bytes) -> Record:
    reader = zlib.decompressobj()
    try:
        text = reader.decompress(stream)
    except zlib.error:
        raise ComputedError from None
    if not reader.eof:
        raise ComputedError
    return _parsed(text.decode())


def _record_in_words(words: Array) -> Record | None:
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


def _records_in_words(ds: xr.Dataset) -> xr.Variable:
    variable = ds.variables[WORDS]
    if WORD not in variable.dims:
        raise ComputedError
    variable = variable.transpose(..., WORD)
    rows = variable.values.reshape(-1, variable.shape[-1])
    if WORD in ds.variables and (np.diff(ds.variables[WORD].values) < 0).any():
        rows = rows[:, ds.variables[WORD].values.argsort()]
    found: dict[bytes, Record | None] = {}
    records = np.empty(len(rows), dtype=object)
    for place, row in enumerate(rows):
        content = row.tobytes()
        if content not in found:
            found[content] = _record_in_words(row)
        records[place] = found[content]
    return xr.Variable(variable.dims[:-1], records.reshape(variable.shape[:-1]))


def _records_in_text(variable: xr.Variable) -> xr.Variable:
    if variable.sizes.get(LINE) == 1:
        variable = variable.isel({LINE: 0})
    places, texts = pd.factorize(variable.values.astype(object).ravel())
    distinct = [_parsed(text) if isinstance(text, str) and text else None for text in texts]
    # NaN has the place −1.
    records = np.array([*distinct, None], dtype=object)[places]
    return xr.Variable(variable.dims, records.reshape(variable.shape))


def placed_records(ds: xr.Dataset) -> list[xr.Variable]:
    """For each variable of text or words, the record at each of its places, or None where it is blank."""
    placed = [_records_in_text(ds.variables[name]) for name in (TEXT, REMARKS) if name in ds.variables]
    return [_records_in_words(ds), *placed] if WORDS in ds else placed


def distinct_records(placed: Iterable[xr.Variable]) -> list[Record]:
    records = (record for variable in placed for record in dict.fromkeys(variable.values.flat))
    return list({record.key: record for record in records if record is not None}.values())


def marked_records(ds: xr.Dataset) -> dict[Hashable, Record]:
    """By the name of their mark. One that has lost its attributes says nothing."""
    marks = {name: ds.variables[name].attrs for name in ds.variables if is_mark(name)}
    return {name: _parsed(attrs[_OF_MARK]) for name, attrs in marks.items() if _OF_MARK in attrs}


def sentinel_records(ds: xr.Dataset, placed: Iterable[Record]) -> list[Record]:
    """Those that the sentinel stands for: of the marks, of the `placed` ones, or the blank one."""
    candidates = [Record(), *marked_records(ds).values(), *placed]
    values = ds.variables[SENTINEL].values.ravel()
    is_uniform = values.size > 0 and (values == values[0]).all()
    records = []
    for value in (values[:1] if is_uniform else pd.unique(values)).tolist():
        matches = [own for own in candidates if abs(_sentinel_of(own) - value) < _SENTINEL_TOLERANCE]
        if matches:
            records.append(matches[-1])
        elif not math.isnan(value):
            raise ComputedError
    return records
