"""Observations from a text table, whose units are stated in cells, columns, headers or options."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from ..core.angles import degrees
from ..core.arrays import Array
from ..core.errors import listing
from ..core.units import unit_of
from ..networks.observation_kinds import KINDS, bare, kind_named, unknown_kind
from ..networks.rows import TEXTS, column_named
from . import numbers
from .point_table import Columns, column_names
from .table import Table, read_table
from .text import Text

_TITLE = re.compile(r"(.*?)\s*(?:[\[(](.*)[\])])?", re.DOTALL)
_UNIT_COLUMNS = {
    "unit": "unit",
    "units": "unit",
    "valueunit": "unit",
    "sigmaunit": "sigma_unit",
    "sigmaunits": "sigma_unit",
}
_WEATHER = {"temperature": "°C", "pressure": "hPa", "humidity": "%"}
_SEXAGESIMAL = "dms"


def _meaning(title: str) -> tuple[str | None, list[str]]:
    """A column's standard name, and the units that its title states."""
    name, units = _TITLE.fullmatch(title.strip()[:200]).groups("")  # type: ignore[union-attr]
    stem, _, last = name.rpartition("_")
    if (
        not units
        and column_named(name) is None
        and column_named(stem)
        and (unit_of(last) or last == _SEXAGESIMAL)
    ):
        name, units = stem, last
    # A slash may part two units, as in gon/m, or divide one, as in mm/km.
    parts = re.split("[,;|]" if re.search(r"/\s*(km|sqrt|√)", units) else "[,;|/]", units)
    stated = [re.sub(r"(\^?2|²)$", "", unit.strip()) for unit in parts if unit.strip()]
    return _UNIT_COLUMNS.get(bare(name)) or column_named(name), stated


def _measured_by(unit: str) -> str:
    return (unit_of(unit) or (0, "angle" * (bare(unit) == _SEXAGESIMAL)))[1]


def is_header(cells: list[str]) -> bool:
    return {"from", "to"} <= {_meaning(cell)[0] for cell in cells}


