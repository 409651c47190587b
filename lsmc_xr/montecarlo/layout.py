"""What the rows of a model's flat draws stand for. A model may say so in its attribute `draw_layout`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Array
from ..pointsets.point_set import PointSet
from .model import TrialModel


@dataclass(frozen=True)
class EstimatedVariance:
    """Rows whose size rests on one estimate, with `dof` degrees of freedom for all or for each.

    They scatter about `centre`. With `is_drawn`, the model allows for the estimate itself. One that
    `rescales` is the fit's own, and so applies to the errors of earlier steps too.
    """

    rows: Array
    dof: float | Array
    centre: float | Array = 0.0
    is_drawn: bool = False
    rescales: bool = False

    @property
    def dof_by_row(self) -> Array:
        return np.broadcast_to(self.dof, self.rows.shape)

    def without(self, rows: Array) -> "EstimatedVariance":
        is_kept = ~np.isin(self.rows, rows)
        centre = np.broadcast_to(self.centre, self.rows.shape)
        return replace(self, rows=self.rows[is_kept], dof=self.dof_by_row[is_kept], centre=centre[is_kept])


@dataclass(frozen=True)
class Port:
    """Rows that hold the errors of one input, which an earlier step can give instead.

    Attributes
    ----------
    points, labels
        The input as a point set, if the model knows it as one, and the labels of its values if they are not
        those of `points`. With neither, the values are the earlier step's in their order.
    sigma, units
        Their standard uncertainties, if they are not those of `points`, and the model's unit of length.
    scale, into, centre
        The rows are `centre` plus the errors, which the matrix `into` has mapped. A fit that rescales its
        variances has them `scale` times as large.
    """

    rows: Array
    points: PointSet | None = None
    labels: Sequence[str] | None = None
    sigma: Array | None = None
    units: str = ""
    scale: float = 1.0
    into: Array | None = None
    centre: Array | None = None


@dataclass(frozen=True)
class DrawLayout:
    """A variance with infinite degrees of freedom may be among the `variances`, and counts as known.

    `sources` has the rows of each line of a budget.
    """

    variances: tuple[EstimatedVariance, ...] = ()
    ports: Mapping[str, Port] = field(default_factory=dict)
    sources: Mapping[str, Array] = field(default_factory=dict)


def layout_of(model: TrialModel) -> DrawLayout:
    return getattr(model, "draw_layout", DrawLayout())


def flat_rows(draws: Array) -> Array:
    """A view of contiguous draws as (rows, trials)."""
    return draws.reshape(-1, draws.shape[-1])
