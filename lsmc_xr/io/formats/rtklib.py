"""RTKLIB solution files, in every position and time form."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ...core import times
from ...core.angles import from_sexagesimal
from ...core.arrays import Array
from ...core.notes import Note
from ...pointsets import earth
from ...timeseries.record import UNKNOWN_ORIGIN, Record
from ..epochs import check_epochs
from ..fixed_columns import FixedColumns
from ..input_file import InputFile
from ..local_offsets import from_geocentric, from_geodetic
from ..options import SeriesOptions
from ..registry import SERIES, FileFormat, register_format
from ..text import Text

_QUALITIES = {"fix": 1, "float": 2, "sbas": 3, "dgps": 4, "single": 5, "ppp": 6, "dead_reckoning": 7}
_COLUMN_LINE = re.compile(r"\s*%\s*(?P<scale>GPST|UTC|JST)\b.*?(?P<form>latitude\(d.|x-ecef|e-baseline)")
_SEXAGESIMAL = "latitude(d'"
_SEPARATORS_TO_BLANKS = str.maketrans("/:,;", "    ")

# After the position: quality, satellites, three sigmas, three cross terms, and then any others.
_COLUMNS_AFTER_POSITION = 8
_WIDTH_LIMIT = 60


@dataclass(frozen=True)
class _ColumnLine:
    """The last line of the head. `form` is how its title of the first coordinate starts."""

    index: int
    time_scale: str
    form: str


def _column_line(file: InputFile) -> _ColumnLine | None:
    for index, line in enumerate(file.first_lines(200)):
        if match := _COLUMN_LINE.match(line):
            return _ColumnLine(index, match["scale"], match["form"])
    return None


def _recognises(file: InputFile) -> bool:
    return _column_line(file) is not None


def _geodetic(parts: Array) -> Array:
    """(rows, 3) from latitudes and longitudes in degrees, minutes and seconds, and heights: (rows, 7)."""
    degrees = parts[:, [0, 3]]
    minutes = parts[:, [1, 4]]
    seconds = parts[:, [2, 5]]
    angles = np.copysign(from_sexagesimal(np.abs(degrees), minutes, seconds), degrees)
    return np.column_stack([angles, parts[:, 6]])


def _restore_signs(parts: Array, columns: FixedColumns, first_column: int) -> None:
    """pandas reads "-0" as the integer 0, so the sign of an angle under one degree comes from the text."""
    table = columns.table
    for place_of_degrees in (0, 3):
        for row in np.flatnonzero(parts[:, place_of_degrees] == 0):
            cell = table.text.lines[table.lines[row] - 1].split()[first_column + place_of_degrees]
            parts[row, place_of_degrees] = -0.0 if cell.startswith("-") else 0.0


def _base(head: list[str]) -> Array:
    """The base station's latitude, longitude and height, from a baseline file."""
    line = next((line for line in head if re.match(r"\s*%\s*ref pos", line)), "")
    values = np.array(re.findall(r"-?\d+\.?\d*", line), dtype=float)
    if len(values) == 7:
        values = _geodetic(values[None])[0]
    if len(values) != 3 or not values.any():
        return np.array(UNKNOWN_ORIGIN)
    is_geodetic = abs(values[0]) <= 90 and abs(values[1]) <= 360
    return values if is_geodetic else earth.geodetic(values[None])[0]


def _epochs(columns: FixedColumns, has_calendar: bool) -> Array:
    if not has_calendar:
        return times.from_week(columns[0], columns[1])
    return times.from_calendar(columns[0], columns[1], columns[2], columns[3, 4, 5] @ [3600, 60, 1])


def _read(file: InputFile, options: SeriesOptions) -> Record:
    text = file.text
    column_line = _column_line(file)
    assert column_line is not None
    head = text.lines[: column_line.index]
    body = "\n".join(text.lines[column_line.index + 1 :])

    has_calendar = re.match(r"\s*\d{4}/", body) is not None
    first_coordinate = 6 if has_calendar else 2
    quality_column = first_coordinate + (7 if column_line.form == _SEXAGESIMAL else 3)
    numeric = replace(text, lines=[*head, "", *body.translate(_SEPARATORS_TO_BLANKS).split("\n")])
    widths = range(quality_column + _COLUMNS_AFTER_POSITION, _WIDTH_LIMIT)
    columns = FixedColumns(numeric, column_line.index + 1, widths, "RTKLIB", options)

    time = _epochs(columns, has_calendar)
    position = columns[tuple(range(first_coordinate, quality_column))]
    if column_line.form == _SEXAGESIMAL:
        _restore_signs(position, columns, first_coordinate)
        position = _geodetic(position)
    sigma = columns[quality_column + 2, quality_column + 3, quality_column + 4]
    # A cross term is the signed root of a covariance, between the first and second axis, and so on in a ring.
    roots = columns[quality_column + 5, quality_column + 6, quality_column + 7]
    ring = roots * np.abs(roots)
    record = Record(
        check_epochs(columns.table, time),
        position,
        quality=columns[quality_column],
        time_scale=column_line.time_scale,
        quality_names=_QUALITIES,
        notes=(*columns.table.notes, *_cautions(text, head)),
    )

    if column_line.form == "x-ecef":
        # The matrix, from the row xx, yy, zz, xy, yz, zx.
        covariance = np.hstack([sigma**2, ring])[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]
        return from_geocentric(text, record, covariance)
    correlation = _correlations(sigma, ring)
    if column_line.form == "e-baseline":
        # The ring is east–north, north–up, up–east.
        return replace(record, uncertainty=sigma, correlation=correlation[:, [0, 2, 1]], origin=_base(head))
    # North comes first, so the ring is north–east, east–up, up–north.
    record = replace(record, uncertainty=sigma[:, [1, 0, 2]], correlation=correlation)
    return from_geodetic(columns.table, record)


def _correlations(sigma: Array, ring: Array) -> Array:
    """Each covariance of the ring over its two standard deviations; zero where one of them is."""
    products = sigma * np.roll(sigma, -1, axis=1)
    return ring / np.where(products > 0, products, np.inf)


def _cautions(text: Text, head: list[str]) -> list[Note]:
    settings = "\n".join(head).lower()
    notes = []
    if re.search(r"pos mode\s*:.*static", settings):
        statement = (
            "it is a static solution, so each row is the filter's running estimate and "
            "no sample of position errors."
        )
        notes.append(text.note("static_solution", statement, "Process it as kinematic."))
    if re.search(r"height=\w+/geodetic", settings):
        statement = (
            "its heights are above the geoid, but are taken as ellipsoidal; "
            "geocentric results are off by the geoid height."
        )
        notes.append(text.note("heights_taken_as_ellipsoidal", statement))
    if "height=tokyo" in settings:
        notes.append(text.note("datum_taken_as_wgs84", "it is on the Tokyo datum, but is taken as WGS 84."))
    return notes


register_format(
    FileFormat(
        name="rtklib",
        holds=SERIES,
        recognises=_recognises,
        read=_read,
        yields_to_columns=True,
        suffixes=(".pos",),
    )
)