class _Observations:
    def __init__(
        self, table: Table, columns: Columns, angles: str | None, units: str | None, decimal: str | None
    ) -> None:
        self.table, self.options = table, {"angle": angles, "length": units or "m"}
        self.index: dict[str, int] = {}
        self._blank = [""] * len(table.lines)
        self.units: dict[str, list[str]] = {}
        if columns is None and table.header is None:
            raise table.text.error(
                table.lines[0], "there is no header with 'from' and 'to'. Add one, or give columns=."
            )
        unused = []
        for index, title in enumerate(column_names(table, columns)):
            name, stated = _meaning(title or "")
            if name in self.index:
                raise table.text.error(
                    None, f"{table.title(self.index[name])} and {table.title(index)} mean the same."
                )
            if name is not None:
                self.index[name], self.units[name] = index, stated
            elif title is not None and bare(re.split(r"[\[(]", title)[0]) in ("distance", "dist"):
                raise table.text.error(None, f"the column {unknown_kind('distance')}")
            elif title is not None:
                unused.append(title or index + 1)
        if unused:
            table.note(
                f"column {listing(unused)} is not used. Use columns= to "
                "give it a meaning, or None to skip it."
            )
        self.numeric = [name for name in self.index if name not in (*TEXTS, *_UNIT_COLUMNS.values())]
        self.decimal = table.decimal_mark([self.index[name] for name in self.numeric], decimal)

    def cells(self, name: str) -> list[str]:
        return self.table.column(self.index[name]) if name in self.index else self._blank

    def _measures(self, name: str) -> list[str]:
        """What the column holds in each row: an angle, a length, ..."""
        if name in ("value", "sigma") and "kind" in self.index:
            kinds = self.cells("kind")
            if strange := [row for row, kind in enumerate(kinds) if kind_named(kind) is None]:
                raise self.table.text.error(self.table.lines[strange[0]], unknown_kind(kinds[strange[0]]))
            return ["angle" if KINDS[str(kind_named(kind))].angular else "length" for kind in kinds]
        kind = (
            next((own for own in self.index if own in KINDS), "")
            if name == "sigma"
            else name.removeprefix("sigma_")
        )
        measures = (
            "angle" if kind in KINDS and KINDS[kind].angular else name if name in _WEATHER else "length"
        )
        return ["" if name.startswith("corr") else measures] * len(self.table.lines)

    def _row_unit(self, name: str, row: int, measures: str) -> str:
        """Beside a column for each kind, a row's unit is for the kinds that it can measure."""
        unit = self.cells(
            "sigma_unit" if name.startswith("sigma") else "unit" if name in (*KINDS, "value") else ""
        )[row]
        return unit if "kind" in self.index or _measured_by(unit) in ("", measures) else ""

    def _unit(self, name: str, own: str, measures: str) -> str | None:
        """The row's own unit, else the header's for what is measured, else the option."""
        fitting = [unit for unit in self.units[name] if _measured_by(unit) == measures]
        if own or fitting or self.units[name]:
            return own or (fitting or self.units[name])[0]
        return _WEATHER.get(name) or (None if name.startswith("sigma") else self.options.get(measures))

    def _read(self, cell: str, unit: str | None, measures: str) -> float:
        """In the package's own unit. The message of an error goes on from the cell."""
        value = numbers.number(cell, self.decimal)
        if (
            value is None
            and (match := re.fullmatch(r"(.{0,40}[\d.,])\s*(\D{1,16})", cell))
            and unit_of(match[2])
        ):
            value, own = numbers.number(match[1], self.decimal), match[2]
            unit = unit if value is None else own
        sexagesimal = measures == "angle" and (value is None or bare(unit) == _SEXAGESIMAL)
        if sexagesimal and value is not None and not value.is_integer():
            raise ValueError(
                "is ambiguous: decimal degrees or D.MMSS? Write it as D-M-S, such as 57-32-28.4."
            )
        if sexagesimal and (value := degrees(cell)) is not None:
            return math.radians(value)
        if value is None or not abs(value) < 1e100:
            raise ValueError("is not a number. Correct it, or start the line with #.")
        if not measures:
            return value
        if unit is None:
            raise ValueError(
                "has no unit. State it in the header, as in [gon] or [mm], in a "
                "column 'unit' or 'sigma_unit', or with angles=."
            )
        if (size := unit_of(unit)) is None or size[1] != measures:
            raise ValueError(
                f"is {'an' if measures == 'angle' else 'a'} {measures}, but its unit is {listing([unit])}."
                + " For a sigma that grows with the length, give sigma={kind: '2 mm/sqrt(km)'} instead."
                * ("/" in unit)
            )
        return value * size[0]

    def _sigma_unit(self, name: str, row: int, measures: str) -> str | None:
        """A sigma without a unit has that of its value."""
        value = (
            name.removeprefix("sigma_")
            if name != "sigma"
            else next((n for n in self.index if n in (*KINDS, "value")), "")
        )
        unit = (
            self._unit(value, self._row_unit(value, row, measures), measures)
            if value in self.index
            else self.options[measures]
        )
        ambiguous = bare(unit) == _SEXAGESIMAL or (
            self.cells(value)[row] and not numbers.is_number(self.cells(value)[row])
        )
        return None if ambiguous else unit

    def numbers(self, name: str) -> Array:
        table, values = self.table, np.full(len(self.table.lines), np.nan)
        for row, (cell, measures) in enumerate(zip(self.cells(name), self._measures(name), strict=True)):
            if cell.lower() in numbers.MISSING:
                continue
            unit = self._unit(name, self._row_unit(name, row, measures), measures)
            unit = (
                self._sigma_unit(name, row, measures) if unit is None and name.startswith("sigma") else unit
            )
            try:
                values[row] = self._read(cell, unit, measures)
                values[row] *= self._read("1", unit, measures) if name.startswith("cov") else 1.0
            except ValueError as error:
                raise table.text.error(
                    table.lines[row], f"{listing([cell])} in {table.title(self.index[name])} {error}"
                ) from None
        return values


def read_observations(
    text: Text, columns: Columns, angles: str | None, units: str | None, decimal: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """A table for `lx.network`, in metres and radians, and the warnings of reading it."""
    table = read_table(
        text,
        lambda cells: is_header(cells) or (isinstance(columns, dict) and bool(set(columns) & set(cells))),
    )
    source = _Observations(table, columns, angles, units, decimal)
    data: dict[str, Any] = {
        name: source.numbers(name) if name in source.numeric else table.labels(index, blank=True)
        for name, index in source.index.items()
        if name not in _UNIT_COLUMNS.values()
    }
    return pd.DataFrame(data | {"line": table.lines}), table.notes
