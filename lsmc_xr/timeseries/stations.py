"""Applying a fit to every station of a series, in Dask tasks and a batch at a time."""

import collections
import contextlib
import functools
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.cluster import Client, Scheduler, working_client, working_scheduler
from ..core.errors import listing
from ..core.notes import Note
from ..montecarlo.execution import ends_soon, progress_bar, thread_count
from ..montecarlo.isolation import collecting, isolated

Values = dict[str, Any]
"""Numbers or arrays by the name of their variable, whose declaration gives the dimensions."""

BATCH_UNIT = 16

_EPOCHS_PER_TASK = 20_000
_TASKS_PER_THREAD = 8
# An adaptive cluster grows while it sees more than 5 s of work for each thread. So a batch is to last twice
# that, as far as memory allows, and the next one is there before it ends.
_CLUSTER_BATCH_SECONDS = 10
_MOST_TASKS_PER_THREAD = 64
_MOST_NOTES = 12


@dataclass(frozen=True)
class Outcome:
    """A station's values, or why it has none."""

    values: Values | None
    notes: tuple[Note, ...] = ()
    error: str = ""

    @property
    def reason(self) -> str:
        return self.error or " ".join(note.text for note in self.notes)


@dataclass(frozen=True)
class StationJob:
    """What to do with each station.

    `fit` takes the epochs, the station's entry of `arguments`, and its (time, axis) array of each of
    `variables`. It is sent to the workers.
    """

    fit: Callable[..., Outcome]
    arguments: Sequence[object] | None = None
    variables: tuple[str, ...] = ("position",)
    progress: bool | None = None


def names_of(ds: xr.Dataset) -> list[str]:
    """Stations without labels are numbered, and a single one has a blank name."""
    if "station" in ds.coords:
        return [str(name) for name in np.atleast_1d(ds["station"].values)]
    if "station" in ds.dims:
        return [str(index + 1) for index in range(ds.sizes["station"])]
    return [""]


def batch_dims(ds: xr.Dataset | xr.DataArray) -> tuple[str, ...]:
    return ("station",) if "station" in ds.dims else ()


def per_station(ds: xr.Dataset, name: str, default: Any) -> list[Any]:
    values = ds[name].values if name in ds else default
    return list(np.broadcast_to(values, len(names_of(ds))))


def _guarded(
    fit: Callable[..., Outcome], time: Array, argument: object, position: Array, *others: Array
) -> Outcome:
    if np.isinf(position).any():
        return Outcome(None, error="The series holds infinity. Mark gaps with NaN.")
    try:
        return fit(time, argument, position, *others)
    except (ValueError, ArithmeticError, np.linalg.LinAlgError) as fault:
        return Outcome(None, error=str(fault))


@dataclass(frozen=True)
class _Fitted:
    """What a task sends back."""

    outcomes: list[Outcome]
    seconds: float


def _task(
    fit: Callable[..., Outcome],
    arguments: Sequence[object],
    read_errors: Sequence[str],
    time: Array,
    *blocks: Array,
) -> _Fitted:
    """Fit a few stations. Each block is a variable as (station, time, axis)."""
    outcomes = []
    with isolated():
        started = perf_counter()
        for argument, read_error, *arrays in zip(arguments, read_errors, *blocks, strict=True):
            if read_error:
                outcomes.append(Outcome(None, error=read_error))
            else:
                outcomes.append(_guarded(fit, time, argument, *arrays))
        return _Fitted(outcomes, perf_counter() - started)


