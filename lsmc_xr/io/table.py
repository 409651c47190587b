"""The one reader of text tables. It finds the delimiter, the header and the decimal mark; cells stay text."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.angles import degrees
from ..core.arrays import Array
from ..core.errors import check_choice, listing
from ..core.outgoing import warn
from . import numbers
from .text import Text

MAX_COLUMNS = 2000

_DELIMITERS = (";", "\t", "|", ",", " ")
COMMENTS = ("#", "*", "%", "//", "!")
_FOOTERS = ("total", "sum", "mean", "average", "summe")
_SAMPLE = 200
_LAST_ROWS = 15
_SCORED = 4000

_BRACKETS = re.compile(r"[\[(].*[\])]")
_TITLE_UNIT = re.compile(r"(?:[\[(]\s*|\bin )(mm|cm|km|[µμ]m|ft|feet)\b")
_UNITS_ROW = re.compile(r"[\[(]?([kcmµμu]?m[2²]?|ft|in|deg|°|px|gon|mgon|rad|s|-)?[\])]?", re.IGNORECASE)

# What makes a spreadsheet run a cell, or this reader skip a line.
_ACTIVE = re.compile(r"'*(?:[-=+@#*%!]|//)")


def protected(label: str) -> str:
    """A label as a CSV cell that stays text. `Table.labels` undoes it."""
    label = " ".join(label.strip().splitlines())
    return f"'{label}" if _ACTIVE.match(label) else label


@dataclass
class Table:
    """A column holds text, or floats where the quick path has read it. `lines` holds the rows' numbers."""

    text: Text
    header: list[str] | None
    columns: list[Any]
    lines: Any
    delimiter: str
    notes: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.columns)

    def column(self, index: int) -> list[str]:
        cells = self.columns[index]
        return cells if isinstance(cells, list) else [f"{value:.17g}" for value in cells]

    def title(self, index: int) -> str:
        return f"column {listing([self.header[index]])}" if self.header else f"column {index + 1}"

    def note(self, message: str) -> None:
        self.notes.append(warn(f"{self.text.name}: {message}"))

    def labels(self, index: int, blank: bool = False) -> list[str]:
        cells = self.column(index)
        if "" in cells and not blank:
            raise self.text.error(
                self.lines[cells.index("")], f"{self.title(index)} has no label. Give it one."
            )
        if cells[-1].lower().rstrip(":") in _FOOTERS:
            self.note(
                f"line {self.lines[-1]} ({cells[-1]!r}) is read as data. If it is a summary, start it with #."
            )
        if self.text.guessed and (foreign := [cell for cell in cells if not cell.isascii()]):
            self.note(
                "it is not UTF-8, and was read as Windows-1252. If "
                f"{listing(foreign, 3)} looks wrong, give encoding=."
            )
        return [cell[1:] if cell[:1] == "'" and _ACTIVE.match(cell) else cell for cell in cells]

    def decimal_mark(self, columns: Iterable[int], given: str | None = None) -> str:
        """The one mark that all these columns agree on."""
        check_choice("decimal", given, (None, ".", ","))
        texts = [self.columns[index] for index in columns if isinstance(self.columns[index], list)]
        commas = any("," in "".join(cells) for cells in texts)
        if given or not commas:
            # The true numbers of a workbook have points, whatever the spreadsheet shows.
            return given if given and (commas or not self.text.delimiter) else "."
        seen: dict[str, tuple[int, str]] = {}
        for line, *row in zip(self.lines, *texts, strict=True):
            for cell in (cell for cell in row if "," in cell or "." in cell):
                marks = numbers.marks_of(cell)
                seen.setdefault("open" if len(marks) == 2 and "," in cell else marks, (line, cell))
        if "." in seen and "," in seen:
            (line, cell), (_, other) = sorted((seen["."], seen[","]), reverse=True)
            raise self.text.error(
                line, f"{cell!r} and {other!r} use different decimal marks. Use one throughout."
            )
        if "open" in seen and "." not in seen and "," not in seen:
            line, cell = seen["open"]
            raise self.text.error(
                line,
                (
                    f"the comma in {cell!r} is ambiguous: a decimal mark or "
                    "thousands? Give decimal=',' or decimal='.'."
                ),
            )
        return "," if "," in seen else "."

    def numbers(self, index: int, decimal: str) -> Array:
        """A column's values, with NaN for an empty cell."""
        if not isinstance(cells := self.columns[index], list):
            return cells
        if decimal == "." and re.fullmatch(r"[-+.\deE]*", "".join(cells), re.ASCII):
            try:
                if np.isfinite(values := np.array(cells, dtype=float)).all():
                    return values
            except ValueError:
                pass
        return self.parsed(index, lambda cell: numbers.number(cell, decimal), "a number")

    def angles(self, index: int) -> Array:
        """A column of decimal or sexagesimal degrees."""
        cells = self.columns[index]
        return self.parsed(index, degrees, "an angle in degrees") if isinstance(cells, list) else cells

    def parsed(self, index: int, parse: Callable[[str], float | None], kind: str) -> Array:
        values = np.full(len(self.lines), np.nan)
        for row, cell in enumerate(self.column(index)):
            if cell.lower() not in numbers.MISSING:
                value = parse(cell)
                if value is None or not np.isfinite(value):
                    raise self.text.error(
                        self.lines[row],
                        (
                            f"{listing([cell])} in {self.title(index)} is not "
                            f"{kind}. Correct it, or start the line with #."
                        ),
                    )
                values[row] = value
        return values


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            reader = csv.reader(
                [line.strip() if delimiter == " " else line], delimiter=delimiter, skipinitialspace=True
            )
            cells = [cell.strip() for cell in next(reader)]
        except csv.Error:
            cells = [line]
    else:
        cells = line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(map(numbers.is_number, cells))


