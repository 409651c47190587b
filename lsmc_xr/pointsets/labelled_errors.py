"""A point set's errors in the form in which sets are combined: each point's own, and labelled columns."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, correlation_of, deviations, diagonals, square_root, symmetrised, whitening
from ..core.settings import digest
from ..core.units import PIXEL, conversion
from .components import (
    Factor,
    column_of,
    component_labels,
    coordinate_columns,
    origin_label,
    origins_in,
    summed,
    without_idle_columns,
)
from .covariance import Covariance, faults, largest_variances
from .point_set import PointSet
from .traces import MOST_TRACED

_OF_POINT = "point"
_ONLY_BASIS = digest()
# What labelled columns leave of a variance is rounding below this share of it.
_ROUNDING = 1e-9
# A direction in which they give less than this share of the largest variance is one that they lack.
_UNREACHED = 1e-13


class LabelledErrors(NamedTuple):
    """`own` (n, d, d) is independent of everything else, and `shared` is (n, d, k)."""

    own: Array
    shared: Factor

    def covariance(self) -> Covariance:
        if not self.shared.labels:
            return Covariance(self.own)
        return Covariance(self.own, self.shared.values, components=self.shared.labels)

    def select(self, rows: Array) -> "LabelledErrors":
        values, labels = self.shared
        return LabelledErrors(self.own[rows], without_idle_columns(Factor(values[rows], labels)))


def origin_by_content(points: PointSet) -> str:
    """For correlated errors of which nothing else tells where they come from."""
    return origin_label("points", points.in_standard_order().digest())


def root_columns(names: Array, axes: Sequence[str], position: Array, joint: Array, origin: str) -> Factor:
    """A dense covariance as labelled columns. The symmetric root does not depend on the order of points."""
    columns = coordinate_columns(names, axes)
    order = np.argsort(columns)
    basis = digest(sorted(columns), np.nan_to_num(position).ravel()[order])
    root = square_root(joint).reshape(*position.shape, -1)
    return Factor(root, component_labels(origin, basis, columns))


# Traced errors


def known_columns(covariance: Covariance) -> Factor:
    """All that have labels. A point's traced errors include its labelled part of `shared`."""
    labelled = covariance.labelled_factor()
    if covariance.traced is None:
        return labelled
    is_untraced = ~covariance.traced.values.any(axis=(1, 2), keepdims=True)
    return summed([covariance.traced, Factor(labelled.values * is_untraced, labelled.labels)])


def is_wholly_traced(covariance: Covariance) -> bool:
    """Whether its traced errors give each coordinate its variance."""
    if covariance.traced is None:
        return False
    variances = diagonals(covariance.blocks())
    traced = (known_columns(covariance).values ** 2).sum(axis=-1)
    return bool((np.abs(variances - traced) <= _ROUNDING * variances.max(axis=1, keepdims=True)).all())


def _resized(values: Array, joint: Array) -> Array:
    """The nearest columns that give a covariance which trials have changed (orthogonal Procrustes)."""
    correlation, scale = correlation_of(joint)
    root = square_root(correlation)
    left, sizes, right = np.linalg.svd(root.T @ (values / scale[:, None]), full_matrices=False)
    is_reached = sizes > _UNREACHED * sizes.max()
    return scale[:, None] * root @ left[:, is_reached] @ right[is_reached]


def _shortened(values: Array, joint: Array) -> Array:
    """The columns, cut back in the directions in which they would give more than the covariance."""
    inverse_root, _ = whitening(joint)
    left, sizes, right = np.linalg.svd(inverse_root @ values, full_matrices=False)
    return square_root(joint) @ (left * np.minimum(sizes, 1.0)) @ right


def _unexplained(joint: Array, values: Array, floor: Array) -> Array:
    """What columns leave of a covariance, with 0 in the rows where that is below the variances `floor`."""
    rest = symmetrised(joint - values @ values.mT)
    is_left = (np.abs(rest) > np.sqrt(floor[..., :, None] * floor[..., None, :])).any(axis=-1)
    return rest * is_left[..., :, None] * is_left[..., None, :]


def _is_covariance(rest: Array, floor: Array) -> bool:
    is_faulty, _ = faults(rest + floor[..., None] * np.eye(rest.shape[-1]))
    return not is_faulty.any()


