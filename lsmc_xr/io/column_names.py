"""The names of a table's columns: those of its header, those that ``columns=`` gives, or the usual ones."""

import re
from collections.abc import Mapping

from ..core.errors import listing
from .columns import stated_unit
from .numbers import is_number
from .options import Columns
from .table import TextTable


def names_any(columns: Columns, cells: list[str]) -> bool:
    """Whether ``columns=`` renames one of these cells, which makes them the header."""
    return isinstance(columns, dict) and any(cell in columns for cell in cells)


def column_names(table: TextTable, columns: Columns) -> list[str | None]:
    """None for a column that is skipped."""
    header = table.header or []
    if columns is None:
        return list(header or usual_names(table))
    if isinstance(columns, Mapping):
        unknown = [name for name in columns if name not in header]
        if unknown:
            raise table.text.error(
                None, f"columns= names {listing(unknown)}, but the header has {listing(header, 20)}."
            )
        return [_renamed(name, columns.get(name, name)) for name in header]
    if isinstance(columns, str) or len(columns) != table.width:
        raise table.error(
            0, f"the table has {table.width} columns, so columns= needs a list of as many names."
        )
    old_names = header or [""] * len(columns)
    return [_renamed(old, new) for old, new in zip(old_names, columns, strict=True)]


def _renamed(old: str, new: str | None) -> str | None:
    """A column keeps the unit of its header, unless its new name states one."""
    if new is None or new in ("", "-"):
        return None
    unit = stated_unit(old)
    if not unit or re.search(r"[\[(]", new) or stated_unit(new):
        return new
    return f"{new} [{unit}]"


def usual_names(table: TextTable) -> list[str]:
    """Without a header: an optional label, then two or three coordinates."""
    first_cells = table.column(0)
    is_whole = [_holds_whole_numbers(table.column(index)) for index in range(table.width)]
    may_number_points = is_whole[0] and len(set(first_cells)) == len(first_cells)
    numbers_points = may_number_points and (table.width == 4 or not any(is_whole[1:]))

    if numbers_points or _is_mostly_text(first_cells):
        if table.width in (3, 4):
            return ["id", "x", "y", "z"][: table.width]
    elif not may_number_points and table.width in (2, 3):
        if table.width == 3 and _decimals(table, 0) < min(_decimals(table, 1), _decimals(table, 2)):
            table.warn(
                "columns_assumed",
                "there is no header, so the columns are taken as x, y, z.",
                "If the first holds labels, give columns=['id', 'x', 'y'].",
                "If the first holds labels, give --columns id,x,y.",
            )
        return ["x", "y", "z"][: table.width]
    raise table.error(
        0,
        f"there is no header, and the meaning of the {table.width} columns is ambiguous. Add a header, or "
        "name them, as in columns=['id', 'x', 'y', 'z', 'sigma'].",
    )


def _holds_whole_numbers(cells: list[str]) -> bool:
    return all(cell.lstrip("-").isdigit() for cell in cells)


def _is_mostly_text(cells: list[str]) -> bool:
    """Whether there are texts, and at least as many as fractions. Whole numbers may be either."""
    numeric = [cell for cell in cells if is_number(cell)]
    texts = len(cells) - len(numeric)
    fractions = sum("." in cell or "," in cell for cell in numeric)
    return texts > 0 and texts >= fractions


def _decimals(table: TextTable, index: int) -> int:
    """The most decimals that a column is written with."""
    return max(len(re.split("[.,]", cell + ".")[1]) for cell in table.column(index))
