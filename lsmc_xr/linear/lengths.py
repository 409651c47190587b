"""Measured lengths between points, as conditions on the points' coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..adjustment.gauss_helmert import Adjusted, adjust
from ..core.alignment import aligned, keys_along
from ..core.arrays import Array, labels
from ..core.entry import converted, numbers, own_units
from ..core.errors import listing
from ..core.notes import Note, warn
from ..core.units import length_of
from ..core.vocabulary import LENGTH_COLUMNS
from ..pointsets.covariance import Covariance, check_joint_size
from ..pointsets.crs import grid_scales
from ..pointsets.point_set import PointSet

_FORMS = "Write {('A', 'B'): 12.45, ...}, a list of (from, to, length), or a table with those three columns."

# A change matters if it is more than this share of a length's sigma, beyond the rounding of the length.
_NOTICEABLE = 0.3
ROUNDING = 1e-9
"""The share of a length up to which a difference is taken for rounding."""


class _Length:
    """The relation y = |x|, which has no parameters."""

    def linearised(self, state: Array, x: Array) -> tuple[Array, Array, Array]:
        length = np.linalg.norm(x, axis=1, keepdims=True)
        return length, (x / length)[:, None], np.empty((len(x), 1, 0))

    def advanced(self, state: Array, step: Array) -> Array:
        return state


def _without_units(lengths: Any, units: str) -> Any:
    return lengths if own_units(lengths) is None else numbers("The lengths", lengths, units).tolist()


def _table(lengths: Any, units: str) -> pd.DataFrame:
    """The user's lengths with the columns from, to and length, and perhaps sigma."""
    # A table cannot hold the units of its columns.
    if isinstance(lengths, Mapping):
        lengths = {key: _without_units(value, units) for key, value in lengths.items()}
    elif isinstance(lengths, pd.Series):
        lengths = converted("The lengths", lengths, units)
    if isinstance(lengths, Mapping | pd.Series) and all(isinstance(key, tuple) for key in dict(lengths)):
        lengths = [(*ends, value) for ends, value in lengths.items()]
    try:
        table = pd.DataFrame(lengths, dtype=object)
    except (ValueError, TypeError):
        table = pd.DataFrame()
    table = table.rename(columns=lambda name: LENGTH_COLUMNS.meaning_of(name) or name)
    if not len(table) or set(table.columns) - {"sigma"} != {"from", "to", "length"}:
        raise ValueError(f"lengths cannot be read. {_FORMS} A fourth may hold their sigma.")
    return table


def _ends(table: pd.DataFrame, points: PointSet) -> Array:
    """The rows (2, q) of the points at which the lengths start and end."""
    names = np.array([labels(table["from"]), labels(table["to"])])
    ends = points.find(names.ravel()).reshape(2, -1)
    if (ends < 0).any():
        raise ValueError(
            f"A length ends at the unknown point {listing(dict.fromkeys(names[ends < 0]))}. The points "
            f"are {listing(points.names)}."
        )
    return ends


def _sigma(sigma: Any, table: pd.DataFrame, keys: Array | None, units: str) -> Array:
    """One for each length, from the option or the table's column. A labelled option is matched to `keys`."""
    if (sigma is not None) == ("sigma" in table):
        raise ValueError(
            "The lengths need their standard uncertainty once: as sigma=, or as a column. 0 means exact."
        )
    given = table["sigma"].tolist() if sigma is None else length_of(sigma, units)
    values = aligned("sigma", numbers("sigma", given, units), given, keys)
    if values.shape not in ((), (len(table),)):
        raise ValueError(f"sigma needs one number, or one for each of the {len(table)} lengths.")
    return np.full(len(table), values)


@dataclass(frozen=True)
class Lengths:
    """q lengths, each from the point `ends[0]` to `ends[1]`, which are rows of `points`."""

    points: PointSet
    ends: Array
    value: Array
    sigma: Array

    @classmethod
    def of(cls, points: PointSet, lengths: Any, sigma: Any) -> "Lengths":
        """Read and check the user's `lengths` and `sigma`."""
        table = _table(lengths, points.units)
        ends = _ends(table, points)
        sigma = _sigma(sigma, table, keys_along(lengths), points.units)
        if len(points.axes) < 2:
            raise ValueError("Lengths need points with two or three axes. For heights alone use lx.network.")
        check_joint_size(len(table) * len(points.axes))
        points.check_known("point set")
        value = numbers("The lengths", table["length"].tolist(), points.units)
        measured = cls(points, ends, value, sigma)
        measured.refuse(~(np.isfinite(value) & (value > 0)), "is not a positive number. Correct it.")
        measured.refuse(~(np.isfinite(sigma) & (sigma >= 0)), "has a negative or missing sigma.")
        measured.refuse(measured.computed == 0, "joins coincident points, so it has no direction.")
        return measured

    @cached_property
    def names(self) -> Array:
        return labels(" - ".join(pair) for pair in self.points.names[self.ends.T])

    def refuse(self, bad: Array, fault: str) -> None:
        if bad.any():
            raise ValueError(f"The length {listing(self.names[bad])} {fault}")

    def differences(self, values: Array) -> Array:
        """Of anything that runs along the points."""
        return values[self.ends[1]] - values[self.ends[0]]

    @cached_property
    def vectors(self) -> Array:
        return self.differences(self.points.position)

    @cached_property
    def computed(self) -> Array:
        """The lengths that the given coordinates imply."""
        return np.linalg.norm(self.vectors, axis=1)

    @property
    def misclosure(self) -> Array:
        return self.value - self.computed

    @cached_property
    def cross(self) -> Array:
        """The covariance of the coordinates with the vectors, (n, d, q·d)."""
        n, d = self.points.position.shape
        q = len(self.value)
        # A vector is its end minus its start.
        signs = np.zeros((n, q))
        signs[self.ends, np.arange(q)] = [[-1.0], [1.0]]
        return self.points.stated.times(np.kron(signs, np.eye(d)).reshape(n, d, q * d))

    @cached_property
    def vector_covariance(self) -> Covariance:
        q, d = self.vectors.shape
        return Covariance(np.zeros((q, d, d)), joint=self.differences(self.cross).reshape(q * d, q * d))

    @property
    def value_covariance(self) -> Covariance:
        return Covariance(self.sigma[:, None, None] ** 2)

    def adjusted(self, value_covariance: Covariance, factor: float = 1.0) -> Adjusted:
        """The vectors that meet lengths with this covariance. `factor` scales the points'."""
        with np.errstate(all="ignore"):
            vector_covariance = self.vector_covariance.scaled(factor)
            return adjust(
                _Length(), np.empty(0), self.vectors, self.value[:, None], vector_covariance, value_covariance
            )

    def cautions(self) -> list[Note]:
        """Warn if it matters whether the lengths were reduced to the points' map projection."""
        scales = grid_scales(self.points, self.ends)
        change = np.abs(scales - 1) * self.value
        if not (change > _NOTICEABLE * self.sigma + ROUNDING * self.value).any():
            return []
        note = warn(
            "lengths_taken_as_reduced",
            f"The map projection's scale, {scales[change.argmax()]:.6f}, changes a length by up to "
            f"{change.max():.2g} {self.points.units}. The lengths are taken as already reduced to the grid.",
        )
        return [note]
