"""Long tables at the speed of pandas: the table reader settles the layout from the first rows.

Whatever pandas does not read cleanly goes back to the table reader, which then names the line.
"""

import io
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..montecarlo.isolation import collecting
from .numbers import is_number
from .table import COMMENTS, Table, read_table
from .text import Text

_HEAD_ROWS = 12


def _head_length(text: Text) -> int:
    """Lines up to the end of the first run of rows that are mostly digits."""
    run = 0
    for number, line in enumerate(text.lines[:2000], 1):
        bare = line.strip()
        if bare and not bare.startswith(COMMENTS):
            run = run + 1 if 3 * sum(map(str.isdigit, bare)) > len(bare.replace(" ", "")) else 0
        if run == _HEAD_ROWS:
            return number
    return len(text.lines)


def _without_cut_line(text: Text, head: Table) -> tuple[Text, list[str]]:
    """A logger that stops leaves its last line unfinished."""
    separator = None if head.delimiter == " " else head.delimiter
    last, whole = text.lines[-1], text.lines[head.lines[-1] - 1]
    if (
        last.strip()
        and not last.lstrip().startswith(COMMENTS)
        and len(last.split(separator)) < len(whole.split(separator))
    ):
        return replace(text, lines=text.lines[:-1]), [
            f"line {len(text.lines)} is cut short, and is left out."
        ]
    return text, []


def read_long_table(text: Text, is_header: Callable[[list[str]], bool]) -> Table:
    length = len(text.lines) if text.delimiter else _head_length(text)
    with collecting():  # The whole table gives these warnings again.
        head = (
            read_table(replace(text, lines=text.lines[:length]), is_header)
            if length < len(text.lines)
            else None
        )
    if head is None:
        return read_table(text, is_header)
    text, notes = _without_cut_line(text, head)
    table = (None if head.notes else _quick(text, head)) or read_table(text, is_header)
    for note in notes:
        table.note(note)
    return table


def _quick(text: Text, head: Table) -> Table | None:
    start, stop = head.lines[0] - 1, len(text.lines)
    while not text.lines[stop - 1].strip():
        stop -= 1
    body = "\n".join(text.lines[start:stop])
    if any(mark in body for mark in COMMENTS):
        return None
    try:
        decimal = head.decimal_mark(range(head.width))
        frame = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+" if head.delimiter == " " else head.delimiter,
            header=None,
            decimal=decimal,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=["NaN", "nan"],
            low_memory=False,
        )
    except ValueError:
        return None
    columns = [
        values.to_numpy(float)
        if values.dtype.kind in "iuf"
        else values.to_numpy(object, na_value="").tolist()
        for _, values in frame.items()
    ]
    if any(dtype.kind == "b" for dtype in frame.dtypes):
        return None
    blank = all(isinstance(cells, list) and not any(cells) for cells in columns[head.width :])
    if len(frame) != stop - start or len(columns) < head.width or not blank:
        return None
    for index, cells in enumerate(columns[: head.width]):
        if isinstance(cells, list) and ("" in cells or is_number(head.column(index)[0])):
            return None
        if not isinstance(cells, list) and np.isinf(cells).any():
            return None
    return replace(head, text=text, columns=columns[: head.width], lines=np.arange(start + 1, stop + 1))
