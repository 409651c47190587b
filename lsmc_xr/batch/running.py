"""Calling a verb's function for each member of a batch, in Dask tasks or in turn."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core.cluster import in_this_thread
from ..core.settings import digest
from ..montecarlo.execution import progress_bar, thread_count
from ..montecarlo.isolation import collecting
from .attributes import MEMBER_ENCODINGS
from .manner import Manner
from .members import Batch, Call
from .outcomes import STATUS_MEANINGS, Outcome
from .parts import without_padding
from .recovery import recovered
from .tasks import Work, in_waves

_LARGEST_GROUP = 32
_GROUPS_PER_THREAD = 4
# The key in the encoding of a result that holds a function, which does not travel to other processes.
_FUNCTION = "lsmc_live"
_STAND_IN = "lsmc_stands_in"

# Small fits are nearly all Python. Threads that did them together would only fight for the interpreter.
_SMALL_BYTES = 50_000
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Verb:
    """A public verb: its plain function for a single member, and how it takes batches."""

    name: str
    function: Callable[..., Any]
    manner: Manner

    def prepared(self, call: Call) -> Call:
        """With each dataset among the arguments `recovered`."""
        is_restated = any(call.kwargs.get(option) is not None for option in self.manner.restated_by)

        def prepare(name: str, value: Any) -> Any:
            if not isinstance(value, xr.Dataset) or self.manner.reduces:
                return value
            is_replaced = name == "ds" and (is_restated or self.manner.attaches)
            return _without_status(recovered(value, self.name, self.manner, is_replaced=is_replaced))

        return call.changed(prepare)

    def of_member(self, call: Call) -> Any:
        """What it gives for a member of a batch."""
        prepared = self.prepared(call.changed(_without_padding))
        if self.manner.as_contents is None:
            return prepared.of(self.function)
        defaults = self.function.__kwdefaults__ or {}
        return prepared.of(functools.partial(self.manner.as_contents, **defaults))


def _without_status(ds: xr.Dataset) -> xr.Dataset:
    """What a batch said of this member is no part of it."""
    added = [
        name
        for name, meaning in STATUS_MEANINGS.items()
        if name in ds.variables and ds.variables[name].attrs.get("long_name") == meaning
    ]
    return ds.drop_vars(added) if added else ds


def member_seed(seed: int, batch: Batch, index: int) -> int:
    """It follows from the member's labels, so selecting, sorting or extending the batch keeps it."""
    member_labels: dict[str, Any] = dict(batch.labels_of(index))
    for dim, place in batch.places(index).items():
        if dim in batch.repeating_dims:
            member_labels[dim] = place
    return int(digest(str(seed), member_labels), 16)


def _without_padding(name: str, value: Any) -> Any:
    return without_padding(value) if isinstance(value, xr.Dataset) else value


def outcome_of(verb: Verb, call: Call) -> Outcome:
    with collecting() as caught:
        try:
            result = verb.of_member(call)
        except (ValueError, ArithmeticError, np.linalg.LinAlgError) as fault:
            return Outcome(error=str(fault) or repr(fault))
    return Outcome.of(result, caught)


def _is_lazy(value: xr.Dataset | xr.DataArray) -> bool:
    return value.__dask_graph__() is not None


def _is_small(call: Call) -> bool:
    return sum(value.nbytes for _, value in call.labelled()) < _SMALL_BYTES


def _group_outcomes(verb: Verb, calls: Sequence[Call], *computed: Any) -> list[Outcome]:
    """`computed` takes the places in the calls that `_STAND_IN` keeps, in order."""
    remaining = iter(computed)

    def filled(name: str, value: Any) -> Any:
        return next(remaining) if _STAND_IN in value.attrs else value

    if computed:
        calls = [call.changed(filled) for call in calls]
    is_python_bound = verb.manner.as_contents is not None and _is_small(calls[0])
    with in_this_thread(), _one_at_a_time if is_python_bound else contextlib.nullcontext():
        return [outcome_of(verb, call) for call in calls]


@dataclass(frozen=True)
class Job:
    """A verb's call on a batch. With a `seed`, each member draws from its own stream of that."""

    verb: Verb
    batch: Batch
    seed: int | None = None

    def call_of(self, index: int) -> Call:
        call = self.batch.member(index)
        if self.seed is None or not self.batch.sizes:
            return call
        return call.with_options(seed=member_seed(self.seed, self.batch, index), progress=False)

    def waves(self, start: int, progress: bool | None) -> Iterator[list[Outcome]]:
        """The outcomes in order, from the member `start` on."""
        count = len(self.batch)
        threads = thread_count()
        # A few members cannot fill the threads, but their trials can.
        has_more_threads = self.verb.manner.draws and count < threads
        if count == 1 or has_more_threads or self.verb.manner.in_turn or self._holds_function():
            return self._in_turn(start, progress)
        is_lazy = any(_is_lazy(value) for _, value in self.batch.call.labelled())
        largest_group = 1 if self.verb.manner.draws else _LARGEST_GROUP
        group_size = int(np.clip(count // (_GROUPS_PER_THREAD * threads), 1, largest_group))
        work = Work(count, functools.partial(self._task, is_lazy), group_size, is_lazy=is_lazy)
        return in_waves(work, start=start, progress=progress)

    def _holds_function(self) -> bool:
        for _, value in self.batch.call.labelled():
            encodings = [value.encoding, *value.encoding.get(MEMBER_ENCODINGS, {}).values()]
            if any(_FUNCTION in encoding for encoding in encodings):
                return True
        return False

    def _in_turn(self, start: int, progress: bool | None) -> Iterator[list[Outcome]]:
        with progress_bar(progress, len(self.batch), start, "members") as bar:
            for index in range(start, len(self.batch)):
                yield [outcome_of(self.verb, self.call_of(index))]
                bar.update()

    def _task(self, is_lazy: bool, start: int, stop: int) -> tuple[Callable[..., list[Outcome]], list[Any]]:
        """Lazy objects are operands, so that Dask reads only this group's part of them."""
        calls = [self.call_of(index) for index in range(start, stop)]
        operands = []

        def set_aside(name: str, value: Any) -> Any:
            if not _is_lazy(value):
                return value
            operands.append(value)
            return xr.Dataset(attrs={_STAND_IN: 1})

        if is_lazy:
            calls = [call.changed(set_aside) for call in calls]
        return functools.partial(_group_outcomes, self.verb, calls), operands
