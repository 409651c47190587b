"""What the readers of time series share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..pointsets import earth
from ..timeseries.series import Record
from .long_table import read_long_table
from .point_table import Columns
from .table import Table
from .text import Text


@dataclass(frozen=True)
class Options:
    """The options of `read_series`."""

    units: str | None = None
    columns: Columns = None
    date: Any = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None


class Fixed:
    """A table whose columns a format fixes. Indexing gives columns as numbers."""

    def __init__(
        self, text: Text, start: int, widths: range | tuple[int, ...], name: str, options: Options
    ) -> None:
        body = replace(text, lines=[""] * start + text.lines[start:])
        self.table: Table = read_long_table(body, lambda cells: False)
        if self.table.width not in widths:
            raise text.error(self.table.lines[0], f"{self.table.width} columns do not fit the {name} format.")
        self._decimal = self.table.decimal_mark(range(self.table.width), options.decimal)

    def __getitem__(self, index: int | tuple[int, ...]) -> Array:
        if isinstance(index, tuple):
            return np.column_stack([self[one] for one in index])
        return self.table.numbers(index, self._decimal)


def words(line: str) -> list[str]:
    """A line's fields, roughly, for telling formats apart."""
    separators = ";\t" if ";" in line or ("." not in line and len(line.split()) > 2) else ",;\t"
    return line.translate(dict.fromkeys(map(ord, separators + '"'), " ")).split()


def first_rows(text: Text) -> list[tuple[int, list[str]]]:
    """The indices and fields of the first lines that hold anything."""
    return [(index, fields) for index, line in enumerate(text.lines[:60]) if (fields := words(line))]


def from_geodetic(table: Table, record: Record) -> Record:
    """Turn a record of latitude, longitude and height into offsets from its origin."""
    bad = (np.abs(record.position[:, 0]) > 90) | (np.abs(record.position[:, 1]) > 360)
    if bad.any():
        raise table.text.error(
            table.lines[bad.argmax()], "the latitude and longitude are not valid degrees. Are they swapped?"
        )
    return from_geocentric(table.text, replace(record, position=earth.geocentric(record.position)))


def from_geocentric(text: Text, record: Record) -> Record:
    known = np.isfinite(record.position.sum(axis=1))
    if not known.any():
        raise text.error(None, "no row has a whole position.")
    position = np.where(known[:, None], record.position, np.nan)
    origin = earth.median_origin(position[known])
    return replace(record, position=earth.local(position, origin), origin=origin)
