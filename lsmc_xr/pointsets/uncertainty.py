"""Stating the uncertainty of a point set."""

from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from ..core import codes
from ..core.alignment import selected
from ..core.arrays import Array, deviations, floats, labels
from ..core.entry import converted, relabelled
from ..core.kinds import require
from ..core.notes import Note, derived, warn
from ..core.rounding import COARSE_COORDINATES, rounding_notes, short_types, spacing
from ..core.schema import TWIN, twins_of
from ..core.selection import realigned
from ..core.units import length_of
from ..random.distributions import Frozen
from ..random.shapes import ShapeName, shape_text
from .carried import as_plain_points, with_extras
from .covariance import Covariance, from_matrix, from_sigma
from .instruments import Instrument
from .labelled import as_data_array, hinted_axes, with_units_of_titles
from .point_set import PointSet
from .variables import COORDINATES, POINT_SET, UNCERTAINTY

INSTRUMENT_NOT_RECORDED = "instrument_not_recorded"

# The attribute that holds the short float type in which a point set's coordinates came.
_SHORT_TYPES = "lsmc_coordinate_type"


def attach_covariance(
    ds: xr.Dataset,
    *,
    sigma: Any = None,
    covariance: Any = None,
    instrument: Instrument | None = None,
    distribution: ShapeName | Frozen | None = None,
) -> xr.Dataset:
    """State or replace the uncertainty of a point set.

    Parameters
    ----------
    sigma, covariance
        As in `lx.points`. A DataArray is matched by its labels.
    instrument
        The instrument that measured the points, such as `lx.LaserTracker`. Trials then draw its readings.
        Of a subclass with a measuring model of its own, only the covariance is kept, and trials draw that.
    distribution
        The shape of the errors, as in `lx.points`. Left out, the shape stays; given alone, the size stays.
    """
    require(ds, "attach_covariance", "points")
    sizes = [option for option in (sigma, covariance, instrument) if option is not None]
    if len(sizes) > 1 or (not sizes and distribution is None):
        raise ValueError("Give one of sigma, covariance and instrument, or a distribution alone.")
    superseded = []
    if sizes:
        ds = as_plain_points(ds).drop_vars([*UNCERTAINTY, *twins_of(COORDINATES)], errors="ignore")
        superseded += [INSTRUMENT_NOT_RECORDED, COARSE_COORDINATES, codes.POINTS_WITHOUT_UNCERTAINTY]
    ds = realigned(ds)
    points = PointSet.stored(ds)
    if sizes:
        points = points.without_attributes("instrument")
    if distribution is not None:
        points = points.with_attributes(distribution=shape_text(distribution))
    notes: list[Note] = []
    if instrument is not None:
        points, notes = _measured_by(points, instrument)
    elif sizes:
        points = replace(points, covariance=stated_covariance(points, sigma, covariance))
    result = with_extras(points.checked_dataset(), ds)
    if sizes:
        types = short_types(ds["position"]) or ds.attrs.get(_SHORT_TYPES, "")
        result, rounding = noting_rounding(result, points, types)
        notes += rounding
    parents = (as_plain_points(ds), sigma, covariance)
    return derived(result, *parents, notes=notes, same_step=True, superseded=superseded)


def noting_rounding(result: xr.Dataset, points: PointSet, types: str) -> tuple[xr.Dataset, list[Note]]:
    """The result, which remembers the `short_types` of its coordinates, and a note if they are too coarse."""
    if not types:
        return result, []
    # The coarsest serves for all axes later on, since those may be selected or exchanged by then.
    result = result.assign_attrs({_SHORT_TYPES: min(filter(None, types.split(",")))})
    sigma = deviations(points.stated.blocks())
    return result, rounding_notes(spacing(points.position, types), sigma, types, points.units)


