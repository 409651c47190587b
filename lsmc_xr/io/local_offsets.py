"""Turning a record of geodetic or geocentric positions into east, north and up from its median."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..pointsets import earth
from ..timeseries.record import Record
from .input_file import InputFile
from .table import TextTable
from .text import Text


def from_geodetic(table: TextTable, record: Record) -> Record:
    """Turn a record of latitude, longitude and height into offsets from its origin."""
    invalid = (np.abs(record.position[:, 0]) > 90) | (np.abs(record.position[:, 1]) > 360)
    if invalid.any():
        raise table.error(
            invalid.argmax(), "the latitude and longitude are not valid degrees. Are they swapped?"
        )
    return from_geocentric(table.text, replace(record, position=earth.geocentric(record.position)))


def from_geocentric(file: InputFile | Text, record: Record, covariance: Array | None = None) -> Record:
    """Likewise for x, y and z. Their `covariance` (time, 3, 3) gives the uncertainties and correlations."""
    known = np.isfinite(record.position.sum(axis=1))
    if not known.any():
        raise ValueError(f"{file.name}: no row has a whole position.")
    position = np.where(known[:, None], record.position, np.nan)
    origin = earth.median_origin(position[known])
    local = replace(record, position=earth.local(position, origin), origin=origin)
    if covariance is None:
        return local
    uncertainty, correlation = earth.local_errors(covariance, np.asarray(origin))
    return replace(local, uncertainty=uncertainty, correlation=correlation)
