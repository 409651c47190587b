"""Point sets: the checked arrays behind the dataset, and the conversion both ways."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..core.alignment import places_in, repeated
from ..core.arrays import Array, labels
from ..core.entry import has_quantity, numbers, own_units
from ..core.errors import listing
from ..core.kinds import require
from ..core.schema import AREA, TWIN, both_copies, values_of
from ..core.selection import realigned
from ..core.settings import digest
from ..core.units import standard_units
from .covariance import Covariance, diagonal_blocks, from_parts
from .instruments import Instrument
from .variables import POINT_SET, stored_points

XYZ = ("x", "y", "z")
EAST_NORTH_UP = ("east", "north", "up")
FAMILIES = (XYZ, EAST_NORTH_UP, ("value",))
MOST_AXES = 3

# Attributes of `position` that travel with the points.
_FRAME_ATTRIBUTES = ("crs", "origin", "handedness", "distribution", "instrument")

# Stored runs are recognised by a hash of these variables, in this order.
_HASHED = ("position", "position_covariance", "joint_covariance", "shared_error")


def family_of(axes: Sequence[str]) -> tuple[str, ...]:
    are_distinct = len(set(axes)) == len(axes)
    for family in FAMILIES:
        if axes and are_distinct and set(axes) <= set(family):
            return family
    raise ValueError(
        f"The axes are {listing(axes)}. They must be distinct and come from x, y, z or from east, north, "
        "up, or be 'value' alone."
    )


def standard_order(axes: Sequence[str]) -> list[str]:
    return [axis for axis in family_of(axes) if axis in axes]


@dataclass(frozen=True)
class PointSet:
    """A point set on plain arrays.

    `position` is (n, d), with NaN for an unknown coordinate. `covariance` is None where no uncertainty was
    stated. `frame` has the attributes of `position` that travel with the points, such as ``crs``.
    """

    names: Array
    axes: tuple[str, ...]
    position: Array
    covariance: Covariance | None
    units: str
    frame: dict[str, str]
    effective_dof: float = np.inf

    def __post_init__(self) -> None:
        family_of(self.axes)
        duplicates = repeated(self.names)
        if len(duplicates):
            raise ValueError(
                f"Duplicate point label {listing(dict.fromkeys(duplicates))}. "
                "Points are matched by label, so give each its own."
            )
        infinite = np.isinf(self.position).any(axis=1)
        if infinite.any():
            raise ValueError(f"Point {listing(self.names[infinite])} has an infinite coordinate. Correct it.")

    @classmethod
    def of(cls, ds: xr.Dataset, verb: str) -> PointSet:
        """Read and check the user's point set."""
        require(ds, verb, "points")
        return cls.stored(realigned(ds))

    @classmethod
    def stored(cls, ds: xr.Dataset, prefix: str = "", axis: str = "axis") -> PointSet:
        """Read the point set that `variables` wrote under this prefix."""
        units = _stored_units(ds.get(f"{prefix}position"))
        position = _read(ds, prefix, axis, "position", units)
        if "point" not in ds.coords or axis not in ds.coords or not position.size:
            raise ValueError("A point set needs at least one point, and labels along 'point' and 'axis'.")
        names = labels(ds["point"].values)
        attrs = ds[f"{prefix}position"].attrs
        dof = ds.get(f"{prefix}effective_dof")
        return cls(
            names=names,
            axes=tuple(labels(ds[axis].values)),
            position=position,
            covariance=_stored_covariance(ds, prefix, axis, names, units, known=~np.isnan(position)),
            units=units,
            frame={key: attrs[key] for key in _FRAME_ATTRIBUTES if key in attrs},
            effective_dof=np.inf if dof is None else float(dof.min()),
        )

    @property
    def stated(self) -> Covariance:
        """The covariance, with coordinates that have none taken as exact."""
        if self.covariance is None:
            return Covariance.zero(*self.position.shape)
        return self.covariance

    def select(self, points: Array) -> PointSet:
        """The points in these rows."""
        covariance = None if self.covariance is None else self.covariance.select(points)
        return replace(self, names=self.names[points], position=self.position[points], covariance=covariance)

    def find(self, names: Array) -> Array:
        """The rows of these labels; -1 for a label that is not here."""
        return places_in(self.names, names)

    def with_attributes(self, **attributes: str) -> PointSet:
        return replace(self, frame=self.frame | attributes)

    def without_attributes(self, *keys: str) -> PointSet:
        return replace(self, frame={key: value for key, value in self.frame.items() if key not in keys})

    def mapped_covariance(self, jacobian: Array) -> Covariance | None:
        """As `Covariance.mapped`, if an uncertainty was stated."""
        return None if self.covariance is None else self.covariance.mapped(jacobian)

    def with_axes(self, axes: Sequence[str]) -> PointSet:
        """The same points with their columns in the order of `axes`."""
        order = [self.axes.index(axis) for axis in axes]
        if order == list(range(len(self.axes))):
            return self
        frame = dict(self.frame)
        if "instrument" in frame:
            instrument = Instrument.from_text(frame["instrument"])
            frame["instrument"] = instrument.permuted(order).text()
        permutation = np.eye(len(self.axes))[order]
        covariance = self.mapped_covariance(permutation)
        position = self.position[:, order]
        return replace(self, axes=tuple(axes), position=position, covariance=covariance, frame=frame)

    def in_standard_order(self) -> PointSet:
        return self.with_axes(standard_order(self.axes))

    def filled(self) -> PointSet:
        """With 0 for unknown coordinates."""
        return replace(self, position=np.nan_to_num(self.position))

    def check_known(self, role: str) -> None:
        """Refuse unknown coordinates where all are needed."""
        incomplete = np.isnan(self.position).any(axis=1)
        if incomplete.any():
            raise ValueError(
                f"The {role} has NaN (an unknown coordinate) at point {listing(self.names[incomplete])}. "
                "Fill it in, or leave the point out with .drop_sel(point=...)."
            )

    def check_stated(self, verb: str) -> Covariance:
        if self.covariance is None:
            raise ValueError(f"{verb} needs uncertainties. State them with lsmc.attach_covariance.")
        return self.covariance

    def variables(self, prefix: str = "", axis: str = "axis") -> xr.Dataset:
        """The variables under a prefix. They have no long names, as their attributes enter identities."""
        values = self._values()
        coords = {"point": self.names, axis: labels(self.axes)}
        if "position_covariance" in values:
            coords |= both_copies(**{axis: self.axes})
        if "joint_covariance" in values:
            coords["point" + TWIN] = self.names
        schema = stored_points(prefix, axis)
        data_vars = {}
        for name, value in values.items():
            declared = schema[prefix + name]
            attrs = declared.attributes({"length": self.units})
            del attrs["long_name"]
            if name == "position":
                attrs |= self.frame
            data_vars[declared.name] = (declared.dims, value, attrs)
        return xr.Dataset(data_vars, coords)

    def _values(self) -> dict[str, Array | float]:
        """Of each variable that this point set has."""
        n, d = self.position.shape
        values: dict[str, Array | float] = {"position": self.position}
        if self.covariance is not None:
            known = ~np.isnan(self.position)
            values["position_covariance"] = np.where(_both_known(known), self.covariance.blocks(), np.nan)
            if self.covariance.joint is not None:
                values["joint_covariance"] = self.covariance.dense().reshape(n, d, n, d)
            elif self.covariance.shared is not None:
                values["shared_error"] = self.covariance.shared
        if np.isfinite(self.effective_dof):
            values["effective_dof"] = self.effective_dof
        return values

    def dataset(self) -> xr.Dataset:
        """The point set as the user gets it."""
        return POINT_SET.describe(self.variables())

    def checked_dataset(self) -> xr.Dataset:
        """The same, for a covariance that the user has just stated. Reading it back is what checks it."""
        ds = self.dataset()
        PointSet.stored(ds)
        return ds


