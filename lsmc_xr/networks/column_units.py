"""The units that a table of observations carries, on its columns or in its cells."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, floats
from ..core.cf import is_packed
from ..core.entry import magnitudes, numbers, own_units, rescaling_of, unit_on
from ..core.vocabulary import OBSERVATION_KINDS
from .observation_kinds import KINDS
from .variables import OBSERVATIONS, OPTIONAL_NUMBERS


def without_column_units(observations: Any) -> tuple[Any, dict[Hashable, Any]]:
    """The observations as pandas can take them, and by title the columns whose unit it would lose."""
    if not isinstance(observations, Mapping):
        return observations, {}
    carriers = {title: column for title, column in observations.items() if _is_encoded(column)}
    plain: dict[Hashable, Any] = {}
    for title, column in carriers.items():
        values = floats(f"The column {title!r}", magnitudes(column))
        if isinstance(observations, xr.Dataset):
            plain[title] = xr.Variable(column.dims, values)
        else:
            plain[title] = pd.Series(values, column.index) if isinstance(column, pd.Series) else values[()]
    if isinstance(observations, xr.Dataset):
        return observations.assign(plain), carriers
    return {**observations, **plain}, carriers


def _is_encoded(column: Any) -> bool:
    if isinstance(column, xr.DataArray) and is_packed(column.variable):
        return True
    return unit_on(column) is not None


def column_numbers(table: pd.DataFrame, name: str, carrier: Any, angles: str) -> Array:
    """A column as floats, with lengths in metres and angles in `angles`. `carrier` has its unit, if any."""
    subject = f"The column {name!r}"
    cells = np.where(table[name].notna().to_numpy(), table[name], np.nan)
    if unit_on(carrier) is None and own_units(cells) is None:
        return floats(subject, cells)
    units = _wanted_units(table, name, angles)
    power = 2 if name.startswith("cov_") else 1
    values = np.empty(len(cells))
    for unit in dict.fromkeys(units):
        rows = units == unit
        factor, offset = rescaling_of(subject, carrier, unit, power)
        values[rows] = numbers(subject, cells[rows], unit, power=power) * factor + offset
    return values


def _wanted_units(table: pd.DataFrame, name: str, angles: str) -> Array:
    """Of each cell of a column."""

    def unit_of(kind: str | None) -> str:
        return angles if kind in KINDS and KINDS[kind].angular else "m"

    if name in ("value", "sigma") and "kind" in table:
        return np.array([unit_of(OBSERVATION_KINDS.meaning_of(kind)) for kind in table["kind"]], dtype=object)
    if name in OPTIONAL_NUMBERS:
        unit = OBSERVATIONS[name].units
    elif name == "line" or name.startswith("corr_"):
        unit = ""
    elif name == "sigma":
        unit = unit_of(next((title for title in table.columns if title in KINDS), None))
    else:
        unit = unit_of(name.removeprefix("sigma_"))
    return np.full(len(table), unit, dtype=object)
