"""JPL's .series files."""

import numpy as np

from ..core import times
from ..timeseries.series import Record
from . import numbers
from .epochs import check_epochs
from .series_options import Fixed, Options, first_rows
from .text import Text

_J2000 = np.datetime64("2000-01-01T12:00", "ns")


def _start(text: Text) -> int | None:
    """The first row of 17 numbers whose decimal year agrees with its calendar year."""
    for index, fields in first_rows(text)[:5]:
        if len(fields) == 17 and all(map(numbers.is_number, fields)) and fields[11].isdigit():
            year = numbers.number(fields[0].replace(",", "."), ".")
            return index if year is not None and -0.1 < year - int(fields[11]) < 1.1 else None
    return None


def recognises(text: Text) -> bool:
    return _start(text) is not None


def read(text: Text, options: Options) -> Record:
    """The file does not name its correlations. Their order, EN, EU, NU, is that of other readers."""
    columns = Fixed(text, _start(text) or 0, (17,), "JPL", options)
    time = check_epochs(columns.table, times.after(_J2000, columns[10]))
    return Record(
        time, columns[1, 2, 3], columns[4, 5, 6], columns[7, 8, 9], notes=tuple(columns.table.notes)
    )
