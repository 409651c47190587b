"""A batch's store: finished members are kept there as they come, and the whole result replaces them."""

import inspect
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from ..core import carriers
from ..core.errors import StoreError, StoreExistsError
from ..core.runs import RUN
from ..core.settings import digest
from ..montecarlo.model import chosen_seed
from ..montecarlo.pilot import Fingerprint, same_fingerprint
from ..store.lease import Lease, leased
from ..store.location import STAGED_RESULT, WORK, Location
from ..store.ownership import BATCH, checkpoint_place, checkpoints, own_variables, remove_group
from ..store.saving import open_location
from ..store.staging import check_storable, discard, mark_finished, move_in, settle, stage, unfinished
from .dimensions import records_of
from .members import Call
from .outcomes import Outcome
from .packing import packed, unpacked
from .running import Job, outcome_of

# With other values of these, a store's run is made again and replaced. They are no part of its identity.
_GOAL = ("trials", "digits", "max_trials", "max_failed")
_NO_MATTER = ("chunks", "function", "seed")
_FEW_TRIALS = 100
_SECONDS_BETWEEN_CHECKPOINTS = 2.0
_PACKED = "outcomes"


def _hash_of(value: xr.Dataset | xr.DataArray) -> str:
    """By values and attributes, whatever the chunks, the variables' order and the packing of records."""
    ds = value if isinstance(value, xr.Dataset) else value.to_dataset(name="value")
    parts: list[Any] = [str(sorted(map(str, ds.attrs.items()))), [record.key for record in records_of(ds)]]
    for name in sorted(map(str, ds.variables.keys() - {carriers.WORDS})):
        variable = ds.variables[name]
        values = variable.values
        comparable = values.astype(float) if values.dtype.kind in "fiub" else values.astype(str)
        parts += [name, variable.dims, str(sorted(map(str, variable.attrs.items()))), comparable]
    return digest(*parts)


def _options_of(job: Job, call: Call) -> dict[str, Any]:
    """All arguments by name, so that it does not matter how they were written."""
    parameters = inspect.signature(job.verb.function).parameters.values()
    defaults = {own.name: own.default for own in parameters if own.default is not own.empty}
    return defaults | call.by_name()


def _token_of(job: Job, call: Call) -> str:
    """A function is left out. It is recognised by its first trials."""
    from dask.base import tokenize

    left_out = (*_NO_MATTER, *_GOAL) if job.verb.manner.draws else ()
    options = _options_of(job, call.changed(lambda name, value: _hash_of(value)))
    return tokenize({name: value for name, value in options.items() if name not in left_out})


def _first_trials(job: Job) -> Fingerprint:
    """The fingerprint of a short run of the first member that has one."""
    if not job.verb.manner.draws:
        return []
    for index in range(len(job.batch)):
        options = job.call_of(index).by_name() | {"trials": _FEW_TRIALS, "max_failed": 1.0}
        outcome = outcome_of(job.verb, Call((), (), options))
        if not outcome.error:
            return json.loads(outcome.contents.attrs.get(RUN, "{}")).get("fingerprint", [])
    return []


@dataclass(frozen=True)
class _Identity:
    """Which call a store belongs to."""

    inputs: str
    seed: str
    goal: dict[str, Any]
    fingerprint: Fingerprint = field(compare=False)

    @classmethod
    def of(cls, job: Job) -> "_Identity":
        """Members are hashed one by one, so that a lazy stack is never whole in memory."""
        batch = job.batch
        tokens = [_token_of(job, member) for member in batch.members()]
        inputs = digest(job.verb.name, list(batch.sizes), _hash_of(batch.coords.to_dataset()), tokens)
        options = _options_of(job, batch.call) if job.verb.manner.draws else {}
        goal = json.dumps({name: options[name] for name in _GOAL if name in options}, default=float)
        return cls(inputs, str(job.seed), json.loads(goal), _first_trials(job))

    @classmethod
    def in_attributes(cls, attributes: dict[str, Any]) -> "_Identity | None":
        return cls(**json.loads(attributes[BATCH])) if BATCH in attributes else None

    def attributes(self) -> dict[str, Any]:
        return {BATCH: json.dumps(vars(self))}


def stored_seed(store: Location, seed: int | None) -> int:
    """The caller's, or else that of the batch in the store, or else a fresh one."""
    stored = _Identity.in_attributes(store.inspect() or {})
    if seed is None and stored is not None and stored.seed.isdigit():
        return int(stored.seed)
    return chosen_seed(seed)


