"""Long tables at the speed of pandas: the table reader settles the layout from the first rows.

Whatever pandas does not read cleanly goes back to the table reader, which then names the line.
"""

import io
from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..montecarlo.isolation import collecting
from .delimiters import BLANKS, IsHeader
from .numbers import is_number
from .table import TextTable
from .table_reader import COMMENTS, read_table
from .text import Text

_HEAD_ROWS = 12
_LINES_SEARCHED_FOR_HEAD = 2000


def read_long_table(text: Text, is_header: IsHeader) -> TextTable:
    head_length = len(text.lines) if text.is_workbook else _head_length(text)
    if head_length == len(text.lines):
        return read_table(text, is_header)
    with collecting():  # The whole table gives these warnings again.
        head = read_table(replace(text, lines=text.lines[:head_length]), is_header)
    is_cut_short = _ends_in_cut_line(text, head)
    complete = replace(text, lines=text.lines[:-1]) if is_cut_short else text
    table = None if head.notes else _read_by_pandas(complete, head)
    if table is None:
        table = read_table(complete, is_header)
    if is_cut_short:
        table.warn("last_line_cut", f"line {len(text.lines)} is cut short, and is left out.")
    return table


def _is_rich_in_digits(line: str) -> bool:
    """Whether more than a third of its characters are digits."""
    return 3 * sum(map(str.isdigit, line)) > len(line.replace(" ", ""))


def _head_length(text: Text) -> int:
    """Lines up to the end of the first run of rows that are rich in digits."""
    run = 0
    for number, line in enumerate(text.lines[:_LINES_SEARCHED_FOR_HEAD], 1):
        stripped = line.strip()
        if stripped and not stripped.startswith(COMMENTS):
            run = run + 1 if _is_rich_in_digits(stripped) else 0
        if run == _HEAD_ROWS:
            return number
    return len(text.lines)


def _ends_in_cut_line(text: Text, head: TextTable) -> bool:
    """A logger that stops leaves its last line unfinished."""
    last_line = text.lines[-1]
    if not last_line.strip() or last_line.lstrip().startswith(COMMENTS):
        return False
    separator = None if head.delimiter == BLANKS else head.delimiter
    whole_line = text.lines[head.lines[-1] - 1]
    return len(last_line.split(separator)) < len(whole_line.split(separator))


def _read_by_pandas(text: Text, head: TextTable) -> TextTable | None:
    """The whole table in the layout of its head, or None if anything about it is irregular."""
    start = head.lines[0] - 1
    stop = len(text.lines)
    while not text.lines[stop - 1].strip():
        stop -= 1
    body = "\n".join(text.lines[start:stop])
    if any(mark in body for mark in COMMENTS):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+" if head.delimiter == BLANKS else head.delimiter,
            header=None,
            decimal=head.decimal_mark(range(head.width)),
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=["NaN", "nan"],
            low_memory=False,
        )
    except ValueError:
        return None
    if len(frame) != stop - start or any(dtype.kind == "b" for dtype in frame.dtypes):
        return None
    columns = [_floats_or_texts(values) for _, values in frame.items()]
    if not _agree_with_head(columns, head):
        return None
    return replace(head, text=text, columns=columns[: head.width], lines=np.arange(start + 1, stop + 1))


def _floats_or_texts(values: pd.Series) -> list[str] | Array:
    if values.dtype.kind in "iuf":
        return values.to_numpy(float)
    return values.to_numpy(object, na_value="").tolist()


def _agree_with_head(columns: list[list[str] | Array], head: TextTable) -> bool:
    """Whether the head's numbers are finite numbers throughout, its texts are filled, and nothing follows."""
    if len(columns) < head.width:
        return False
    for cells in columns[head.width :]:
        if not isinstance(cells, list) or any(cells):
            return False
    for index, cells in enumerate(columns[: head.width]):
        if isinstance(cells, list):
            if "" in cells or is_number(head.column(index)[0]):
                return False
        elif np.isinf(cells).any():
            return False
    return True
