"""An elementwise propagation as tasks of whole tiles, computed at once or as a Dask array."""

import functools
import uuid
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.errors import emit
from ..montecarlo.execution import Runner, progress_bar
from ..montecarlo.isolation import Caught, isolated
from ..montecarlo.model import blocks_in
from ..montecarlo.moments import RowMoments
from ..montecarlo.tiles import Sizes, Tiling, Window, windows
from ..random.distributions import is_lazy
from ..random.student import NO_MEAN, NO_VARIANCE
from .element_cautions import element_counts, element_notes
from .elements import Elements, Key
from .tile_trials import ElementModel, TileTrials, stacked

_OF_TRIALS = ("estimate", "standard_uncertainty", "trial_mean_error", "standard_uncertainty_error")
_FIGURES = (*_OF_TRIALS, "first_order_estimate", "first_order_uncertainty", "failed_trials")


@dataclass(frozen=True, kw_only=True)
class ElementJob:
    """What a task needs beside its elements. It gives their figures as (figures, outputs, *shape)."""

    model: ElementModel
    tiling: Tiling
    outputs: Sequence[str]
    trials: int
    max_failed: float

    def figures(self, chunk: Elements) -> Array:
        figures = np.empty((len(_FIGURES), len(self.outputs), *chunk.shape))
        for window in windows(chunk.sizes, self.tiling.edges):
            figures[:, :, *window.values()] = self._of_tile(chunk.part(window))
        return figures

    def _of_tile(self, tile: Elements) -> Array:
        figures = np.full((len(_FIGURES), len(self.outputs), tile.size), np.nan)
        tile_trials = TileTrials(self.model, tile)
        if not tile_trials.is_masked.all():
            tile_trials.probe()
            named = self._of_trials(tile_trials) | tile_trials.first_order(self.outputs)
            named |= self._for_missing_moments(tile_trials, named)
            figures[:] = [named[name] for name in _FIGURES]
            figures[..., tile_trials.is_masked] = np.nan
        figures[_FIGURES.index("failed_trials"), :, tile_trials.is_masked] = 0
        return figures.reshape(*figures.shape[:2], *tile.shape)

    def _for_missing_moments(self, tile_trials: TileTrials, named: dict[str, Array]) -> dict[str, Array]:
        """First order where the trials have no variance or no mean, with NaN as the Monte Carlo errors."""
        has_result = ~np.isnan(named["estimate"])
        lacks_variance = has_result & tile_trials.depends_on_dof(NO_VARIANCE, self.outputs)
        lacks_mean = has_result & tile_trials.depends_on_dof(NO_MEAN, self.outputs)
        first_order = np.where(named["first_order_uncertainty"] > 0, named["first_order_uncertainty"], np.nan)
        return {
            "estimate": np.where(lacks_mean, named["first_order_estimate"], named["estimate"]),
            "standard_uncertainty": np.where(lacks_variance, first_order, named["standard_uncertainty"]),
            "trial_mean_error": np.where(lacks_variance, np.nan, named["trial_mean_error"]),
            "standard_uncertainty_error": np.where(
                lacks_variance, np.nan, named["standard_uncertainty_error"]
            ),
        }

    def _of_trials(self, tile_trials: TileTrials) -> dict[str, Array]:
        """As in a plain run, a trial fails for all of an element's outputs if one is not finite."""
        shape = (len(self.outputs), tile_trials.is_masked.size)
        moments = RowMoments(shape[0] * shape[1])
        block_size = self.tiling.block_size
        for block in range(blocks_in(self.trials, block_size)):
            trials = min(block_size, self.trials - block * block_size)
            values = stacked(tile_trials.evaluate(tile_trials.draw(block, trials), trials), self.outputs)
            is_good = np.broadcast_to(np.isfinite(values).all(axis=0), values.shape)
            moments.add(values.reshape(-1, trials), is_good.reshape(-1, trials))
        failed = self.trials - moments.good_trials
        is_given_up = failed > self.max_failed * self.trials
        figures = {name: np.where(is_given_up, np.nan, values) for name, values in moments.figures().items()}
        figures["failed_trials"] = failed
        return {name: values.reshape(shape) for name, values in figures.items()}


def by_name(figures: Any) -> dict[str, Any]:
    """The figures of a job, from numpy or Dask."""
    named = {name: figures[index] for index, name in enumerate(_FIGURES)}
    named["failed_trials"] = named["failed_trials"][0].astype(np.int64)
    return named


