"""Simulated series of a noise model, and whatever is measured on them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict

import numpy as np

from ..core.arrays import Array
from ..core.settings import digest
from ..montecarlo.model import Block, Output
from ..random.shapes import Shape
from .noise_fit import Component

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
        self._grid, self._correlation, self._measure = component.grid, component.correlation, measure
        self._rows = self._correlation.draw_count(self._grid)
        self.outputs, self.cost = tuple(outputs), max(self._rows, cost)
        self.identity = digest(
            self._grid.index, asdict(self._correlation), component.mean, component.sample_sigma
        )

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        draws = np.empty((self._rows, trials))
        Shape("normal").fill(rng, draws)
        return draws

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        return self._measure(self._correlation.colour(self._grid, draws))


def mean_and_scatter(series: Array) -> tuple[Array, Array]:
    """Of each simulated series, whose mean is near 0; the divisor is n − 1."""
    n, mean = len(series), series.mean(axis=0)
    return mean, np.sqrt(np.maximum(np.einsum("nt,nt->t", series, series) - n * mean**2, 0) / (n - 1))
