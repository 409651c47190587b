"""Trials that draw their estimated variances, so that their intervals are Student's."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.runs import DRAWS_VARIANCES
from ..core.settings import digest
from ..random.student import StudentFactors
from .layout import EstimatedVariance, flat_rows, layout_of
from .model import Block, TrialModel


class Scaling:
    """Multiplies the errors in some rows by their factors."""

    def __init__(self, variance: EstimatedVariance) -> None:
        dof = variance.dof_by_row
        is_estimated = np.isfinite(dof)
        rows = variance.rows[is_estimated]
        are_consecutive = (np.diff(rows) == 1).all()
        self._rows = slice(rows[0], rows[-1] + 1) if are_consecutive else rows
        self._centre = np.broadcast_to(variance.centre, dof.shape)[is_estimated, None]
        self._factors = StudentFactors(dof[is_estimated])

    def apply(self, rng: np.random.Generator, draws: Array) -> None:
        factors = self._factors.draw(rng, draws.shape[1])
        if self._centre.any():
            draws[self._rows] = self._centre + (draws[self._rows] - self._centre) * factors
        else:
            draws[self._rows] *= factors


def scalings_of(variances: Iterable[EstimatedVariance]) -> list[Scaling]:
    """Of those that are estimates, and are still to be drawn."""
    return [
        Scaling(variance)
        for variance in variances
        if not variance.is_drawn and np.isfinite(variance.dof_by_row).any()
    ]


class StudentTrials:
    """A model's trials with their factors. These come last in the stream, so the errors stay the same."""

    def __init__(self, model: TrialModel, scalings: list[Scaling]) -> None:
        layout = layout_of(model)
        self._model = model
        self._scalings = scalings
        self.outputs = model.outputs
        self.cost = model.cost
        # Single precision keeps rounding out of the identity.
        dof = [variance.dof_by_row.astype(np.float32) for variance in layout.variances]
        self.identity = digest(model.identity, DRAWS_VARIANCES, *dof)
        drawn = tuple(replace(variance, is_drawn=True) for variance in layout.variances)
        self.draw_layout = replace(layout, variances=drawn)
        self.settings = {DRAWS_VARIANCES: True}

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        draws = self._model.draw(rng, trials)
        for scaling in self._scalings:
            scaling.apply(rng, flat_rows(draws))
        return draws

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        return self._model.evaluate(draws, names)


def with_drawn_variances(model: TrialModel) -> TrialModel:
    """The model itself, if it has no variance left to draw."""
    scalings = scalings_of(layout_of(model).variances)
    return StudentTrials(model, scalings) if scalings else model
