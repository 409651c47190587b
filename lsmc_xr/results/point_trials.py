"""Trials of a point set on its own."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..montecarlo.model import Block, Output
from ..pointsets.point_errors import PointErrors
from ..pointsets.point_set import PointSet, digest_of_points


class PointTrials:
    """Draws the coordinates from their stated uncertainty."""

    def __init__(self, ds: xr.Dataset) -> None:
        points = PointSet.of(ds, "simulate")
        points.check_stated("simulate")
        points.check_known("point set")
        coords = {"point": points.names, "axis": labels(points.axes)}
        self.outputs = (Output("position", coords, attrs={"units": points.units}),)
        self.cost = points.position.size
        self.identity = digest_of_points(points.variables())
        self._position, self._errors = points.position, PointErrors(points)

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        return self._errors.draw(rng, trials) + self._position[..., None]

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        return {"position": draws.reshape(self.cost, -1)}


def as_point_set(summary: xr.Dataset, base: xr.Dataset) -> xr.Dataset:
    """A summary of positions with a point set's covariance variables, so that later steps take the trials'.

    Coordinates that `base` does not know are NaN again.
    """
    known, joint = base["position"].notnull(), summary["covariance"]
    blocks = joint.isel(point_2=0, drop=True).copy(data=np.einsum("iaib->iab", joint.values))
    squared = {"units": base["position"].attrs["units"] + "2"}
    both = known & known.rename(axis="axis_2")
    summary = summary.assign(
        joint_covariance=joint.assign_attrs(squared),
        position_covariance=blocks.where(both).assign_attrs(squared),
    )
    if known.all():
        return summary
    masked = ("trial_mean", "standard_uncertainty", "histogram_edges")
    return summary.assign({name: summary[name].where(known) for name in masked})
