"""Making a point set from arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from ..core.arrays import Array, floats, labels
from ..core.notes import derived
from ..core.units import standard_units
from ..random.distributions import Frozen
from ..random.shapes import ShapeName, shape_text
from .crs import CrsLike, cartesian_crs
from .labelled import as_data_array, spelled_axes
from .point_set import MOST_AXES, XYZ, PointSet
from .uncertainty import stated_covariance


def points(
    position: Any,
    *,
    names: Sequence[Any] | Array | None = None,
    sigma: Any = None,
    covariance: Any = None,
    distribution: ShapeName | Frozen = "normal",
    units: str = "m",
    axes: Sequence[str] | None = None,
    crs: CrsLike = None,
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
    if values.ndim != 2 or not 1 <= values.shape[1] <= MOST_AXES or not len(values):
        raise ValueError(
            f"position has shape {values.shape}. It needs one row per point and 1 to 3 columns; "
            "write a single point as [[x, y]]."
        )
    n, d = values.shape
    if isinstance(position, pd.DataFrame | xr.DataArray):
        table = as_data_array(position)
        if table.dims[0] == "axis":
            raise ValueError("position needs one row per point. Transpose it.")
        if names is None:
            names = table.indexes.get(table.dims[0])
        if not axes:
            axes = _axes_of_columns(table)
        if units == "m":
            units = table.attrs.get("units", units)
    point_names = labels(range(1, n + 1) if names is None else names)
    axis_names = XYZ[:d] if axes is None else tuple(axes)
    if len(point_names) != n or len(axis_names) != d:
        raise ValueError(
            f"position has {n} points and {d} axes, but there are {len(point_names)} names and "
            f"{len(axis_names)} axis labels."
        )
    frame = {"distribution": shape_text(distribution)}
    if crs is not None:
        frame["crs"] = cartesian_crs(crs, units)
    bare = PointSet(point_names, axis_names, values, None, standard_units(units), frame)
    stated = replace(bare, covariance=stated_covariance(bare, sigma, covariance))
    return derived(stated.in_standard_order().checked_dataset(), position, sigma, covariance)


def _axes_of_columns(table: xr.DataArray) -> tuple[str, ...] | None:
    """The axes that a table's columns name, if it has several and they do."""
    columns = table.indexes.get(table.dims[1])
    if columns is None or len(columns) == 1:
        return None
    axes = spelled_axes(columns)
    return axes if axes else None
