"""Hector's .mom files: one component, in a unit that the file does not name."""

import re

from ..core import times
from ..core.units import conversion
from ..timeseries.series import Record
from . import numbers
from .epochs import check_epochs
from .series_options import Fixed, Options
from .text import Text

_EVENT = re.compile(r"\s*#\s*(offset|break|log|exp|tanh)\s+(\d.*)", re.ASCII)


def recognises(text: Text) -> bool:
    return any(re.match(r"\s*#\s*sampling\s+period", line) for line in text.lines[:50]) or bool(
        re.search(r"\.mom(\.gz)?$", text.name)
    )


def read(text: Text, options: Options) -> Record:
    if options.units is None:
        raise text.error(None, "a .mom file does not name its unit. Give units='mm' or units='m'.")
    events = []
    for number, line in enumerate(text.lines[:2000], 1):
        if match := _EVENT.fullmatch(line):
            values = [numbers.number(cell.replace(",", "."), ".") for cell in match[2].split()]
            mjd, days = [*values, None][0], 0.0 if match[1] in ("offset", "break") else [*values, None][1]
            if mjd is None or days is None or not 15020 < mjd < 120000:
                raise text.error(number, f"{match[1]} needs an MJD, and a decay also its time in days.")
            events.append((match[1], mjd, days))
    columns = Fixed(text, 0, (2, 3), ".mom", options)
    time = check_epochs(columns.table, times.from_mjd(columns[0]))
    position = columns[(1,)] * conversion(options.units, "m")
    return Record(time, position, axes=("value",), events=events, notes=tuple(columns.table.notes))
