"""What the rows of a model's flat draws stand for. A model may say so in its attribute `draw_layout`."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .model import TrialModel


@dataclass(frozen=True)
class EstimatedVariance:
    """Rows whose size rests on one estimate, with `dof` degrees of freedom for all or for each.

    They scatter about `centre`. With `is_drawn`, the model allows for the estimate itself.
    """

    rows: Array
    dof: float | Array
    centre: float | Array = 0.0
    is_drawn: bool = False

    @property
    def dof_by_row(self) -> Array:
        return np.broadcast_to(self.dof, self.rows.shape)


@dataclass(frozen=True)
class DrawLayout:
    """A variance with infinite degrees of freedom may be among the `variances`, and counts as known."""

    variances: tuple[EstimatedVariance, ...] = ()


def layout_of(model: TrialModel) -> DrawLayout:
    return getattr(model, "draw_layout", DrawLayout())


def flat_rows(draws: Array) -> Array:
    """A view of contiguous draws as (rows, trials)."""
    return draws.reshape(-1, draws.shape[-1])
