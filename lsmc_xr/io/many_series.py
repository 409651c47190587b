"""Many files as one series along `station`, whose values stay on disk until they are needed."""

import functools
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import Array, labels
from ..core.cluster import working_scheduler
from ..core.errors import listing
from ..core.notes import Note
from ..timeseries.record import PAIRS, UNKNOWN_SCALE, Record, constant_array, series_dataset
from .record_reader import RecordReader

_FILES_AT_ONCE = 256
_MOST_NOTES = 20
# A file holds daily solutions if it has more than this many days for each of its rows.
_DAYS_PER_ROW = 0.9
# Daily solutions are moved to noon if the files together have more epochs than this for each day.
_EPOCHS_PER_DAY = 2


@dataclass(frozen=True)
class _Outline:
    """A record without its values, and the names of the variables that it has."""

    record: Record
    variables: tuple[str, ...]


def _outline(reader: RecordReader, path: str) -> _Outline | str:
    """Or why the file cannot be read."""
    try:
        record = reader.read(path)
    except (ValueError, OSError) as error:
        return str(error)
    without_values = replace(record, position=np.empty(0), uncertainty=None, correlation=None, quality=None)
    return _Outline(without_values, tuple(record.arrays()))


def _places_among(known: Array, epochs: Array) -> Array | None:
    """Where the epochs are among the sorted known ones. None unless they all are."""
    if not len(known):
        return None
    places = np.minimum(np.searchsorted(known, epochs), len(known) - 1)
    return places if (known[places] == epochs).all() else None


def _union(known: Array, epochs: Array) -> Array:
    """Most files bring no new epoch, and looking is quicker than merging."""
    return np.union1d(known, epochs) if _places_among(known, epochs) is None else known


class _Survey:
    """A first pass over the files, which keeps their epochs' union and their constants, but no values."""

    def __init__(self, paths: list[str], reader: RecordReader) -> None:
        import dask

        self.records: dict[str, Record] = {}
        self.faults: dict[str, str] = {}
        self.variables: list[str] = []
        self._epochs = np.empty(0, "datetime64[ns]")
        self._noons = np.empty(0, "datetime64[ns]")
        self._all_daily = True
        outline_of = dask.delayed(functools.partial(_outline, reader))
        for start in range(0, len(paths), _FILES_AT_ONCE):
            batch = paths[start : start + _FILES_AT_ONCE]
            outcomes = dask.compute(*map(outline_of, batch), scheduler=working_scheduler())
            for path, outcome in zip(batch, outcomes, strict=True):
                if isinstance(outcome, str):
                    self.faults[path] = outcome
                else:
                    self._add(path, outcome)

    def _add(self, path: str, outline: _Outline) -> None:
        epochs = outline.record.time
        noons = np.unique(times.at_noon(epochs))
        if len(noons) <= _DAYS_PER_ROW * len(epochs):
            self._all_daily = False
        self._epochs = _union(self._epochs, epochs)
        self._noons = _union(self._noons, noons)
        self.variables += [name for name in outline.variables if name not in self.variables]
        self.records[path] = replace(outline.record, time=np.empty(0))

    @property
    def moves_to_noon(self) -> bool:
        return self._all_daily and len(self._epochs) > _EPOCHS_PER_DAY * len(self._noons)

    @property
    def time(self) -> Array:
        return self._noons if self.moves_to_noon else self._epochs

    @property
    def known_scales(self) -> list[str]:
        return sorted({record.time_scale for record in self.records.values()} - {UNKNOWN_SCALE})

    @property
    def time_scale(self) -> str:
        if len(self.known_scales) > 1:
            return "mixed"
        return self.known_scales[0] if self.known_scales else UNKNOWN_SCALE

    def common_axes(self) -> tuple[str, ...]:
        axes = next(iter(self.records.values())).axes
        others = [path for path, record in self.records.items() if record.axes != axes]
        if others:
            raise ValueError(
                f"{listing(others)} has other axes than {listing(axes)}. Read such files separately."
            )
        return axes

    def notes(self) -> list[Note]:
        notes = [note for record in self.records.values() for note in record.notes]
        for fault in self.faults.values():
            notes.append(
                Note("unreadable_file", f"A station is left empty, as its file cannot be read. {fault}")
            )
        if len(notes) > _MOST_NOTES:
            hidden = len(notes) - _MOST_NOTES
            statement = f"{hidden} more notes on the files are not shown; read_error lists every failure."
            notes = [*notes[:_MOST_NOTES], Note("more_notes", statement)]
        if self.moves_to_noon:
            statement = (
                "The files hold daily solutions at differing times of day. They "
                "are placed at noon, the first row of each day."
            )
            notes.append(Note("placed_at_noon", statement))
        if len(self.known_scales) > 1:
            statement = (
                f"The files are in the time scales {listing(self.known_scales)}, and are not converted."
            )
            notes.append(Note("mixed_time_scales", statement))
        return notes


