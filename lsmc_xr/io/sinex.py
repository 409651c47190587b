"""Station coordinates and their joint covariance from SINEX."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..core.arrays import Array, correlation_of
from ..core.errors import check_choice, listing
from ..core.outgoing import warn
from ..pointsets.attach import points
from ..pointsets.covariance import check_joint_size
from . import numbers
from .text import Text

_COORDINATES = ("STAX", "STAY", "STAZ")

Lines = list[tuple[int, str]]


@dataclass(frozen=True)
class _Parameter:
    index: int
    kind: str
    station: tuple[str, str, str]
    """Site code, point code and solution number."""
    epoch: str
    value: float
    sigma: float


def is_sinex(text: Text) -> bool:
    return any(line.lstrip().upper().startswith(("%=SNX", "+SOLUTION/")) for line in text.lines[:50])


def _blocks(text: Text) -> dict[str, tuple[list[str], Lines]]:
    """Each block's further title words and its numbered lines."""
    blocks: dict[str, tuple[list[str], Lines]] = {}
    name = None
    for number, line in enumerate(text.lines, 1):
        bare = line.strip()
        if bare[:1] == "+" and bare[1:2].isalpha() and (name is None or line[0] == "+"):
            name, *words = bare[1:].upper().split()
            if name in blocks and name.startswith("SOLUTION/"):
                raise text.error(number, f"the block {name} comes twice. Keep one solution per file.")
            blocks[name] = (words, [])
        elif name is not None and bare.upper().startswith(f"-{name}"):
            name = None
        elif name is not None and bare and bare[0] != "*":
            blocks[name][1].append((number, line))
    if name is not None:
        raise text.error(
            len(text.lines), f"the block {name} never ends, so the file is cut short. Fetch it again."
        )
    return blocks


def _number(text: Text, line: int, cell: str) -> float:
    value = numbers.number(cell, ".") if "," not in cell else None
    if value is None or not np.isfinite(value):
        raise text.error(line, f"{listing([cell])} is not a number.")
    return value


def _parameter(text: Text, line: int, content: str) -> _Parameter:
    cells = content.split()
    if len(cells) != 10:  # A code may be blank, so fall back on the fixed columns.
        spans = (
            (0, 6),
            (7, 13),
            (14, 18),
            (19, 21),
            (22, 26),
            (27, 39),
            (40, 44),
            (45, 46),
            (47, 68),
            (69, 80),
        )
        cells = [content[start:stop].strip() for start, stop in spans]
    index, kind, code, point, solution, epoch, units, _, value, sigma = cells
    if not (index.isascii() and index.isdigit()):
        raise text.error(line, "the row does not start with a parameter number.")
    if kind.upper() in _COORDINATES and units.lower() != "m":
        raise text.error(line, f"{kind} is in {listing([units])}, but SINEX has coordinates in m.")
    return _Parameter(
        int(index),
        kind.upper(),
        (code, point, solution),
        epoch,
        *(_number(text, line, c) for c in (value, sigma)),
    )