def _delimiter(lines: list[str]) -> str:
    """The delimiter that makes most of the cells numbers."""

    def score(delimiter: str) -> float:
        total = 0.0
        for cells in (_split(line[:_SCORED], delimiter) for line in lines):
            if numeric := sum(numbers.is_number(c) or ("°" in c and degrees(c) is not None) for c in cells):
                total += 4 + numeric - 0.5 * min(sum(map(bool, cells)) - numeric, 6)
        return total

    for delimiter in _DELIMITERS[:2]:
        if sum(delimiter in line.strip() for line in lines) > 0.6 * len(lines) and score(delimiter) > 0:
            if delimiter == "\t" and score(" ") > score("\t") and not _even(lines):
                break
            return delimiter
    # Blanks may be inside cells, as in 12 30 15.2. A comma beside a letter is no decimal mark.
    if len({line.count(",") for line in lines}) == 1 and all(
        re.search(r"[^\W\d],\S.*,", line) for line in lines
    ):
        return ","
    return max(_DELIMITERS, key=score)


def _headed_delimiter(content: list[tuple[int, str]], is_header: Callable[[list[str]], bool]) -> str:
    """Blanks inside cells, as in a date, can outvote the commas between them; a header then decides."""
    last = [line for _, line in content[-_LAST_ROWS:]]
    if (delimiter := _delimiter(last)) == " ":
        width = len(_split(last[-1], ","))
        heads = (_split(line, ",") for _, line in content[:_LAST_ROWS])
        if any(len(cells) == width > 1 and not _count_numbers(cells) and is_header(cells) for cells in heads):
            return ","
    return delimiter


