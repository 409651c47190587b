"""Coordinates that came as float32 or float16, whose spacing may be too coarse for their uncertainty."""

import numpy as np
import pandas as pd

from .arrays import Array
from .entry import magnitudes
from .notes import Note, warn

COARSE_COORDINATES = "coarse_coordinates"

_SHORT_TYPES = ("float32", "float16")


def short_types(given: object) -> str:
    """The short float type of an array, or that of each column of a table, with blanks for other types."""
    if isinstance(given, pd.DataFrame):
        names = [str(dtype).lower() for dtype in given.dtypes]
    elif isinstance(given, list | tuple):
        names = [short_types(given[0])] if len(given) else []
    else:
        names = [str(getattr(magnitudes(given), "dtype", "")).lower()]
    short = [name if name in _SHORT_TYPES else "" for name in names]
    return ",".join(short) if any(short) else ""


def spacing(values: Array, types: str) -> Array:
    """The step between neighbouring numbers of the `short_types`, at these values; 0 for other types."""
    steps = np.zeros(values.shape)
    if "," not in types:
        return _spacing(values, types) if types else steps
    for column, name in enumerate(types.split(",")):
        if name:
            steps[..., column] = _spacing(values[..., column], name)
    return steps


def _spacing(values: Array, name: str) -> Array:
    sizes = np.minimum(np.abs(np.nan_to_num(values)), np.finfo(name).max / 2)
    return np.spacing(sizes.astype(name)).astype(float)


def rounding_notes(steps: Array, sigma: Array, types: str, units: str) -> list[Note]:
    """Warn where a step exceeds the sigma. Rounding adds step²/12 to a variance, which there is 8 %."""
    steps, sigma = np.broadcast_arrays(steps, sigma)
    ratio = np.divide(steps, sigma, out=np.zeros(steps.shape), where=sigma > 0)
    if not (ratio > 1).any():
        return []
    worst = np.unravel_index(ratio.argmax(), ratio.shape)
    name = min(filter(None, types.split(",")))
    note = warn(
        COARSE_COORDINATES,
        f"The coordinates came as {name}, in steps of up to {steps[worst]:.2g} {units}: "
        f"{ratio[worst]:.3g} times their sigma of {sigma[worst]:.2g} {units}. That rounding, "
        f"{steps[worst] / np.sqrt(12):.2g} {units} as a standard deviation, is not in the uncertainty.",
        remedy="Read them from their source as float64, or subtract an origin before they are rounded.",
    )
    return [note]
