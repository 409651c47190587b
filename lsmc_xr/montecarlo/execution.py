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
from typing import Any, Generic, TypeAlias, TypeVar

from ..core.cluster import active_client, scheduler
from .isolation import Caught, isolated
from .model import power_of_two

Result = TypeVar("Result")
Range = tuple[int, int]
Bar: TypeAlias = Any
"""A tqdm bar, which comes without types."""

MAX_CHUNK = 1 << 30

_TASKS_PER_THREAD = 4
_LOCAL_TASK_SECONDS = 0.4
_CLUSTER_TASK_SECONDS = 1.5
_MOST_TASKS_A_SECOND = 20
# To keep every thread busy, a task may be this many times shorter than those seconds.
_MOST_SHORTENING = 16
_SHORTEST_BLOCK_SECONDS = 1e-6
# The spare tasks let an adaptive cluster see that there is work to grow for.
_SPARE_TASKS = 8
_RECOUNT_SECONDS = 2
_MOST_WARNINGS = 100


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
    """How many tasks the active scheduler runs at once."""
    import dask
    import dask.config
    import dask.system

    client = active_client()
    if client is not None:
        return max(sum(client.nthreads().values()), 1)
    if scheduler() is dask.get:  # The synchronous scheduler.
        return 1
    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


def chunk_size(trials: int, block_size: int, block_seconds: float) -> int:
    """Trials per task: long enough to hide Dask's overhead, short enough to keep every thread busy."""
    threads = thread_count()
    if active_client() is None:
        seconds = _LOCAL_TASK_SECONDS
    else:
        seconds = max(_CLUSTER_TASK_SECONDS, threads / _MOST_TASKS_A_SECOND)
    most_blocks = seconds / max(block_seconds, _SHORTEST_BLOCK_SECONDS)
    fewest_blocks = most_blocks / _MOST_SHORTENING
    shared_out = trials / block_size / (_TASKS_PER_THREAD * threads)
    blocks = min(most_blocks, max(shared_out, fewest_blocks))
    return min(block_size * power_of_two(blocks), MAX_CHUNK)


def ranges(start: int, stop: int, chunk: int) -> Iterator[Range]:
    """Consecutive ranges that end at multiples of `chunk`."""
    while start < stop:
        end = min((start // chunk + 1) * chunk, stop)
        yield start, end
        start = end


class Runner(Generic[Result]):
    """Calls ``function(start, stop)`` in tasks. On a cluster the function travels once.

    `caught` holds the warnings that the tasks have raised so far.
    """

    def __init__(self, function: Callable[[int, int], Result]) -> None:
        self.caught: Caught = {}
        self._task = _Task(function)
        self._name = uuid.uuid4().hex
        self._client = active_client()
        if self._client is not None:
            # A task, not `scatter`: the scheduler can make it again when the worker that holds it dies.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent_task = self._client.submit(_operand, self._task, key=f"lsmc-model-{self._name}")

    def map(self, jobs: Iterable[Range]) -> Generator[Result, None, None]:
        run = self._locally if self._client is None else self._on_cluster
        with contextlib.closing(run(iter(jobs))) as outcomes:
            for result, caught in outcomes:
                room = max(_MOST_WARNINGS - len(self.caught), 0)
                self.caught.update(itertools.islice(caught.items(), room))
                yield result

    def _locally(self, jobs: Iterator[Range]) -> Generator[tuple[Result, Caught], None, None]:
        compute = scheduler()
        wave_size = _TASKS_PER_THREAD * thread_count()
        while wave := list(itertools.islice(jobs, wave_size)):
            graph = {("lsmc-trials", index): (self._task.run, *job) for index, job in enumerate(wave)}
            with isolated():
                outcomes = compute(graph, list(graph))
            yield from outcomes

    def _on_cluster(self, jobs: Iterator[Range]) -> Generator[tuple[Result, Caught], None, None]:
        futures: collections.deque[Any] = collections.deque()
        most_futures = 0
        last_counted = -float("inf")
        try:
            while True:
                if time.monotonic() - last_counted > _RECOUNT_SECONDS:
                    most_futures = _TASKS_PER_THREAD * thread_count() + _SPARE_TASKS
                    last_counted = time.monotonic()
                room = max(most_futures - len(futures), 0)
                for start, stop in itertools.islice(jobs, room):
                    key = (f"lsmc-trials-{self._name}", start, stop)
                    futures.append(self._client.submit(_Task.run, self._sent_task, start, stop, key=key))
                if not futures:
                    return
                yield futures[0].result()
                futures.popleft().release()
        finally:
            if futures and self._client.status == "running":
                self._client.cancel(list(futures))


def progress_bar(progress: bool | None, total: int | None, done: int = 0, unit: str = "trials") -> Bar:
    """A tqdm bar. Left to itself it shows in a terminal or notebook, once a run has lasted a second."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    is_shown = _is_watched() if progress is None else progress
    return tqdm(
        total=total,
        initial=done,
        unit=f" {unit}",
        unit_scale=True,
        delay=0 if progress else 1,
        leave=bool(progress),
        disable=not is_shown,
    )


def _is_watched() -> bool:
    """Whether this runs in a notebook or a terminal."""
    if "ipykernel" in sys.modules:
        return True
    return sys.stderr is not None and sys.stderr.isatty()