class _Backlog:
    """The stations that are yet to be given to tasks."""

    def __init__(self, ds: xr.Dataset, job: StationJob, start: int) -> None:
        self.count = len(names_of(ds))
        self._next = start
        self._fit = job.fit
        self._time = ds["time"].values.astype("datetime64[ns]")
        self._arguments = job.arguments or [None for _ in range(self.count)]
        self._read_errors = per_station(ds, "read_error", "")
        sizes = {"station": self.count, "time": len(self._time), "axis": ds.sizes["axis"]}
        self._arrays = [ds[name].variable.set_dims(sizes).data for name in job.variables]
        self.is_lazy = any(ds[name].chunks is not None for name in job.variables)

    def __len__(self) -> int:
        return self.count - self._next

    def fit_here(self) -> _Fitted:
        arrays = map(np.asarray, self._arrays)
        return _task(self._fit, self._arguments, self._read_errors, self._time, *arrays)

    def take(self, task_count: int) -> list[Any]:
        """The next batch, as about this many delayed tasks."""
        import dask

        shared_time = dask.delayed(self._time, traverse=False)
        task_size = int(np.clip(_EPOCHS_PER_TASK // len(self._time), 1, BATCH_UNIT))
        batch_size = BATCH_UNIT * math.ceil(task_count * task_size / BATCH_UNIT)
        stop = min(self._next + batch_size, self.count)
        tasks = []
        for start in range(self._next, stop, task_size):
            span = slice(start, min(start + task_size, stop))
            # Inside the partial, Dask does not search the arguments for tasks.
            task = functools.partial(_task, self._fit, self._arguments[span], self._read_errors[span])
            tasks.append(dask.delayed(task)(shared_time, *(array[span] for array in self._arrays)))
        self._next = stop
        return tasks


def _one_by_one(backlog: _Backlog, get: Scheduler) -> Generator[Sequence[_Fitted], None, None]:
    """Compute a batch at a time."""
    import dask

    while backlog:
        yield dask.compute(*backlog.take(_TASKS_PER_THREAD * thread_count(get)), scheduler=get)


def _overlapping(backlog: _Backlog, client: Client) -> Generator[Sequence[_Fitted], None, None]:
    """Keep a cluster supplied with batches that suit its present size."""
    sent: collections.deque[list[Any]] = collections.deque()
    tasks_per_thread = _TASKS_PER_THREAD
    try:
        while backlog or sent:
            batch_tasks = tasks_per_thread * thread_count(client.get)
            # Two batches are with the cluster, and more if they were made when it was smaller.
            while backlog and (len(sent) < 2 or sum(map(len, sent)) <= batch_tasks):
                tasks = backlog.take(batch_tasks)
                with collecting():  # Dask warns of a large graph.
                    sent.append(client.compute(tasks))
            if not all(map(ends_soon, sent[0])):
                continue
            batch = client.gather(sent[0])
            for future in sent.popleft():
                future.release()
            tasks_per_thread = _tasks_to_last(batch)
            yield batch
    finally:
        if sent and client.status == "running":
            client.cancel([future for futures in sent for future in futures])


def _tasks_to_last(batch: Sequence[_Fitted]) -> int:
    """How many tasks like these keep a thread busy for the time of a batch."""
    seconds = float(np.median([fitted.seconds for fitted in batch]))
    if seconds * _MOST_TASKS_PER_THREAD <= _CLUSTER_BATCH_SECONDS:
        return _MOST_TASKS_PER_THREAD
    return max(math.ceil(_CLUSTER_BATCH_SECONDS / seconds), _TASKS_PER_THREAD)


def batches(ds: xr.Dataset, job: StationJob, *, start: int = 0) -> Iterator[list[Outcome]]:
    """The outcomes in order, from the station `start` on. A batch is a multiple of `BATCH_UNIT` stations."""
    backlog = _Backlog(ds, job, start)
    if backlog.count == 1:
        yield backlog.fit_here().outcomes
        return
    client = working_client()
    if client is None:
        computed = _one_by_one(backlog, working_scheduler(lazy=backlog.is_lazy))
    else:
        computed = _overlapping(backlog, client)
    with progress_bar(job.progress, backlog.count, start, "stations") as bar, contextlib.closing(computed):
        for batch in computed:
            outcomes = [outcome for fitted in batch for outcome in fitted.outcomes]
            yield outcomes
            bar.update(len(outcomes))


def all_outcomes(ds: xr.Dataset, job: StationJob) -> list[Outcome]:
    """If no station succeeds, that is an error."""
    outcomes = [outcome for batch in batches(ds, job) for outcome in batch]
    if all(outcome.values is None for outcome in outcomes):
        raise ValueError(outcomes[0].error)
    return outcomes


def stacked(rows: Sequence[Values | None], blank: Values | None = None) -> dict[str, Array]:
    """Each variable along a new first axis. A row that is None gets `blank`, by default NaN."""
    if blank is None:
        example = next(row for row in rows if row is not None)
        blank = {name: np.full(np.shape(value), np.nan) for name, value in example.items()}
    filled = [blank if row is None else row for row in rows]
    return {name: np.stack([row[name] for row in filled]) for name in blank}


def gathered(
    outcomes: Sequence[Outcome], batch: tuple[str, ...], blank: Values | None = None
) -> dict[str, Array]:
    """The stations' values with their `reason`, along `batch`. A failed station gets `blank`."""
    values = stacked([outcome.values for outcome in outcomes], blank)
    values["reason"] = np.array([outcome.reason for outcome in outcomes], dtype=object)
    if batch:
        return values
    return {name: array[0, ...] for name, array in values.items()}


def notes_from(names: Sequence[str], outcomes: Sequence[Outcome]) -> list[Note]:
    """Warn of what the stations report, without flooding the user."""
    named = list(zip(names, outcomes, strict=True))
    notes = []
    failed = [name for name, outcome in named if outcome.error]
    if failed:
        first_error = next(outcome.error for outcome in outcomes if outcome.error)
        statement = f"Station {listing(failed)} has no result. The first reason: {first_error}"
        notes.append(Note("station_failed", statement))
    for name, outcome in named:
        prefix = f"Station {name}: " if len(names) > 1 else ""
        notes += [note.prefixed(prefix) for note in outcome.notes]
    if len(notes) > _MOST_NOTES:
        statement = f"There are {len(notes) - _MOST_NOTES} more such notes; see each station's `reason`."
        notes = [*notes[:_MOST_NOTES], Note("more_station_notes", statement)]
    return [note.warn() for note in notes]


def check_single(ds: xr.Dataset, dim: str, verb: str) -> None:
    if ds.sizes.get(dim, 1) > 1:
        first = str(ds[dim].values[0])
        raise ValueError(f"{verb} takes one {dim} at a time. Choose with .sel({dim}={first!r}).")


def one_station(ds: xr.Dataset, verb: str) -> xr.Dataset:
    check_single(ds, "station", verb)
    return ds.isel(station=0, missing_dims="ignore")
