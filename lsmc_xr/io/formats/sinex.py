"""Station coordinates and their joint covariance from SINEX."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, get_args

import numpy as np
import xarray as xr

from ...core.arrays import Array, correlation_of, labels
from ...core.errors import check_choice, listing
from ...core.notes import Note, with_notes
from ...pointsets.covariance import check_joint_size
from ...pointsets.from_arrays import points
from .. import numbers
from ..input_file import InputFile
from ..options import PointOptions, SinexSolution
from ..registry import POINTS, FileFormat, register_format
from ..text import Text
from ..variables import SINEX_POINTS

_COORDINATES = ("STAX", "STAY", "STAZ")
# Where the fields of a parameter's row start and stop.
_FIELDS = ((0, 6), (7, 13), (14, 18), (19, 21), (22, 26), (27, 39), (40, 44), (45, 46), (47, 68), (69, 80))
# An information matrix with a unit diagonal is singular if an eigenvalue is below this.
_SINGULAR = 1e-13
# By this share, the variances of the matrix may differ from those of the rounded STD_DEV column.
_VARIANCE_TOLERANCE = 0.02


@dataclass(frozen=True)
class _Block:
    """The further words of its title, and its lines by their numbers."""

    words: list[str] = field(default_factory=list)
    lines: dict[int, str] = field(default_factory=dict)

    @property
    def first_line(self) -> int:
        return next(iter(self.lines))


class _Station(NamedTuple):
    site: str
    point: str
    solution: str


@dataclass(frozen=True)
class _Parameter:
    index: int
    kind: str
    station: _Station
    epoch: str
    value: float
    sigma: float


def _recognises(file: InputFile) -> bool:
    return any(line.lstrip().upper().startswith(("%=SNX", "+SOLUTION/")) for line in file.first_lines(50))


def _blocks(text: Text) -> dict[str, _Block]:
    blocks: dict[str, _Block] = {}
    name = None
    for number, line in enumerate(text.lines, 1):
        stripped = line.strip()
        is_title = stripped.startswith("+") and stripped[1:2].isalpha()
        # Inside a block, an indented line is one of its rows whatever it starts with.
        if is_title and (name is None or line.startswith("+")):
            name, *words = stripped[1:].upper().split()
            if name in blocks and name.startswith("SOLUTION/"):
                raise text.error(number, f"the block {name} comes twice. Keep one solution per file.")
            blocks[name] = _Block(words)
        elif name is not None and stripped.upper().startswith(f"-{name}"):
            name = None
        elif name is not None and stripped and not stripped.startswith("*"):
            blocks[name].lines[number] = line
    if name is not None:
        raise text.error(
            len(text.lines), f"the block {name} never ends, so the file is cut short. Fetch it again."
        )
    return blocks


def _number(text: Text, line: int, cell: str) -> float:
    value = numbers.number_without_comma(cell)
    if value is None or not np.isfinite(value):
        raise text.error(line, f"{listing([cell])} is not a number.")
    return value


def _is_index(cell: str) -> bool:
    return cell.isascii() and cell.isdigit()


def _parameter(text: Text, line: int, content: str) -> _Parameter:
    cells = content.split()
    if len(cells) != len(_FIELDS):  # A code may be blank, so fall back on the fixed columns.
        cells = [content[start:stop].strip() for start, stop in _FIELDS]
    index, kind, site, point, solution, epoch, units, _constraint, value, sigma = cells
    if not _is_index(index):
        raise text.error(line, "the row does not start with a parameter number.")
    if kind.upper() in _COORDINATES and units.lower() != "m":
        raise text.error(line, f"{kind} is in {listing([units])}, but SINEX has coordinates in m.")
    return _Parameter(
        index=int(index),
        kind=kind.upper(),
        station=_Station(site, point, solution),
        epoch=epoch,
        value=_number(text, line, value),
        sigma=_number(text, line, sigma),
    )


def _coordinates(text: Text, parameters: list[_Parameter], solution: str) -> list[_Parameter]:
    """The x, y and z of one station after another."""
    by_station: dict[_Station, list[_Parameter]] = {}
    for parameter in parameters:
        if parameter.kind in _COORDINATES:
            by_station.setdefault(parameter.station, []).append(parameter)
    if not by_station or len({parameter.index for parameter in parameters}) < len(parameters):
        raise text.error(
            None, f"SOLUTION/{solution} must hold station coordinates, each parameter under its own number."
        )
    coordinates = []
    incomplete = []
    for station, of_station in by_station.items():
        of_station.sort(key=lambda parameter: parameter.kind)
        coordinates += of_station
        if tuple(parameter.kind for parameter in of_station) != _COORDINATES:
            incomplete.append(station.site)
    if incomplete:
        raise text.error(None, f"station {listing(incomplete)} does not have STAX, STAY and STAZ once each.")
    return coordinates


def _symmetric_matrix(text: Text, block: _Block, kept: list[int], known: set[int]) -> Array:
    """The block's entries between the `kept` parameters. `known` has the numbers of all."""
    check_joint_size(len(kept))
    triangle = block.words[0]
    place = {index: place for place, index in enumerate(kept)}
    matrix = np.zeros((len(kept), len(kept)))
    for line, content in block.lines.items():
        cells = content.split()
        if not 3 <= len(cells) <= 5 or not all(map(_is_index, cells[:2])):
            raise text.error(line, "a matrix row needs two parameter numbers and one to three values.")
        row = int(cells[0])
        for column, cell in enumerate(cells[2:], int(cells[1])):
            value = _number(text, line, cell)
            if value == 0:
                continue
            in_triangle = column <= row if triangle == "L" else column >= row
            if row not in known or column not in known or not in_triangle:
                raise text.error(
                    line,
                    f"the entry ({row}, {column}) lies outside the {triangle} triangle of the parameters.",
                )
            if row in place and column in place:
                matrix[place[row], place[column]] = value
                matrix[place[column], place[row]] = value
    return matrix


