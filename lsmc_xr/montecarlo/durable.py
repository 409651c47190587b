"""A run's store: which run it belongs to, its checkpoints, and its finished result."""

import json
import time
from typing import Any

import xarray as xr

from ..core.errors import StoreError, StoreExistsError
from ..core.runs import RUN
from ..store.lease import Lease
from ..store.location import WORK, Location
from ..store.saving import DRAWS, move_in, stage, unfinished
from . import kept_draws
from .model import Output
from .pilot import same_fingerprint
from .run_state import RunState

RunSettings = dict[str, Any]
"""The JSON that records a run. Its `draws_chunk` is 0 where the draws are not kept."""

_CHECKPOINT_PREFIX = "trials-"
_FEWEST_SECONDS_BETWEEN_CHECKPOINTS = 2.0
_CHECKPOINTS_SHARE_OF_TIME = 0.01


def stored_run(store: Location) -> RunSettings | None:
    """The settings of the run in a store, with whether it has finished; None if the place is free."""
    attributes = store.inspect()
    if attributes is None:
        return None
    if RUN not in attributes:
        raise StoreExistsError(f"{store} holds a saved dataset, not a run. Choose another store.")
    return {**json.loads(attributes[RUN]), "finished": attributes.get("lsmc_state") == "finished"}


def check_same_run(store: Location, stored: RunSettings, wanted: RunSettings) -> None:
    if stored["identity"] != wanted["identity"]:
        cause = "other inputs or settings"
    elif stored["seed"] != wanted["seed"]:
        cause = f"another seed, {stored['seed']}"
    elif stored["summaries"] != wanted["summaries"]:
        cause = f"other summaries ({', '.join(stored['summaries'])})"
    elif not same_fingerprint(stored["fingerprint"], wanted["fingerprint"]):
        cause = "other first trials: the model has changed, or numpy's random streams have"
    else:
        return
    raise StoreExistsError(f"{store} holds a run with {cause}. It is left as it is; choose another store.")


def check_not_shorter(store: Location, held: int, wanted: int) -> None:
    if held > wanted:
        raise StoreError(
            f"{store} already holds {held} trials, more than the {wanted} asked for. Open it with lx.open, "
            "ask for at least that many, or choose another store."
        )


class RunStore:
    """Writes for the run that holds the lease."""

    def __init__(self, lease: Lease) -> None:
        self.lease = lease
        self.store = lease.store
        self._saved_trials = 0
        self._next_checkpoint = time.monotonic() + _FEWEST_SECONDS_BETWEEN_CHECKPOINTS

    def begin(self, settings: RunSettings) -> None:
        with self.store.writing():
            self.store.set_attributes(unfinished(**{RUN: json.dumps(settings)}))

    def begin_draws(self, outputs: tuple[Output, ...], settings: RunSettings) -> None:
        """Make room for draws. Checkpoints made without them go, since they would vouch for missing draws."""
        with self.store.writing():
            for place in self._checkpoints():
                place.remove()
            self._saved_trials = 0
            kept_draws.create(self.store, outputs, settings["draws_chunk"])
        stored = stored_run(self.store)
        if stored is None or not stored["finished"]:
            self.begin(settings)

    def _checkpoints(self) -> list[Location]:
        """Newest first."""
        names = [name for name in (self.store / WORK).names() if name.startswith(_CHECKPOINT_PREFIX)]
        return [self.store / WORK / name for name in sorted(names, reverse=True)]

    def restore(self) -> RunState | None:
        """The newest checkpoint that was written in full, if there is one."""
        from ..store.zarr_io import read_group, reading

        remedy = f"Delete the folder {self.store / WORK} to make those trials again from the seed."
        for place in self._checkpoints():
            attributes = place.attributes() or {}
            if not attributes.get("complete"):
                continue
            checkpoint = read_group(place, remedy=remedy)
            with reading(place, "the checkpoint", remedy):
                progress = RunState.from_dataset(checkpoint)
            self._saved_trials = progress.trials
            return progress
        return None

    def checkpoint(self, progress: RunState, *, now: bool = False) -> None:
        """Write a checkpoint if one is due. They are spaced to cost about 1 % of the time."""
        from ..store.zarr_io import write_group

        started = time.monotonic()
        is_due = now or started >= self._next_checkpoint
        if not is_due or progress.trials <= self._saved_trials:
            return
        self.lease.confirm()
        place = self.store / WORK / f"{_CHECKPOINT_PREFIX}{progress.trials:016d}"
        checkpoint = progress.dataset()
        with self.store.writing():
            place.remove()
            try:
                (self.store / WORK).set_attributes({})
                write_group(place, checkpoint)
                place.set_attributes({**checkpoint.attrs, "complete": True})
            except OSError:
                place.remove()
                raise
            for other in self._checkpoints():
                if other != place:
                    other.remove()
        self._saved_trials = progress.trials
        ended = time.monotonic()
        pause = (ended - started) / _CHECKPOINTS_SHARE_OF_TIME
        self._next_checkpoint = ended + max(_FEWEST_SECONDS_BETWEEN_CHECKPOINTS, pause)

    def publish(self, result: xr.Dataset) -> None:
        """An earlier result stays readable until the new one has been written in full."""
        self.lease.confirm()
        staged = self.store / WORK / "result"
        with self.store.writing():
            staged.remove()
            try:
                stage(staged, result)
                self.lease.confirm()
                move_in(staged, self.store, keep=(DRAWS,))
            finally:
                staged.remove()
