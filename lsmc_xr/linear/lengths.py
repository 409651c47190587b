"""Measured lengths between points, as conditions on the points' coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..adjustment.gauss_helmert import Adjusted, adjust
from ..core.alignment import aligned, keys_along
from ..core.arrays import Array, floats, labels
from ..core.errors import listing
from ..core.outgoing import warn
from ..core.units import length_of
from ..pointsets.covariance import Covariance, check_joint_size
from ..pointsets.crs import grid_scales
from ..pointsets.point_set import PointSet

_FORMS = "Write {('A', 'B'): 12.45, ...}, a list of (from, to, length), or a table with those three columns."


class _Length:
    """The relation y = |x|, which has no parameters."""

    def linearised(self, state: Array, x: Array) -> tuple[Array, Array, Array]:
        length = np.linalg.norm(x, axis=1, keepdims=True)
        return length, (x / length)[:, None], np.empty((len(x), 1, 0))

    def advanced(self, state: Array, step: Array) -> Array:
        return state


def _table(lengths: Any) -> pd.DataFrame:
    if isinstance(lengths, Mapping | pd.Series) and all(isinstance(key, tuple) for key in dict(lengths)):
        lengths = [(*ends, value) for ends, value in lengths.items()]
    try:
        table = pd.DataFrame(lengths, dtype=object).rename(columns=lambda name: str(name).strip().lower())
    except (ValueError, TypeError):
        table = pd.DataFrame()
    table = table.rename(columns={"0": "from", "1": "to", "2": "length", "3": "sigma"})
    if not len(table) or sorted({*table.columns, "sigma"}) != ["from", "length", "sigma", "to"]:
        raise ValueError(f"lengths cannot be read. {_FORMS} A fourth may hold their sigma.")
    return table


@dataclass(frozen=True)
class Lengths:
    """q lengths, each from the point `ends[0]` to `ends[1]`, which are rows of `points`."""

    points: PointSet
    ends: Array
    value: Array
    sigma: Array

    @classmethod
    def of(cls, points: PointSet, lengths: Any, sigma: Any) -> "Lengths":
        table = _table(lengths)
        names = np.array([labels(table[end]) for end in ("from", "to")])
        if ((ends := points.find(names.ravel()).reshape(2, -1)) < 0).any():
            raise ValueError(
                f"A length ends at the unknown point {listing(dict.fromkeys(names[ends < 0]))}. The points "
                f"are {listing(points.names)}."
            )
        if (sigma is None) == ("sigma" not in table):
            raise ValueError(
                "The lengths need their standard uncertainty once: as sigma=, or as a column. 0 means exact."
            )
        sigma = table["sigma"].tolist() if sigma is None else length_of(sigma, points.units)
        sigma = aligned("sigma", floats("sigma", sigma), sigma, keys_along(lengths))
        if sigma.shape not in ((), (len(table),)):
            raise ValueError(f"sigma needs one number, or one for each of the {len(table)} lengths.")
        if len(points.axes) < 2:
            raise ValueError("Lengths need points with two or three axes. For heights alone use lx.network.")
        check_joint_size(len(table) * len(points.axes))
        points.check_known("point set")
        result = cls(
            points, ends, floats("The lengths", table["length"].tolist()), np.full(len(table), sigma)
        )
        result.refuse(
            ~(np.isfinite(result.value) & (result.value > 0)), "is not a positive number. Correct it."
        )
        result.refuse(~(np.isfinite(result.sigma) & (result.sigma >= 0)), "has a negative or missing sigma.")
        result.refuse(
            np.linalg.norm(result.vectors, axis=1) == 0, "joins coincident points, so it has no direction."
        )
        return result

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
    def cross(self) -> Array:
        """The covariance of the coordinates with the vectors, (n, d, q·d)."""
        (n, d), q = self.points.position.shape, len(self.value)
        signs = np.zeros((n, q))
        signs[self.ends, np.arange(q)] = [[-1.0], [1.0]]
        return self.points.stated.times(np.kron(signs, np.eye(d)).reshape(n, d, q * d))

    @cached_property
    def covariance(self) -> Covariance:
        """Of the vectors."""
        q, d = self.vectors.shape
        return Covariance(np.zeros((q, d, d)), joint=self.differences(self.cross).reshape(q * d, q * d))

    @property
    def own_covariance(self) -> Covariance:
        return Covariance(self.sigma[:, None, None] ** 2)

    def adjusted(self, own: Covariance, factor: float = 1.0) -> Adjusted:
        """The vectors that meet the lengths, which have the covariance `own`. `factor` scales the points'."""
        with np.errstate(all="ignore"):
            return adjust(
                _Length(), np.empty(0), self.vectors, self.value[:, None], self.covariance.scaled(factor), own
            )

    def cautions(self) -> list[str]:
        scales = grid_scales(self.points, self.ends)
        change = np.abs(scales - 1) * self.value
        if not (change > 0.3 * self.sigma + 1e-9 * self.value).any():
            return []
        return [
            warn(
                f"The map projection's scale, {scales[change.argmax()]:.6f}, changes a length by up to "
                f"{change.max():.2g} {self.points.units}. The lengths are taken as already reduced to the "
                "grid."
            )
        ]