def separated(covariance: Covariance) -> Covariance:
    """The same covariance, with its traced errors as the labelled part of `shared`."""
    if covariance.traced is None:
        return covariance
    values, labels = known_columns(covariance)
    if not labels:
        return replace(covariance, traced=None)
    n, d, _ = values.shape
    blocks = covariance.blocks()
    floor = np.broadcast_to(_ROUNDING * largest_variances(blocks)[:, 0], (n, d))
    if not covariance.has_unlabelled_correlation:
        own = _unexplained(blocks, values, floor)
        if _is_covariance(own, floor):
            return Covariance(own, values, components=labels)
    joint = covariance.dense()
    flat = values.reshape(n * d, -1)
    rest = _unexplained(joint, flat, floor.ravel())
    if rest.any() and not _is_covariance(rest, floor.ravel()):
        flat = _resized(flat, joint) if is_wholly_traced(covariance) else _shortened(flat, joint)
        rest = _unexplained(joint, flat, floor.ravel())
    return replace(Covariance.from_joint(rest, d), shared=flat.reshape(n, d, -1), components=labels)


def unlabelled_part(covariance: Covariance) -> Covariance:
    """Of one that is `separated`."""
    return (
        covariance
        if covariance.components is None
        else Covariance(covariance.independent, None, covariance.joint)
    )


def labelled_errors(points: PointSet, origin: str | None = None) -> LabelledErrors:
    """With an `origin`, such as a carried fit, all errors without a label come from that."""
    covariance = separated(points.stated)
    labelled = covariance.labelled_factor()
    rest = unlabelled_part(covariance)
    if labelled.labels and rest.exact:
        return LabelledErrors(rest.independent, labelled)
    if origin is not None or rest.joint is not None:
        origin = origin or origin_by_content(points)
        if origin in origins_in(labelled.labels):
            origin = origin_label("rest", origin)
        columns = root_columns(points.names, points.axes, points.position, rest.dense(), origin)
        return LabelledErrors(
            np.zeros_like(rest.independent), summed([labelled, columns]) if labelled.labels else columns
        )
    if rest.shared is None:
        return LabelledErrors(rest.independent, labelled)
    labels = component_labels(origin_by_content(points), _ONLY_BASIS, range(rest.shared.shape[-1]))
    return LabelledErrors(rest.independent, Factor(rest.shared, labels))


def traces_of_result(points: PointSet, origin: str) -> Factor | None:
    """Those that a new result has inherited, and the rest as its own unless it is too large.

    Every selection of it then has the same columns.
    """
    if points.position.size > MOST_TRACED:
        return points.stated.traced
    return without_idle_columns(labelled_errors(points, origin).shared)


# A point's own errors, once a fit has taken them


def is_of_point(label: str) -> bool:
    return label.startswith(f"{_OF_POINT}-")


def points_named_by(labels: Collection[str]) -> list[str]:
    """The points whose own errors are among these columns."""
    return sorted({column_of(label).rpartition(":")[0] for label in labels if is_of_point(label)})


def _point_origins(points: PointSet, rows: Array) -> list[str]:
    """Digests of label, coordinates and uncertainty, rounded so that a change of units leaves them."""
    metres = 1.0 if points.units == PIXEL else conversion(points.units, "m")
    order = np.argsort(points.axes)
    positions = points.position[rows] * metres + 0.0
    sigmas = (deviations(points.stated.select(rows).blocks()) * metres).astype(np.float32)
    origins = []
    for name, position, sigma in zip(points.names[rows], positions, sigmas, strict=True):
        known = order[~np.isnan(position[order])]
        content = [f"{points.axes[axis]} {position[axis]:.12e} {sigma[axis]:.6e}" for axis in known]
        origins.append(origin_label(_OF_POINT, name, content))
    return origins


def point_labels(points: PointSet, rows: Array) -> list[tuple[str, ...]]:
    """Those of the own errors of each of these points."""
    return [
        component_labels(origin, _ONLY_BASIS, coordinate_columns([name], points.axes))
        for name, origin in zip(points.names[rows], _point_origins(points, rows), strict=True)
    ]


def with_own_as_columns(points: PointSet, errors: LabelledErrors, rows: Array) -> LabelledErrors:
    """The same errors, with the own ones of these points as columns that are labelled by the point."""
    rows = rows[errors.own[rows].any(axis=(1, 2))]
    if not len(rows):
        return errors
    n, d = points.position.shape
    values = np.zeros((n, d, len(rows), d))
    values[rows, :, np.arange(len(rows)), :] = square_root(errors.own[rows])
    labels = tuple(label for of_point in point_labels(points, rows) for label in of_point)
    own = errors.own.copy()
    own[rows] = 0.0
    return LabelledErrors(own, summed([errors.shared, Factor(values.reshape(n, d, -1), labels)]))


def rows_named_by(points: PointSet, labels: Collection[str]) -> Array:
    """The rows of the points whose own errors are among these columns."""
    names = points_named_by(labels)
    if not names:
        return np.empty(0, dtype=int)
    rows = points.find(np.array(names, dtype=object))
    rows = rows[rows >= 0]
    wanted = set(labels)
    return rows[np.array([not wanted.isdisjoint(own) for own in point_labels(points, rows)], dtype=bool)]
