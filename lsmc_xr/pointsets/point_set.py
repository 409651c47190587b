"""Point sets: the checked arrays behind the dataset, and the conversion both ways."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, labels
from ..core.errors import listing
from ..core.kinds import require
from ..core.schema import both_copies, values_of
from ..core.selection import realigned
from ..core.settings import digest
from ..core.units import standard_units
from .covariance import Covariance, from_parts
from .instruments import Instrument
from .variables import POINT_SET

FAMILIES = (("x", "y", "z"), ("east", "north", "up"), ("value",))
AXIS_SPELLINGS = {
    **{axis: axis for family in FAMILIES for axis in family},
    **dict.fromkeys(("e", "easting", "eastings"), "east"),
    **dict.fromkeys(("n", "northing", "northings"), "north"),
    **dict.fromkeys(("u", "h", "height", "elevation", "elev"), "up"),
}

# Attributes of `position` that travel with the points.
_FRAME_ATTRIBUTES = ("crs", "origin", "handedness", "distribution", "instrument")


def family_of(axes: Sequence[str]) -> tuple[str, ...]:
    for family in FAMILIES:
        if axes and set(axes) <= set(family) and len(set(axes)) == len(axes):
            return family
    raise ValueError(
        f"The axes are {listing(axes)}. They must be distinct and come from x, y, z or from east, north, "
        "up, or be 'value' alone."
    )


@dataclass(frozen=True)
class PointSet:
    """A point set on plain arrays. `covariance` is None where no uncertainty was stated."""

    names: Array
    axes: tuple[str, ...]
    position: Array
    covariance: Covariance | None
    units: str
    frame: dict[str, str]
    effective_dof: float = np.inf

    def __post_init__(self) -> None:
        family_of(self.axes)
        index = pd.Index(self.names, dtype=object)
        if not index.is_unique:
            raise ValueError(
                f"Duplicate point label {listing(index[index.duplicated()].unique())}. "
                "Points are matched by label, so give each its own."
            )
        if (bad := np.isinf(self.position).any(axis=1)).any():
            raise ValueError(f"Point {listing(self.names[bad])} has an infinite coordinate. Correct it.")

    @classmethod
    def of(cls, ds: xr.Dataset, verb: str) -> PointSet:
        """Read and check the user's point set."""
        require(ds, verb, "points")
        return cls.stored(realigned(ds))

    @classmethod
    def stored(cls, ds: xr.Dataset, prefix: str = "", axis: str = "axis") -> PointSet:
        """Read the point set that `variables` wrote under this prefix."""
        position = values_of(ds, f"{prefix}position", "point", axis).astype(float)
        if "point" not in ds.coords or axis not in ds.coords or not position.size:
            raise ValueError("A point set needs at least one point, and labels along 'point' and 'axis'.")
        names, attrs = labels(ds["point"].values), ds[f"{prefix}position"].attrs
        dof = ds.get(f"{prefix}effective_dof")
        return cls(
            names,
            tuple(labels(ds[axis].values)),
            position,
            _stored_covariance(ds, prefix, axis, names, ~np.isnan(position)),
            standard_units(attrs.get("units", "m")),
            {key: attrs[key] for key in _FRAME_ATTRIBUTES if key in attrs},
            np.inf if dof is None else float(dof.min()),
        )

    @property
    def stated(self) -> Covariance:
        """The covariance, with coordinates that have none taken as exact."""
        return self.covariance or Covariance.zero(*self.position.shape)

    def select(self, points: Array) -> PointSet:
        covariance = self.covariance and self.covariance.select(points)
        return replace(self, names=self.names[points], position=self.position[points], covariance=covariance)

    def find(self, names: Array) -> Array:
        """The rows of these labels; -1 for a label that is not here."""
        return pd.Index(self.names, dtype=object).get_indexer(pd.Index(names, dtype=object))

    def with_axes(self, axes: Sequence[str]) -> PointSet:
        """The same points with their columns in the order of `axes`."""
        order = [self.axes.index(axis) for axis in axes]
        if order == list(range(len(self.axes))):
            return self
        matrix, frame = np.eye(len(self.axes))[order], dict(self.frame)
        if "instrument" in frame:
            frame["instrument"] = Instrument.from_text(frame["instrument"]).permuted(order).text()
        covariance = self.covariance and self.covariance.mapped(matrix)
        position = self.position[:, order]
        return replace(self, axes=tuple(axes), position=position, covariance=covariance, frame=frame)

    def in_standard_order(self) -> PointSet:
        return self.with_axes([axis for axis in family_of(self.axes) if axis in self.axes])

    def filled(self) -> PointSet:
        """With 0 for unknown coordinates."""
        return replace(self, position=np.nan_to_num(self.position))

    def check_known(self, role: str) -> None:
        """Refuse unknown coordinates where all are needed."""
        if (bad := np.isnan(self.position).any(axis=1)).any():
            raise ValueError(
                f"The {role} has NaN (an unknown coordinate) at point {listing(self.names[bad])}. "
                "Fill it in, or leave the point out with .drop_sel(point=...)."
            )

    def check_stated(self, verb: str) -> Covariance:
        if self.covariance is None:
            raise ValueError(f"{verb} needs uncertainties. State them with lsmc.attach_covariance.")
        return self.covariance

    def variables(self, prefix: str = "", axis: str = "axis") -> xr.Dataset:
        n, d = self.position.shape
        squared = {"units": f"{self.units}2"}
        attrs = {"units": self.units, **self.frame}
        data: dict[str, Any] = {"position": (("point", axis), self.position, attrs)}
        coords = {"point": self.names, axis: labels(self.axes)}
        if (covariance := self.covariance) is not None:
            unknown = np.isnan(self.position)
            blocks = np.where(unknown[:, :, None] | unknown[:, None, :], np.nan, covariance.blocks())
            data["position_covariance"] = (("point", axis, f"{axis}_2"), blocks, squared)
            coords |= both_copies(**{axis: self.axes})
            if covariance.joint is not None:
                dims = ("point", axis, "point_2", f"{axis}_2")
                data["joint_covariance"] = (dims, covariance.dense().reshape(n, d, n, d), squared)
                coords["point_2"] = self.names
            elif covariance.shared is not None:
                dims3 = ("point", axis, f"{prefix}component")
                data["shared_error"] = (dims3, covariance.shared, {"units": self.units})
        if np.isfinite(self.effective_dof):
            data["effective_dof"] = self.effective_dof
        return xr.Dataset({prefix + name: value for name, value in data.items()}, coords)

    def dataset(self) -> xr.Dataset:
        return POINT_SET.describe(self.variables())


