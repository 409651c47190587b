"""Trials of a point set on its own."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..montecarlo.layout import DrawLayout, EstimatedVariance, Port
from ..montecarlo.model import Block, Output
from ..pointsets.descent import POSITION
from ..pointsets.dof import dof_of, rows_by_estimate
from ..pointsets.point_errors import PointErrors
from ..pointsets.point_set import PointSet, digest_of_points

_MOST_NAMED = 3


def _source_name(points: PointSet) -> str:
    """The line of a budget that stands for all its errors."""
    more = ", …" if len(points.names) > _MOST_NAMED else ""
    word = "point" if len(points.names) == 1 else "points"
    return f"{word} {', '.join(points.names[:_MOST_NAMED])}{more}"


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
        self._position = points.position
        self._errors = PointErrors(points)
        dof = dof_of(ds, points)
        variances = [
            EstimatedVariance(rows, dof.ravel()[rows], points.position.ravel()[rows])
            for rows in rows_by_estimate(points.stated, dof)
        ]
        self.nominal = points.position.ravel()
        all_rows = np.arange(points.position.size)
        port = Port(all_rows, points, units=points.units, centre=self.nominal)
        self.draw_layout = DrawLayout(tuple(variances), {POSITION: port}, {_source_name(points): all_rows})

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        return self._errors.draw(rng, trials) + self._position[..., None]

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        return {"position": draws.reshape(self.cost, -1)}