def _matrix(text: Text, words: list[str], lines: Lines, wanted: list[int], every: list[int]) -> Array:
    """The covariance of the `wanted` parameters. An information matrix is inverted whole first."""
    if len(words) < 2 or words[0] not in ("L", "U") or words[1] not in ("COVA", "CORR", "INFO"):
        raise text.error(
            lines[0][0], f"the matrix is marked {listing(words)}; it needs L or U, then COVA, CORR or INFO."
        )
    kept = every if words[1] == "INFO" else wanted
    check_joint_size(len(kept))
    place, known = {index: i for i, index in enumerate(kept)}, set(every)
    matrix = np.zeros((len(kept), len(kept)))
    for line, content in lines:
        cells = content.split()
        if not 3 <= len(cells) <= 5 or not all(cell.isascii() and cell.isdigit() for cell in cells[:2]):
            raise text.error(line, "a matrix row needs two parameter numbers and one to three values.")
        row = int(cells[0])
        for column, cell in enumerate(cells[2:], int(cells[1])):
            if not (value := _number(text, line, cell)):
                continue
            if not {row, column} <= known or (column > row if words[0] == "L" else column < row):
                raise text.error(
                    line,
                    f"the entry ({row}, {column}) lies outside the {words[0]} triangle of the parameters.",
                )
            if row in place and column in place:
                matrix[place[row], place[column]] = matrix[place[column], place[row]] = value
    if words[1] == "CORR":  # Its diagonal holds the standard deviations.
        sigma = np.diag(matrix).copy()
        np.fill_diagonal(matrix, 1.0)
        return matrix * np.outer(sigma, sigma)
    if words[1] == "INFO":
        normalised, scale = correlation_of(matrix)
        if np.linalg.eigvalsh(normalised)[0] < 1e-13:
            raise text.error(
                lines[0][0], "the INFO matrix is singular, so the solution has no datum and no covariance."
            )
        rows = [place[index] for index in wanted]
        return (np.linalg.inv(normalised) / np.outer(scale, scale))[np.ix_(rows, rows)]
    return matrix


def read_sinex(text: Text, solution: str, crs: object) -> xr.Dataset:
    """Geocentric x, y, z. A site with several entries is labelled CODE_POINT_SOLUTION."""
    check_choice("solution", solution, ("estimate", "apriori"))
    blocks, name = _blocks(text), solution.upper()
    parameters = [_parameter(text, *line) for line in blocks.get(f"SOLUTION/{name}", ([], []))[1]]
    stations: dict[tuple[str, str, str], list[_Parameter]] = {}
    for parameter in (parameter for parameter in parameters if parameter.kind in _COORDINATES):
        stations.setdefault(parameter.station, []).append(parameter)
    if not stations or len({parameter.index for parameter in parameters}) < len(parameters):
        raise text.error(
            None, f"SOLUTION/{name} must hold station coordinates, each parameter under its own number."
        )
    if partial := [
        key[0] for key, own in stations.items() if sorted(p.kind for p in own) != list(_COORDINATES)
    ]:
        raise text.error(None, f"station {listing(partial)} does not have STAX, STAY and STAZ once each.")
    chosen = [parameter for own in stations.values() for parameter in sorted(own, key=lambda p: p.kind)]
    sigma, notes = np.array([parameter.sigma for parameter in chosen]), []
    words, lines = blocks.get(f"SOLUTION/MATRIX_{name}", ([], []))
    stochastic: dict[str, Array] = {"sigma": sigma.reshape(-1, 3)}
    if lines:
        matrix = _matrix(text, words, lines, [p.index for p in chosen], [p.index for p in parameters])
        stochastic = {"covariance": matrix}
        if not np.allclose(np.diag(matrix), sigma**2, rtol=0.02, atol=0):
            notes.append(
                f"MATRIX_{name} does not agree with the STD_DEV column; the matrix is used as written."
            )
    else:
        notes.append(f"there is no MATRIX_{name}, so correlations are unknown and taken as zero.")
    if others := sorted({parameter.kind for parameter in parameters} - set(_COORDINATES)):
        notes.append(
            f"the parameters {listing(others)} are not used; positions are those at their reference epoch."
        )
    entries = Counter(key[0] for key in stations)
    names = [key[0] if entries[key[0]] == 1 else "_".join(key) for key in stations]
    try:
        result = points(np.reshape([p.value for p in chosen], (-1, 3)), names=names, crs=crs, **stochastic)  # type: ignore[arg-type]
    except ValueError as error:
        raise text.error(None, str(error)) from None
    result = result.assign_coords(
        reference_epoch=("point", np.array([p.epoch for p in chosen[::3]], dtype=object))
    )
    return result.assign_attrs(
        {"notes": "\n".join(warn(f"{text.name}: {note}") for note in notes)} if notes else {}
    )
