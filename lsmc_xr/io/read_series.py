"""Reading GNSS series; the format is told from the content."""

import functools
import glob
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import Array, labels
from ..core.errors import listing
from ..core.outgoing import warn
from ..montecarlo.isolation import collecting
from ..timeseries.series import Record, assembled
from . import jpl, mom, ngl, nmea, pbo, rtklib, series_table
from .files import read_bytes, split_sheet
from .point_table import Columns
from .series_options import Options
from .text import decoded
from .workbook import is_workbook

_FORMATS: tuple[Any, ...] = (rtklib, pbo, ngl, jpl, mom)
_BATCH = 256


def read_record(path: str, options: Options) -> Record:
    content = read_bytes(path)
    # Notes travel in the record, so that they also come back from workers.
    with collecting(), np.errstate(all="ignore"):
        if content[:2] in (b"\xff\xfe", b"\xfe\xff") or is_workbook(content) or not nmea.recognises(content):
            text = decoded(path, content, options.encoding)
            if nmea.recognises("".join(text.lines[:50]).encode()):
                record = nmea.read(path, "\n".join(text.lines).encode(), options)
            else:
                known = (module for module in _FORMATS if options.columns is None and module.recognises(text))
                record = next(known, series_table).read(text, options)
        else:
            record = nmea.read(path, content, options)
    ordered = replace(record, notes=()).in_order()
    notes = (*record.notes, *(f"{path}: {note}" for note in ordered.notes))
    return replace(
        ordered, name=record.name or Path(path).name.removesuffix(".gz").rsplit(".", 1)[0], notes=notes
    )


def _outline(options: Options, path: str) -> tuple[Record, dict[str, tuple[str, ...]]] | str:
    """A record without its values, and their dimensions; or why the file cannot be read."""
    try:
        record = read_record(path, options)
    except (ValueError, OSError) as error:
        return str(error)
    bare = replace(record, position=np.empty(0), uncertainty=None, correlation=None, quality=None)
    return bare, {name: dims for name, (dims, _) in record.arrays().items()}


def _at_noon(time: Array) -> Array:
    return time.astype("datetime64[D]").astype("datetime64[ns]") + times.NOON


def _values(options: Options, time: Array, daily: bool, axes: tuple[str, ...], paths: Array) -> Array:
    """One station on the common epochs: position, uncertainty, correlation and quality side by side."""
    d = len(axes)
    values = np.full((1, len(time), 2 * d + 4), np.nan)
    if not paths[0]:
        return values
    record = read_record(paths[0], options)
    own, rows = np.unique(_at_noon(record.time) if daily else record.time, return_index=True)
    places = np.minimum(np.searchsorted(time, own), len(time) - 1)
    if record.axes != axes or (time[places] != own).any():
        raise ValueError(f"{paths[0]} has changed since it was opened. Call read_series again.")
    for start, part in (
        (0, record.position),
        (d, record.uncertainty),
        (2 * d, record.correlation),
        (2 * d + 3, record.quality),
    ):
        if part is not None:
            part = part[rows].reshape(len(rows), -1)
            values[0, places, start : start + part.shape[1]] = part
    return values


class _Survey:
    """A first pass over the files, which keeps their epochs' union and their constants, but no values."""

    def __init__(self, paths: list[str], options: Options) -> None:
        import dask

        self.records: dict[str, Record] = {}
        self.faults: dict[str, str] = {}
        self.variables: dict[str, tuple[str, ...]] = {}
        self.time, self.noons = np.empty(0, "datetime64[ns]"), np.empty(0, "datetime64[ns]")
        self.daily, all_daily = False, True
        outline = dask.delayed(functools.partial(_outline, options))
        for start in range(0, len(paths), _BATCH):
            batch = paths[start : start + _BATCH]
            for path, outcome in zip(batch, dask.compute(*map(outline, batch)), strict=True):
                if isinstance(outcome, str):
                    self.faults[path] = outcome
                    continue
                record, variables = outcome
                self.variables |= variables
                noons = np.unique(_at_noon(record.time))
                all_daily &= len(noons) > 0.9 * len(record.time)
                self.time, self.noons = _union(self.time, record.time), _union(self.noons, noons)
                self.records[path] = replace(record, time=np.empty(0))
        self.daily = all_daily and len(self.time) > 2 * len(self.noons)


def _union(known: Array, new: Array) -> Array:
    if len(known) and (known[np.minimum(np.searchsorted(known, new), len(known) - 1)] == new).all():
        return known
    return np.union1d(known, new)


def _station_names(paths: list[str], records: dict[str, Record]) -> Array:
    """The stations' own names; where two files share one, the files' names, and then their paths."""
    names = [records[path].name if path in records else Path(path).name for path in paths]
    for fallback in (lambda path: Path(path).name, str):
        counts = Counter(names)
        names = [
            name if counts[name] == 1 else fallback(path) for name, path in zip(names, paths, strict=True)
        ]
    return labels(names)


