"""Dates and times in tables."""

import re

import numpy as np
import pandas as pd

from ..core import times
from ..core.arrays import Array
from ..core.errors import listing
from .table import Table

_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4})(.*)")


def check_epochs(table: Table, time: Array) -> Array:
    if np.isnat(time).any():
        raise table.text.error(
            table.lines[np.isnat(time).argmax()],
            "the date or time is not valid. Write it with a year of four digits, as in 2026-03-01 08:00, "
            "or start the line with #.",
        )
    return time


def _year_first(table: Table, cells: list[str], day_first: bool | None) -> list[str]:
    matches = [_NUMERIC_DATE.fullmatch(cell) for cell in cells]
    if day_first is None:
        first, second = (any(int(match[place]) > 12 for match in matches if match) for place in (1, 3))
        if first == second and not all(match[2] == "." for match in matches if match):
            raise table.text.error(
                table.lines[0],
                f"{listing(cells[:1])} is ambiguous: day or month first? Give day_first=True or False.",
            )
        day_first = not second
    order = r"\4-\3-\1\5" if day_first else r"\4-\1-\3\5"
    return [match.expand(order) if match else cell for match, cell in zip(matches, cells, strict=True)]


def written_epochs(table: Table, cells: list[str], day_first: bool | None) -> tuple[Array, bool]:
    """Epochs from dates as people write them, a bare date at noon; and whether a time zone made them UTC."""
    if _NUMERIC_DATE.fullmatch(cells[0]):
        cells = _year_first(table, cells, day_first)
    parsed = pd.to_datetime(
        np.array(cells, dtype=object), format="ISO8601", utc=True, errors="coerce", cache=False
    )
    if parsed.hasnans:
        # Month names and 12-hour clocks. Without a year of four digits, the order would be a guess.
        spelled = [cell if re.match(r"\d{4}\D|.*[A-Za-z]{3}.*\d{4}", cell) else "" for cell in cells]
        parsed = pd.to_datetime(spelled, format="mixed", utc=True, errors="coerce")
    time = check_epochs(table, times.after(parsed.tz_localize(None).values, 0.0))
    bare = not any(
        ":" in cell or re.search(r"\dT\d", cell) for cell in (cells[0], cells[-1], cells[len(cells) // 2])
    )
    return time + bare * times.NOON, bool(re.search(r":\d\d(\.\d*)?\s?(Z|UTC|[-+]\d\d(:?\d\d)?)$", cells[0]))


def undated_start(table_notes: list[str], name: str, date: object, week: bool) -> np.datetime64:
    """Where a log's times of day or of week count from."""
    if date is None:
        table_notes.append(
            f"{name}: the file has no date, so it is placed at 1980-01-06. Give date= to set it."
        )
        return times.GPS_ZERO
    day = times.epochs("date", date)[0].astype("datetime64[D]")
    return day - (day - times.GPS_ZERO.astype("datetime64[D]")) % np.timedelta64(7 if week else 1, "D")


def unwrapped(seconds: Array, period: float) -> Array:
    """Times of day or of week, counted on past each midnight or week's end."""
    return seconds + period * np.concatenate([[0], np.cumsum(np.diff(seconds) < -period / 2)])
