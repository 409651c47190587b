"""Epochs and durations. Epochs are datetime64[ns] in whatever scale they came in; durations are seconds."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Array

DAY = 86400.0
YEAR = 365.25 * DAY
NOON = np.timedelta64(12, "h")
MJD_ZERO = np.datetime64("1858-11-17", "ns")
GPS_ZERO = np.datetime64("1980-01-06", "ns")
UNIX_ZERO = np.datetime64("1970-01-01", "ns")

_FIRST, _LAST = np.datetime64("1900-01-01", "s"), np.datetime64("2190-01-01", "s")


def after(zero: Any, seconds: Any) -> Array:
    """Epochs to the microsecond; NaT for NaN and for anything outside the years 1900 to 2190."""
    start = np.asarray(zero).astype("datetime64[us]").astype(np.int64)
    limits = [(end.astype("datetime64[us]").astype(np.int64) - start) / 1e6 for end in (_FIRST, _LAST)]
    valid = (seconds >= limits[0]) & (seconds < limits[1]) & ~np.isnat(zero)
    ticks = np.where(valid, start, 0) + np.rint(np.where(valid, seconds, 0.0) * 1e6).astype(np.int64)
    return np.where(valid, (ticks * 1000).astype("datetime64[ns]"), np.datetime64("NaT", "ns"))


def from_mjd(days: Any) -> Array:
    """To the millisecond, which is all that a day number of ordinary length holds."""
    return after(MJD_ZERO, np.round(np.clip(days, -1e7, 1e7) * DAY, 3))


def from_calendar(year: Array, month: Array, day: Array, seconds: Any) -> Array:
    whole = (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    valid = whole & (year >= 1900) & (year < 2190) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype("timedelta64[D]")
    valid &= (dates.astype("datetime64[M]") == months) & (seconds >= 0) & (seconds <= DAY + 1)
    return after(dates, np.where(valid, seconds, np.nan))


def from_decimal_year(years: Array) -> Array:
    """The fraction is of that calendar year."""
    whole, one = np.floor(years), np.ones_like(years)
    start, end = (from_calendar(whole + later, one, one, 0.0) for later in (0, 1))
    return after(start, np.round((years - whole) * ((end - start) / np.timedelta64(1, "s"))))


def from_clock(hhmmss: Array) -> Array:
    """Seconds of the day."""
    return hhmmss // 10000 * 3600 + hhmmss // 100 % 100 * 60 + hhmmss % 100


def epochs(name: str, values: Any) -> Array:
    """The user's dates: datetimes, ISO text (a bare date is 00:00) or MJD numbers. Time zones become UTC."""
    array = np.atleast_1d(np.asarray(values))
    try:
        if array.dtype.kind in "iuf":
            result = from_mjd(array.astype(float))
        elif array.dtype.kind == "M":
            result = pd.DatetimeIndex(array).as_unit("ns").values
        elif array.dtype.kind == "O" and len({isinstance(value, int | float) for value in array}) > 1:
            result = np.concatenate([epochs(name, value) for value in array])
        elif any(re.fullmatch(r"\s*\d{4}\.\d+\s*", str(value)) for value in array[:100]):
            raise ValueError("a decimal year could also be a year and a month.")
        else:
            result = pd.to_datetime(array, format="ISO8601", utc=True).tz_localize(None).as_unit("ns").values
    except (ValueError, TypeError, OverflowError) as error:
        reason = str(error).splitlines()[0].removesuffix(" You might want to try:")
        raise ValueError(f"{name} must be dates, such as '2020-05-17', or MJD numbers: {reason}") from None
    if np.isnat(result).any():
        raise ValueError(
            f"{name} holds a missing date, or one outside the years 1900 to 2190. A number is an MJD."
        )
    return result


def seconds_of(name: str, values: Any, *, zero: bool = False) -> Array:
    """Positive durations: numbers of seconds, timedeltas, or text such as "10 min"."""
    array = np.asarray(values)
    try:
        if array.dtype.kind not in "iuf":
            if any(isinstance(value, str) and not re.search("[a-zA-Z:]", value) for value in array.flat):
                raise ValueError
            listed = [v if isinstance(v, datetime.timedelta | np.timedelta64) else str(v) for v in array.flat]
            array = np.reshape([pd.Timedelta(value).total_seconds() for value in listed], array.shape)
    except ValueError:
        array = np.array(np.nan)
    if not (np.isfinite(array) & (array >= 0 if zero else array > 0)).all():
        raise ValueError(
            f"{name} must be a positive duration, such as 600 (seconds) or '10 min'; got {values!r}."
        )
    return array.astype(float)


def durations(seconds: Any) -> Array:
    return np.rint(np.multiply(seconds, 1e9)).astype(np.int64).view("timedelta64[ns]")


def from_week(week: Array, seconds: Array) -> Array:
    return after(after(GPS_ZERO, week * 7 * DAY), seconds)
