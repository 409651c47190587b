"""Making point sets, stating their uncertainty and renaming their labels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, floats, labels
from ..core.errors import listing
from ..core.kinds import require
from ..core.runs import without_run
from ..core.selection import realigned
from ..core.units import conversion, length_of, standard_units
from ..random.shapes import shape_text
from .carried import without_fit
from .covariance import Covariance, from_matrix, from_sigma
from .crs import cartesian_crs
from .instruments import Instrument
from .point_set import AXIS_SPELLINGS, FAMILIES, PointSet

_UNCERTAINTY = ("position_covariance", "joint_covariance", "shared_error", "effective_dof")


def points(
    position: Any,
    *,
    names: Sequence[Any] | Array | None = None,
    sigma: Any = None,
    covariance: Any = None,
    distribution: Any = "normal",
    units: str = "m",
    axes: Sequence[str] | None = None,
    crs: Any = None,
) -> xr.Dataset:
    """Make a point set from arrays.

    Parameters
    ----------
    position
        (n, d) coordinates with d from 1 to 3. NaN marks an unknown component. A DataFrame or DataArray
        brings its labels along.
    names
        The points' labels; by default "1", "2", ...
    sigma
        Standard uncertainties: one number, (d,) by axis, (n, 1) by point or (n, d). 0 means exact.
        One number may have its unit, as "2 mm".
    covariance
        Instead of `sigma`: (d, d), (n, d, d), or (n·d, n·d) ordered point by point. It may be singular.
    distribution
        The shape of the errors: "normal", "laplace", "multivariate_laplace", "uniform" (or "rectangular"),
        "triangular" or a frozen scipy.stats distribution. Their size comes from `sigma` or `covariance`.
    units
        Of `position` and `sigma`.
    axes
        The columns' names, from x, y, z (the default) or from east, north, up.
    crs
        A projected or geocentric CRS, in any form pyproj takes.

    Examples
    --------
    >>> site = points([[0, 0], [10, 0], [0, 5]], names=["A", "B", "C"], sigma=0.002)
    >>> dict(site.position.sizes)
    {'point': 3, 'axis': 2}
    """
    values = floats("position", position)
    if values.ndim != 2 or not 1 <= values.shape[1] <= 3 or not len(values):
        raise ValueError(
            f"position has shape {values.shape}. It needs one row per point and 1 to 3 columns; "
            "write a single point as [[x, y]]."
        )
    n, d = values.shape
    if isinstance(position, pd.DataFrame | xr.DataArray):
        table = _labelled(position)
        if table.dims[0] == "axis":
            raise ValueError("position needs one row per point. Transpose it.")
        rows, columns = (table.indexes.get(dim) for dim in table.dims)
        names = rows if names is None else names
        axes = axes or (d > 1 and columns is not None and _axis_labels(columns)) or None
        units = table.attrs.get("units", units) if units == "m" else units
    point_names = labels(range(1, n + 1) if names is None else names)
    axis_names = FAMILIES[0][:d] if axes is None else tuple(axes)
    if len(point_names) != n or len(axis_names) != d:
        raise ValueError(
            f"position has {n} points and {d} axes, but there are {len(point_names)} names and "
            f"{len(axis_names)} axis labels."
        )
    frame = {"distribution": shape_text(distribution)}
    if crs is not None:
        frame["crs"] = cartesian_crs(crs, units)
    bare = PointSet(point_names, axis_names, values, None, standard_units(units), frame)
    return _checked(replace(bare, covariance=_covariance(bare, sigma, covariance)).in_standard_order())


def _labelled(table: Any) -> xr.DataArray:
    """A DataFrame as (point, axis). Row numbers are no labels, nor are columns that name no axes."""
    if isinstance(table, xr.DataArray):
        return table
    coords: dict[str, Any] = (
        {"axis": list(axes)} if table.shape[1] > 1 and (axes := _axis_labels(table.columns)) else {}
    )
    if table.index.name is not None or table.index.dtype.kind != "i":
        coords["point"] = labels(table.index)
    return xr.DataArray(table.to_numpy(), coords, ("point", "axis"))


def _factor(array: xr.DataArray, units: str, power: int) -> float:
    own = str(array.attrs.get("units", units))
    return conversion(own.rstrip("2²").rstrip("^*") if power == 2 else own, units) ** power


def _checked(point_set: PointSet) -> xr.Dataset:
    ds = point_set.dataset()
    PointSet.stored(ds)
    return ds


def _covariance(point_set: PointSet, sigma: Any, covariance: Any) -> Covariance | None:
    n, d = point_set.position.shape
    if sigma is not None and covariance is not None:
        raise ValueError("Give sigma or covariance, not both.")
    if isinstance(sigma, pd.DataFrame | xr.DataArray):
        sigma = _labelled(sigma)
        sigma = _factor(sigma, point_set.units, 1) * _by_label(sigma, "sigma", point_set, ("point", "axis"))
    if isinstance(covariance, xr.DataArray):
        joint = "point_2" in covariance.dims
        dims = ("point", "axis", "point_2", "axis_2") if joint else ("point", "axis", "axis_2")
        covariance = _factor(covariance, point_set.units, 2) * _by_label(
            covariance, "covariance", point_set, dims
        )
        covariance = covariance.reshape(n * d, n * d) if joint else covariance
    if sigma is not None:
        return from_sigma(length_of(sigma, point_set.units), point_set.names, d)
    return None if covariance is None else from_matrix(covariance, n, d)


def _by_label(array: xr.DataArray, name: str, point_set: PointSet, dims: tuple[str, ...]) -> Array:
    """Order a labelled array like the point set, and broadcast it over the dimensions it lacks."""
    if not set(array.dims) <= set(dims) or (
        name == "covariance" and not {"axis", "axis_2"} <= set(array.dims)
    ):
        raise ValueError(f"{name} has the dimensions {array.dims}; rename them to those of {dims}.")
    for dim in dims:
        wanted = point_set.names if dim.startswith("point") else labels(point_set.axes)
        if dim not in array.dims:
            array = array.expand_dims({dim: len(wanted)})
        elif dim in array.indexes:
            array = array.assign_coords({dim: labels(array[dim].values)})
            if missing := sorted(set(wanted) - set(array[dim].values)):
                raise ValueError(f"{name} lacks the {dim} label {listing(missing)}.")
            array = array.sel({dim: wanted})
    return array.transpose(*dims).values


def _with_extras(ds: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """Keep the user's own variables beside a rebuilt point set; summaries of the old one go."""
    extras = without_run(without_fit(ds)).drop_vars(["position", *_UNCERTAINTY], errors="ignore")
    used = {dim for variable in extras.data_vars.values() for dim in variable.dims} | {"point", "axis"}
    extras = extras.drop_dims([dim for dim in extras.dims if dim not in used])
    extras = extras.assign_coords(
        {dim: labels(ds[dim].values) for dim in ("point", "axis") if dim in ds.dims}
    )
    return new.merge(extras, join="left", compat="override").assign_attrs(extras.attrs)


