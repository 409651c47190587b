"""A run's state between tasks: all that a checkpoint must hold."""

from __future__ import annotations

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..core.arrays import Array
from .figures import Figures
from .tally import Ruler, Rulers, Tally

_FIRST_STAGE = 256


@dataclass(frozen=True)
class RunState:
    """The tally so far, the figures at each doubling of the trials, and the model's warnings.

    `history` holds a pair for each stage: its trials, and the convergence row of the main output.
    """

    rulers: Rulers
    tally: Tally
    history: tuple[tuple[int, Array], ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def start(cls, rulers: Rulers) -> RunState:
        return cls(rulers, Tally.empty(rulers))

    @property
    def trials(self) -> int:
        return self.tally.trials

    @property
    def stages(self) -> list[int]:
        """The numbers of trials at which the figures were recorded."""
        return [trials for trials, _ in self.history]

    def figures(self, name: str | None = None) -> Figures:
        """Of one output; by default the main one."""
        if name is None:
            name = next(iter(self.rulers))
        return Figures.of(self.tally, self.rulers, name)

    def then(self, later: Tally) -> RunState:
        merged = replace(self, tally=self.tally.then(later))
        is_power_of_two = merged.trials.bit_count() == 1
        if is_power_of_two and merged.trials >= _FIRST_STAGE:
            return merged.recorded()
        return merged

    def recorded(self) -> RunState:
        """With the present figures as the last stage of the history."""
        good_trials = self.trials - self.tally.failed
        if good_trials < 2 or self.trials in self.stages:
            return self
        stage = (self.trials, self.figures().convergence_row())
        return replace(self, history=(*self.history, stage))

    def dataset(self) -> xr.Dataset:
        """Two flat arrays and their layout, which is quick to write to any store."""
        tally = self.tally
        numbers = [sums for _, sums in tally.nodes]
        numbers += [row for _, row in self.history]
        for name, ruler in self.rulers.items():
            numbers += [ruler.centre, ruler.scale, ruler.edges, ruler.even, tally.extremes[name]]
        layout = {
            "trials": tally.trials,
            "failed": tally.failed,
            "nodes": [blocks for blocks, _ in tally.nodes],
            "stages": self.stages,
            "counts": {name: counts.shape for name, counts in tally.counts.items()},
            "shapes": [array.shape for array in numbers],
            "warnings": self.warnings,
        }
        data = {"numbers": ("number", _packed(numbers)), "counts": ("count", _packed(tally.counts.values()))}
        return xr.Dataset(data, attrs={"layout": json.dumps(layout)})

    @classmethod
    def from_dataset(cls, ds: xr.Dataset) -> RunState:
        """Reads the arrays in the order in which `dataset` wrote them."""
        layout = json.loads(ds.attrs["layout"])
        numbers = iter(_unpacked(ds["numbers"].values, layout["shapes"]))
        nodes = [(blocks, next(numbers)) for blocks in layout["nodes"]]
        history = tuple((trials, next(numbers)) for trials in layout["stages"])
        rulers = {}
        extremes = {}
        for name in layout["counts"]:
            rulers[name] = Ruler(
                centre=next(numbers), scale=next(numbers), edges=next(numbers), even=next(numbers)
            )
            extremes[name] = next(numbers)
        histograms = _unpacked(ds["counts"].values, layout["counts"].values())
        counts = dict(zip(rulers, histograms, strict=True))
        tally = Tally(counts, extremes, nodes, layout["trials"], layout["failed"])
        return cls(rulers, tally, history, tuple(layout["warnings"]))


def _packed(arrays: Collection[Array]) -> Array:
    return np.concatenate([array.ravel() for array in arrays])


def _unpacked(flat: Array, shapes: Collection[Sequence[int]]) -> list[Array]:
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
    parts = np.split(flat, ends[:-1])
    return [part.reshape(shape).copy() for part, shape in zip(parts, shapes, strict=True)]
