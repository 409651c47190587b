"""Applying a fit to every station of a series, in Dask tasks and a batch at a time."""

import functools
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..batch.tasks import Work, in_waves
from ..core.arrays import Array
from ..core.errors import listing
from ..core.notes import Note
from .members import without_cube

Values = dict[str, Any]
"""Numbers or arrays by the name of their variable, whose declaration gives the dimensions."""

BATCH_UNIT = 16

NO_VALUES = "The series has no values."

_EPOCHS_PER_TASK = 20_000
_MOST_NOTES = 12
_MOST_NAMED = 100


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


def per_station(ds: xr.Dataset, name: str, default: Any) -> list[Any]:
    values = ds[name].values if name in ds else default
    return list(np.broadcast_to(values, len(names_of(ds))))


def guarded(
    fit: Callable[..., Outcome], time: Array, argument: object, position: Array, *others: Array
) -> Outcome:
    if np.isnan(position).all():
        return Outcome(None, error=NO_VALUES)
    if np.isinf(position).any():
        return Outcome(None, error="The series holds infinity. Mark gaps with NaN.")
    try:
        return fit(time, argument, position, *others)
    except (ValueError, ArithmeticError, np.linalg.LinAlgError) as fault:
        return Outcome(None, error=str(fault))


def _fit_stations(
    fit: Callable[..., Outcome],
    time: Array,
    arguments: Sequence[object],
    read_errors: Sequence[str],
    *blocks: Array,
) -> list[Outcome]:
    """Each block is a variable as (station, time, axis)."""
    outcomes = []
    for argument, read_error, *arrays in zip(arguments, read_errors, *blocks, strict=True):
        if read_error:
            outcomes.append(Outcome(None, error=read_error))
        else:
            outcomes.append(guarded(fit, time, argument, *arrays))
    return outcomes


def batches(ds: xr.Dataset, job: StationJob, *, start: int = 0) -> Iterator[list[Outcome]]:
    """The outcomes in order, from the station `start` on. A batch is a multiple of `BATCH_UNIT` stations."""
    count = len(names_of(ds))
    time = ds["time"].values.astype("datetime64[ns]")
    arguments = job.arguments or [None for _ in range(count)]
    read_errors = per_station(ds, "read_error", "")
    sizes = {"station": count, "time": len(time), "axis": ds.sizes["axis"]}
    arrays = [ds[name].variable.set_dims(sizes).data for name in job.variables]

    def task(first: int, stop: int) -> tuple[Callable[..., list[Outcome]], list[Array]]:
        span = slice(first, stop)
        function = functools.partial(_fit_stations, job.fit, time, arguments[span], read_errors[span])
        return function, [array[span] for array in arrays]

    work = Work(
        count,
        task,
        group_size=int(np.clip(_EPOCHS_PER_TASK // len(time), 1, BATCH_UNIT)),
        wave_unit=BATCH_UNIT,
        is_lazy=any(ds[name].chunks is not None for name in job.variables),
        noun="stations",
    )
    return in_waves(work, start=start, progress=job.progress)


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


def about(names: Sequence[str], note: Note) -> Note:
    """A note that ends when these stations are selected away. One about very many stays."""
    return note if len(names) > _MOST_NAMED else replace(note, stations=json.dumps(list(names)))


def notes_from(names: Sequence[str], outcomes: Sequence[Outcome]) -> list[Note]:
    """Warn of what the stations report, without flooding the user."""
    named = list(zip(names, outcomes, strict=True))
    notes = []
    failed = [name for name, outcome in named if outcome.error]
    if failed:
        first_error = next(outcome.error for outcome in outcomes if outcome.error)
        statement = f"Station {listing(failed)} has no result. The first reason: {first_error}"
        notes.append(about(failed, Note("station_failed", statement)))
    for name, outcome in named:
        if len(names) == 1:
            notes += outcome.notes
        else:
            notes += [about([name], note.prefixed(f"Station {name}: ")) for note in outcome.notes]
    if len(notes) > _MOST_NOTES:
        statement = f"There are {len(notes) - _MOST_NOTES} more such notes; see each station's `reason`."
        notes = [*notes[:_MOST_NOTES], Note("more_station_notes", statement)]
    return [note.warn() for note in notes]


def check_single(ds: xr.Dataset, dim: str, verb: str) -> None:
    if ds.sizes.get(dim, 1) > 1:
        first = str(ds[dim].values[0])
        raise ValueError(f"{verb} takes one {dim} at a time. Choose with .sel({dim}={first!r}).")


def one_station(ds: xr.Dataset, verb: str) -> xr.Dataset:
    ds = without_cube(ds, verb)
    check_single(ds, "station", verb)
    return ds.isel(station=0, missing_dims="ignore")