def _both_known(known: Array) -> Array:
    """Which entries of each point's covariance (n, d, d) belong to two known coordinates."""
    return known[:, :, None] & known[:, None, :]


def _stored_units(position: xr.DataArray | None) -> str:
    if has_quantity(position):
        return str(own_units(position))
    return standard_units("m" if position is None else position.attrs.get("units", "m"))


def _read(ds: xr.Dataset, prefix: str, axis: str, name: str, units: str) -> Array:
    """A variable of lengths or their squares in `units`, whichever it states itself."""
    declared = stored_points(prefix, axis)[prefix + name]
    if declared.name in ds:
        power = 2 if declared.units == AREA else 1
        variable = ds.variables[declared.name]
        values = numbers(repr(declared.name), variable, units, power=power)
        ds = xr.Dataset({declared.name: (variable.dims, values)})
    return values_of(ds, declared.name, *declared.dims)


def _stored_covariance(
    ds: xr.Dataset, prefix: str, axis: str, names: Array, units: str, known: Array
) -> Covariance | None:
    """The checked covariance, with zeros for the coordinates that are not `known`."""

    def read(name: str) -> Array | None:
        return _read(ds, prefix, axis, name, units) if prefix + name in ds else None

    n, d = known.shape
    blocks = read("position_covariance")
    shared = read("shared_error")
    joint = read("joint_covariance")
    if joint is not None:
        joint = np.where(known[:, :, None, None] & known, joint, 0.0).reshape(n * d, n * d)
        if blocks is None:
            blocks = diagonal_blocks(joint, d)
    if shared is not None:
        shared = np.where(known[:, :, None], shared, 0.0)
        if blocks is None:
            raise ValueError("'shared_error' needs 'position_covariance', each point's whole covariance.")
    if blocks is None:
        return None
    return from_parts(np.where(_both_known(known), blocks, 0.0), shared, joint, names)


def digest_of_points(ds: xr.Dataset, prefix: str = "", axis: str = "axis") -> str:
    """A hash of a stored point set, whatever the order of its points and of its dimensions."""
    names = labels(ds["point"].values)
    order = np.argsort(names)
    parts = [names[order], labels(ds[axis].values)]
    for name in _HASHED:
        if prefix + name not in ds:
            continue
        variable = ds.variables[prefix + name].isel(point=order, point_2=order, missing_dims="ignore")
        sorted_dims = sorted(map(str, variable.dims))
        parts.append(variable.transpose(*sorted_dims).values)
    attrs = ds[f"{prefix}position"].attrs
    return digest(*parts, attrs.get("distribution"), attrs.get("instrument"))