class _StationValues:
    """Reads one station onto the common epochs, with all its variables side by side in one array.

    It is a plain object, so that the epochs travel once and not with every task.
    """

    def __init__(self, reader: RecordReader, time: Array, moves_to_noon: bool, axes: tuple[str, ...]) -> None:
        self._reader = reader
        self._time = time
        self._moves_to_noon = moves_to_noon
        self._axes = axes
        self.width = 2 * len(axes) + len(PAIRS) + 1
        self.columns: dict[str, slice | int] = {
            "position": slice(len(axes)),
            "position_uncertainty": slice(len(axes), 2 * len(axes)),
            "position_correlation": slice(2 * len(axes), -1),
            "quality": -1,
        }

    def __call__(self, paths: Array) -> Array:
        """`paths` is a chunk of one path, which is blank for a file that could not be read."""
        values = np.full((1, len(self._time), self.width), np.nan)
        path = paths[0]
        if not path:
            return values
        record = self._reader.read(path)
        epochs = times.at_noon(record.time) if self._moves_to_noon else record.time
        epochs, rows = np.unique(epochs, return_index=True)
        places = _places_among(self._time, epochs)
        if record.axes != self._axes or places is None:
            raise ValueError(f"{path} has changed since it was opened. Call read_series again.")
        for name, array in record.arrays().items():
            values[0, places, self.columns[name]] = array[rows]
        return values


def _station_names(paths: list[str], records: dict[str, Record]) -> Array:
    """The stations' own names; where two files share one, the files' names, and then their paths."""
    file_names = [Path(path).name for path in paths]
    names = [records[path].name if path in records else Path(path).name for path in paths]
    for fallbacks in (file_names, paths):
        counts = Counter(names)
        names = [name if counts[name] == 1 else other for name, other in zip(names, fallbacks, strict=True)]
    return labels(names)


def lazy_stations(paths: list[str], reader: RecordReader) -> xr.Dataset:
    import dask.array as da

    survey = _Survey(paths, reader)
    if not survey.records:
        raise ValueError(next(iter(survey.faults.values())))
    axes = survey.common_axes()
    time = survey.time

    station_values = _StationValues(reader, time, survey.moves_to_noon, axes)
    readable = labels(path if path in survey.records else "" for path in paths)
    side_by_side = da.from_array(readable, chunks=1).map_blocks(
        station_values, new_axis=(1, 2), chunks=(1, len(time), station_values.width), meta=np.empty((0, 0, 0))
    )
    values = {name: side_by_side[..., station_values.columns[name]] for name in survey.variables}

    empty = Record(time[:0], time[:0])
    records = [survey.records.get(path, empty) for path in paths]
    values["origin_position"] = np.array([record.origin_position[: len(axes)] for record in records], float)
    constants = [record.constants() for record in records]
    by_station = {name: constant_array([row[name] for row in constants]) for name in constants[0]}
    by_station["read_error"] = labels(survey.faults.get(path, "") for path in paths)
    by_station["station"] = _station_names(paths, survey.records)
    coords = {name: ("station", array) for name, array in by_station.items()}

    notes = [note.warn() for note in survey.notes()]
    return series_dataset(values, coords, time, axes, survey.time_scale, batch=("station",), notes=notes)
