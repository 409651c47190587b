"""The Nevada Geodetic Laboratory's .tenv3 and .tenv series, and its list of steps."""

import os
import re

import numpy as np
import pandas as pd
import xarray as xr

from ..core import times
from ..core.arrays import labels
from ..core.errors import listing
from ..pointsets import earth
from ..timeseries.series import Record
from . import numbers
from .epochs import check_epochs
from .series_options import Fixed, Options, first_rows
from .text import Text, read_text

_DATE = re.compile(r"\d\d[A-Z]{3}\d\d", re.ASCII)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_STEP_KINDS = {"1": "equipment", "2": "earthquake", "3": "processing"}


def _start(text: Text) -> int | None:
    return next(
        (index for index, fields in first_rows(text) if len(fields) >= 16 and _DATE.fullmatch(fields[1])),
        None,
    )


def recognises(text: Text) -> bool:
    return _start(text) is not None


def read(text: Text, options: Options) -> Record:
    start = _start(text) or 0
    columns = Fixed(text, start, (16, 17, 20, 23), "NGL", options)
    table, name = columns.table, dict(first_rows(text))[start][0]
    if len(set(table.columns[0])) > 1:
        raise text.error(
            None, f"the file holds the stations {listing(sorted(set(table.column(0))))}. Split it by station."
        )
    time = check_epochs(table, times.from_mjd(columns[3] + 0.5))
    if table.width < 20:
        return Record(time, columns[6, 7, 8], columns[10, 11, 12], columns[13, 14, 15], name=name).noting(
            *table.notes
        )
    position, meridian = columns[7, 9, 11] + columns[8, 10, 12], columns[6]
    if not (
        np.isfinite(position[0]).all() and abs(position[0, 1]) < 1.0002e7 and np.isfinite(meridian).all()
    ):
        raise text.error(table.lines[0], "the first row has no valid position, or a row has no meridian.")
    # Northings are arcs from the equator, and eastings arcs from a meridian that moves if the station does.
    latitude = earth.latitude_of_arc(position[0, 1])
    radius = earth.parallel_radius(latitude)
    position[:, 0] += (
        np.radians((meridian - meridian[0] + 180) % 360 - 180) * radius * (meridian != meridian[0])
    )
    longitude = (meridian[0] + np.degrees(position[0, 0] / max(radius, 1.0)) + 180) % 360 - 180
    origin = (latitude, longitude, position[0, 2])
    record = Record(
        time,
        position,
        columns[14, 15, 16],
        columns[17, 18, 19],
        name=name,
        origin=origin,
        origin_position=position[0],
    )
    return record.noting(*table.notes)


def read_steps(path: str | os.PathLike[str], *, reach: float = 1.0) -> xr.Dataset:
    """Read NGL's steps.txt, the candidate offsets that `fit_trajectory` takes as ``offsets=``.

    Parameters
    ----------
    reach
        Keep an earthquake if it lies within this share of NGL's threshold distance, which is generous.

    Returns
    -------
    `station`, `time` (00:00 of the date) and `kind` along `step`. Select by kind with ``.where`` or
    ``.isel``.
    """
    text, rows = read_text(path), []
    if not any(line.strip() for line in text.lines):
        raise text.error(None, "the file holds no steps. Fetch it again.")
    for number, line in enumerate(text.lines, 1):
        fields = re.split(r"[\s,;]+", line.strip())
        if fields == [""] or fields[0].startswith("#"):
            continue
        if (
            len(fields) < 3
            or not _DATE.fullmatch(fields[1])
            or fields[1][2:5] not in _MONTHS
            or fields[2] not in _STEP_KINDS
        ):
            raise text.error(
                number, "a step needs a station, a date such as 11MAR11, and the code 1, 2 or 3."
            )
        if fields[2] == "2":
            limit, distance = (numbers.number(cell, ".") for cell in [*fields, "", ""][3:5])
            if limit is None or distance is None:
                raise text.error(number, "an earthquake needs its threshold distance and its distance.")
            if distance > reach * limit:
                continue
        year = int(fields[1][:2])
        rows.append(
            (
                number,
                fields[0],
                year + (1900 if year >= 80 else 2000),
                _MONTHS.index(fields[1][2:5]) + 1,
                int(fields[1][5:]),
                _STEP_KINDS[fields[2]],
            )
        )
    steps = pd.DataFrame(rows, columns=["line", "station", "year", "month", "day", "kind"])
    years, months, days = steps[["year", "month", "day"]].to_numpy(float).T
    time = times.from_calendar(years, months, days, 0.0)
    if np.isnat(time).any():
        raise text.error(int(steps["line"][np.isnat(time).argmax()]), "there is no such date.")
    return xr.Dataset(
        {
            "station": ("step", labels(steps["station"])),
            "time": ("step", time),
            "kind": ("step", labels(steps["kind"])),
        }
    )
