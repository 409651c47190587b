"""The CF conventions' packing, fill values and times, for variables that were opened without decoding."""

from typing import Any

import numpy as np
import xarray as xr

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
# The calendars whose dates are ours.
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def is_packed(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "iuf" and any(key in variable.attrs for key in _PACKING)


def unpacked(variable: xr.Variable) -> Any:
    """Its values, scaled and with NaN for fill values. A Dask array stays one."""
    if not is_packed(variable):
        return variable.data
    packing = {key: variable.attrs[key] for key in _PACKING if key in variable.attrs}
    packed = xr.Dataset({"packed": (variable.dims, variable.data, packing)})
    return xr.decode_cf(packed)["packed"].data


def counts_since_a_date(values: object) -> bool:
    """Whether these are numbers with units such as "days since 2020-01-01"."""
    if not isinstance(values, xr.DataArray | xr.Variable):
        return False
    return values.dtype.kind in "iuf" and " since " in str(values.attrs.get("units", ""))


def decoded_dates(counts: xr.DataArray | xr.Variable) -> np.ndarray:
    """The dates of numbers that count since one."""
    attrs = {"units": counts.attrs["units"], "calendar": counts.attrs.get("calendar", "standard")}
    _check_calendar(attrs["calendar"])
    numbers = np.ravel(unpacked(counts.variable if isinstance(counts, xr.DataArray) else counts))
    coded = xr.Dataset({"dates": ("epoch", np.asarray(numbers), attrs)})
    try:
        dates = xr.decode_cf(coded)["dates"].values
    except (ValueError, ImportError):
        raise ValueError(f"xarray cannot decode the units {attrs['units']!r}.") from None
    return dates.reshape(counts.shape)


def without_cftime(date: Any) -> Any:
    """A cftime date as ISO text; anything else as it is."""
    if not hasattr(date, "calendar"):
        return date
    _check_calendar(date.calendar)
    return date.isoformat()


def _check_calendar(calendar: str) -> None:
    if str(calendar).lower() not in _CALENDARS:
        raise ValueError(
            f"the calendar {calendar!r} has other days than ours. Use .convert_calendar('standard') first."
        )
