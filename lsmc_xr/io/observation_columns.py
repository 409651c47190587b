"""The columns of a table of observations, whose units are stated in cells, columns, headers or options."""

import math
import re

import numpy as np
import pandas as pd

from ..core.angles import degrees
from ..core.arrays import Array
from ..core.errors import listing
from ..core.units import unit_of
from ..core.vocabulary import ANY_DISTANCE, OBSERVATION_KINDS, UNIT_COLUMNS, normalised, observation_column
from ..networks.observation_kinds import KINDS, unknown_kind
from ..networks.variables import TEXTS
from . import numbers
from .column_names import column_names
from .columns import LONGEST_TITLE
from .options import DecimalMark, NetworkOptions
from .table import TextTable

_NAME_AND_UNITS = re.compile(r"(.*?)\s*[\[(](.*)[\])]", re.DOTALL)
_NUMBER_AND_UNIT = re.compile(r"(.{0,40}[\d.,])\s*(\D{1,16})")
_WEATHER_UNITS = {"temperature": "°C", "pressure": "hPa", "humidity": "%"}
_SEXAGESIMAL = "dms"
# The columns that hold readings: one for all kinds, or one for each.
_READINGS = ("value", *KINDS)


def _name_and_units(title: str) -> tuple[str, str]:
    """From a title such as "direction [gon]" or "direction_gon"."""
    name = title.strip()[:LONGEST_TITLE]
    units = ""
    if match := _NAME_AND_UNITS.fullmatch(name):
        name, units = match.groups()
    if units or observation_column(name):
        return name.rstrip(), units
    stem, _, ending = name.rstrip().rpartition("_")
    if observation_column(stem) and (unit_of(ending) or ending == _SEXAGESIMAL):
        return stem, ending
    return name, ""


def _meaning(title: str) -> tuple[str | None, list[str]]:
    """A column's standard name, and the units that its title states."""
    name, units = _name_and_units(title)
    # A slash may part two units, as in gon/m, or divide one, as in mm/km.
    separators = "[,;|]" if re.search(r"/\s*(km|sqrt|√)", units) else "[,;|/]"
    listed = [unit.strip() for unit in re.split(separators, units)]
    without_squares = [re.sub(r"(\^?2|²)$", "", unit) for unit in listed if unit]
    return UNIT_COLUMNS.meaning_of(name) or observation_column(name), without_squares


def is_observation_header(cells: list[str]) -> bool:
    return {"from", "to"} <= {_meaning(cell)[0] for cell in cells}


def _is_sexagesimal(unit: str | None) -> bool:
    return unit is not None and normalised(unit) == _SEXAGESIMAL


def _measured_by(unit: str) -> str:
    """Such as "angle" or "length". Blank for what is no unit."""
    if known := unit_of(unit):
        return known[1]
    return "angle" if _is_sexagesimal(unit) else ""


def _measured_by_kind(kind: str) -> str:
    return "angle" if KINDS[kind].angular else "length"


def _size_of(unit: str | None, measures: str) -> float:
    """In the package's own unit. The message of an error goes on from the cell."""
    if unit is None:
        raise ValueError(
            "has no unit. State it in the header, as in [gon] or [mm], in a "
            "column 'unit' or 'sigma_unit', or with angles=."
        )
    known = unit_of(unit)
    if known is not None and known[1] == measures:
        return known[0]
    article = "an" if measures == "angle" else "a"
    message = f"is {article} {measures}, but its unit is {listing([unit])}."
    if "/" in unit:
        message += " For a sigma that grows with the length, give sigma={kind: '2 mm/sqrt(km)'} instead."
    raise ValueError(message)


def _cell_value(cell: str, decimal: DecimalMark, unit: str | None, measures: str) -> float:
    """In the package's own unit. The message of an error goes on from the cell."""
    value = numbers.number(cell, decimal)
    if value is None:
        match = _NUMBER_AND_UNIT.fullmatch(cell)
        if match and unit_of(match[2]):
            value = numbers.number(match[1], decimal)
            unit = match[2]
    if measures == "angle" and (value is None or _is_sexagesimal(unit)):
        if value is not None and not value.is_integer():
            raise ValueError(
                "is ambiguous: decimal degrees or D.MMSS? Write it as D-M-S, such as 57-32-28.4."
            )
        value = degrees(cell)
        if value is not None:
            return math.radians(value)
    if value is None or not abs(value) < numbers.LARGEST:
        raise ValueError("is not a number. Correct it, or start the line with #.")
    return value * _size_of(unit, measures) if measures else value


