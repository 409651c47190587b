"""Time series from plain tables."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..core import times
from ..core.arrays import Array, correlation_of, deviations
from ..core.errors import listing
from ..core.units import conversion
from ..pointsets import earth
from ..pointsets.point_set import FAMILIES
from ..timeseries.series import Record
from . import numbers
from .columns import Column, column_of, settled
from .epochs import check_epochs, undated_start, unwrapped, written_epochs
from .long_table import read_long_table
from .point_table import PointTable, column_names
from .series_options import Options, first_rows, from_geocentric, from_geodetic
from .table import Table
from .text import Text

_ROLES = {
    "date": "date|datetime|timestamp|epoch|utc|gpst|(?:date|time|datetime)(?:utc|gpst)",
    "time": "time|t|clock|seconds|sec|elapsed",
    "mjd": "mjd",
    "year": "year|decimalyear|decyear|decyr|yyyyyyyy",
    "month": "month|mon",
    "day": "day|dom",
    "doy": "doy|dayofyear",
    "hour": "hours?|hh",
    "minute": "minutes?|min",
    "second": "second|ss",
    "week": "(?:gps)?week",
    "sow": "(?:gps)?(?:sow|tow|seconds?ofweek)",
    "unix": "unix(?:time)?|posix",
    "quality": "q|quality|fix|flag|status|solution(?:type|status)?",
    "station": "station|site|name|id",
}
_DATE_PARTS = ("month", "day", "doy", "hour", "minute", "second")
_CLOCK_UNITS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": times.DAY, "days": times.DAY}
# Headerless lines that start with PVT: second of week, fix flag, position, and two further numbers.
_PVT = [None, "sow", "quality", "latitude", "longitude", "height", None, None]


def _role(name: str) -> str | None:
    word = re.sub(r"[\[(].*|[^a-z]", "", name.lower())
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, word)), None)


def _is_header(cells: list[str]) -> bool:
    return any(_role(cell) not in (None, "quality", "station") for cell in cells) and any(
        map(column_of, cells)
    )


def _written(table: Table, index: int) -> bool:
    return not numbers.is_number(table.column(index)[0]) if isinstance(table.columns[index], list) else False


def _calendar(table: Table, roles: dict[str, int], values: Callable[[str], Array]) -> Array:
    """Decimal years, or whole ones with further columns. A bare day is at noon."""
    year, one = values("year"), np.ones(len(table.lines))
    if not ({"month", "day"} <= set(roles) or "doy" in roles) or (year % 1).any():
        if not (year % 1).any() and len(set(year)) < len(year):
            raise table.text.error(
                None, "the years are whole, so it needs columns named month and day, or doy."
            )
        return times.from_decimal_year(year)
    clock = [
        (role, size)
        for role, size in (("hour", 3600), ("minute", 60), ("second", 1), ("time", 1))
        if role in roles
    ]
    seconds = sum(values(role) * size for role, size in clock) if clock else times.DAY / 2
    if "doy" not in roles:
        return times.from_calendar(year, values("month"), values("day"), seconds)
    day = values("doy")
    seconds = (
        seconds * (bool(clock) or not (day % 1).any())
        + (np.where((day >= 1) & (day < 367), day, np.nan) - 1) * times.DAY
    )
    return times.after(times.from_calendar(year, one, one, 0.0), seconds)


def _time(
    table: Table,
    roles: dict[str, int],
    names: list[str | None],
    values: Callable[[str], Array],
    options: Options,
) -> tuple[Array, str]:
    """The epochs and their scale."""
    titles = " ".join(names[index] or "" for role, index in roles.items() if role in ("date", "time")).upper()
    scale = next((name for name in ("UTC", "GPST") if name in titles), "unknown")
    if parts := [
        table.column(roles[role])
        for role in ("date", "time")
        if role in roles
        and (_written(table, roles[role]) or re.fullmatch(r"(19|20)\d{6}", table.column(roles[role])[0]))
    ]:
        if re.match(r"\d\d?:", parts[0][0]):
            seconds = pd.to_timedelta(parts[0], errors="coerce").total_seconds().to_numpy()
            if "year" in roles:
                days = _calendar(table, {role: at for role, at in roles.items() if role != "time"}, values)
                return times.after(days.astype("datetime64[D]"), seconds), scale
            return times.after(
                undated_start(table.notes, table.text.name, options.date, False),
                unwrapped(seconds, times.DAY),
            ), scale
        time, zoned = written_epochs(
            table,
            parts[0] if len(parts) == 1 else list(map(" ".join, zip(*parts, strict=True))),
            options.day_first,
        )
        return time, "UTC" if zoned else scale
    if "mjd" in roles:
        days = values("mjd")
        return times.from_mjd(days + 0.5 * (days % 1 == 0).all()), scale
    if "sow" in roles:
        if "week" in roles:
            return times.from_week(values("week"), values("sow")), "GPST"
        return times.after(
            undated_start(table.notes, table.text.name, options.date, True),
            unwrapped(values("sow"), 7 * times.DAY),
        ), "GPST"
    if "unix" in roles:
        return times.after(times.UNIX_ZERO, values("unix")), "UTC"
    if "year" in roles:
        return _calendar(table, roles, values), scale
    title = (names[roles["time"]] or "") if "time" in roles else ""
    unit = re.search(r"[\[(]\s*(\w+)\s*[\])]", title) or re.match("(s)ec", title.lower())
    if unit is None or unit[1] not in _CLOCK_UNITS:
        raise table.text.error(
            None,
            f"no column says what its times are, among {listing(filter(None, names), 20)}. Name one date, "
            "mjd, year, unix, sow (with week) or 'time [s]', in the file or with columns=. A spreadsheet's "
            "day numbers must be saved as dates.",
        )
    return times.after(
        undated_start(table.notes, table.text.name, options.date, False),
        values("time") * _CLOCK_UNITS[unit[1]],
    ), scale


def _layout(text: Text, options: Options) -> tuple[Table, list[str | None]]:
    columns = options.columns
    table = read_long_table(
        text,
        lambda cells: _is_header(cells) or (isinstance(columns, dict) and bool(set(columns) & set(cells))),
    )
    if columns is None and table.header is None:
        if table.width != len(_PVT) or not any(fields[0] == "PVT" for _, fields in first_rows(text)):
            raise text.error(
                table.lines[0],
                "this is no series format known here, and it has no header. Add one, or name the columns, "
                "as in columns=['mjd', 'east [mm]', 'north [mm]', 'up [mm]'].",
            )
        return table, list(_PVT)
    return table, column_names(table, columns)


def read(text: Text, options: Options) -> Record:
    table, names = _layout(text, options)
    roles: dict[str, int] = {}
    for index, name in enumerate(names):
        if name is not None and (role := _role(name)):
            roles.setdefault(role, index)
    rest = {
        index: name for index, name in enumerate(names) if name is not None and index not in roles.values()
    }
    frame = {
        i: c
        for i, c in zip(rest, settled(list(rest.values())), strict=True)
        if c and c.quantity != "label" and not c.frame
    }
    unused = {index for index in rest if index not in frame} | {roles[r] for r in _DATE_PARTS if r in roles}
    stations = sorted(set(table.column(roles["station"]))) if "station" in roles else [""]
    if len(stations) > 1:
        raise text.error(
            None,
            (
                f"the table holds the stations {listing(stations)}. Split it by "
                "station, or skip that column with columns=."
            ),
        )
    plain = [index for index, column in frame.items() if column.axes not in (("latitude",), ("longitude",))]
    decimal = table.decimal_mark(plain, options.decimal)

    def values(role: str) -> Array:
        unused.discard(roles[role])
        return table.numbers(roles[role], decimal)

    time, scale = _time(table, roles, names, values, options)
    if ignored := [names[index] for index in sorted(unused)]:
        table.note(
            f"column {listing(ignored)} is not used. Use columns= to give it a meaning, or None to skip it."
        )
    record = _positions(table, frame, decimal, options.units, check_epochs(table, time))
    if "quality" in roles and _written(table, roles["quality"]):
        codes, words = pd.factorize(np.array(table.column(roles["quality"]), dtype=object))
        record = replace(
            record, quality=codes + 1.0, quality_names={word: code for code, word in enumerate(words, 1)}
        )
    elif "quality" in roles:
        record = replace(record, quality=table.numbers(roles["quality"], decimal))
    return replace(record, name=stations[0], time_scale=scale).noting(*table.notes)


def _positions(
    table: Table, frame: dict[int, Column], decimal: str, units: str | None, time: Array
) -> Record:
    positions = [column for column in frame.values() if column.quantity == "position"]
    if not positions or len({column.axes for column in positions}) < len(positions):
        raise table.text.error(
            None,
            (
                "the table needs east, north, up; latitude, longitude, height; x, y, "
                "z; or value, each once. Name them with columns=."
            ),
        )
    axes, position, covariance, own = PointTable(table, None, [frame], decimal).arrays(frame, units, None)
    if axes[0] in ("longitude", "latitude"):
        if axes != ["longitude", "latitude", "up"]:
            raise table.text.error(None, "latitude and longitude need each other and a height.")
        record = from_geodetic(table, Record(time, position[:, [1, 0, 2]]))
    else:
        factor = conversion(own, "m")
        family = FAMILIES[0] if axes[0] in "xyz" else FAMILIES[1] + FAMILIES[2]
        if not set(axes) <= set(family) or ("value" in axes and len(axes) > 1):
            raise table.text.error(None, f"the columns {listing(axes)} do not make one frame.")
        order = np.argsort([family.index(axis) for axis in axes])
        position, axes = position[:, order] * factor, [axes[i] for i in order]
        covariance = None if covariance is None else covariance[:, order][:, :, order] * factor**2
        record = Record(time, position, axes=tuple(axes))
        if axes == ["x", "y", "z"] and (np.abs(np.linalg.norm(position, axis=1) - 6.37e6) < 5e4).any():
            record = from_geocentric(table.text, replace(record, axes=FAMILIES[1]))
            if covariance is not None:
                uncertainty, correlation = earth.local_errors(covariance, np.asarray(record.origin))
                return replace(record, uncertainty=uncertainty, correlation=correlation)
        elif units is None and not any(column.units for column in positions):
            raise table.text.error(
                None,
                (
                    "the table does not name its unit. Give units='m' or "
                    "units='mm', or write it in the header as 'up [mm]'."
                ),
            )
    if covariance is None:
        return record
    pairs = (
        correlation_of(covariance)[0][:, [0, 0, 1], [1, 2, 2]]
        if any(len(c.axes) == 2 for c in frame.values()) and len(axes) == 3
        else None
    )
    return replace(
        record,
        uncertainty=np.where(np.isnan(record.position), np.nan, deviations(covariance)),
        correlation=pairs,
    )
