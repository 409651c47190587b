"""The Nevada Geodetic Laboratory's list of steps."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import labels
from . import numbers
from .epochs import full_year
from .options import FilePath
from .text import Text, read_text
from .variables import STEPS

NGL_DATE = re.compile(r"(?P<year>\d\d)(?P<month>[A-Z]{3})(?P<day>\d\d)", re.ASCII)

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_STEP_KINDS = {"1": "equipment", "2": "earthquake", "3": "processing"}


@dataclass(frozen=True)
class _Step:
    line: int
    station: str
    date: tuple[int, int, int]
    """Year, month and day."""
    kind: str


def read_steps(path: FilePath, *, reach: float = 1.0) -> xr.Dataset:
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
    text = read_text(path)
    if not any(line.strip() for line in text.lines):
        raise text.error(None, "the file holds no steps. Fetch it again.")
    steps = []
    for number, line in enumerate(text.lines, 1):
        fields = re.split(r"[\s,;]+", line.strip())
        if fields == [""] or fields[0].startswith("#"):
            continue
        step = _step(text, number, fields)
        if step.kind != "earthquake" or not _is_out_of_reach(text, number, fields, reach):
            steps.append(step)
    years, months, days = np.array([step.date for step in steps], dtype=float).reshape(-1, 3).T
    time = times.from_calendar(years, months, days, 0.0)
    if np.isnat(time).any():
        raise text.error(steps[np.isnat(time).argmax()].line, "there is no such date.")
    return STEPS.dataset(
        {
            "station": labels(step.station for step in steps),
            "time": time,
            "kind": labels(step.kind for step in steps),
        }
    )


def _step(text: Text, line: int, fields: list[str]) -> _Step:
    date = NGL_DATE.fullmatch(fields[1]) if len(fields) >= 3 else None
    if date is None or date["month"] not in _MONTHS or fields[2] not in _STEP_KINDS:
        raise text.error(line, "a step needs a station, a date such as 11MAR11, and the code 1, 2 or 3.")
    year = int(full_year(date["year"]))
    month = _MONTHS.index(date["month"]) + 1
    return _Step(line, fields[0], (year, month, int(date["day"])), _STEP_KINDS[fields[2]])


def _is_out_of_reach(text: Text, line: int, fields: list[str], reach: float) -> bool:
    distances = [numbers.number(cell, ".") for cell in fields[3:5]]
    match distances:
        case [float(threshold), float(distance)]:
            return distance > reach * threshold
    raise text.error(line, "an earthquake needs its threshold distance and its distance.")
