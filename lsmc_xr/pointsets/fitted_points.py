"""The raw points that a fit was made from, whose errors its few columns z stand for.

What the fit gives keeps their numbers and their covariance W with z in an attribute. So they are recognised
in a later step, and get their errors as W·z + (I − W·Wᵀ)^½·v, with further columns v.
"""

import base64
import itertools
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, deviations, labels
from .components import Factor, component_labels, coordinate_columns
from .covariance import Covariance
from .labelled_errors import point_labels
from .point_set import PointSet

FITTED = "lsmc_fitted"
"""The attribute. It goes by labels of columns, so it says nothing of a dataset that lacks those."""


def standard_errors(correlation: Array, wanted: Array | slice) -> Array:
    """The `wanted` rows of [W, (I − W·Wᵀ)^½], for the `correlation` W."""
    # With W = B·S·Vᵀ, the root of I − W·Wᵀ is I − B·(1 − √(1 − S²))·Bᵀ.
    left, values, right = np.linalg.svd(correlation, full_matrices=False)
    values = np.minimum(values, 1.0)
    explained = (left[wanted] * values) @ right
    rest = -(left[wanted] * (1 - np.sqrt(1 - values**2))) @ left.T
    rest[np.arange(len(rest)), np.arange(len(left))[wanted]] += 1.0
    return np.hstack([explained, rest])


def residual_columns(frames: dict[str, PointSet]) -> list[str]:
    """The names of the columns v."""
    return [
        f"{frame} {column}"
        for frame, points in frames.items()
        for column in coordinate_columns(points.names, points.axes)
    ]


def _packed(values: Array) -> str:
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def _unpacked(text: str, rows: int) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(rows, -1)


@dataclass(frozen=True)
class FittedPoints:
    """`correlation` is W, with a row for each coordinate of the `frames` and a column for each of `own`.

    `residuals` are the origin and the basis of v. The frames in `raw` have errors that are each point's own.
    """

    frames: dict[str, PointSet]
    correlation: Array
    own: Sequence[str]
    residuals: Sequence[str]
    raw: Sequence[str]

    def described(self) -> dict[str, Any]:
        frames = {
            frame: {
                "names": points.names.tolist(),
                "axes": points.axes,
                "units": points.units,
                "position": _packed(points.position),
                "sigma": _packed(deviations(points.stated.blocks())),
            }
            for frame, points in self.frames.items()
        }
        packed = {"frames": frames, "correlation": _packed(self.correlation)}
        return packed | {"own": self.own, "residuals": self.residuals, "raw": self.raw}

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> "FittedPoints":
        frames = {}
        for frame, entry in description["frames"].items():
            position, sigma = (_unpacked(entry[key], len(entry["names"])) for key in ("position", "sigma"))
            covariance = Covariance(sigma[:, :, None] ** 2 * np.eye(sigma.shape[1]))
            names = labels(entry["names"])
            frames[frame] = PointSet(names, tuple(entry["axes"]), position, covariance, entry["units"], {})
        rows = sum(points.position.size for points in frames.values())
        correlation = _unpacked(description["correlation"], rows)
        return cls(frames, correlation, description["own"], description["residuals"], description["raw"])

    @cached_property
    def rows(self) -> dict[str, int]:
        """The row of W for the label of each raw coordinate."""
        rows: dict[str, int] = {}
        start = 0
        for frame, points in self.frames.items():
            if frame in self.raw:
                of_points = point_labels(points, np.arange(len(points.names)))
                rows.update(zip(itertools.chain(*of_points), itertools.count(start)))
            start += points.position.size
        return rows

    def errors_of(self, wanted: Sequence[str]) -> Factor:
        """Those labelled errors of its points, in its own columns."""
        values = standard_errors(self.correlation, np.array([self.rows[label] for label in wanted]))
        origin, basis = self.residuals
        return Factor(values, (*self.own, *component_labels(origin, basis, residual_columns(self.frames))))


def _descriptions(ds: xr.Dataset) -> list[dict[str, Any]]:
    """A stack whose members differ in them has none."""
    descriptions = json.loads(ds.attrs.get(FITTED, "[]"))
    return descriptions if isinstance(descriptions, list) else []


def fitted_points_of(ds: xr.Dataset, columns: Iterable[str]) -> list[FittedPoints]:
    """Of the fits that have any of these columns."""
    if FITTED not in ds.attrs:
        return []
    present = set(columns)
    kept = [description for description in _descriptions(ds) if not present.isdisjoint(description["own"])]
    return [FittedPoints.from_description(description) for description in kept]


def with_fitted_points(
    result: xr.Dataset, *parents: xr.Dataset, new: FittedPoints | None = None
) -> xr.Dataset:
    """A result that remembers those of its parents, and a `new` fit's."""
    descriptions = [description for parent in parents for description in _descriptions(parent)]
    if new is not None:
        descriptions.append(new.described())
    by_fit = {description["own"][0]: description for description in descriptions}
    return result.assign_attrs({FITTED: json.dumps(list(by_fit.values()))}) if by_fit else result


def without_fitted_points(ds: xr.Dataset) -> xr.Dataset:
    if FITTED not in ds.attrs:
        return ds
    plain = ds.copy(deep=False)
    del plain.attrs[FITTED]
    return plain
