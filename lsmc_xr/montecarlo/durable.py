"""A run's store: which run it belongs to, its checkpoints, and its finished result."""

import json
import time
from typing import Any

import xarray as xr

from ..core.errors import StoreError, StoreExistsError
from ..store.lease import Lease
from ..store.location import WORK, Location
from ..store.saving import DRAWS, move_in, stage, unfinished
from . import kept_draws
from .model import Output
from .pilot import same_fingerprint
from .progress import Progress

_PREFIX = "trials-"
_SHORTEST_INTERVAL = 2.0
_TIME_SHARE = 0.01


def stored_run(store: Location) -> dict[str, Any] | None:
    """The settings of the run in a store, with whether it has finished; None if the place is free."""
    attributes = store.inspect()
    if attributes is None:
        return None
    if "lsmc_run" not in attributes:
        raise StoreExistsError(f"{store} holds a saved dataset, not a run. Choose another store.")
    return {**json.loads(attributes["lsmc_run"]), "finished": attributes.get("lsmc_state") == "finished"}


def check_same_run(store: Location, old: dict[str, Any], new: dict[str, Any]) -> None:
    if old["identity"] != new["identity"]:
        cause = "other inputs or settings"
    elif old["seed"] != new["seed"]:
        cause = f"another seed, {old['seed']}"
    elif old["summaries"] != new["summaries"]:
        cause = f"other summaries ({', '.join(old['summaries'])})"
    elif not same_fingerprint(old["fingerprint"], new["fingerprint"]):
        cause = "other first trials: the model has changed, or numpy's random streams have"
    else:
        return
    raise StoreExistsError(f"{store} holds a run with {cause}. It is left as it is; choose another store.")


class RunStore:
    """Writes for the run that holds the lease."""

    def __init__(self, lease: Lease) -> None:
        self.lease, self.store = lease, lease.store
        self._saved = 0
        self._due = time.monotonic() + _SHORTEST_INTERVAL

    def begin(self, settings: dict[str, Any]) -> None:
        with self.store.writing():
            self.store.set_attributes(unfinished(lsmc_run=json.dumps(settings)))

    def begin_draws(self, outputs: tuple[Output, ...], settings: dict[str, Any]) -> None:
        """Make room for draws. Checkpoints made without them go, since they would vouch for missing draws."""
        with self.store.writing():
            for place in self._checkpoints():
                place.remove()
            self._saved = 0
            kept_draws.create(self.store, outputs, settings["draws_chunk"])
        if not (stored_run(self.store) or {}).get("finished"):
            self.begin(settings)

    def _checkpoints(self) -> list[Location]:
        """Newest first."""
        names = [name for name in (self.store / WORK).names() if name.startswith(_PREFIX)]
        return [self.store / WORK / name for name in sorted(names, reverse=True)]

    def restore(self) -> Progress | None:
        from ..store.zarr_io import read_group, reading

        remedy = f"Delete the folder {self.store / WORK} to make those trials again from the seed."
        for place in self._checkpoints():
            if (place.attributes() or {}).get("complete"):
                ds = read_group(place, remedy=remedy)
                with reading(place, "the checkpoint", remedy):
                    progress = Progress.from_dataset(ds)
                self._saved = progress.trials
                return progress
        return None

    def checkpoint(self, progress: Progress, *, now: bool = False) -> None:
        """Write a checkpoint if one is due. They are spaced to cost about 1 % of the time."""
        from ..store.zarr_io import write_group

        started = time.monotonic()
        if progress.trials <= self._saved or not (now or started >= self._due):
            return
        self.lease.confirm()
        place, ds = self.store / WORK / f"{_PREFIX}{progress.trials:016d}", progress.dataset()
        with self.store.writing():
            place.remove()
            try:
                (self.store / WORK).set_attributes({})
                write_group(place, ds)
                place.set_attributes({**ds.attrs, "complete": True})
            except OSError:
                place.remove()
                raise
            for other in self._checkpoints():
                if other != place:
                    other.remove()
        self._saved = progress.trials
        self._due = time.monotonic() + max(_SHORTEST_INTERVAL, (time.monotonic() - started) / _TIME_SHARE)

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


def check_not_shorter(store: Location, held: int, wanted: int) -> None:
    if held > wanted:
        raise StoreError(
            f"{store} already holds {held} trials, more than the {wanted} asked for. Open it with lx.open, "
            "ask for at least that many, or choose another store."
        )