def _stored_covariance(
    ds: xr.Dataset, prefix: str, axis: str, names: Array, known: Array
) -> Covariance | None:
    def read(name: str, *dims: str) -> Array | None:
        return values_of(ds, prefix + name, *dims).astype(float) if prefix + name in ds else None

    n, d = known.shape
    blocks = read("position_covariance", "point", axis, f"{axis}_2")
    shared = read("shared_error", "point", axis, f"{prefix}component")
    joint = read("joint_covariance", "point", axis, "point_2", f"{axis}_2")
    if joint is not None:
        joint = np.where(known[:, :, None, None] & known, joint, 0.0)
        blocks = joint[np.arange(n), :, np.arange(n), :] if blocks is None else blocks
        joint = joint.reshape(n * d, n * d)
    if shared is not None:
        shared = np.where(known[:, :, None], shared, 0.0)
        if blocks is None:
            raise ValueError("'shared_error' needs 'position_covariance', each point's whole covariance.")
    if blocks is None:
        return None
    return from_parts(np.where(known[:, :, None] & known[:, None, :], blocks, 0.0), shared, joint, names)


def digest_of_points(ds: xr.Dataset, prefix: str = "", axis: str = "axis") -> str:
    """A hash of a stored point set, whatever the order of its points."""
    order = np.argsort(labels(ds["point"].values))
    names = [
        prefix + name for name in ("position", "position_covariance", "joint_covariance", "shared_error")
    ]
    parts: list[Any] = [labels(ds["point"].values)[order], labels(ds[axis].values)]
    for name in (name for name in names if name in ds):
        variable = ds.variables[name].isel(point=order, point_2=order, missing_dims="ignore")
        parts.append(variable.transpose(*sorted(map(str, variable.dims))).values)
    attrs = ds[names[0]].attrs
    return digest(*parts, attrs.get("distribution"), attrs.get("instrument"))
