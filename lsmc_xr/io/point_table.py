"""Point sets from a table of one frame or two."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.errors import listing
from ..core.outgoing import notes_of
from ..core.units import METRES, PIXEL, conversion, standard_units
from ..pointsets.attach import points
from ..pointsets.conversion import geographic_points, to_crs
from ..pointsets.crs import lies_in_area, units_of
from ..pointsets.earth import looks_geocentric
from ..pointsets.point_set import FAMILIES
from . import numbers
from .columns import Column, settled, stated_unit
from .table import Table

Columns = Sequence[str | None] | Mapping[str, str | None] | None

_MAP_GRID = 1e5
_LOCAL = {"longitude": "east", "latitude": "north"}


def _places(table: Table, index: int) -> int:
    """The most decimals that a column is written with."""
    return max(len(re.split("[.,]", cell + ".")[1]) for cell in table.column(index))


def _default_names(table: Table) -> list[str]:
    """Without a header: an optional label, then two or three coordinates."""
    first, width = table.column(0), table.width
    whole = [all(cell.lstrip("-").isdigit() for cell in table.column(i)) for i in range(width)]
    texts = sum(not numbers.is_number(cell) for cell in first)
    could_label = whole[0] and len(set(first)) == len(first)
    fractional = sum(numbers.is_number(cell) and ("." in cell or "," in cell) for cell in first)
    labelled = (texts > 0 and texts >= fractional) or (could_label and (width == 4 or not any(whole[1:])))
    if 2 <= width - labelled <= 3 and (labelled or not could_label):
        if width == 3 and not labelled and _places(table, 0) < min(_places(table, 1), _places(table, 2)):
            table.note(
                "there is no header, so the columns are taken as x, y, z. If the first holds labels, give "
                "columns=['id', 'x', 'y']."
            )
        return ["id"] * labelled + ["x", "y", "z"][: width - labelled]
    raise table.text.error(
        table.lines[0],
        f"there is no header, and the meaning of the {width} columns is ambiguous. Add a header, or name "
        "them, as in columns=['id', 'x', 'y', 'z', 'sigma'].",
    )


def _renamed(old: str, new: str | None) -> str | None:
    """A column keeps the unit of its header, unless its new name states one."""
    if new is None or new in ("", "-"):
        return None
    unit = stated_unit(old)
    return f"{new} [{unit}]" if unit and not re.search(r"[\[(]", new) and not stated_unit(new) else new


def column_names(table: Table, columns: Columns) -> list[str | None]:
    if columns is None:
        return list(table.header or _default_names(table))
    if isinstance(columns, Mapping):
        if unknown := [name for name in columns if name not in (table.header or ())]:
            raise table.text.error(
                None,
                f"columns= names {listing(unknown)}, but the header has {listing(table.header or (), 20)}.",
            )
        return [_renamed(name, columns.get(name, name)) for name in table.header or ()]
    if isinstance(columns, str) or len(columns) != table.width:
        raise table.text.error(
            table.lines[0], f"the table has {table.width} columns, so columns= needs a list of as many names."
        )
    return [_renamed(old, new) for old, new in zip(table.header or [""] * table.width, columns, strict=True)]


@dataclass
class PointTable:
    """A table with its columns understood, grouped by frame with the source first."""

    table: Table
    names: list[str] | None
    frames: list[dict[int, Column]]
    decimal: str
    blanks_expected: bool = False
    unnamed: bool = False
    """The columns have neither a header nor columns=."""

    @classmethod
    def of(cls, table: Table, columns: Columns, decimal: str | None) -> "PointTable":
        titles = {index: name for index, name in enumerate(column_names(table, columns)) if name is not None}
        meanings = dict(zip(titles, settled(list(titles.values())), strict=True))
        frames = _frames(table, meanings)
        used = {index: column for frame in frames for index, column in frame.items()}
        labelled = [index for index, column in meanings.items() if column and column.quantity == "label"]
        label = next((index for index in labelled if titles[index]), labelled[0] if labelled else None)
        if label is None and 0 in titles and 0 not in used:
            label = 0
            table.note(f"{table.title(0)} is taken as the points' labels.")
        if ignored := [
            titles[index] or index + 1 for index in titles if index not in used and index != label
        ]:
            table.note(
                f"column {listing(ignored)} is not used. Use columns= to "
                "give it a meaning, or None to skip it."
            )
        if any(
            re.fullmatch(r"u(\W.*)?", titles[i]) and own.quantity == "position" for i, own in used.items()
        ) and not any(re.fullmatch(r"e(\W.*)?", title) for title in titles.values()):
            table.note(
                "column 'u' is taken as up. If it is an uncertainty, name it sigma, in the file or with "
                "columns=."
            )
        names = None if label is None else table.labels(label)
        seen: dict[str, int] = {}
        for name, line in zip(names or (), table.lines, strict=False):
            if seen.setdefault(name, line) != line:
                raise table.text.error(
                    line,
                    (
                        f"duplicate point label {listing([name])}, as on line "
                        f"{seen[name]}. Give each point its own."
                    ),
                )
        plain = [
            index
            for index, column in used.items()
            if not (column.quantity == "position" and column.axes[0] in _LOCAL)
        ]
        return cls(
            table,
            names,
            frames,
            table.decimal_mark(plain, decimal),
            unnamed=columns is None and not table.header,
        )

    def arrays(
        self, frame: dict[int, Column], units: str | None, crs: Any
    ) -> tuple[list[str], Array, Array | None, str]:
        """A frame's axes, positions, covariance blocks and length unit."""
        table = self.table
        positions = {
            column.axes[0]: index for index, column in frame.items() if column.quantity == "position"
        }
        angular = "latitude" in positions or "longitude" in positions
        given, units = units, "m" if angular else self._units(frame, positions, units, crs)
        values = {
            index: table.angles(index)
            if column.quantity == "position" and column.axes[0] in _LOCAL
            else table.numbers(index, self.decimal) * self._factor(index, column, units)
            for index, column in frame.items()
        }
        self._check_units(frame, units, units if given else "m")
        axes = sorted(positions, key=["longitude", "latitude", *positions].index)
        position = np.column_stack([values[positions[axis]] for axis in axes])
        if (unknown := np.isnan(position).any(axis=1)).any() and not self.blanks_expected:
            table.note(
                f"line {listing(np.array(table.lines)[unknown])} lacks a "
                "coordinate, which is kept as unknown (NaN)."
            )
        covariance = self._covariance(
            frame, values, [_LOCAL.get(axis, axis) for axis in axes], np.isnan(position)
        )
        return axes, position, covariance, units

    def points(self, frame: dict[int, Column], units: str | None, crs: Any, to: Any = None) -> xr.Dataset:
        table = self.table
        axes, position, covariance, units = self.arrays(frame, units, crs)
        if axes[0] not in _LOCAL:
            self._check_order(axes, position, crs)
        try:
            if axes[0] in _LOCAL:
                result = _geographic(axes, position, crs=crs, to=to, names=self.names, covariance=covariance)
            else:
                result = points(
                    position, names=self.names, covariance=covariance, units=units, axes=axes, crs=crs
                )
                result = result if to is None else to_crs(result, to)
        except ValueError as error:
            raise table.text.error(None, str(error)) from None
        notes = table.notes + notes_of(result)
        return result.assign_attrs({"notes": "\n".join(notes)} if notes else {})

    def _check_order(self, axes: list[str], position: Array, crs: Any) -> None:
        """Many countries write the northing first, and call it x."""
        family = next(own for own in FAMILIES if axes[0] in own)
        if len(family) < 2 or not set(family[:2]) <= set(axes):
            return
        plane = position[:, [axes.index(axis) for axis in family[:2]]]
        plane = plane[np.isfinite(plane).all(axis=1)]
        remedy = "name the columns, as in columns=['id', 'north', 'east']"
        if crs is not None and len(plane):
            with self.table.text.blamed():
                given, swapped = (
                    lies_in_area(crs, np.median(own, axis=0)) for own in (plane, plane[:, ::-1])
                )
            if swapped and not given:
                raise self.table.text.error(
                    None,
                    "the points lie in the area of their CRS only with the first two axes exchanged. If the "
                    f"northing comes first, {remedy}.",
                )
            if given != swapped:
                return
        on_grid = len(plane) and np.abs(plane).min() > _MAP_GRID and not looks_geocentric(position)
        if self.unnamed and on_grid:
            self.table.note(
                "there is no header, so x and y are taken in this order. If the northing comes first, "
                f"{remedy}."
            )

    def _units(self, frame: dict[int, Column], positions: dict[str, int], given: str | None, crs: Any) -> str:
        stated = next((frame[index].units for index in positions.values() if frame[index].units), None)
        if stated and given and standard_units(given) != stated:
            raise self.table.text.error(
                None, f"the header says {stated}, but units={given!r}. Leave units= out."
            )
        if crs is not None and not (stated or given):
            try:
                return units_of(crs)
            except ValueError as error:
                raise self.table.text.error(None, str(error)) from None
        return standard_units(stated or given or "m")

    def _check_units(self, frame: dict[int, Column], units: str, default: str) -> None:
        """A unit that only some columns of a kind state may or may not be meant for the others."""
        table = self.table
        lengths = {
            i: own for i, own in frame.items() if not (own.quantity == "position" and own.axes[0] in _LOCAL)
        }
        for quantity, usual in (("position", default), ("sigma", units), ("variance", units)):
            own = {index: column.units for index, column in lengths.items() if column.quantity == quantity}
            bare = [index for index in own if own[index] is None]
            other = [index for index in own if own[index] not in (None, usual)]
            if bare and other:
                raise table.text.error(
                    None,
                    f"it is ambiguous whether the unit of {table.title(other[0])} also holds for "
                    f"{table.title(bare[0])}. State each column's unit and meaning, in the header or with "
                    "columns=.",
                )
        if units not in (*METRES, PIXEL) and any(column.units == units for column in lengths.values()):
            table.note(f"{listing([units])} in the header is taken as the unit, but is no known length.")

    def _factor(self, index: int, column: Column, units: str) -> float:
        power = {"position": 1, "sigma": 1, "variance": 2, "covariance": 2}.get(column.quantity, 0)
        try:
            return conversion(column.units or units, units) ** power if power else 1.0
        except ValueError as error:
            raise self.table.text.error(None, f"{self.table.title(index)}: {error}") from None

    def _covariance(
        self, frame: dict[int, Column], values: dict[int, Array], axes: list[str], unknown: Array
    ) -> Array | None:
        table, (n, d) = self.table, unknown.shape
        measures = {index: column for index, column in frame.items() if column.quantity != "position"}
        if not measures:
            return None
        blocks, covered = np.zeros((n, d, d)), []
        for index, column in sorted(measures.items(), key=lambda item: len(item[1].axes)):
            own = [_LOCAL.get(axis, axis) for axis in column.axes]
            if not set(own) <= set(axes):
                raise table.text.error(
                    None, f"{table.title(index)} belongs to no coordinate column. Rename it with columns=."
                )
            at, value = [axes.index(axis) for axis in own] or list(range(d)), values[index]
            needed = ~unknown[:, at].any(axis=1) if own else ~unknown.all(axis=1)
            bad = (
                np.isnan(value)
                if len(own) == 2
                else ~(value > 0 if column.quantity == "weight" else value >= 0)
            )
            if (bad & needed).any():
                row = int((bad & needed).argmax())
                fault = "empty (NaN)" if np.isnan(value[row]) else "negative" if value[row] < 0 else "zero"
                raise table.text.error(
                    table.lines[row],
                    f"the {column.quantity} in {table.title(index)} is {fault}. Give its value.",
                )
            value = np.where(needed, value, 1.0)
            with np.errstate(over="ignore"):
                if len(own) == 2:
                    scale = (
                        np.sqrt(blocks[:, at[0], at[0]] * blocks[:, at[1], at[1]])
                        if column.quantity == "correlation"
                        else 1.0
                    )
                    blocks[:, at[0], at[1]] = blocks[:, at[1], at[0]] = value * scale
                else:
                    blocks[:, at, at] = (
                        value[:, None] ** {"sigma": 2.0, "variance": 1.0, "weight": -1.0}[column.quantity]
                    )
                    covered += at
        if sorted(covered) != list(range(d)):
            raise table.text.error(
                None,
                (
                    f"each of the axes {listing(axes)} needs exactly one uncertainty column "
                    "(0 for exact). Add or skip columns with columns=."
                ),
            )
        return blocks


