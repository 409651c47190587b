"""A report as headings, sentences and tables, and its rendering as text."""

import textwrap
import unicodedata
from dataclasses import dataclass, field

WIDTH = 100
MOST_ROWS = 5000
"""That a table is built with, and a page shows."""

_SPACE_CATEGORY = "Zs"


@dataclass(frozen=True)
class ReportTable:
    """A heading may have two lines. The first `text_columns` are text, the others numbers.

    Text shows the first `brief_rows`. `count` is the number of rows in the dataset, if that has more.
    """

    headings: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    brief_rows: int = 40
    count: int = 0

    def remark(self, shown: int) -> list[str]:
        """The line that says how many rows are not shown, if any are not."""
        hidden = max(self.count, len(self.rows)) - shown
        if hidden <= 0:
            return []
        return [f"{hidden} more rows are in the dataset."]


@dataclass(frozen=True)
class Alert:
    """A sentence that a page highlights. As text it starts with `marker`."""

    sentence: str
    marker: str = ""


Part = str | Alert | ReportTable


@dataclass(frozen=True)
class Section:
    title: str
    parts: list[Part] = field(default_factory=list)


def counted(count: int, noun: str) -> str:
    """As in "1 point" and "2 points"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def in_words(name: str) -> str:
    """A name in snake case, for people."""
    return name.replace("_", " ")


def _visible(character: str) -> str:
    if character.isprintable() or unicodedata.category(character) == _SPACE_CATEGORY:
        return character
    return ascii(character)[1:-1]


def plain(text: str) -> str:
    """Users' text with its control characters spelled out, so that a terminal only shows it."""
    if text.isprintable():
        return text
    return "".join(map(_visible, text))


def _heading_rows(headings: list[str]) -> list[list[str]]:
    """The headings line by line, with the shorter ones at the bottom."""
    columns = [heading.split("\n") for heading in headings]
    height = max(map(len, columns))
    padded = [[""] * (height - len(lines)) + lines for lines in columns]
    return [list(row) for row in zip(*padded, strict=True)]


def _table_lines(table: ReportTable) -> list[str]:
    heading_rows = _heading_rows(table.headings)
    grid = [list(map(plain, row)) for row in heading_rows + table.rows[: table.brief_rows]]
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    grid.insert(len(heading_rows), ["-" * width for width in widths])
    lines = []
    for row in grid:
        cells = [
            cell.ljust(width) if column < table.text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append("  ".join(cells).rstrip())
    return lines


def _part_lines(part: Part) -> list[str]:
    if isinstance(part, ReportTable):
        return [*_table_lines(part), *part.remark(part.brief_rows), ""]
    sentence = part.marker + part.sentence if isinstance(part, Alert) else part
    return textwrap.wrap(
        plain(sentence), WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )


def as_text(sections: list[Section]) -> str:
    lines: list[str] = []
    for index, section in enumerate(sections):
        title = plain(section.title)
        underline = "=" if index == 0 else "-"
        lines += [title, underline * len(title)]
        for part in section.parts:
            lines += _part_lines(part)
        if lines[-1]:
            lines.append("")
    return "\n".join(lines).rstrip()
