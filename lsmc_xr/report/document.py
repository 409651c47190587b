"""A report as headings, sentences and tables, and its rendering as text."""

import textwrap
import unicodedata
from dataclasses import dataclass, field

WIDTH = 100
MOST_ROWS = 5000
"""That a table is built with, and a page shows."""


@dataclass(frozen=True)
class Table:
    """A heading may have two lines. The first `left` columns are text, the others numbers.

    Text shows the first `brief` rows. `count` is the number of rows in the dataset, if that has more.
    """

    headings: list[str]
    rows: list[list[str]]
    left: int = 1
    brief: int = 40
    count: int = 0

    def remark(self, shown: int) -> list[str]:
        more = max(self.count, len(self.rows)) - shown
        return [f"{more} more rows are in the dataset."] * (more > 0)


@dataclass(frozen=True)
class Section:
    title: str
    parts: list[str | Table] = field(default_factory=list)


def plain(text: str) -> str:
    """Users' text with its control characters spelled out, so that a terminal only shows it."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text)


def _table_lines(table: Table) -> list[str]:
    height = max(heading.count("\n") for heading in table.headings) + 1
    stacked = [[""] * (height - 1 - heading.count("\n")) + heading.split("\n") for heading in table.headings]
    grid = [
        [plain(cell) for cell in row] for row in (*zip(*stacked, strict=True), *table.rows[: table.brief])
    ]
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    grid.insert(height, ["-" * width for width in widths])
    return [
        "  ".join(
            cell.ljust(width) if i < table.left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in grid
    ]


def as_text(sections: list[Section]) -> str:
    lines: list[str] = []
    for index, section in enumerate(section for section in sections if section.parts):
        lines += [plain(section.title), ("-" if index else "=") * len(plain(section.title))]
        for part in section.parts:
            if isinstance(part, Table):
                lines += [*_table_lines(part), *part.remark(part.brief), ""]
            else:
                lines += textwrap.wrap(
                    plain(part), WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
                )
        lines += [""] * bool(lines[-1])
    return "\n".join(lines).rstrip()