class ObservationColumns:
    """A table with its columns understood. They go by their standard names."""

    def __init__(self, table: TextTable, options: NetworkOptions) -> None:
        if options.columns is None and table.header is None:
            raise table.error(0, "there is no header with 'from' and 'to'. Add one, or give columns=.")
        self._table = table
        self._option_units = {"angle": options.angles, "length": options.units or "m"}
        self._indices: dict[str, int] = {}
        self._header_units: dict[str, list[str]] = {}
        self._blank_cells = [""] * len(table.lines)
        self._name_columns(column_names(table, options.columns))
        self._numeric = [name for name in self._indices if name not in (*TEXTS, *UNIT_COLUMNS.spellings)]
        self._decimal = table.decimal_mark([self._indices[name] for name in self._numeric], options.decimal)

    def _name_columns(self, titles: list[str | None]) -> None:
        table = self._table
        unused = []
        for index, title in enumerate(titles):
            if title is None:
                continue
            name, units = _meaning(title)
            if name is None:
                if normalised(re.split(r"[\[(]", title)[0]) in ANY_DISTANCE:
                    raise table.text.error(None, f"the column {unknown_kind('distance')}")
                unused.append(title or index + 1)
            elif name in self._indices:
                earlier = table.title(self._indices[name])
                raise table.text.error(None, f"{earlier} and {table.title(index)} mean the same.")
            else:
                self._indices[name] = index
                self._header_units[name] = units
        table.warn_of_unused(unused)

    def frame(self) -> pd.DataFrame:
        """A table for `lx.network`, in metres and radians."""
        columns: dict[str, object] = {}
        for name, index in self._indices.items():
            if name in self._numeric:
                columns[name] = self._numbers(name)
            elif name in TEXTS:
                columns[name] = self._table.labels(index, may_be_blank=True)
        return pd.DataFrame(columns | {"line": self._table.lines})

    def _cells(self, name: str) -> list[str]:
        return self._table.column(self._indices[name]) if name in self._indices else self._blank_cells

    def _measures_by_row(self, name: str) -> list[str]:
        """What the column holds in each row: an angle, a length, ..."""
        if name not in ("value", "sigma") or "kind" not in self._indices:
            return [self._measures_throughout(name)] * len(self._table.lines)
        measures = []
        for row, cell in enumerate(self._cells("kind")):
            kind = OBSERVATION_KINDS.meaning_of(cell)
            if kind is None:
                raise self._table.error(row, unknown_kind(cell))
            measures.append(_measured_by_kind(kind))
        return measures

    def _measures_throughout(self, name: str) -> str:
        """Blank for a pure number. A plain `sigma` belongs to the first kind that has a column."""
        if name.startswith("corr"):
            return ""
        if name in _WEATHER_UNITS:
            return name
        if name == "sigma":
            kind = next((column for column in self._indices if column in KINDS), "")
        else:
            kind = name.removeprefix("sigma_")
        return _measured_by_kind(kind) if kind in KINDS else "length"

    def _row_unit(self, name: str, row: int, measures: str) -> str:
        """Beside a column for each kind, a row's unit is for the kinds that it can measure."""
        if name.startswith("sigma"):
            unit = self._cells("sigma_unit")[row]
        elif name in _READINGS:
            unit = self._cells("unit")[row]
        else:
            return ""
        return unit if "kind" in self._indices or _measured_by(unit) in ("", measures) else ""

    def _unit(self, name: str, row: int, measures: str) -> str | None:
        """The row's own unit, else the header's for what is measured, else the option."""
        if row_unit := self._row_unit(name, row, measures):
            return row_unit
        if in_header := self._header_units[name]:
            return next((unit for unit in in_header if _measured_by(unit) == measures), in_header[0])
        if name.startswith("sigma"):
            return self._unit_of_value(name, row, measures)
        return _WEATHER_UNITS.get(name) or self._option_units.get(measures)

    def _unit_of_value(self, sigma_name: str, row: int, measures: str) -> str | None:
        """A sigma without a unit has that of its value, unless the value is no plain number."""
        if sigma_name == "sigma":
            name = next((column for column in self._indices if column in _READINGS), "")
        else:
            name = sigma_name.removeprefix("sigma_")
        unit = self._unit(name, row, measures) if name in self._indices else self._option_units[measures]
        cell = self._cells(name)[row]
        if _is_sexagesimal(unit) or (cell and not numbers.is_number(cell)):
            return None
        return unit

    def _numbers(self, name: str) -> Array:
        table = self._table
        values = np.full(len(table.lines), np.nan)
        for row, (cell, measures) in enumerate(
            zip(self._cells(name), self._measures_by_row(name), strict=True)
        ):
            if cell.lower() in numbers.MISSING:
                continue
            unit = self._unit(name, row, measures)
            try:
                values[row] = _cell_value(cell, self._decimal, unit, measures)
                if name.startswith("cov"):  # It is in the square of the unit.
                    values[row] *= _size_of(unit, measures)
            except ValueError as error:
                raise table.error(
                    row, f"{listing([cell])} in {table.title(self._indices[name])} {error}"
                ) from None
        return values
