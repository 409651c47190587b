"""A run's state between tasks: all that a checkpoint must hold."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from .figures import Figures
from .tally import Ruler, Rulers, Tally

_FIRST_STAGE = 256


@dataclass(frozen=True)
class Progress:
    """The tally so far, the figures at each doubling of the trials, and the model's warnings."""

    rulers: Rulers
    tally: Tally
    history: tuple[tuple[int, Array], ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def start(cls, rulers: Rulers) -> Progress:
        return cls(rulers, Tally.empty(rulers))

    @property
    def trials(self) -> int:
        return self.tally.trials

    def figures(self, name: str | None = None) -> Figures:
        """Of one output; by default the main one."""
        return Figures.of(self.tally, self.rulers, name or next(iter(self.rulers)))

    def then(self, later: Tally) -> Progress:
        merged = replace(self, tally=self.tally.then(later))
        return (
            merged.recorded() if merged.trials >= _FIRST_STAGE and merged.trials.bit_count() == 1 else merged
        )

    def recorded(self) -> Progress:
        """With the present figures as the last stage of the history."""
        if self.trials - self.tally.failed < 2 or (self.history and self.history[-1][0] == self.trials):
            return self
        return replace(self, history=(*self.history, (self.trials, self.figures().convergence_row())))

    def dataset(self) -> xr.Dataset:
        """Two flat arrays and their layout, which is quick to write to any store."""
        tally = self.tally
        numbers = [sums for _, sums in tally.nodes] + [row for _, row in self.history]
        for name, ruler in self.rulers.items():
            numbers += [ruler.centre, ruler.scale, ruler.edges, ruler.even, tally.extremes[name]]
        layout = {
            "trials": tally.trials,
            "failed": tally.failed,
            "nodes": [blocks for blocks, _ in tally.nodes],
            "stages": [trials for trials, _ in self.history],
            "counts": {name: counts.shape for name, counts in tally.counts.items()},
            "shapes": [array.shape for array in numbers],
            "warnings": self.warnings,
        }
        data = {
            "numbers": ("number", np.concatenate([array.ravel() for array in numbers])),
            "counts": ("count", np.concatenate([counts.ravel() for counts in tally.counts.values()])),
        }
        return xr.Dataset(data, attrs={"layout": json.dumps(layout)})

    @classmethod
    def from_dataset(cls, ds: xr.Dataset) -> Progress:
        layout = json.loads(ds.attrs["layout"])
        numbers = iter(_unpacked(ds["numbers"].values, layout["shapes"]))
        nodes = [(blocks, next(numbers)) for blocks in layout["nodes"]]
        history = tuple((trials, next(numbers)) for trials in layout["stages"])
        rulers, extremes = {}, {}
        for name in layout["counts"]:
            rulers[name] = Ruler(next(numbers), next(numbers), next(numbers), next(numbers))
            extremes[name] = next(numbers)
        counts = dict(zip(rulers, _unpacked(ds["counts"].values, layout["counts"].values()), strict=True))
        tally = Tally(counts, extremes, nodes, layout["trials"], layout["failed"])
        return cls(rulers, tally, history, tuple(layout["warnings"]))


def _unpacked(flat: Array, shapes: Any) -> list[Array]:
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
    return [part.reshape(shape).copy() for part, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True)]
