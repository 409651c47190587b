"""Working through the members of a batch in Dask tasks, a wave at a time, with outcomes in order.

Neither the graph nor the scheduler's memory grows with the number of members.
"""

import collections
import contextlib
import functools
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any, Generic, TypeVar

import numpy as np

from ..core.cluster import Client, Scheduler, working_client, working_scheduler
from ..montecarlo.execution import ends_soon, progress_bar, thread_count
from ..montecarlo.isolation import collecting, isolated

T = TypeVar("T")

_TASKS_PER_THREAD = 8
# An adaptive cluster grows while it sees more than 5 s of work for each thread. So a wave is to last twice
# that, as far as memory allows, and the next one is there before it ends.
_CLUSTER_WAVE_SECONDS = 10
_MOST_TASKS_PER_THREAD = 64


@dataclass(frozen=True)
class Work(Generic[T]):
    """What to do with `count` members.

    `task` takes the start and stop of a group of `group_size` members, or fewer at the end of a wave. It
    gives a picklable function and its operands. Dask computes those that are its collections, and the
    function then gives one outcome for each member. It runs `isolated`, so the warnings that it does not
    collect itself are dropped. Dask searches operands that are lists or dictionaries, so large ones are
    better bound to the function.

    A wave is a multiple of `wave_unit` members. `is_lazy` says that operands take in the caller's Dask
    arrays, and `noun` is for the progress bar.
    """

    count: int
    task: Callable[[int, int], tuple[Callable[..., list[T]], Sequence[object]]]
    group_size: int
    wave_unit: int = 1
    is_lazy: bool = False
    noun: str = "members"


@dataclass(frozen=True)
class _Group(Generic[T]):
    """What a task sends back."""

    outcomes: list[T]
    seconds: float


def _run_group(function: Callable[..., list[T]], *operands: object) -> _Group[T]:
    with isolated():
        started = perf_counter()
        outcomes = function(*operands)
        return _Group(outcomes, perf_counter() - started)


class _Backlog(Generic[T]):
    """The members that are yet to be given to tasks."""

    def __init__(self, work: Work[T], start: int) -> None:
        self._work = work
        self._next = start

    def __len__(self) -> int:
        return self._work.count - self._next

    def take(self, task_count: int) -> list[Any]:
        """The next wave, as about this many delayed tasks."""
        import dask

        work = self._work
        wave_size = work.wave_unit * math.ceil(task_count * work.group_size / work.wave_unit)
        stop = min(self._next + wave_size, work.count)
        tasks = []
        for start in range(self._next, stop, work.group_size):
            function, operands = work.task(start, min(start + work.group_size, stop))
            # Inside the partial, Dask does not search the function's own arguments for tasks.
            run = functools.partial(_run_group, function)
            tasks.append(dask.delayed(run)(*operands))
        self._next = stop
        return tasks


def _one_by_one(backlog: _Backlog[T], get: Scheduler) -> Generator[Sequence[_Group[T]], None, None]:
    """Compute a wave at a time."""
    import dask

    while backlog:
        yield dask.compute(*backlog.take(_TASKS_PER_THREAD * thread_count(get)), scheduler=get)


def _overlapping(backlog: _Backlog[T], client: Client) -> Generator[Sequence[_Group[T]], None, None]:
    """Keep a cluster supplied with waves that suit its present size."""
    sent: collections.deque[list[Any]] = collections.deque()
    tasks_per_thread = _TASKS_PER_THREAD
    try:
        while backlog or sent:
            wave_tasks = tasks_per_thread * thread_count(client.get)
            # Two waves are with the cluster, and more if they were made when it was smaller.
            while backlog and (len(sent) < 2 or sum(map(len, sent)) <= wave_tasks):
                tasks = backlog.take(wave_tasks)
                with collecting():  # Dask warns of a large graph.
                    sent.append(client.compute(tasks))
            if not all(map(ends_soon, sent[0])):
                continue
            wave = client.gather(sent[0])
            for future in sent.popleft():
                future.release()
            tasks_per_thread = _tasks_to_last(wave)
            yield wave
    finally:
        if sent and client.status == "running":
            client.cancel([future for futures in sent for future in futures])


def _tasks_to_last(wave: Sequence[_Group[T]]) -> int:
    """How many tasks like these keep a thread busy for the time of a wave."""
    seconds = float(np.median([group.seconds for group in wave]))
    if seconds * _MOST_TASKS_PER_THREAD <= _CLUSTER_WAVE_SECONDS:
        return _MOST_TASKS_PER_THREAD
    return max(math.ceil(_CLUSTER_WAVE_SECONDS / seconds), _TASKS_PER_THREAD)


def _only_member(work: Work[T]) -> list[T]:
    """In the caller's own thread, since one member is not worth a task."""
    function, operands = work.task(0, 1)
    if work.is_lazy:
        import dask

        operands = dask.compute(*operands, scheduler=working_scheduler(lazy=True))
    return _run_group(function, *operands).outcomes


def in_waves(work: Work[T], *, start: int = 0, progress: bool | None = None) -> Iterator[list[T]]:
    """The outcomes in order, from the member `start` on.

    If there is one member in all, it is done here, and its operands are computed only if `is_lazy`.
    """
    if work.count == 1 and start == 0:
        yield _only_member(work)
        return
    backlog = _Backlog(work, start)
    client = working_client()
    if client is None:
        waves = _one_by_one(backlog, working_scheduler(lazy=work.is_lazy))
    else:
        waves = _overlapping(backlog, client)
    with progress_bar(progress, work.count, start, work.noun) as bar, contextlib.closing(waves):
        for wave in waves:
            outcomes = [outcome for group in wave for outcome in group.outcomes]
            yield outcomes
            bar.update(len(outcomes))