def attach_covariance(
    ds: xr.Dataset,
    *,
    sigma: Any = None,
    covariance: Any = None,
    instrument: Instrument | None = None,
    distribution: Any = None,
) -> xr.Dataset:
    """State or replace the uncertainty of a point set.

    Parameters
    ----------
    sigma, covariance
        As in `lx.points`. A DataArray is matched by its labels.
    instrument
        The instrument that measured the points, such as `lx.LaserTracker`. Trials then draw its readings.
    distribution
        The shape of the errors, as in `lx.points`. Left out, the shape stays; given alone, the size stays.
    """
    require(ds, "attach_covariance", "points")
    sizes = sum(option is not None for option in (sigma, covariance, instrument))
    if sizes > 1 or (sizes == 0 and distribution is None):
        raise ValueError("Give one of sigma, covariance and instrument, or a distribution alone.")
    if sizes:
        ds = without_run(without_fit(ds)).drop_vars([*_UNCERTAINTY, "point_2", "axis_2"], errors="ignore")
    ds = realigned(ds)
    point_set = PointSet.stored(ds)
    frame = {key: value for key, value in point_set.frame.items() if not (sizes and key == "instrument")}
    if distribution is not None:
        frame["distribution"] = shape_text(distribution)
    if instrument is not None:
        if not isinstance(instrument, Instrument):
            raise ValueError(f"instrument must be an instrument such as lx.LaserTracker; got {instrument!r}.")
        point_set.check_known("point set")
        frame["instrument"] = instrument.text()
        stated: Covariance | None = Covariance(
            instrument.covariances(point_set.position, point_set.units, point_set.names)
        )
    else:
        stated = _covariance(point_set, sigma, covariance) or point_set.covariance
    return _with_extras(ds, _checked(replace(point_set, covariance=stated, frame=frame)))


