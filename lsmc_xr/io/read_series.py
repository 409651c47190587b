"""Reading GNSS series; the format is told from the content."""

import glob
import os
from collections.abc import Iterable

import xarray as xr

from .files import split_sheet
from .many_series import lazy_stations
from .options import Columns, DecimalMark, FilePath, SeriesOptions
from .record_reader import RecordReader
from .registry import SERIES, formats_of


def read_series(
    path: FilePath | Iterable[FilePath],
    *,
    units: str | None = None,
    columns: Columns = None,
    date: object = None,
    day_first: bool | None = None,
    decimal: DecimalMark | None = None,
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
    options = SeriesOptions(units=units, columns=columns, date=date, day_first=day_first, decimal=decimal)
    reader = RecordReader(tuple(formats_of(SERIES)), options, encoding)
    if not isinstance(path, str | os.PathLike):
        return lazy_stations(_matching_files(path), reader)
    name = os.path.expanduser(path)
    if glob.has_magic(name) and not os.path.exists(name):
        return lazy_stations(_matching_files([name]), reader)
    return reader.read(name).dataset()


def _files_of_glob(pattern: str) -> list[str]:
    return sorted(filter(os.path.isfile, glob.glob(pattern, recursive=True)))


def _matching_files(names: Iterable[FilePath]) -> list[str]:
    """The absolute paths that these names and globs stand for, each once."""
    paths = []
    for name in map(os.path.expanduser, names):
        file, _ = split_sheet(name)
        matches = [name] if file.exists() else _files_of_glob(name)
        if not matches:
            raise FileNotFoundError(f"No file matches {name}.")
        paths += [os.path.abspath(match) for match in matches]
    if not paths:
        raise ValueError("The list of files is empty.")
    return list(dict.fromkeys(paths))
