"""Getting a finished run's trials back: from kept draws, or made again from the seed."""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.errors import StoreError, listing, whole_number
from ..core.runs import is_simulated
from ..core.selection import realigned
from ..core.settings import digest, settings_of
from . import kept_draws
from .durable import stored_run
from .isolation import isolated
from .model import Block, Output, Sampler, Source, TrialModel, power_of_two, read_trials
from .pilot import Pilot, same_fingerprint

MAX_LAZY_CHUNKS = 100_000

_CHUNK_BYTES = 1 << 25


@dataclass(frozen=True)
class Replay:
    """A simulated result, and how to build its model again when that is needed."""

    run: xr.Dataset
    build: Callable[[], TrialModel]

    @property
    def settings(self) -> dict[str, Any]:
        if not is_simulated(self.run):
            raise ValueError("This result is first order and has no trials. Call lsmc.simulate first.")
        return settings_of(self.run, "lsmc_run")

    @property
    def trials(self) -> int:
        return int(self.settings["trials"])

    def source(self) -> Source:
        return self._kept() or self.sampler()

    def _kept(self) -> Source | None:
        settings, store = self.settings, self.run.encoding.get("lsmc_store")
        if store is None or not settings["draws_chunk"] or not kept_draws.exist(store):
            return None
        there = stored_run(store) or {}
        if any(there.get(key) != settings[key] for key in ("identity", "seed", "fingerprint")):
            raise StoreError(f"{store} no longer holds this run. Open it again with lx.open.")
        return kept_draws.KeptDraws.open(store, settings["draws_chunk"], self.trials)

    def sampler(self) -> Sampler:
        settings = self.settings
        with isolated():
            sampler = Sampler(self.build(), int(settings["seed"]), settings["block_size"])
            if sampler.model.identity != settings["identity"]:
                raise ValueError(
                    "The result's inputs were changed after the run, perhaps by .sel, so its trials cannot "
                    "be made again. Use the whole result, and select afterwards."
                )
            if not same_fingerprint(settings["fingerprint"], Pilot.run(sampler).fingerprint()):
                raise ValueError(
                    "The seed no longer gives this run's trials: the function differs, or numpy's random "
                    f"streams do (the run used numpy {settings['versions']['numpy']}). Simulate again; "
                    "keep_draws=True makes draws independent of both."
                )
        return sampler


def output_with(source: Source, prefix: str) -> Output:
    return next(output for output in source.outputs if output.prefix == prefix)


def rows_of(output: Output, like: xr.DataArray) -> Array:
    """The output's flat rows for the labels that a variable of the result has now."""
    rows = xr.DataArray(
        np.arange(output.size).reshape(output.shape),
        {dim: labels(known) for dim, known in output.coords.items()},
        tuple(output.coords),
    )
    for dim, known in output.coords.items():
        if unknown := sorted(set(labels(like[dim].values)) - set(labels(known))):
            raise ValueError(
                f"The run has no {dim} {listing(unknown)}. Rename labels after using its trials."
            )
    chosen = rows.sel({dim: labels(like[dim].values) for dim in output.coords})
    return chosen.transpose(*[dim for dim in like.dims if dim in output.coords]).values.ravel()


def _read(source: Source, outputs: Collection[Output], start: int, stop: int) -> Block:
    with isolated():
        block = read_trials(source, start, stop, [output.name for output in outputs])
    return {out.name: np.ascontiguousarray(block[out.name].T).reshape(-1, *out.shape) for out in outputs}


def lazy_draws(replay: Replay, *, inputs: bool = False, chunks: int | None = None) -> xr.Dataset:
    """The trials along `trial`, in Dask chunks of about `chunks` trials; with `inputs`, those too."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    source = replay.sampler() if inputs else replay.source()
    outputs = source.outputs if inputs else kept_draws.kept(source.outputs)
    trials, size = replay.trials, source.block_size
    if chunks is None:
        chunks = max(
            _CHUNK_BYTES // (8 * sum(out.size for out in outputs)), 2 * trials // MAX_LAZY_CHUNKS + size
        )
    step = size * power_of_two(whole_number("chunks", chunks, 1) / size)
    if trials > step * MAX_LAZY_CHUNKS:
        raise ValueError(f"That makes more than {MAX_LAZY_CHUNKS} chunks. Ask for larger ones.")
    spans = [(start, min(start + step, trials)) for start in range(0, trials, step)]
    settings = {key: replay.settings[key] for key in ("identity", "seed", "trials", "fingerprint")}
    token = digest(settings, step, inputs, str(getattr(source, "store", "")))
    reader, made = f"lsmc-source-{token}", f"lsmc-draws-{token}"
    shared: dict[Any, Any] = {reader: (functools.partial(_reader, source, outputs),)}
    shared |= {(made, i): (_call, reader, *span) for i, span in enumerate(spans)}
    variables = {}
    for output in outputs:
        name, zeros = f"lsmc-{output.name}-{token}", (0,) * len(output.shape)
        picks: dict[Any, Any] = {
            (name, i, *zeros): (dict.get, (made, i), output.name) for i in range(len(spans))
        }
        graph = HighLevelGraph({made: shared, name: picks}, {made: set(), name: {made}})
        sizes = (tuple(stop - start for start, stop in spans), *((n,) for n in output.shape))
        array = da.Array(graph, name, sizes, meta=np.empty((0, *zeros)))
        variables[output.name] = xr.Variable(("trial", *output.coords), array, dict(output.attrs))
    ds = xr.Dataset(variables, {dim: names for output in outputs for dim, names in output.coords.items()})
    run = realigned(replay.run)
    for dim in (dim for dim in outputs[0].coords if dim in run.dims):
        along = {name: at.variable for name, at in run[dim].coords.items() if at.ndim}
        ds = ds.sel({dim: run[dim].values}).assign_coords(along)
    main = outputs[0].name
    if main in run and run[main].isnull().any():
        # What the result does not know, its trials do not know either.
        ds[main] = ds[main].where(run[main].notnull())
    return ds.assign_attrs(seed=settings["seed"])


def _reader(source: Source, outputs: Collection[Output]) -> Callable[[int, int], Block]:
    return functools.partial(_read, source, outputs)


def _call(read: Callable[[int, int], Block], start: int, stop: int) -> Block:
    return read(start, stop)