def _covariance(text: Text, block: _Block, wanted: list[int], every: list[int]) -> Array:
    """The covariance of the `wanted` parameters. An information matrix is inverted whole first."""
    words = block.words
    if len(words) < 2 or words[0] not in ("L", "U") or words[1] not in ("COVA", "CORR", "INFO"):
        raise text.error(
            block.first_line,
            f"the matrix is marked {listing(words)}; it needs L or U, then COVA, CORR or INFO.",
        )
    form = words[1]
    matrix = _symmetric_matrix(text, block, every if form == "INFO" else wanted, set(every))
    if form == "COVA":
        return matrix
    if form == "CORR":  # Its diagonal holds the standard deviations.
        sigma = np.diag(matrix).copy()
        np.fill_diagonal(matrix, 1.0)
        return matrix * np.outer(sigma, sigma)
    # With N = S·R·S for a diagonal S, the covariance N⁻¹ is S⁻¹·R⁻¹·S⁻¹, and R is the better conditioned.
    normalised, scale = correlation_of(matrix)
    if np.linalg.eigvalsh(normalised)[0] < _SINGULAR:
        raise text.error(
            block.first_line, "the INFO matrix is singular, so the solution has no datum and no covariance."
        )
    covariance = np.linalg.inv(normalised) / np.outer(scale, scale)
    row_of = {index: row for row, index in enumerate(every)}
    rows = [row_of[index] for index in wanted]
    return covariance[np.ix_(rows, rows)]


def _names(stations: list[_Station]) -> list[str]:
    entries = Counter(station.site for station in stations)
    return [station.site if entries[station.site] == 1 else "_".join(station) for station in stations]


def _notes(
    text: Text, solution: str, parameters: list[_Parameter], sigma: Array, covariance: Array | None
) -> list[Note]:
    notes = []
    if covariance is None:
        statement = f"there is no MATRIX_{solution}, so correlations are unknown and taken as zero."
        notes.append(text.note("no_correlations", statement))
    elif not np.allclose(np.diag(covariance), sigma**2, rtol=_VARIANCE_TOLERANCE, atol=0):
        statement = (
            f"MATRIX_{solution} does not agree with the STD_DEV column; the matrix is used as written."
        )
        notes.append(text.note("matrix_disagrees", statement))
    others = sorted({parameter.kind for parameter in parameters} - set(_COORDINATES))
    if others:
        statement = (
            f"the parameters {listing(others)} are not used; positions are those at their reference epoch."
        )
        notes.append(text.note("unused_parameters", statement))
    return notes


def _read(file: InputFile, options: PointOptions) -> xr.Dataset:
    """Geocentric x, y, z. A site with several entries is labelled CODE_POINT_SOLUTION."""
    if options.columns is not None or options.units not in (None, "m"):
        raise file.error("SINEX fixes its columns and units. Leave columns= and units= out.")
    check_choice("solution", options.solution, get_args(SinexSolution))
    solution = options.solution.upper()
    text = file.text
    blocks = _blocks(text)

    parameter_block = blocks.get(f"SOLUTION/{solution}", _Block())
    parameters = [_parameter(text, line, content) for line, content in parameter_block.lines.items()]
    coordinates = _coordinates(text, parameters, solution)
    position = np.reshape([parameter.value for parameter in coordinates], (-1, 3))
    sigma = np.array([parameter.sigma for parameter in coordinates])

    matrix_block = blocks.get(f"SOLUTION/MATRIX_{solution}", _Block())
    covariance = None
    if matrix_block.lines:
        wanted = [parameter.index for parameter in coordinates]
        covariance = _covariance(text, matrix_block, wanted, [parameter.index for parameter in parameters])
    notes = _notes(text, solution, parameters, sigma, covariance)

    x_parameters = coordinates[::3]
    with text.blamed():
        point_set = points(
            position,
            names=_names([parameter.station for parameter in x_parameters]),
            sigma=sigma.reshape(-1, 3) if covariance is None else None,
            covariance=covariance,
            crs=options.crs,
        )
    epochs = SINEX_POINTS.dataset({"reference_epoch": labels(parameter.epoch for parameter in x_parameters)})
    return with_notes(point_set.assign_coords(epochs.variables), [note.warn() for note in notes])


register_format(FileFormat(name="sinex", holds=POINTS, recognises=_recognises, read=_read))