def attach_points(
    ds: xr.Dataset,
    position: str | Sequence[str] | Mapping[str, str] | None = None,
    *,
    names: str | None = None,
    sigma: Any = None,
    covariance: Any = None,
    distribution: Any = "normal",
    units: str | None = None,
    crs: Any = None,
    **axes: str,
) -> xr.Dataset:
    """Make your own Dataset a point set by naming its variables. They are kept.

    Parameters
    ----------
    position
        One variable with the dimensions (points, axes); or a list of 1-D variables, taken as x, y, z
        unless they are named like axes; or a mapping such as ``{"east": "E", "north": "N"}``, which may
        also be written as keywords: ``attach_points(east="E", north="N")``.
    names
        The variable with the labels; by default the coordinate of the point dimension.
    sigma, covariance
        Variable names (for `sigma` also one per axis, as a list), or values as in `lx.points`.
    units
        By default the variables' own ``units`` attribute, else metres.
    distribution, crs
        As in `lx.points`.
    """
    if bool(axes) == (position is not None):
        raise ValueError("Name the coordinates once: attach_points(['E', 'N']) or (east='E', north='N').")
    columns = _columns(ds, axes or position)
    first = next(iter(columns.values()))
    dim = str(first.dims[0])
    units = units or next((c.attrs["units"] for c in columns.values() if "units" in c.attrs), "m")
    if (
        len(
            {standard_units(column.attrs.get("units", units)) for column in columns.values()}
            | {standard_units(units)}
        )
        > 1
    ):
        raise ValueError(f"The coordinate variables are not all in the units {units!r}. Convert them first.")

    def numbers(name: str | xr.DataArray, power: int) -> Array:
        variable = _variable(ds, name) if isinstance(name, str) else name
        if variable.dims.count(dim) == 1 and variable.ndim < 4:
            variable = variable.transpose(dim, ...)
        values = variable.values * _factor(variable, units, power)
        return values[:, None] if variable.dims == (dim,) else values

    if isinstance(sigma, str) or (isinstance(sigma, xr.DataArray) and dim in sigma.dims and dim != "point"):
        sigma = numbers(sigma, 1)
        sigma = sigma[None] if sigma.ndim == 1 else sigma
    elif isinstance(sigma, list | tuple) and all(isinstance(name, str) for name in sigma):
        sigma = np.hstack([numbers(name, 1) for name in sigma])
    if isinstance(covariance, str):
        covariance = numbers(covariance, 2)
        covariance = covariance.reshape(first.size * len(columns), -1) if covariance.ndim == 4 else covariance
    new = points(
        np.stack([column.values for column in columns.values()], axis=1),
        names=_variable(ds, names).values if names else ds[dim].values if dim in ds.coords else None,
        sigma=sigma,
        covariance=covariance,
        distribution=distribution,
        units=units,
        axes=list(columns),
        crs=crs,
    )
    kept = ds.drop_vars(dim, errors="ignore")
    kept = (kept if dim == "point" else kept.rename_dims({dim: "point"})).assign_coords(
        point=new["point"].values
    )
    if "axis" in kept.dims:
        kept = kept.assign_coords(axis=labels(columns)).sel(axis=new["axis"].values)
    kept = kept.drop_vars([name for name in kept.data_vars if name in new.data_vars])
    return new.merge(kept, join="left", compat="override").assign_attrs(ds.attrs)


def _variable(ds: xr.Dataset, name: str) -> xr.DataArray:
    if name not in ds.variables:
        raise ValueError(f"The dataset has no variable {name!r}. It has {listing(ds.variables, 20)}.")
    return ds[name]


