"""PBO and EarthScope series, as .pos and as .csv. Both put north before east."""

import re

import numpy as np
import pandas as pd

from ..core import times
from ..timeseries.series import Record
from .epochs import check_epochs, written_epochs
from .series_options import Fixed, Options, first_rows, words
from .text import Text

_TITLES = re.compile(r"date north mm east mm vertical mm north [a-z ]*mm east [a-z ]*mm vertical [a-z ]*mm")


def recognises(text: Text) -> bool:
    return any("PBO Station Position Time Series" in line for line in text.lines[:10])


def _after(text: Text, title: str) -> str:
    return next((line.split(title, 1)[1] for line in text.lines[:40] if title in line), "")


def _numbers(line: str) -> list[float]:
    found = re.findall(r"-?\d+\.\d+" if "." in line else r"-?\d+,\d+", line, re.ASCII)
    return [float(cell.replace(",", ".")) for cell in found[:3]]


def read(text: Text, options: Options) -> Record:
    rows = first_rows(text)
    titles = next(
        (
            index
            for index, fields in rows
            if "date" in map(str.lower, fields) and "north" in map(str.lower, fields)
        ),
        None,
    )
    if titles is None:
        start = next(
            (index for index, fields in rows if len(fields) > 20 and fields[0].isdigit()), len(text.lines)
        )
        columns = Fixed(text, start, (24, 25), "PBO", options)
        date = columns[0]
        time = times.from_calendar(date // 10000, date // 100 % 100, date % 100, times.from_clock(columns[1]))
        arrays = [columns[16, 15, 17], columns[19, 18, 20], columns[21, 23, 22]]
        origin, zero, flagged = _numbers(_after(text, "NEU Reference position")), [0.0] * 3, 24
    else:
        if not _TITLES.match(" ".join(re.findall("[a-z]+", text.lines[titles].lower()))):
            raise text.error(
                titles + 1,
                "the columns are not PBO's date, north, east, vertical and their deviations in mm. "
                "Restore them, or name them with columns= and units=.",
            )
        columns = Fixed(text, titles + 1, (7, 8), "PBO", options)
        time = written_epochs(columns.table, columns.table.column(0), options.day_first)[0]
        arrays = [columns[2, 1, 3] / 1000, columns[5, 4, 6] / 1000]
        origin, flagged = _numbers(_after(text, "Reference position")), 7
        # The file adds this to the source's offsets from the reference position, to start at zero.
        north, east, up = [*_numbers(_after(text, "Offset from source file")), 0.0, 0.0, 0.0][:3]
        zero = [east / 1000, north / 1000, up / 1000]
    table = columns.table
    codes, names = (
        pd.factorize(pd.Series(table.column(flagged), dtype=str).str.strip())
        if table.width > flagged
        else (None, [])
    )
    return Record(
        check_epochs(table, time),
        arrays[0],
        arrays[1],
        arrays[2] if len(arrays) > 2 else None,
        None if codes is None else codes + 1.0,
        name=[*words(_after(text, "4-character ID").lstrip(" :")), ""][0],
        origin=(origin[0], (origin[1] + 180) % 360 - 180, origin[2]) if len(origin) == 3 else (np.nan,) * 3,
        origin_position=zero,
        quality_names={name: code for code, name in enumerate(names, 1)},
        notes=tuple(table.notes),
    )