def _geographic(axes: list[str], position: Array, *, crs: Any, **options: Any) -> xr.Dataset:
    if axes[:2] != ["longitude", "latitude"] or axes[2:] not in ([], ["up"]) or crs is None:
        raise ValueError("latitude and longitude need each other, and their datum, such as crs='EPSG:4258'.")
    return geographic_points(position[:, 1], position[:, 0], *position[:, 2:].T, crs=crs, **options)


def _frames(table: Table, meanings: dict[int, Column | None]) -> list[dict[int, Column]]:
    groups: dict[str, dict[int, Column]] = {}
    for index, column in meanings.items():
        if column is not None and column.quantity != "label":
            groups.setdefault(column.frame, {})[index] = column
    sizes = {
        tag: sum(column.quantity == "position" for column in group.values()) for tag, group in groups.items()
    }
    tags = [tag for tag in groups if sizes[tag] and sizes[tag] >= min(max(sizes.values()), 2)]
    if not tags:
        raise table.text.error(
            None,
            f"no coordinate columns among {listing(table.header or (), 20)}. Name them x, y, z or east, "
            "north, up, in the file or with columns=.",
        )
    if len(tags) == 1 and not sizes.get("", 1):
        groups[tags[0]] |= groups[""]
    for tag in tags:
        kinds = [(column.quantity, column.axes) for column in groups[tag].values()]
        if twice := [
            table.title(i) for i, kind in zip(groups[tag], kinds, strict=True) if kinds.count(kind) > 1
        ]:
            raise table.text.error(
                None,
                (
                    f"{' and '.join(twice[:2])} mean the same. Tell them apart "
                    "with columns=, as x_source and x_target."
                ),
            )
    if len(tags) == 2 and not {"source", "target"} & set(tags):
        table.note(f"the columns marked {listing(tags[:1])} come first, so they are taken as the source.")
    return [groups[tag] for tag in sorted(tags, key=lambda tag: {"source": 0, "target": 2}.get(tag, 1))]