def _measured_by(points: PointSet, instrument: Instrument) -> tuple[PointSet, list[Note]]:
    """The points with the instrument's covariance, and with the instrument if a dataset can record it."""
    if not isinstance(instrument, Instrument):
        raise ValueError(f"instrument must be an instrument such as lx.LaserTracker; got {instrument!r}.")
    points.check_known("point set")
    instrument = instrument.placed_in(points.units, points.axes)
    blocks = instrument.covariances(points.position, points.units, points.names)
    points = replace(points, covariance=Covariance(blocks))
    if instrument.as_built_in() is not None:
        return points.with_attributes(instrument=instrument.text()), []
    note = warn(
        INSTRUMENT_NOT_RECORDED,
        f"{type(instrument).__name__} has a measuring model of its own, which a dataset cannot hold. "
        "So trials draw from the covariance that it gives, and not from its readings.",
    )
    return points, [note]


def stated_covariance(points: PointSet, sigma: Any, covariance: Any) -> Covariance | None:
    """What the options `sigma` and `covariance` of `lx.points` state for these points."""
    if sigma is not None and covariance is not None:
        raise ValueError("Give sigma or covariance, not both.")
    n, d = points.position.shape
    if sigma is not None:
        return from_sigma(stated_sigma(points, sigma), points.names, d)
    if covariance is not None:
        covariance = converted("covariance", covariance, points.units, power=2)
        if isinstance(covariance, pd.DataFrame) and len(hinted_axes(covariance.columns)) > 1:
            covariance = _labelled_block(covariance)
        if isinstance(covariance, xr.DataArray):
            covariance = _labelled_covariance(covariance, points)
        return from_matrix(covariance, n, d)
    return None


def stated_sigma(points: PointSet, sigma: Any) -> Array:
    """The option `sigma` in the points' units. One with labels comes in the order of the points and axes."""
    sigma = converted("sigma", length_of(with_units_of_titles(sigma), points.units), points.units)
    if isinstance(sigma, pd.Series):
        sigma = _labelled_series(sigma, points)
    if isinstance(sigma, pd.DataFrame | xr.DataArray):
        return _by_label("sigma", as_data_array(sigma, "sigma"), points, COORDINATES)
    return floats("sigma", sigma)


def _labelled_series(sigma: pd.Series, points: PointSet) -> pd.Series | xr.DataArray:
    """Along the points or the axes, if its index names them."""
    keys = labels(sigma.index)
    if not isinstance(sigma.index, pd.RangeIndex) and set(points.names) <= set(keys):
        return xr.DataArray(floats("sigma", sigma), {"point": keys})
    if hinted_axes(keys):
        return xr.DataArray(floats("sigma", sigma), {"axis": keys})
    return sigma


def _labelled_block(covariance: pd.DataFrame) -> xr.DataArray:
    """One point's covariance, whose rows are in the order of its columns unless they name axes too."""
    columns = hinted_axes(covariance.columns)
    rows = hinted_axes(covariance.index) or columns
    return xr.DataArray(floats("covariance", covariance), {"axis": list(rows), "axis_2": list(columns)})


def _labelled_covariance(covariance: xr.DataArray, points: PointSet) -> Array:
    """As (n, d, d) blocks, or as the (n·d, n·d) joint matrix."""
    is_joint = "point_2" in covariance.dims
    declared = POINT_SET["joint_covariance" if is_joint else "position_covariance"]
    values = _by_label("covariance", covariance, points, declared.dims, needed=("axis", "axis_2"))
    if is_joint:
        return values.reshape(points.position.size, points.position.size)
    return values


def _by_label(
    name: str, array: xr.DataArray, points: PointSet, dims: tuple[str, ...], needed: tuple[str, ...] = ()
) -> Array:
    """Order a labelled array like the point set, and broadcast it over those `dims` that it may lack."""
    if not set(needed) <= set(array.dims) <= set(dims):
        raise ValueError(f"{name} has the dimensions {array.dims}; rename them to those of {dims}.")
    array = relabelled(floats(name, array), array)
    for dim in ("axis", "axis_2"):
        axes = hinted_axes(array.indexes.get(dim, ()))
        if axes and not set(points.axes) <= set(array.indexes[dim]):
            array = array.assign_coords({dim: list(axes)})
    keys = {"point": points.names, "axis": labels(points.axes)}
    return selected(name, array, {dim: keys[dim.removesuffix(TWIN)] for dim in dims})
