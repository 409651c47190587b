"""The labels of the columns of `shared_error`. Columns with one label are one error; others are independent.

A label reads ``origin/basis/column``. The origin is a digest of what the errors come from, such as a fit.
The basis tells apart the ways of splitting those errors into independent columns. Two bases of one origin
are correlated by an amount that their labels do not tell.
"""

from collections.abc import Collection, Iterable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.notes import Note, warn
from ..core.settings import digest

TAKEN_AS_INDEPENDENT = "taken_as_independent"

_SEPARATOR = "/"
_ORIGIN_DIGITS = 16
_BASIS_DIGITS = 8


class Factor(NamedTuple):
    """Errors as `values`·z, where z has one standard error for each of the `labels` along the last axis."""

    values: Array
    labels: tuple[str, ...]

    def mapped(self, matrix: Array) -> "Factor":
        """That of linear functions of the errors, whose gradients are the rows of `matrix`."""
        return Factor(matrix @ self.values, self.labels)

    def scaled(self, factor: Array | float) -> "Factor":
        return Factor(self.values * factor, self.labels)

    def flat(self) -> "Factor":
        """With one row for each quantity."""
        return Factor(self.values.reshape(prod(self.values.shape[:-1]), len(self.labels)), self.labels)


def origin_label(word: str, *content: object) -> str:
    """The name of an origin: a word for the reader, and a digest of its content."""
    return f"{word}-{digest(*content)[:_ORIGIN_DIGITS]}"


def component_labels(origin: str, basis: str, columns: Iterable[object]) -> tuple[str, ...]:
    """`basis` is a digest."""
    start = origin + _SEPARATOR + basis[:_BASIS_DIGITS] + _SEPARATOR
    return tuple(f"{start}{column}" for column in columns)


def coordinate_columns(names: Iterable[str], axes: Collection[str]) -> list[str]:
    """Names for one column to each coordinate, point by point."""
    return [f"{name}:{axis}" for name in names for axis in axes]


def _is_ours(label: str) -> bool:
    return label.count(_SEPARATOR) >= 2


def origins_in(labels: Iterable[str]) -> set[str]:
    """A label that the user chose is its own origin."""
    return {label.partition(_SEPARATOR)[0] if _is_ours(label) else label for label in labels}


def column_of(label: str) -> str:
    return label.split(_SEPARATOR, 2)[-1]


def canonical(values: Array, labels: Sequence[str]) -> Factor:
    """Without the padding of an outer join, and in the order of the labels, which such a join may change.

    Labels that the user chose keep their order, since the draws of a stored run follow it.
    """
    if not all(map(_is_ours, labels)):
        return Factor(values, tuple(labels))
    is_padding = np.isnan(values).all(axis=tuple(range(values.ndim - 1)))
    order = sorted(np.flatnonzero(~is_padding).tolist(), key=labels.__getitem__)
    if order == list(range(len(labels))):
        return Factor(values, tuple(labels))
    return Factor(values.take(order, axis=-1), tuple(labels[column] for column in order))


def all_labels(factors: Iterable[Factor]) -> tuple[str, ...]:
    return tuple(sorted({label for factor in factors for label in factor.labels}))


def places_of(factor: Factor, labels: Sequence[str]) -> list[int]:
    """Where each of a factor's columns is among `labels`."""
    places = {label: place for place, label in enumerate(labels)}
    return [places[label] for label in factor.labels]


def on_columns(factor: Factor, labels: Sequence[str]) -> Array:
    """Its values along `labels`, which include its own."""
    values = np.zeros((*factor.values.shape[:-1], len(labels)))
    values[..., places_of(factor, labels)] = factor.values
    return values


def without_idle_columns(factor: Factor) -> Factor:
    values, labels = factor
    is_used = values.any(axis=tuple(range(values.ndim - 1)))
    if is_used.all():
        return factor
    return Factor(values.compress(is_used, axis=-1), tuple(labels[i] for i in np.flatnonzero(is_used)))


def summed(factors: Sequence[Factor]) -> Factor:
    """The factor of the sum of these errors, each of which has distinct labels."""
    labels = all_labels(factors)
    total = np.zeros((*factors[0].values.shape[:-1], len(labels)))
    for factor in factors:
        total[..., places_of(factor, labels)] += factor.values
    return without_idle_columns(Factor(total, labels))


def with_distinct_labels(factor: Factor) -> Factor:
    """Columns that have one label are added up."""
    if len(set(factor.labels)) == len(factor.labels):
        return factor
    return summed([Factor(factor.values[..., [i]], (label,)) for i, label in enumerate(factor.labels)])


def rival_bases(labels: Iterable[str]) -> set[tuple[str, str]]:
    """The origin and basis of each basis that is not the first of its origin."""
    pairs = {tuple(label.split(_SEPARATOR, 2)[:2]) for label in labels if _is_ours(label)}
    first_bases: dict[str, str] = {}
    rivals = set()
    for origin, basis in sorted(pairs):
        if first_bases.setdefault(origin, basis) != basis:
            rivals.add((origin, basis))
    return rivals


def set_apart(factors: Sequence[Factor]) -> tuple[list[Factor], list[Note]]:
    """Give each rival basis an origin of its own, which makes it independent, and warn of that."""
    rivals = rival_bases(all_labels(factors))
    if not rivals:
        return list(factors), []

    def renamed(label: str) -> str:
        origin, _, rest = label.partition(_SEPARATOR)
        basis = rest.partition(_SEPARATOR)[0]
        return f"{origin}+{basis}{_SEPARATOR}{rest}" if (origin, basis) in rivals else label

    note = warn(
        TAKEN_AS_INDEPENDENT,
        "Some of these errors go back to the same measurements, through different fits or through selections "
        "that were carried on apart. Their correlation is not known, so they are taken as independent.",
        remedy="To allow for it, take all the points through one fit in one call, and select afterwards.",
    )
    apart = [Factor(values, tuple(map(renamed, labels))) for values, labels in factors]
    return [with_distinct_labels(factor) for factor in apart], [note]