def _is_done(store: Location, wanted: _Identity) -> bool:
    """Whether the store holds the answer. One of another call is refused."""
    attributes = store.inspect()
    if attributes is None:
        return False
    stored = _Identity.in_attributes(attributes)
    if stored is None or stored.inputs != wanted.inputs:
        cause = "a result of other inputs or settings"
    elif stored.seed != wanted.seed:
        cause = f"a batch with another seed, {stored.seed}"
    elif stored.fingerprint and not same_fingerprint(stored.fingerprint, wanted.fingerprint):
        cause = "a batch with other first trials: the function has changed, or numpy's random streams have"
    else:
        is_finished = attributes.get("lsmc_state") == "finished"
        if is_finished and stored.goal != wanted.goal:
            _check_not_shorter(store, stored.goal.get("trials"), wanted.goal.get("trials"))
        return is_finished and stored.goal == wanted.goal
    raise StoreExistsError(f"{store} holds {cause}. It is left as it is; choose another store.")


def _check_not_shorter(store: Location, held: Any, wanted: Any) -> None:
    are_numbers = isinstance(held, int | float) and isinstance(wanted, int | float)
    if not are_numbers or held > wanted:
        raise StoreError(
            f"{store} holds a batch with trials={held!r}, which only a larger number replaces. Open it with "
            "lx.open, or choose another store."
        )


def _restored(store: Location, identity: _Identity) -> list[Outcome]:
    """The members up to the first gap. Any other checkpoint goes, since it is made again."""
    from ..store.zarr_io import read_group

    outcomes: list[Outcome] = []
    for place in reversed(checkpoints(store)):
        attributes = place.attributes() or {}
        if attributes.get("start") == len(outcomes) and _Identity.in_attributes(attributes) == identity:
            remedy = f"Delete the folder {place} to have those members done again."
            outcomes += unpacked(read_group(place, remedy=remedy)[_PACKED].values)
        else:
            remove_group(place)
    return outcomes


def _checkpoint(lease: Lease, identity: _Identity, outcomes: list[Outcome], start: int) -> None:
    """Keep the members from `start` on. The attributes that vouch for them come last."""
    from ..store.zarr_io import write_group

    if start == len(outcomes):
        return
    lease.confirm()
    place = checkpoint_place(lease.store, len(outcomes))
    (lease.store / WORK).set_attributes({})
    write_group(place, xr.Dataset({_PACKED: ("byte", packed(outcomes[start:]))}))
    place.set_attributes({**identity.attributes(), "start": start})


def _all_outcomes(
    lease: Lease, identity: _Identity, waves: Callable[[int], Iterator[list[Outcome]]]
) -> list[Outcome]:
    outcomes = _restored(lease.store, identity)
    kept = len(outcomes)
    last_kept = time.monotonic()
    try:
        for wave in waves(kept):
            outcomes += wave
            if time.monotonic() - last_kept > _SECONDS_BETWEEN_CHECKPOINTS:
                start = kept
                kept = len(outcomes)
                _checkpoint(lease, identity, outcomes, start)
                last_kept = time.monotonic()
    finally:
        _checkpoint(lease, identity, outcomes, kept)
    return outcomes


def _publish(lease: Lease, identity: _Identity, result: xr.Dataset) -> None:
    """An earlier result stays readable until the new one has been written and checked."""
    staged = lease.store / WORK / STAGED_RESULT
    lease.confirm()
    remove_group(staged)
    try:
        stage(staged, result)
        mark_finished(staged, result, **identity.attributes())
        move_in(staged, lease, remember=BATCH)
    finally:
        discard(staged, lease.store)
    for place in checkpoints(lease.store):
        remove_group(place)


def run_into(
    store: Location, job: Job, progress: bool | None, assemble: Callable[[list[Outcome]], xr.Dataset]
) -> xr.Dataset:
    """Do the members that the store lacks, and leave the result there."""
    check_storable(job.batch.coords.to_dataset())
    identity = _Identity.of(job)
    if _is_done(store, identity):
        return open_location(store)
    with leased(store) as lease, store.writing():
        settle(store)
        # Another process may have gone on before the lease was ours.
        if _is_done(store, identity):
            return open_location(store)
        if (store.attributes() or {}).get("lsmc_state") != "finished":
            store.set_attributes(unfinished(lsmc_variables=own_variables(store), **identity.attributes()))
        outcomes = _all_outcomes(lease, identity, lambda start: job.waves(start, progress))
        result = assemble(outcomes)
        _publish(lease, identity, result)
    return result