def _even(lines: list[str]) -> bool:
    """Whether tabs separate equally many cells throughout, instead of padding columns."""
    return len({line.count("\t") for line in lines[len(lines) // 2 :]}) == 1 and not any(
        _count_numbers(cell.split()) > 1 and "." in cell.split()[0]
        for line in lines[-3:]
        for cell in _split(line, "\t")
        if cell
    )


def _header_cells(cells: list[str], delimiter: str) -> list[str]:
    """Between blanks, a bracketed unit belongs to the name before it."""
    joined: list[str] = []
    for cell in cells:
        if delimiter == " " and joined and _BRACKETS.fullmatch(cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def read_table(text: Text, is_header: Callable[[list[str]], bool]) -> Table:
    """Split a text into rows. `is_header` tells the caller's column names from a title."""
    content, comments = [], []
    for number, line in enumerate(text.lines, 1):
        bare = line.strip()
        if bare.lstrip('"').startswith(COMMENTS):
            comments.append((number, bare))
        elif bare.strip(',;|\t "-=_') and not re.fullmatch(r'"?sep=."?', bare):
            content.append((number, line))
    if not content:
        raise text.error(None, "the file holds no rows of data.")
    delimiter = text.delimiter or _headed_delimiter(content, is_header)
    rows = [(number, _split(line, delimiter)) for number, line in content]
    rows = [(number, cells) for number, cells in rows if cells]
    if wide := next((number for number, cells in rows if len(cells) > MAX_COLUMNS), None):
        raise text.error(wide, f"the row has more than the limit of {MAX_COLUMNS} columns. Is this a table?")
    table = Table(text, None, [], [], delimiter)
    rows = _without_head(table, rows, comments, delimiter, is_header)
    if not rows:
        raise text.error(None, "the file holds no rows of data.")
    width = (
        len(table.header) if table.header else Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    )
    lines, body = dict(content), []
    for number, cells in rows:
        if len(cells) > width and cells[width].startswith(COMMENTS):
            cells = cells[:width]
        cut = not text.delimiter and (delimiter == " " or lines[number].count(delimiter) < width - 1)
        if len(cells) > width or (len(cells) < width and cut):
            raise text.error(
                number,
                (
                    f"the row has {len(cells)} fields, but the table has "
                    f"{width}. Correct it, or start the line with #."
                ),
            )
        if cells != table.header:
            body.append(cells + [""] * (width - len(cells)))
            table.lines.append(number)
    if not body:
        raise text.error(None, "the file holds no rows of data.")
    table.columns = [list(column) for column in zip(*body, strict=True)]
    like_data = [
        n
        for n, line in comments
        if len(c := _split(line, delimiter)) == width > 1
        and _count_numbers(c) >= max(width - 1, 2)
        and c[0] not in COMMENTS
    ]
    if like_data:
        table.note(f"line {listing(like_data)} looks like data but starts like a comment, and is left out.")
    return table


def _without_head(
    table: Table,
    rows: list[tuple[int, list[str]]],
    comments: list[tuple[int, str]],
    delimiter: str,
    is_header: Callable[[list[str]], bool],
) -> list[tuple[int, list[str]]]:
    """The rows of data. Sets the header, which may be in a comment or have units below it."""
    widths = Counter(len(cells) for _, cells in rows[-_LAST_ROWS:] if _count_numbers(cells))
    width = widths.most_common(1)[0][0] if widths else 0
    named = [
        i
        for i, (_, cells) in enumerate(rows[:_SAMPLE])
        if not any(map(numbers.is_number, cells)) and is_header(_header_cells(cells, delimiter))
    ]
    data = (i for i, (_, cells) in enumerate(rows) if len(cells) == width and _count_numbers(cells))
    first = next(data, len(rows))
    if before := [i for i in named if i < first] or named[:1]:
        start, table.header = before[-1] + 1, _header_cells(rows[before[-1]][1], delimiter)
        titles = rows[: start - 1]
        if start < len(rows) and all(_UNITS_ROW.fullmatch(cell) for cell in rows[start][1]):
            units = rows[start][1]
            units = (
                [""] * (len(table.header) - len(units)) + units
                if delimiter == " "
                else units + [""] * len(table.header)
            )
            table.header = [
                f"{name} [{unit.strip('[]()')}]"
                if unit.strip("[]()-") and not _BRACKETS.search(name)
                else name
                for name, unit in zip(table.header, units, strict=False)
            ]
            start += 1
    else:
        start, titles = first, rows[:first]
        above = [line for number, line in comments if first < len(rows) and number < rows[first][0]]
        candidates = (
            _header_cells(_split(line.lstrip("#*%/! "), delimiter), delimiter)
            for line in reversed(above[-3:])
        )
        table.header = next((cells for cells in candidates if len(cells) == width and is_header(cells)), None)
        if (
            table.header is None
            and titles
            and len(titles[-1][1]) == width
            and (width > 1 and delimiter != " ")
        ):
            table.header = titles.pop()[1]
    for number, cells in titles if not any(map(_BRACKETS.search, table.header or ())) else ():
        if unit := _TITLE_UNIT.search(" ".join(cells)):
            table.note(
                f"line {number} names the unit {unit[1]}, but is taken as a title. If it holds for a column, "
                f"state it in that column's name, as in 'sx [{unit[1]}]', or with units=."
            )
    if numeric := [number for number, cells in titles if _count_numbers(cells) >= 2]:
        table.note(f"line {listing(numeric)} has numbers but is taken as a title, and is left out.")
    return rows[start:]
