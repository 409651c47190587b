"""`simulate`: from a trial model and a first-order result to a simulated result."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import labels
from ..core.cluster import active_client
from ..core.errors import listing, whole_number
from ..core.outgoing import described, notes_of, warn
from ..store.lease import leased
from ..store.location import Location
from ..store.saving import open_location, versions
from . import kept_draws
from .durable import RunStore, check_not_shorter, check_same_run, stored_run
from .engine import Engine, Goal
from .execution import MAX_CHUNK, chunk_size
from .figures import CONVERGENCE_FIGURES
from .isolation import isolated
from .model import Output, Sampler, TrialModel, block_size_for, chosen_seed, power_of_two
from .pilot import Pilot
from .progress import Progress
from .tally import summarised

MAX_TRIALS = 10**13

# Σd⁴/(Σd²)² above which a handful of trials carry the variance.
_HEAVY_TAILS = 0.02


@dataclass(frozen=True)
class Options:
    """The options of `simulate`, checked."""

    trials: int | str = 1_000_000
    seed: int | None = None
    chunks: int | None = None
    store: str | os.PathLike[str] | None = None
    keep_draws: bool = False
    progress: bool | None = None
    digits: int = 2
    max_trials: int = 100_000_000
    max_failed: float = 0.01
    storage_options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        self.goal()
        chosen_seed(self.seed)
        if self.chunks is not None:
            whole_number("chunks", self.chunks, 1)
        if self.keep_draws and self.store is None:
            raise ValueError(
                "keep_draws=True needs a store. Without one, draws() makes them again from the seed."
            )

    def goal(self) -> Goal:
        if not 0 <= self.max_failed <= 1:
            raise ValueError(f"max_failed is a share from 0 to 1; got {self.max_failed!r}.")
        if self.trials == "auto":
            cap = whole_number("max_trials", self.max_trials, 2, MAX_TRIALS)
            return Goal(cap, whole_number("digits", self.digits, 1, 6), self.max_failed)
        return Goal(whole_number("trials (or 'auto')", self.trials, 2, MAX_TRIALS), None, self.max_failed)


Finish = Callable[[xr.Dataset, Sampler], xr.Dataset]


def simulate(
    base: xr.Dataset, model: TrialModel, options: Options, finish: Finish | None = None
) -> xr.Dataset:
    """Run the trials and add their summary to `base`. `finish` may add to the summary before that."""
    store = None if options.store is None else Location.of(options.store, options.storage_options)
    old = None if store is None else stored_run(store)
    seed = int(old["seed"]) if old and options.seed is None else chosen_seed(options.seed)
    sampler = Sampler(model, seed, old["block_size"] if old else block_size_for(model))
    job = _Job(base, sampler, options, finish)
    if store is None:
        return job.run()
    if old is not None:
        check_same_run(store, old, job.settings)
        if job.is_done(store, old):
            finished = open_location(store)
            finished.encoding = base.encoding | finished.encoding
            return finished
    with leased(store) as lease:
        result = job.run_in(RunStore(lease))
    result.encoding["lsmc_store"] = store
    return result


class _Job:
    def __init__(self, base: xr.Dataset, sampler: Sampler, options: Options, finish: Finish | None) -> None:
        self.base, self.sampler, self.options, self.finish = base, sampler, options, finish
        self.goal = options.goal()
        self.outputs = summarised(sampler.outputs)
        with isolated():
            self.pilot = Pilot.run(sampler)
            self.settings: dict[str, Any] = {
                "identity": sampler.model.identity,
                "seed": str(sampler.seed),
                "block_size": sampler.block_size,
                "summaries": [output.name for output in self.outputs],
                "fingerprint": self.pilot.fingerprint(),
                "draws_chunk": kept_draws.stored_chunk(sampler.outputs, sampler.block_size)
                * options.keep_draws,
            }
        size = 8 * self.goal.trials * sum(output.size for output in kept_draws.kept(sampler.outputs))
        if options.keep_draws and size > kept_draws.MAX_KEPT_BYTES:
            raise ValueError(
                f"These draws would take {size / 2**40:.0f} TiB, past the limit of 8 TiB. Keep fewer."
            )

    def is_done(self, store: Location, old: dict[str, Any]) -> bool:
        """Whether the store already holds the answer."""
        if not old["finished"]:
            return False
        check_not_shorter(store, old["trials"], self.goal.trials)
        same_goal = old["goal"] == [self.goal.trials, self.goal.digits]
        has_draws = self._has_draws(store, old) or not self.options.keep_draws
        return same_goal and has_draws and old["failed"] <= self.goal.max_failed * old["trials"]

    @staticmethod
    def _has_draws(store: Location, old: dict[str, Any]) -> bool:
        return bool(old["draws_chunk"]) and kept_draws.exist(store)

    def run_in(self, run_store: RunStore) -> xr.Dataset:
        store, state = run_store.store, None
        old = stored_run(store)
        if old is not None:
            check_same_run(store, old, self.settings)
            state = run_store.restore()
            held = max(old.get("trials", 0), state.trials if state else 0)
            check_not_shorter(store, held, self.goal.trials)
            self.goal = replace(self.goal, at_least=held)
        if old is not None and self._has_draws(store, old):
            self.settings["draws_chunk"] = old["draws_chunk"]
        elif self.options.keep_draws:
            state = None  # The earlier trials were not kept, so they are made again.
        if self.settings["draws_chunk"] and (client := active_client()) is not None:
            client.run(run_store.lease.confirm)
        if old is None:
            run_store.begin({**self.settings, "draws_chunk": 0})
        if self.settings["draws_chunk"] and not (old and self._has_draws(store, old)):
            run_store.begin_draws(self.sampler.outputs, self.settings)
        result = self.run(run_store, state)
        run_store.publish(result)
        if self.settings["draws_chunk"]:
            with store.writing():
                kept_draws.trim(store, self.sampler.outputs, int(result["trials"]))
        return result

    def run(self, run_store: RunStore | None = None, state: Progress | None = None) -> xr.Dataset:
        size, chunks = self.sampler.block_size, self.options.chunks
        if chunks is None:
            chunk = chunk_size(self.goal.trials, size, self.pilot.block_seconds)
        else:
            chunk = min(size * power_of_two(chunks / size), MAX_CHUNK)
        state = state or Progress.start(self.pilot.rulers(self.sampler))
        engine = Engine(self.sampler, state, chunk, run_store, self.settings["draws_chunk"])
        progress = engine.run(self.goal, self.options.progress)
        for message, category in sorted(engine.runner.caught.items()):
            warn(f"During the trials: {message}", category)
        notes = [f"During the trials: {' '.join(message.split())}" for message in progress.warnings]
        notes += [warn(note) for note in _cautions(progress, self.outputs[0], self.goal)]
        summary = _summary(progress, self.outputs)
        if self.finish is not None:
            summary = self.finish(summary, self.sampler)
        notes += notes_of(summary)
        reached = {"trials": progress.trials, "failed": progress.tally.failed}
        goal = [self.goal.trials, self.goal.digits]
        return _merged(self.base, summary, {**self.settings, **reached, "goal": goal, "notes": notes})


def _summary(progress: Progress, outputs: list[Output]) -> xr.Dataset:
    parts = [progress.figures(output.name).variables(output) for output in outputs]
    main = outputs[0]
    stages, rows = zip(*progress.history, strict=True)
    history = np.reshape(rows, (len(rows), len(CONVERGENCE_FIGURES), *main.shape))
    return (
        xr.merge(parts, join="exact", compat="no_conflicts")
        .assign(trials=progress.trials, failed_trials=progress.tally.failed)
        .assign(convergence=(("stage", "figure", *main.coords), history))
        .assign_coords(convergence_trials=("stage", list(stages)), figure=labels(CONVERGENCE_FIGURES))
    )


def _names(output: Output, chosen: Any) -> str:
    indices = np.argwhere(np.reshape(chosen, output.shape))
    return listing(
        " ".join(str(c[i]) for c, i in zip(output.coords.values(), at, strict=True)) for at in indices
    )


def _cautions(progress: Progress, main: Output, goal: Goal) -> list[str]:
    cautions, tally = [], progress.tally
    if tally.failed:
        cautions.append(
            f"{tally.failed} of {tally.trials} trials failed (NaN, infinity or no convergence) and are left "
            "out of every figure."
        )
    heavy = ~(progress.figures().concentration <= max(_HEAVY_TAILS, 30 / tally.trials))
    if heavy.any():
        cautions.append(
            f"A few trials carry most of the variance of {_names(main, heavy)}: the tails are so heavy that "
            "mean and standard uncertainty may not exist. Rely on the coverage interval."
        )
    if goal.digits is not None and (unstable := goal.unstable(progress)).any():
        cautions.append(
            f"The run stopped at its cap of {tally.trials} trials, and {goal.digits} significant digits were "
            f"not reached for {_names(main, unstable)}. Raise max_trials or ask for fewer digits."
        )
    return cautions


_FIRST_ORDER = {"standard_uncertainty": "first_order_uncertainty"}


def _merged(base: xr.Dataset, summary: xr.Dataset, settings: dict[str, Any]) -> xr.Dataset:
    """The summary beside the first-order figures it replaces. `without_run` undoes this."""
    replaced = {}
    for name in map(str, summary.data_vars):
        if name in base:
            stem = next((s for s in ("standard_uncertainty", "covariance") if name.endswith(s)), name)
            replaced[name] = name.removesuffix(stem) + _FIRST_ORDER.get(stem, f"first_order_{stem}")
    kept = {
        new: base[name].drop_attrs(deep=False).assign_attrs(_units(base[name]))
        for name, new in replaced.items()
    }
    result = described(base.assign(kept).assign(summary.data_vars).assign_coords(base.coords))
    added = [name for name in (*map(str, summary.data_vars), *kept) if name not in base]
    settings = {**settings, "added": added, "replaced": replaced, "versions": versions()}
    notes = "\n".join([*notes_of(base), *settings["notes"]])
    return result.assign_attrs(seed=settings["seed"], lsmc_run=json.dumps(settings), notes=notes)


def _units(array: xr.DataArray) -> dict[str, str]:
    return {"units": array.attrs["units"]} if "units" in array.attrs else {}
