"""RTKLIB solution files, in every position and time form."""

import re
from dataclasses import replace

import numpy as np

from ..core import times
from ..core.arrays import Array
from ..pointsets import earth
from ..timeseries.series import Record
from .epochs import check_epochs
from .series_options import Fixed, Options, from_geocentric, from_geodetic
from .text import Text

_QUALITIES = {"fix": 1, "float": 2, "sbas": 3, "dgps": 4, "single": 5, "ppp": 6, "dead_reckoning": 7}
_COLUMN_LINE = re.compile(r"\s*%\s*(GPST|UTC|JST)\b.*?(latitude\(d.|x-ecef|e-baseline)")
_SEPARATORS = str.maketrans("/:,;", "    ")


def _column_line(text: Text) -> tuple[int, re.Match[str]] | None:
    return next(
        ((i, match) for i, line in enumerate(text.lines[:200]) if (match := _COLUMN_LINE.match(line))), None
    )


def recognises(text: Text) -> bool:
    return _column_line(text) is not None


def _degrees(parts: Array) -> Array:
    return np.copysign(np.abs(parts[..., 0]) + parts[..., 1] / 60 + parts[..., 2] / 3600, parts[..., 0])


def _base(header: list[str]) -> Array:
    """The base station's latitude, longitude and height, from a baseline file."""
    line = next((line for line in header if re.match(r"\s*%\s*ref pos", line)), "")
    values = np.array(re.findall(r"-?\d+\.?\d*", line), dtype=float)
    if len(values) == 7:
        values = np.append(_degrees(values[:6].reshape(2, 3)), values[6])
    if len(values) != 3 or not values.any():
        return np.full(3, np.nan)
    return values if abs(values[0]) <= 90 and abs(values[1]) <= 360 else earth.geodetic(values[None])[0]


def read(text: Text, options: Options) -> Record:
    start, match = _column_line(text) or (0, None)
    assert match is not None
    header, form = text.lines[:start], match[2]
    body = "\n".join(text.lines[start + 1 :])
    clock = 6 if re.match(r"\s*\d{4}/", body) else 2
    angles = 4 * (form == "latitude(d'")
    numeric = replace(text, lines=[*header, "", *body.translate(_SEPARATORS).split("\n")])
    columns = Fixed(numeric, start + 1, range(clock + angles + 11, 60), "RTKLIB", options)
    if clock == 6:
        time = times.from_calendar(columns[0], columns[1], columns[2], columns[3, 4, 5] @ [3600, 60, 1])
    else:
        time = times.from_week(columns[0], columns[1])
    first, last = clock, clock + angles + 3
    position = columns[tuple(range(first, last))]
    if angles:
        # pandas reads "-0" as the integer 0, so the sign of an angle under one degree comes from the text.
        for index in (0, 3):
            for row in np.flatnonzero(position[:, index] == 0):
                cell = numeric.lines[columns.table.lines[row] - 1].split()[first + index]
                position[row, index] = -0.0 if cell.startswith("-") else 0.0
        position = np.column_stack([_degrees(position[:, :6].reshape(-1, 2, 3)), position[:, 6]])
    # A cross term is the signed root of a covariance, between the first and second axis, and so on in a ring.
    sigma, roots = columns[last + 2, last + 3, last + 4], columns[last + 5, last + 6, last + 7]
    cross, scale = roots * np.abs(roots), sigma * np.roll(sigma, -1, axis=1)
    ring = cross / np.where(scale > 0, scale, np.inf)
    record = Record(
        check_epochs(columns.table, time),
        position,
        sigma,
        ring[:, [0, 2, 1]],
        columns[last],
        time_scale=match[1],
        quality_names=_QUALITIES,
    )
    record = record.noting(*columns.table.notes, *_cautions(text.name, header))
    if form == "e-baseline":
        return replace(record, origin=_base(header))
    if form != "x-ecef":
        return from_geodetic(
            columns.table, replace(record, uncertainty=sigma[:, [1, 0, 2]], correlation=ring)
        )
    record = from_geocentric(text, record)
    covariance = np.hstack([sigma**2, cross])[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]
    uncertainty, correlation = earth.local_errors(covariance, np.asarray(record.origin))
    return replace(record, uncertainty=uncertainty, correlation=correlation)


def _cautions(name: str, header: list[str]) -> list[str]:
    joined = "\n".join(header).lower()
    cautions = {
        r"pos mode\s*:.*static": (
            "it is a static solution, so each row is the filter's running estimate and "
            "no sample of position errors. Process it as kinematic."
        ),
        r"height=\w+/geodetic": (
            "its heights are above the geoid, but are taken as ellipsoidal; "
            "geocentric results are off by the geoid height."
        ),
        r"height=tokyo": "it is on the Tokyo datum, but is taken as WGS 84.",
    }
    return [f"{name}: {caution}" for pattern, caution in cautions.items() if re.search(pattern, joined)]