def _columns(ds: xr.Dataset, position: Any) -> dict[str, xr.DataArray]:
    """The 1-D coordinate arrays by axis label."""
    if isinstance(position, Mapping):
        columns = {axis: _variable(ds, name) for axis, name in position.items()}
    elif isinstance(position, str) and _variable(ds, position).ndim == 2:
        table = ds[position]
        across = table.dims[1]
        for dim in table.dims:
            if dim == "axis" or _axis_labels(table[dim].values):
                across = dim
        own = _axis_labels(table[across].values) or FAMILIES[0]
        if table.sizes[across] > 3:
            raise ValueError(f"{position!r} must have the dimensions (points, axes), with at most 3 axes.")
        columns = {
            axis: table.isel({across: i}) for i, axis in zip(range(table.sizes[across]), own, strict=False)
        }
    else:
        listed = [position] if isinstance(position, str) else list(position)
        if not 1 <= len(listed) <= 3:
            raise ValueError(f"Name 1 to 3 coordinate variables; got {len(listed)}.")
        own = _axis_labels(listed) or FAMILIES[0]
        columns = {axis: _variable(ds, name) for axis, name in zip(own, listed, strict=False)}
    if len({column.dims for column in columns.values()}) != 1 or any(c.ndim != 1 for c in columns.values()):
        raise ValueError("The coordinate variables must share one dimension, which runs over the points.")
    return columns


def _axis_labels(names: Any) -> tuple[str, ...]:
    """The axis labels that these names spell, if they all do."""
    if len(names) > 3:
        return ()
    found = tuple(AXIS_SPELLINGS.get(str(name).lower(), "") for name in names)
    if {"east", "north"} & set(found):
        found = tuple("up" if axis == "z" else axis for axis in found)
    return found if any(set(found) <= set(family) for family in FAMILIES) else ()


def relabel(
    ds: xr.Dataset,
    *,
    point: Mapping[Any, Any] | Sequence[Any] | None = None,
    axis: Mapping[str, str] | Sequence[str] | None = None,
) -> xr.Dataset:
    """Rename points, or rename or swap axes, covariances included.

    Each option is a mapping from old labels to new ones, or the full list of new labels. The axes come
    back in their usual order, so ``axis={"x": "y", "y": "x"}`` exchanges the two columns.
    """
    old = PointSet.of(ds, "relabel")
    new = replace(
        old, names=_renamed("point", old.names, point), axes=tuple(_renamed("axis", old.axes, axis))
    )
    if new.axes != old.axes:
        new = replace(new, frame={k: v for k, v in new.frame.items() if k not in ("crs", "handedness")})
    renamed = realigned(ds).assign_coords(point=new.names, axis=labels(new.axes))
    return _with_extras(renamed, (new if axis is None else new.in_standard_order()).dataset())


def _renamed(dim: str, old: Any, change: Any) -> Array:
    if change is None:
        return labels(old)
    if not isinstance(change, Mapping):
        if len(change) != len(old):
            raise ValueError(f"{dim}= lists {len(change)} labels, but the point set has {len(old)}.")
        return labels(change)
    mapping = {str(key): value for key, value in change.items()}
    if unknown := sorted(set(mapping) - set(old)):
        raise ValueError(f"There is no {dim} {listing(unknown)} to relabel. The labels are {listing(old)}.")
    return labels(mapping.get(name, name) for name in old)


def to_units(ds: xr.Dataset, units: str) -> xr.Dataset:
    """Convert a point set and its covariance to another length unit, such as "m", "mm" or "ft"."""
    old = PointSet.of(ds, "to_units")
    factor = conversion(old.units, units)
    frame = {key: value for key, value in old.frame.items() if key != "crs" or factor == 1}
    if "instrument" in frame:
        frame["instrument"] = Instrument.from_text(frame["instrument"]).rescaled(factor).text()
    new = replace(
        old,
        position=old.position * factor,
        covariance=old.covariance and old.covariance.scaled(factor**2),
        units=standard_units(units),
        frame=frame,
    )
    return _with_extras(realigned(ds), new.dataset())
