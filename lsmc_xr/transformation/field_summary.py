"""A field in a few numbers."""

import numpy as np
import xarray as xr

from ..core.errors import check_choice
from ..core.kinds import require
from ..core.outgoing import warn
from ..core.settings import settings_of


def quantity_of(field: xr.Dataset, of: str, verb: str) -> tuple[xr.DataArray, list[str]]:
    """One variable of a field, and the dimensions of its grid in the order of the axes."""
    require(field, verb, "field")
    check_choice("of", of, [name for name in field.data_vars if name != "direction"])
    return field[of], [axis for axis in settings_of(field, "lsmc_layout")["axes"] if axis in field[of].dims]


def summary(field: xr.Dataset, *, tolerance: float | None = None, of: str = "total") -> xr.Dataset:
    """A field's least, mean and greatest uncertainty, and where the extremes lie, in one pass.

    Other dimensions than the grid's, such as `layout`, are kept. Each cell counts by its volume, which
    reaches halfway to its neighbours.

    Parameters
    ----------
    tolerance
        Add `share_within`, the share of the volume whose uncertainty is at most this, in the field's units.
    of
        The variable: "total", "introduced", "coverage_radius", ...

    Returns
    -------
    `minimum`, `mean`, `maximum`, and `minimum_at` and `maximum_at` along `grid_axis`.
    """
    values, dims = quantity_of(field, of, "summary")
    if not dims:
        raise ValueError("This field is a single cell; read its values directly.")
    if tolerance is not None and not tolerance > 0:
        raise ValueError(f"tolerance must be a positive length; got {tolerance!r}.")

    def average(array: xr.DataArray) -> xr.DataArray:
        for dim in dims:
            width = np.abs(np.gradient(values[dim].values)) if values.sizes[dim] > 1 else np.ones(1)
            array = (array * xr.Variable(dim, width / width.sum())).sum(dim, skipna=False)
        return array

    data = {"known": average(values.notnull()), "mean": average(values.fillna(0))}
    if tolerance is not None:
        data["share_within"] = average(values <= tolerance)
    for name, signed in (("minimum", values.fillna(np.inf)), ("maximum", (-values).fillna(np.inf))):
        data[name] = abs(signed.min(dims, skipna=False))
        data[f"{name}_at"] = _flat(signed, dims)
    result = xr.Dataset({name: array.drop_attrs(deep=False) for name, array in data.items()}).compute()
    if (result["known"] < 1 - 1e-12).any():
        warn("Some cells are NaN. They are left out of the figures, and count as outside the tolerance.")
    result["mean"] = result["mean"] / result["known"]
    for name in ("minimum_at", "maximum_at"):
        indices = np.unravel_index(result[name].values, [values.sizes[dim] for dim in dims[::-1]])[::-1]
        at = np.stack([values[dim].values[index] for dim, index in zip(dims, indices, strict=True)], axis=-1)
        result[name] = ((*result[name].dims, "grid_axis"), at)
    for name in ("minimum", "mean", "maximum", "minimum_at", "maximum_at"):
        result[name].attrs["units"] = values.attrs["units"]
    return result.drop_vars("known").assign_coords(grid_axis=np.array(dims, dtype=object))


def _flat(values: xr.DataArray, dims: list[str]) -> xr.DataArray:
    """The flat index of the least value over the grid, without joining chunks."""
    others = [dim for dim in values.dims if dim not in dims]
    ordered = values.transpose(*others, *dims[::-1]).data
    shape = ordered.shape[: len(others)]
    indices = np.stack([ordered[at].argmin() for at in np.ndindex(shape)]).reshape(shape)
    return xr.DataArray(indices, dims=others)
