"""Applying a fit to every station of a series, in Dask tasks and a batch at a time."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.errors import listing
from ..core.outgoing import warn
from ..montecarlo.execution import progress_bar, thread_count
from ..montecarlo.isolation import isolated

Variables = dict[str, tuple[tuple[str, ...], Any]]

BATCH_UNIT = 16

_MOST_NOTES = 12


@dataclass(frozen=True)
class Outcome:
    """A station's variables, or why it has none."""

    variables: Variables | None
    notes: tuple[str, ...] = ()
    error: str = ""


Fit = Callable[..., Outcome]
"""Takes the epochs, the station's own argument, and its (time, axis) arrays."""


def names_of(ds: xr.Dataset) -> list[str]:
    return (
        [str(name) for name in np.atleast_1d(ds["station"].values)]
        if "station" in ds.coords
        else [""]
        if "station" not in ds.dims
        else [str(i + 1) for i in range(ds.sizes["station"])]
    )


def per_station(ds: xr.Dataset, name: str, default: Any) -> list[Any]:
    return list(np.broadcast_to(ds[name].values if name in ds else default, len(names_of(ds))))


def _guarded(fit: Fit, time: Array, argument: Any, error: str, *arrays: Array) -> Outcome:
    if error:
        return Outcome(None, error=error)
    if np.isinf(arrays[0]).any():
        return Outcome(None, error="The series holds infinity. Mark gaps with NaN.")
    try:
        return fit(time, argument, *arrays)
    except (ValueError, ArithmeticError, np.linalg.LinAlgError) as fault:
        return Outcome(None, error=str(fault))


def _task(
    fit: Fit, own: Callable[[], Sequence[tuple[Any, str]]], time: Array, *blocks: Array
) -> list[Outcome]:
    with isolated():
        return [_guarded(fit, time, *entry, *arrays) for entry, *arrays in zip(own(), *blocks, strict=True)]


def batches(
    ds: xr.Dataset,
    fit: Fit,
    arguments: Sequence[Any] | None = None,
    variables: Sequence[str] = ("position",),
    start: int = 0,
    progress: bool | None = None,
) -> Iterator[list[Outcome]]:
    """The outcomes in order, from the station `start` on. A batch is a multiple of `BATCH_UNIT` stations."""
    import dask

    count, time = len(names_of(ds)), ds["time"].values.astype("datetime64[ns]")
    own = list(zip(arguments or [None] * count, per_station(ds, "read_error", ""), strict=True))
    arrays = [
        ds[name].variable.set_dims({"station": count, "time": len(time), "axis": ds.sizes["axis"]}).data
        for name in variables
    ]
    if count == 1:
        yield _task(fit, own.copy, time, *map(np.asarray, arrays))
        return
    threads, epochs = thread_count(), dask.delayed(time, traverse=False)
    each = int(np.clip(20_000 // len(time), 1, BATCH_UNIT))
    size = BATCH_UNIT * -(-8 * threads * each // BATCH_UNIT)
    with progress_bar(progress, count, start, "stations") as bar:
        for first in range(start, count, size):
            stop = min(first + size, count)
            spans = [slice(low, min(low + each, stop)) for low in range(first, stop, each)]
            tasks = [
                dask.delayed(functools.partial(_task, fit, own[span].copy))(
                    epochs, *(array[span] for array in arrays)
                )
                for span in spans
            ]
            yield [outcome for part in dask.compute(*tasks) for outcome in part]
            bar.update(stop - first)


def all_outcomes(ds: xr.Dataset, fit: Fit, **options: Any) -> list[Outcome]:
    """If no station succeeds, that is an error."""
    outcomes = [outcome for batch in batches(ds, fit, **options) for outcome in batch]
    if all(outcome.variables is None for outcome in outcomes):
        raise ValueError(outcomes[0].error)
    return outcomes


def stacked(outcomes: Sequence[Outcome], several: bool, blank: Variables | None = None) -> Variables:
    """Along `station` if there are `several`. A failed station gets `blank`, by default NaN."""
    if blank is None:
        example = next(outcome.variables for outcome in outcomes if outcome.variables is not None)
        blank = {name: (dims, np.full(np.shape(value), np.nan)) for name, (dims, value) in example.items()}
    rows = [outcome.variables or blank for outcome in outcomes]
    if not several:
        return rows[0]
    return {
        name: (("station", *dims), np.stack([row[name][1] for row in rows]))
        for name, (dims, _) in blank.items()
    }


def notes_from(names: Sequence[str], outcomes: Sequence[Outcome]) -> list[str]:
    """Warn of what the stations report, without flooding the user."""
    several = len(names) > 1
    failed = [(name, outcome.error) for name, outcome in zip(names, outcomes, strict=True) if outcome.error]
    notes = (
        [f"Station {listing([name for name, _ in failed])} has no result. The first reason: {failed[0][1]}"]
        if failed
        else []
    )
    notes += [
        f"{f'Station {name}: ' * several}{note}"
        for name, outcome in zip(names, outcomes, strict=True)
        for note in outcome.notes
    ]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [
            f"There are {len(notes) - _MOST_NOTES} more such notes; see each station's `reason`."
        ]
    return [warn(note) for note in notes]


def reasons(outcomes: Sequence[Outcome], several: bool) -> tuple[tuple[str, ...], Array]:
    texts = np.array([outcome.error or " ".join(outcome.notes) for outcome in outcomes], dtype=object)
    return (("station",), texts) if several else ((), texts.reshape(()))


def one_station(ds: xr.Dataset, verb: str, *, one_axis: bool = False) -> xr.Dataset:
    for dim in ("station", "axis")[: 1 + one_axis]:
        if ds.sizes.get(dim, 1) > 1:
            raise ValueError(
                f"{verb} takes one {dim} at a time. Choose with .sel({dim}={str(ds[dim].values[0])!r})."
            )
    return ds.isel(station=0, missing_dims="ignore")
