"""Singular covariances of repeats that differ only by where they were linearised.

Two epochs of a free network have no variance along their datum, but its direction turns a little with the
coordinates. Least squares would take both directions as exact, and with them the one in which they differ,
which is anything but. So a later repeat is first turned onto the directions of the earliest.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array, diagonals
from .components import Factor, places_of
from .labelled_errors import LabelledErrors
from .point_set import PointSet

# A direction whose standard uncertainty is below this share of the largest has none.
_EXACT = 1e-7
# Directions count as one up to this many times the coordinates' difference over their extent, in radians.
_TURN_PER_STRAIN = 30
_LARGEST_TURN = 0.03


def _range_of(matrix: Array, least: float) -> Array:
    """An orthonormal basis of the columns, without directions below this share of the largest."""
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, values > least * values.max(initial=0)]


@dataclass(frozen=True)
class _Singular:
    """A repeat's coordinates whose errors all lie in columns: `private` ones, and `common` ones."""

    position: Array
    spread: float
    private: Array
    common: Factor

    @cached_property
    def directions(self) -> Array:
        return _range_of(self.private, _EXACT)

    @property
    def has_defect(self) -> bool:
        return self.directions.shape[1] < len(self.position)

    def common_on(self, labels: Sequence[str]) -> Array:
        """Its common columns of these labels; 0 for one that it lacks."""
        every_label = list(dict.fromkeys([*labels, *self.common.labels]))
        values = np.zeros((len(self.position), len(every_label)))
        values[:, places_of(self.common, every_label)] = self.common.values
        return values[:, : len(labels)]


def _turned(repeat: _Singular, earliest: _Singular) -> tuple[_Singular, bool]:
    """The repeat without its slight departures from the earliest, and whether it has just that defect."""
    offset = repeat.position - earliest.position
    turn = min(_TURN_PER_STRAIN * np.linalg.norm(offset) / earliest.spread + _EXACT, _LARGEST_TURN)
    basis = earliest.directions
    # The singular values of what lies outside the earliest's range are the sines of the principal angles.
    outside = repeat.directions - basis @ (basis.T @ repeat.directions)
    left, sines, _ = np.linalg.svd(outside, full_matrices=False)
    basis = np.hstack([basis, left[:, sines > turn]])

    def beyond(values: Array) -> Array:
        return values - basis @ (basis.T @ values)

    values, labels = repeat.common
    departure = beyond(values - earliest.common_on(labels))
    is_slight = np.linalg.norm(departure, axis=0) <= turn * np.linalg.norm(values, axis=0)
    position = repeat.position
    if is_slight.all() and np.linalg.norm(beyond(offset)) <= _LARGEST_TURN * np.linalg.norm(offset):
        position = position - beyond(offset)
    turned = replace(
        repeat,
        position=position,
        private=repeat.private - beyond(repeat.private),
        common=Factor(values - departure * is_slight, labels),
    )
    return turned, basis.shape[1] == earliest.directions.shape[1] == repeat.directions.shape[1]


def with_common_defects(
    sets: Sequence[PointSet], errors: Sequence[LabelledErrors], private: Collection[str]
) -> tuple[list[Array], list[LabelledErrors], bool]:
    """The repeats' positions and errors, and whether joint covariances are left with different defects.

    `private` labels the columns that only one repeat has.
    """
    positions = [points.position for points in sets]
    aligned = list(errors)
    earliest: dict[object, _Singular] = {}
    defects: set[object] = set()
    for index, (points, (own, (values, labels))) in enumerate(zip(sets, errors, strict=True)):
        order = np.argsort(points.names)
        is_singular = ~np.isnan(points.position) & (diagonals(own) == 0) & values.any(axis=-1)
        sorted_rows, axes = np.nonzero(is_singular[order])
        cells = (order[sorted_rows], axes)
        if len(set(sorted_rows.tolist())) < 2:
            continue
        is_private = np.array([label in private for label in labels])
        common_labels = tuple(label for label in labels if label not in private)
        centred = points.position - np.ma.masked_invalid(points.position).mean(axis=0).filled(0.0)
        repeat = _Singular(
            position=points.position[cells],
            spread=float(np.linalg.norm(centred[cells])) or np.inf,
            private=values[cells][:, is_private],
            common=Factor(values[cells][:, ~is_private], common_labels),
        )
        if not repeat.has_defect:
            continue
        key = (tuple(points.names[cells[0]]), axes.tobytes())
        has_same_defect = True
        if earliest.setdefault(key, repeat) is not repeat:
            repeat, has_same_defect = _turned(repeat, earliest[key])
            columns = np.empty((len(axes), len(labels)))
            columns[:, is_private] = repeat.private
            columns[:, ~is_private] = repeat.common.values
            positions[index] = _with_cells(points.position, cells, repeat.position)
            aligned[index] = LabelledErrors(own, Factor(_with_cells(values, cells, columns), labels))
        if points.stated.joint is not None and is_private.all():
            defects.add(key if has_same_defect else (key, index))
    return positions, aligned, len(defects) > 1


def _with_cells(array: Array, cells: tuple[Array, Array], values: Array) -> Array:
    changed = array.copy()
    changed[cells] = values
    return changed
