"""Making a plain function a public verb, which takes batches and datasets that xarray has been at."""

import functools
import inspect
from collections.abc import Callable, Generator, Iterator, Sequence, ValuesView
from typing import Any

import xarray as xr

from ..core.errors import listing
from ..core.recording import recorded
from ..montecarlo.model import chosen_seed
from ..store.saving import run_location
from .manner import Manner
from .members import Batch, Call
from .outcomes import Outcome, assembled
from .resuming import run_into, stored_seed
from .running import Job, Verb

_RUNNING = {
    "store": "StoreLike | None",
    "storage_options": "Mapping[str, Any] | None",
    "progress": "bool | None",
}

_OF_RUNNING = """

    Other Parameters
    ----------------
    store, storage_options, progress
        For a batch: keep the members in this Zarr store as they come, so that calling again resumes, and
        leave the result there; options for fsspec; whether to show a bar.
"""


def public(function: Callable[..., Any], manner: Manner) -> Callable[..., Any]:
    """The function with the same signature and help, for any batch dimensions."""
    verb = Verb(function.__name__, function, manner)
    signature = inspect.signature(function)
    kinds = inspect.Parameter
    names = tuple(
        own.name for own in signature.parameters.values() if own.kind == kinds.POSITIONAL_OR_KEYWORD
    )
    gains_store = manner.resumes and "store" not in signature.parameters

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return _answer(verb, Call(names, tuple(map(_listed, args)), kwargs), gains_store)

    if gains_store:
        call.__signature__ = _with_running_options(signature)  # type: ignore[attr-defined]
        call.__doc__ = (function.__doc__ or "").rstrip() + _OF_RUNNING
    return call


def _listed(argument: Any) -> Any:
    """A generator can be gone through only once, and may hold datasets."""
    return list(argument) if isinstance(argument, Generator | ValuesView | map | filter) else argument


def _with_running_options(signature: inspect.Signature) -> inspect.Signature:
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _RUNNING.items()
    ]
    parameters = sorted([*signature.parameters.values(), *added], key=lambda parameter: parameter.kind)
    return signature.replace(parameters=parameters)


def _answer(verb: Verb, call: Call, gains_store: bool) -> Any:
    manner = verb.manner
    running = {}
    if manner.resumes or manner.draws:
        running = {name: call.kwargs.get(name) for name in _RUNNING}
    batch = Batch.of(call.without_options(running), manner)
    if batch.sizes and manner.of_batch is not None:
        return call.of(manner.of_batch)
    if batch.sizes or (gains_store and running["store"] is not None):
        return _of_members(verb, batch, running)
    return _with_record(verb.prepared(batch.call if gains_store else call).of(verb.function))


def _with_record(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_with_record, result))
    return recorded(result) if isinstance(result, xr.Dataset) else result


def _of_members(verb: Verb, batch: Batch, running: dict[str, Any]) -> Any:
    options = batch.call.kwargs
    if options.get("keep_draws"):
        raise ValueError(
            f"keep_draws=True is for one run, and this is a batch along {listing(batch.sizes)}. Its draws() "
            "makes them again from the seed, and .lsmc.save on those keeps them."
        )
    store = (
        None if running.get("store") is None else run_location(running["store"], running["storage_options"])
    )
    seed = None
    if verb.manner.draws:
        seed = chosen_seed(options.get("seed")) if store is None else stored_seed(store, options.get("seed"))
    job = Job(verb, batch, seed)
    assemble = functools.partial(_result, job)
    if store is not None:
        return run_into(store, job, running["progress"], assemble)
    return assemble([outcome for wave in job.waves(0, running.get("progress")) for outcome in wave])


def _result(job: Job, outcomes: Sequence[Outcome]) -> Any:
    if job.verb.manner.attaches:
        for index, outcome in enumerate(outcomes):
            if outcome.error:
                raise ValueError(f"For {job.batch.name_of(index)}: {outcome.error}")
    attributes = {} if job.seed is None else {"seed": str(job.seed)}
    return assembled(outcomes, job.batch, **attributes)


def members_of(ds: xr.Dataset, verb: str, manner: Manner) -> tuple[Batch, Iterator[xr.Dataset | ValueError]]:
    """For a verb that takes a whole batch: each member as its function would get it, or why there is none."""
    batch = Batch.of(Call(("ds",), (ds,), {}), manner)
    single = Verb(verb, lambda member: member, manner)

    def members() -> Iterator[xr.Dataset | ValueError]:
        for call in batch.members():
            try:
                yield single.of_member(call)
            except ValueError as error:
                yield error

    return batch, members()


def refusing(verb: str) -> Callable[..., Any]:
    """In the place of a verb that takes one member."""

    def refuse(ds: xr.Dataset, *args: Any, **kwargs: Any) -> None:
        dims = list(Batch.of(Call(("ds",), (ds,), {}), Manner()).sizes)
        choice = ", ".join(f"{dim}=0" for dim in dims)
        raise ValueError(
            f"{verb} takes one member of a batch along {listing(dims)}. Choose, as with .isel({choice})."
        )

    return refuse
