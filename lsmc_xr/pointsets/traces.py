"""Labelled columns beside a covariance that is stated in another form, and their variables in a dataset.

`traced_error` tells where errors come from, and nothing else: no solver or trial of the dataset itself reads
it, and it enters no identity. Its labels are compressed into `trace_labels`, and the shorter of the two is
padded with 0. As an index the labels would give a stack of results the columns of all its members, and as
text they would break xarray's arithmetic.
"""

import functools
import itertools
import zlib
from collections.abc import Iterable

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.schema import Schema, Variable, label
from .components import Factor, all_labels, places_of

TRACED = "traced_error"
TRACE_LABELS = "trace_labels"
TRACE = "trace"

MOST_TRACED = 600
"""Up to this many values, the errors that start in a result or enter one get labelled columns."""

_WORD_TYPE = np.dtype("<i4")
_QUICKEST = 1


def trace_variables(dims: tuple[str, ...], units: str = "", prefix: str = "") -> Schema:
    """For quantities along `dims`. Each point has the labels, since xarray may join points of other sets."""
    trace = prefix + TRACE
    joined_along = tuple(dim for dim in dims if dim == "point")
    return Schema(
        label(trace, "place among the traced errors"),
        Variable(prefix + TRACED, (*dims, trace), "effect of each standard error of known origin", units),
        Variable(prefix + TRACE_LABELS, (*joined_along, trace), "labels of the traced errors, compressed"),
    )


def _words(labels: Iterable[str]) -> Array:
    stream = zlib.compress("\0".join(labels).encode(), _QUICKEST)
    return np.frombuffer(stream + bytes(-len(stream) % _WORD_TYPE.itemsize), _WORD_TYPE)


def _padded(values: Array, length: int) -> Array:
    padded = np.zeros((*values.shape[:-1], length), values.dtype)
    padded[..., : values.shape[-1]] = values
    return padded


def _with_all_columns(factor: Factor, repeats: tuple[int, ...]) -> tuple[Array, Array]:
    words = _words(factor.labels)
    length = max(len(factor.labels), len(words))
    return _padded(factor.values, length), np.tile(_padded(words, length), (*repeats, 1))


def _with_own_columns(factor: Factor, is_used: Array) -> tuple[Array, Array]:
    """Each point with just the columns that it uses."""
    words = [_words(itertools.compress(factor.labels, used)) for used in is_used]
    length = max(is_used.sum(axis=1).max(), *map(len, words))
    values = [_padded(own[:, used], length) for own, used in zip(factor.values, is_used, strict=True)]
    return np.array(values), np.array([_padded(own, length) for own in words])


def trace_values(factor: Factor, prefix: str = "") -> tuple[dict[str, Array], dict[str, Array]]:
    """The values of the data variables and of the coordinate that hold a factor (n, d, k) or (m, k)."""
    is_used = np.asarray(factor.values.any(axis=-2))
    if is_used.ndim > 1 and is_used.any(axis=1).all() and is_used.sum(axis=0).max() == 1:
        values, words = _with_own_columns(factor, is_used)
    else:
        values, words = _with_all_columns(factor, factor.values.shape[:-2])
    return {prefix + TRACED: values, prefix + TRACE_LABELS: words}, {
        prefix + TRACE: np.arange(words.shape[-1])
    }


def with_traces(
    ds: xr.Dataset, factor: Factor | None, schema: Schema, prefix: str = "", **units: str
) -> xr.Dataset:
    """The dataset with the variables of a factor, if there is one."""
    if factor is None or not factor.labels:
        return ds
    contents = schema.describe_contents(schema.contents(*trace_values(factor, prefix)), **units)
    return ds.assign({name: tuple(variable) for name, variable in contents.variables.items()})


@functools.lru_cache(maxsize=64)
def _decoded(stream: bytes) -> tuple[str, ...]:
    try:
        return tuple(zlib.decompress(stream).decode().split("\0"))
    except zlib.error:
        raise _damaged() from None


def _damaged() -> ValueError:
    return ValueError(
        f"{TRACED!r} and {TRACE_LABELS!r} were changed or cut, so they do not tell where the errors come "
        "from. Use the result as it was returned, or drop both to take it as independent of other results."
    )


def _labelled(values: Array, words: Array) -> Factor:
    """Without the padding of an outer join."""
    words = words[~np.isnan(words)]
    if not words.size:
        return Factor(values[..., :0], ())
    with np.errstate(invalid="ignore"):
        labels = _decoded(words.astype(_WORD_TYPE).tobytes())
    if values.shape[-1] < len(labels):
        raise _damaged()
    return Factor(np.nan_to_num(values[..., : len(labels)]), labels)


def _of_joined_points(values: Array, words: Array) -> Factor:
    """Each point's columns go by its own labels."""
    rows_by_words: dict[bytes, list[int]] = {}
    for row, own_words in enumerate(words):
        rows_by_words.setdefault(own_words.tobytes(), []).append(row)
    if len(rows_by_words) == 1:
        return _labelled(values, words[0])
    factors = [_labelled(values[rows], words[rows[0]]) for rows in rows_by_words.values()]
    labels = all_labels(factors)
    joined = np.zeros((*values.shape[:-1], len(labels)))
    for rows, factor in zip(rows_by_words.values(), factors, strict=True):
        joined[np.ix_(rows, range(values.shape[1]), places_of(factor, labels))] = factor.values
    return Factor(joined, labels)


def stored_traces(
    ds: xr.Dataset, schema: Schema, prefix: str = "", values: Array | None = None
) -> Factor | None:
    """The factor that a dataset holds, if any. `values` are those of `traced_error`, if they were read."""
    if prefix + TRACED not in ds.variables or prefix + TRACE_LABELS not in ds.variables:
        return None
    if values is None:
        values = schema.read(ds, prefix + TRACED)
    words = schema.read(ds, prefix + TRACE_LABELS)
    if prefix + TRACE in ds.indexes and not ds.indexes[prefix + TRACE].is_monotonic_increasing:
        order = ds.indexes[prefix + TRACE].argsort()
        values = values[..., order]
        words = words[..., order]
    factor = _of_joined_points(values, words) if words.ndim > 1 else _labelled(values, words)
    return factor if factor.labels else None
