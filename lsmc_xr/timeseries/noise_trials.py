"""Simulated series of a noise model, and whatever is measured on them."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from ..core.arrays import Array
from ..core.settings import digest
from ..montecarlo.model import Block, Output
from ..random.shapes import Shape
from .component import Component

REFIT_COST = 1 << 14
"""What a fit takes, in the engine's measure of a trial's cost."""


class NoiseTrials:
    """Draws series (n, trials) of unit variance, and hands them to `measure`."""

    def __init__(
        self,
        component: Component,
        outputs: Sequence[Output],
        measure: Callable[[Array], Block],
        cost: int = 0,
    ) -> None:
        self._grid = component.grid
        self._correlation = component.correlation
        self._measure = measure
        self._draw_count = self._correlation.draw_count(self._grid)
        self.outputs = tuple(outputs)
        self.cost = max(self._draw_count, cost)
        self.identity = digest(
            self._grid.index, self._correlation.record(), component.mean, component.sample_sigma
        )

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        draws = np.empty((self._draw_count, trials))
        Shape("normal").fill(rng, draws)
        return draws

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        return self._measure(self._correlation.colour(self._grid, draws))


def mean_and_scatter(series: Array) -> tuple[Array, Array]:
    """Of each simulated series; the divisor is n − 1."""
    count = len(series)
    mean = series.mean(axis=0)
    # The mean is near 0, so Σl² − n·l̄² loses no digits.
    square_sum = np.einsum("nt,nt->t", series, series) - count * mean**2
    return mean, np.sqrt(np.maximum(square_sum, 0) / (count - 1))