def _notes(survey: _Survey, scales: set[str]) -> list[str]:
    notes = [note for record in survey.records.values() for note in record.notes]
    notes += [
        f"A station is left empty, as its file cannot be read. {fault}" for fault in survey.faults.values()
    ]
    notes = notes[:20] + [
        f"{len(notes) - 20} more notes on the files are not shown; read_error lists every failure."
    ] * (len(notes) > 20)
    if survey.daily:
        notes.append(
            "The files hold daily solutions at differing times of day. They "
            "are placed at noon, the first row of each day."
        )
    if len(scales) > 1:
        notes.append(f"The files are in the time scales {listing(sorted(scales))}, and are not converted.")
    return [warn(note) for note in notes]


def _many(paths: list[str], options: Options) -> xr.Dataset:
    import dask.array as da

    survey = _Survey(paths, options)
    if not survey.records:
        raise ValueError(next(iter(survey.faults.values())))
    records = survey.records
    axes = next(iter(records.values())).axes
    if other := [path for path, record in records.items() if record.axes != axes]:
        raise ValueError(f"{listing(other)} has other axes than {listing(axes)}. Read such files separately.")
    scales = {record.time_scale for record in records.values()} - {"unknown"}
    time, d = survey.noons if survey.daily else survey.time, len(axes)
    files = da.from_array(labels(path if path in records else "" for path in paths), chunks=1)
    packed = files.map_blocks(
        _Reader(options, time, survey.daily, axes),
        new_axis=(1, 2),
        chunks=(1, len(time), 2 * d + 4),
        meta=np.empty((0, 0, 0)),
    )
    parts = {
        "position": slice(d),
        "position_uncertainty": slice(d, 2 * d),
        "position_correlation": slice(2 * d, -1),
        "quality": -1,
    }
    data: dict[str, Any] = {
        name: (("station", *dims), packed[..., parts[name]]) for name, dims in survey.variables.items()
    }
    each = [records.get(path, Record(time[:0], time[:0])) for path in paths]
    data["origin_position"] = (
        ("station", "axis"),
        np.array([record.origin_position[:d] for record in each], float),
    )
    constants = [
        {**record.constants(), "read_error": survey.faults.get(path, "")}
        for record, path in zip(each, paths, strict=True)
    ]
    coords = {
        key: (
            "station",
            np.array([c[key] for c in constants], dtype=object if isinstance(first, str) else float),
        )
        for key, first in constants[0].items()
    }
    scale = "mixed" if len(scales) > 1 else next(iter(scales), "unknown")
    return assembled(
        data,
        {**coords, "station": _station_names(paths, records)},
        time,
        axes,
        scale,
        _notes(survey, scales),
    )


class _Reader:
    """A plain object, so that the epochs travel once and not with every task."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __call__(self, paths: Array) -> Array:
        return _values(*self._arguments, paths)  # type: ignore[call-arg]


def read_series(
    path: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    units: str | None = None,
    columns: Columns = None,
    date: Any = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read a GNSS series: RTKLIB, NMEA, NGL, PBO, JPL, Hector's .mom or a plain table, gzipped or not.

    Positions come back in metres along east, north and up. Geodetic and geocentric files become offsets
    from their median, which is recorded as the origin; others stay as printed. Times stay in the file's
    scale. Fixes of every quality are kept; see `lsmc.select_quality`.

    Parameters
    ----------
    path
        A file; or a glob or list, which gives a `station` dimension. The files are then read once for their
        epochs, and their values stay on disk until needed. One that cannot be read is left empty, with its
        `read_error`.
    units
        Where the file names none: .mom, and plain tables without units in the header.
    columns
        For a plain table, as in `read_points`. Time is "date", "time", "mjd", "year", "unix", "week" and
        "sow", or "time [s]"; there may also be "quality".
    date
        For a log with only times of day or of week: its first day.
    day_first, decimal, encoding
        For files that leave them ambiguous.
    """
    options = Options(units, columns, date, day_first, decimal, encoding)
    listed = [path] if isinstance(path, str | os.PathLike) else list(path)
    given = [os.path.expanduser(os.fspath(one)) for one in listed]
    if isinstance(path, str | os.PathLike) and (os.path.exists(given[0]) or not glob.has_magic(given[0])):
        return read_record(given[0], options).dataset()
    paths = []
    for one in given:
        found = (
            [one]
            if split_sheet(one)[0].exists()
            else sorted(filter(os.path.isfile, glob.glob(one, recursive=True)))
        )
        if not found:
            raise FileNotFoundError(f"No file matches {one}.")
        paths += [os.path.abspath(file) for file in found]
    if not paths:
        raise ValueError("The list of files is empty.")
    return _many(list(dict.fromkeys(paths)), options)
