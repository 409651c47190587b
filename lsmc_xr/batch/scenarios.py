"""The batch dimensions of the user's own arrays: coordinates by epoch, and scenarios of sigmas."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import xarray as xr

from ..core.arrays import labels
from ..core.schema import TWIN, twins_of
from ..core.vocabulary import POINT_LABELS
from ..pointsets.labelled import axis_dim, hinted_axes
from ..pointsets.variables import COORDINATES
from .manner import OwnDims

_OF_POINTS = (*COORDINATES, *twins_of(COORDINATES))
_UNCERTAINTIES = ("sigma", "covariance")


def scenario_dims(
    value: xr.Dataset | xr.DataArray, own: Collection[Hashable], arguments: Mapping[str, Any]
) -> list[str]:
    """Its other dimensions. One that may only be misnamed is left for the verb to refuse."""
    others = [str(dim) for dim in value.dims if dim not in own]
    if isinstance(value, xr.Dataset):
        return others
    return [dim for dim in others if not _may_be_misnamed(value, dim, arguments)]


def _may_be_misnamed(array: xr.DataArray, dim: str, arguments: Mapping[str, Any]) -> bool:
    """Whether it has no name of its own, or is labelled like the axes or the points."""
    if dim.startswith("dim_") or dim.endswith(TWIN) or dim + TWIN in array.dims:
        return True
    index = array.indexes.get(dim)
    if index is None or index.dtype.kind in "iufmM":
        return False
    return bool(hinted_axes(index)) or not _point_labels(arguments).isdisjoint(labels(index))


def _point_labels(arguments: Mapping[str, Any]) -> set[str]:
    names = arguments.get("names")
    found = set() if names is None or isinstance(names, str) else set(labels(names))
    for value in arguments.values():
        if isinstance(value, xr.Dataset | xr.DataArray) and "point" in value.indexes:
            found.update(labels(value.indexes["point"]))
    return found


def _point_dim(dims: Collection[Hashable]) -> Hashable | None:
    """The one that is named like a column of point labels."""
    if "point" in dims:
        return "point"
    named = [dim for dim in dims if POINT_LABELS.meaning_of(dim)]
    return named[0] if len(named) == 1 else None


def _table_dims(table: xr.DataArray, point_dim: Hashable | None = None) -> tuple[Hashable, ...]:
    """Those of the points and the axes; all, unless these can be told."""
    across = axis_dim(table)
    along = point_dim or _point_dim([dim for dim in table.dims if dim != across])
    return table.dims if table.ndim <= len(COORDINATES) or None in (along, across) else (along, across)


def _with_twins(dims: Collection[Hashable]) -> tuple[Hashable, ...]:
    return (*_OF_POINTS, *dims, *twins_of(map(str, dims)))


def of_point_sigmas(arguments: Mapping[str, Any]) -> OwnDims:
    """For the verbs that are told how points are measured."""
    return dict.fromkeys((*_UNCERTAINTIES, "source", "target"), _OF_POINTS)


def of_single_sigmas(arguments: Mapping[str, Any]) -> OwnDims:
    """For the verbs whose `sigma` is one number, or maps kinds of observation to one."""
    return {"sigma": ()}


def of_points(arguments: Mapping[str, Any]) -> OwnDims:
    """For `lx.points`."""
    position = arguments.get("position")
    own = _table_dims(position) if isinstance(position, xr.DataArray) else ()
    return {"position": own} | dict.fromkeys(_UNCERTAINTIES, _with_twins(own))


def of_attached_points(arguments: Mapping[str, Any]) -> OwnDims:
    """For `attach_points`, whose dataset may have dimensions that its coordinates do not run along."""
    ds = arguments["ds"]
    position = arguments.get("position") or {
        axis: arguments[axis] for axis in arguments if hinted_axes([axis])
    }
    if isinstance(position, Mapping):
        position = list(position.values())
    first = position if isinstance(position, str) else next(iter(position), None)
    if not isinstance(first, str) or first not in ds.variables:
        return {}
    column = ds[first]
    names = arguments.get("names")
    has_names = isinstance(names, str) and names in ds.variables and ds[names].ndim == 1
    point_dim = ds[names].dims[0] if has_names else None
    if isinstance(position, str):
        own = _table_dims(column, point_dim)
    else:
        point_dim = point_dim or _point_dim(column.dims)
        own = column.dims if point_dim is None else (point_dim,)
    unrelated = [dim for dim in ds.dims if dim not in column.dims]
    return {"ds": (*own, *unrelated)} | dict.fromkeys(_UNCERTAINTIES, _with_twins((*own, *unrelated)))


def of_linear_fit(arguments: Mapping[str, Any]) -> OwnDims:
    """For `fit_linear`. Observations run along the design's rows, `observation`, or their only dimension."""
    observations = arguments.get("observations")
    design = arguments.get("design")
    if not isinstance(observations, xr.DataArray):
        return {}
    rows = [*(design.dims if isinstance(design, xr.DataArray) else ()), "observation"]
    along = [dim for dim in observations.dims if dim in rows]
    own = observations.dims if observations.ndim == 1 or len(along) != 1 else along
    return {"observations": own, "sigma": (*own, *rows)}
