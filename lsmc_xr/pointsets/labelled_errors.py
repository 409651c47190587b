"""A point set's errors in the form in which sets are combined: each point's own, and labelled columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, square_root
from ..core.settings import digest
from .components import Factor, component_labels, coordinate_columns, origin_label
from .covariance import Covariance
from .point_set import PointSet


class LabelledErrors(NamedTuple):
    """`own` (n, d, d) is independent of everything else, and `shared` is (n, d, k)."""

    own: Array
    shared: Factor

    def covariance(self) -> Covariance:
        if not self.shared.labels:
            return Covariance(self.own)
        return Covariance(self.own, self.shared.values, components=self.shared.labels)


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


def labelled_errors(points: PointSet, origin: str | None = None) -> LabelledErrors:
    """With an `origin`, such as a carried fit, all the errors come from that, and none is a point's own."""
    covariance = points.stated
    if origin is not None or covariance.joint is not None:
        origin = origin or origin_by_content(points)
        columns = root_columns(points.names, points.axes, points.position, covariance.dense(), origin)
        return LabelledErrors(np.zeros_like(covariance.independent), columns)
    if covariance.shared is None or covariance.components is not None:
        return LabelledErrors(covariance.independent, covariance.labelled_factor())
    labels = component_labels(origin_by_content(points), digest(), range(covariance.shared.shape[-1]))
    return LabelledErrors(covariance.independent, Factor(covariance.shared, labels))
