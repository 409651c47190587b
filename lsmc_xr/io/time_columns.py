"""The epochs of a plain table, from whichever columns state them."""

import re

import numpy as np
import pandas as pd

from ..core import times
from ..core.arrays import Array
from ..core.errors import listing
from ..timeseries.record import UNKNOWN_SCALE
from .epochs import WEEK, undated_start, unwrapped, written_epochs
from .options import DecimalMark, SeriesOptions
from .table import TextTable

_DATE_PARTS = ("month", "day", "doy", "hour", "minute", "second")
_SECONDS_IN_CLOCK_PART = {"hour": 3600, "minute": 60, "second": 1, "time": 1}
_SECONDS_IN_UNIT = {
    "s": 1.0,
    "sec": 1.0,
    "ms": 1e-3,
    "min": 60.0,
    "h": 3600.0,
    "d": times.DAY,
    "days": times.DAY,
}
_DAYS_IN_LEAP_YEAR = 366

_COMPACT_DATE = re.compile(r"(19|20)\d{6}")
_TIME_OF_DAY = re.compile(r"\d\d?:")


def _are_whole(values: Array) -> bool:
    return not (values % 1).any()


class TimeColumns:
    """`indices` has the column of each meaning in `SERIES_COLUMNS`, and `names` the names of all columns."""

    def __init__(
        self,
        table: TextTable,
        indices: dict[str, int],
        names: list[str | None],
        decimal: DecimalMark,
        options: SeriesOptions,
    ) -> None:
        self._table = table
        self._indices = indices
        self._names = names
        self._decimal = decimal
        self._options = options
        self._used: set[str] = set()

    def unused(self) -> list[int]:
        """The columns with parts of a date that `epochs` has not needed."""
        return [
            self._indices[part] for part in _DATE_PARTS if part in self._indices and part not in self._used
        ]

    def epochs(self) -> tuple[Array, str]:
        """The epochs and their scale."""
        scale = self._named_scale()
        written = self._written_columns()
        if written and _TIME_OF_DAY.match(written[0][0]):
            return self._from_times_of_day(written[0]), scale
        if written:
            cells = written[0] if len(written) == 1 else list(map(" ".join, zip(*written, strict=True)))
            time, has_zone = written_epochs(self._table, cells, self._options.day_first)
            return time, "UTC" if has_zone else scale
        if "mjd" in self._indices:
            days = self._values("mjd")
            # Bare days are at noon.
            return times.from_mjd(days + 0.5 if _are_whole(days) else days), scale
        if "sow" in self._indices and "week" in self._indices:
            return times.from_week(self._values("week"), self._values("sow")), "GPST"
        if "sow" in self._indices:
            return times.after(self._start(WEEK), unwrapped(self._values("sow"), WEEK)), "GPST"
        if "unix" in self._indices:
            return times.after(times.UNIX_ZERO, self._values("unix")), "UTC"
        if "year" in self._indices:
            return self._from_calendar(("hour", "minute", "second", "time")), scale
        seconds_in_unit = self._unit_of_elapsed_time()
        return times.after(self._start(times.DAY), self._values("time") * seconds_in_unit), scale

    def _values(self, meaning: str) -> Array:
        self._used.add(meaning)
        return self._table.numbers(self._indices[meaning], self._decimal)

    def _title(self, meaning: str) -> str:
        if meaning not in self._indices:
            return ""
        return self._names[self._indices[meaning]] or ""

    def _named_scale(self) -> str:
        titles = f"{self._title('date')} {self._title('time')}".upper()
        return next((scale for scale in ("UTC", "GPST") if scale in titles), UNKNOWN_SCALE)

    def _written_columns(self) -> list[list[str]]:
        """The cells of the date and of the time, where they are no plain numbers."""
        table = self._table
        written = []
        for meaning in ("date", "time"):
            if meaning not in self._indices:
                continue
            index = self._indices[meaning]
            cells = table.column(index)
            if table.starts_with_text(index) or _COMPACT_DATE.fullmatch(cells[0]):
                written.append(cells)
        return written

    def _start(self, period: float) -> np.datetime64:
        start, notes = undated_start(self._table.text.name, self._options.date, period)
        self._table.notes += notes
        return start

    def _from_times_of_day(self, cells: list[str]) -> Array:
        seconds = pd.to_timedelta(cells, errors="coerce").total_seconds().to_numpy()
        if "year" not in self._indices:
            return times.after(self._start(times.DAY), unwrapped(seconds, times.DAY))
        days = self._from_calendar(("hour", "minute", "second"))
        return times.after(days.astype("datetime64[D]"), seconds)

    def _from_calendar(self, clock_parts: tuple[str, ...]) -> Array:
        """Decimal years, or whole ones with further columns. A bare day is at noon."""
        year = self._values("year")
        has_day = "doy" in self._indices or {"month", "day"} <= set(self._indices)
        if not has_day and _are_whole(year) and len(set(year)) < len(year):
            raise self._table.text.error(
                None, "the years are whole, so it needs columns named month and day, or doy."
            )
        if not has_day or not _are_whole(year):
            return times.from_decimal_year(year)

        clock = [part for part in clock_parts if part in self._indices]
        seconds: Array | float = times.DAY / 2
        if clock:
            seconds = sum(self._values(part) * _SECONDS_IN_CLOCK_PART[part] for part in clock)
        if "doy" not in self._indices:
            return times.from_calendar(year, self._values("month"), self._values("day"), seconds)

        day = self._values("doy")
        if not clock and not _are_whole(day):
            seconds = 0.0  # The fraction is the time of day.
        days_passed = np.where((day >= 1) & (day < _DAYS_IN_LEAP_YEAR + 1), day, np.nan) - 1
        first = np.ones(len(year))
        new_year = times.from_calendar(year, first, first, 0.0)
        return times.after(new_year, seconds + days_passed * times.DAY)

    def _unit_of_elapsed_time(self) -> float:
        """In seconds, from a title such as "time [min]" or "seconds"."""
        title = self._title("time")
        match = re.search(r"[\[(]\s*(\w+)\s*[\])]", title)
        if match and match[1] in _SECONDS_IN_UNIT:
            return _SECONDS_IN_UNIT[match[1]]
        if match is None and title.lower().startswith("sec"):
            return 1.0
        raise self._table.text.error(
            None,
            f"no column says what its times are, among {listing(filter(None, self._names), 20)}. Name one "
            "date, mjd, year, unix, sow (with week) or 'time [s]', in the file or with columns=. A "
            "spreadsheet's day numbers must be saved as dates.",
        )
