"""Running ranges of trials as Dask tasks, a bounded number at a time, with results in order.

The client merges results as they arrive, so neither the graph nor the scheduler's memory grows with the
number of trials.
"""

import collections
import contextlib
import itertools
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, Generic, TypeVar

from ..core.cluster import active_client, scheduler
from .isolation import Caught, isolated
from .model import power_of_two

Result = TypeVar("Result")
Range = tuple[int, int]

MAX_CHUNK = 1 << 30

_TASKS_PER_THREAD = 4
_LOCAL_TASK_SECONDS = 0.4
_CLUSTER_TASK_SECONDS = 1.5
_MOST_TASKS_A_SECOND = 20


class _Task(Generic[Result]):
    """A plain object, so that Dask sends it as it is instead of searching it for collections."""

    def __init__(self, function: Callable[[int, int], Result]) -> None:
        self.function = function

    def run(self, start: int, stop: int) -> tuple[Result, Caught]:
        with isolated() as caught:
            return self.function(start, stop), caught


def _operand(task: _Task[Result]) -> _Task[Result]:
    return task


def thread_count() -> int:
    import dask.config
    import dask.local
    import dask.system

    if (client := active_client()) is not None:
        return max(sum(client.nthreads().values()), 1)
    if scheduler() is dask.local.get_sync:
        return 1
    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


def chunk_size(trials: int, block_size: int, block_seconds: float) -> int:
    """Trials per task: long enough to hide Dask's overhead, short enough to keep every thread busy."""
    seconds = _LOCAL_TASK_SECONDS
    if active_client() is not None:
        seconds = max(_CLUSTER_TASK_SECONDS, thread_count() / _MOST_TASKS_A_SECOND)
    blocks = seconds / max(block_seconds, 1e-6)
    shared_out = trials / block_size / (_TASKS_PER_THREAD * thread_count())
    return min(block_size * power_of_two(min(blocks, max(shared_out, blocks / 16))), MAX_CHUNK)


def ranges(start: int, stop: int, chunk: int) -> Iterator[Range]:
    """Consecutive ranges that end at multiples of `chunk`."""
    while start < stop:
        end = min((start // chunk + 1) * chunk, stop)
        yield start, end
        start = end


class Runner(Generic[Result]):
    """Calls ``function(start, stop)`` in tasks. On a cluster the function travels once."""

    def __init__(self, function: Callable[[int, int], Result]) -> None:
        self.caught: Caught = {}
        self._task: Any = _Task(function)
        self._name = uuid.uuid4().hex
        self._client = active_client()
        if self._client is not None:
            # A task, not `scatter`: the scheduler can make it again when the worker that holds it dies.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._task = self._client.submit(_operand, self._task, key=f"lsmc-model-{self._name}")

    def map(self, jobs: Iterable[Range]) -> Generator[Result, None, None]:
        outcomes = self._local(iter(jobs)) if self._client is None else self._on_cluster(iter(jobs))
        with contextlib.closing(outcomes):
            for result, caught in outcomes:
                self.caught |= dict(itertools.islice(caught.items(), max(100 - len(self.caught), 0)))
                yield result

    def _local(self, jobs: Iterator[Range]) -> Generator[tuple[Result, Caught], None, None]:
        get, size = scheduler(), _TASKS_PER_THREAD * thread_count()
        while wave := list(itertools.islice(jobs, size)):
            graph = {("lsmc-trials", i): (self._task.run, *job) for i, job in enumerate(wave)}
            with isolated():
                outcomes = get(graph, list(graph))
            yield from outcomes

    def _on_cluster(self, jobs: Iterator[Range]) -> Generator[tuple[Result, Caught], None, None]:
        pending: collections.deque[Any] = collections.deque()
        window, counted = 0, -float("inf")
        try:
            while True:
                if time.monotonic() - counted > 2:
                    # The spare tasks let an adaptive cluster see that there is work to grow for.
                    window, counted = _TASKS_PER_THREAD * thread_count() + 8, time.monotonic()
                for start, stop in itertools.islice(jobs, max(window - len(pending), 0)):
                    key = (f"lsmc-trials-{self._name}", start, stop)
                    pending.append(self._client.submit(_Task.run, self._task, start, stop, key=key))
                if not pending:
                    return
                yield pending[0].result()
                pending.popleft().release()
        finally:
            if pending and self._client.status == "running":
                self._client.cancel(list(pending))


def progress_bar(progress: bool | None, total: int | None, done: int = 0, unit: str = "trials") -> Any:
    """A tqdm bar. Left to itself it shows in a terminal or notebook, once a run has lasted a second."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        initial=done,
        unit=f" {unit}",
        unit_scale=True,
        delay=0 if progress else 1,
        leave=bool(progress),
        disable=not (watched if progress is None else progress),
    )