def computed(job: ElementJob, elements: Elements, progress: bool | None) -> tuple[Array, Caught]:
    """The figures of inputs in memory, and the warnings of the trials."""
    chunks = list(windows(elements.sizes, job.tiling.chunk_edges(elements.sizes, job.trials)))
    # Lazy coordinates would be computed inside the tasks.
    in_memory = replace(elements, coords=elements.coords.compute())
    runner = Runner(functools.partial(_of_chunk, job, in_memory, chunks))
    figures = np.empty((len(_FIGURES), len(job.outputs), *elements.shape))
    with progress_bar(progress, elements.size, unit="elements") as bar:
        outcomes = runner.map((index, index + 1) for index in range(len(chunks)))
        for window, of_chunk in zip(chunks, outcomes, strict=True):
            figures[:, :, *window.values()] = of_chunk
            bar.update(of_chunk[0, 0].size)
    return figures, runner.caught


def _of_chunk(job: ElementJob, elements: Elements, chunks: Sequence[Window], index: int, stop: int) -> Array:
    return job.figures(elements.part(chunks[index]))


@dataclass(frozen=True)
class _Frame:
    """A variable without its values."""

    dims: tuple[Hashable, ...]
    attrs: dict[Any, Any]

    def around(self, block: Array) -> xr.Variable:
        return xr.Variable(self.dims, block, self.attrs)


@dataclass(frozen=True)
class _LazyTask:
    """Puts the blocks that Dask hands it together as `Elements`.

    They are the positions along each dimension, then the `arguments` and then the `coords`. `empty` holds
    the rest, and nothing lazy.
    """

    job: ElementJob
    empty: Elements
    arguments: dict[Key, _Frame]
    coords: dict[str, _Frame]

    def run(self, *blocks: Array) -> Array:
        remaining = iter(blocks)
        window = {}
        for dim in self.empty.sizes:
            positions = next(remaining)
            window[dim] = slice(int(positions[0]), int(positions[-1]) + 1)
        chunk = self.empty.part(window)
        arguments = {key: frame.around(next(remaining)) for key, frame in self.arguments.items()}
        coords = {name: frame.around(next(remaining)) for name, frame in self.coords.items()}
        chunk = replace(chunk, arguments=arguments, coords=chunk.coords.assign_coords(coords))
        with isolated() as caught:
            figures = self.job.figures(chunk)
        # The result was made before its values, so its notes cannot hold these.
        for message, category in sorted(caught.items()):
            emit(f"During the trials: {message}", category)
        for note in element_notes(element_counts(by_name(figures), self.job.trials), " of a chunk"):
            note.warn()
        return figures


def lazy_chunk_edges(job: ElementJob, elements: Elements) -> Sizes:
    """As near to the inputs' own chunks as whole tiles come."""
    preferred = dict(elements.sizes)
    for variable in filter(is_lazy, elements.arguments.values()):
        for dim, lengths in variable.chunksizes.items():
            preferred[str(dim)] = min(preferred[str(dim)], max(lengths))
    return job.tiling.chunk_edges(preferred, job.trials)


def chunked(variable: xr.Variable, edges: Sizes) -> xr.Variable:
    return variable.chunk({dim: edges[str(dim)] for dim in variable.dims})


def lazy(job: ElementJob, elements: Elements, edges: Sizes) -> Any:
    """The figures as a Dask array with chunks of these edges."""
    import dask.array as da
    from dask.delayed import delayed

    lazy_coords = elements.lazy_coords
    task = _LazyTask(
        job,
        replace(elements, arguments={}, coords=elements.coords.drop_vars(list(lazy_coords))),
        {key: _Frame(variable.dims, variable.attrs) for key, variable in elements.arguments.items()},
        {name: _Frame(variable.dims, variable.attrs) for name, variable in lazy_coords.items()},
    )
    token = uuid.uuid4().hex
    # The task is an operand of its own, so that the graph holds it once.
    operands = [delayed(task, name=f"lsmc-model-{token}", traverse=False), None]
    for dim, size in elements.sizes.items():
        operands += [da.arange(size, chunks=edges[dim]), (dim,)]
    for variable in (*elements.arguments.values(), *lazy_coords.values()):
        operands += [chunked(variable, edges).data, variable.dims]
    # No input has a dimension of these names.
    new_axes = {"trial": len(_FIGURES), "output": len(job.outputs)}
    axes = (*new_axes, *elements.sizes)
    return da.blockwise(
        _LazyTask.run,
        axes,
        *operands,
        name=f"lsmc-elementwise-{token}",
        new_axes=new_axes,
        align_arrays=False,
        meta=np.empty((0,) * len(axes)),
    )
