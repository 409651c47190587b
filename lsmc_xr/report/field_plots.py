"""Contour plots of uncertainty fields."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.errors import listing
from ..core.settings import settings_of
from ..transformation.field_summary import quantity_of
from . import canvas
from .digits import Display

_MOST_CELLS_DRAWN = 400
_MOST_PANELS = 12


def _plane(values: xr.DataArray, dims: list[str], at: dict[str, Any]) -> tuple[xr.DataArray, list[str]]:
    """The values in one plane of the grid, thinned to what a picture can show."""
    if unknown := set(at) - set(values.dims):
        raise ValueError(
            f"The field has no dimension {listing(sorted(unknown))}. It has {listing(values.dims)}."
        )
    for dim, value in at.items():
        values = values.sel({dim: value}, method="nearest" if values[dim].dtype.kind == "f" else None)
    values = values.squeeze(
        [dim for dim in dims if values.sizes.get(dim) == 1 and np.ndim(at.get(dim, 0)) == 0]
    )
    plane = [dim for dim in dims if dim in values.dims and dim not in at]
    if len(plane) != 2:
        raise ValueError(
            "A contour plot needs a plane, but the grid spans "
            f"{listing(plane) or 'nothing'}. Choose one, as with z=0."
        )
    kept = {
        dim: np.unique(np.linspace(0, values.sizes[dim] - 1, _MOST_CELLS_DRAWN).round().astype(int))
        for dim in plane
    }
    return values.isel(kept).transpose(..., *plane[::-1]), plane


def _layout(field: xr.Dataset, values: xr.DataArray) -> dict[str, Any]:
    for dim, layouts in settings_of(field, "lsmc_layouts").items():
        if dim in values.coords:
            return json.loads(layouts[str(values[dim].item())])
    return settings_of(field, "lsmc_layout")


def _draw(
    ax: Any,
    field: xr.Dataset,
    values: xr.DataArray,
    plane: list[str],
    display: Display,
    levels: Any,
    tolerance: float | None,
) -> Any:
    grid = values[plane[0]].values, values[plane[1]].values, values.values * display.fine_factor
    filled = ax.contourf(*grid, levels=levels, cmap="YlGnBu")
    if tolerance is not None and np.nanmin(values) < tolerance < np.nanmax(values):
        ax.contour(*grid, levels=[tolerance * display.fine_factor], colors="C3", linewidths=1.5)
        ax.plot(
            [], [], color="C3", label=canvas.text(f"{tolerance * display.fine_factor:g} {display.fine_units}")
        )
    layout = _layout(field, values)
    columns = [layout["axes"].index(dim) for dim in plane]
    edged = {"markeredgecolor": "white", "linestyle": ""}
    canvas.mark_points(
        ax,
        list(layout["points"]),
        np.array(list(layout["points"].values()))[:, columns],
        label="common points",
        markersize=6,
        **edged,
    )
    if layout["instruments"]:
        ax.plot(
            *np.array(layout["instruments"])[:, columns].T,
            marker="^",
            markersize=10,
            color="C1",
            label="instruments",
            **edged,
        )
    canvas.as_map(ax, plane, values.attrs["units"])
    ax.set_aspect("equal")
    fixed = {
        name: coordinate.item()
        for name, coordinate in values.coords.items()
        if not coordinate.ndim and name != "spatial_ref"
    }
    ax.set_title(
        canvas.text(
            ", ".join(
                f"{name} = {f'{at:.10g}' if isinstance(at, float) else at}" for name, at in fixed.items()
            )
        ),
        fontsize=10,
    )
    return filled


def _scale(values: xr.DataArray) -> tuple[Display, Any]:
    from matplotlib.ticker import MaxNLocator

    display = Display.of(values.attrs["units"], float(values.median()))
    low, high = (float(end) * display.fine_factor for end in (values.min(), values.max()))
    return display, MaxNLocator(12).tick_values(low, high if high > low * (1 + 1e-9) else 1.1 * low or 1.0)


def _finish(figure: Any, axes: Sequence[Any], filled: Any, of: str, display: Display) -> dict[str, Any]:
    name = of.replace("_", " ") + " uncertainty" * (of in ("introduced", "measured", "total"))
    figure.colorbar(filled, ax=axes, label=canvas.with_units(name, display.fine_units), shrink=0.85)
    return {
        label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }


def contour(
    field: xr.Dataset, of: str = "total", *, tolerance: float | None = None, ax: Any = None, **at: Any
) -> Any:
    """Contours of a field in one plane, with the common points and instruments projected onto it.

    `at` chooses the plane and anything else left open, as in ``z=1.5, layout="O"``. A `tolerance`, in the
    field's units, is drawn as a line. Returns the axes.
    """
    values, plane = _plane(*quantity_of(field, of, "plot.contour"), at)
    if values.ndim > 2:
        raise ValueError(
            f"The field also runs along {listing(values.dims[:-2])}. Choose one value, or use plot.slices."
        )
    ax, values = canvas.single(ax), values.compute()
    display, levels = _scale(values)
    entries = _finish(
        ax.figure, [ax], _draw(ax, field, values, plane, display, levels, tolerance), of, display
    )
    ax.legend(
        entries.values(),
        entries,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.14),
        ncols=3,
        frameon=False,
        fontsize=9,
    )
    return ax


def slices(field: xr.Dataset, of: str = "total", *, tolerance: float | None = None, **at: Any) -> Any:
    """Several contour plots on one colour scale. Returns the figure.

    `at` is as for `contour`, with a list for the dimension to step through, as in ``z=[0, 1, 2]``. Left to
    itself it steps through `layout`, `setting` or `axis`, or through six planes of the last axis.
    """
    values, dims = quantity_of(field, of, "plot.slices")
    if len([dim for dim in dims if values.sizes[dim] > 1 and dim not in at]) == 3:
        at[dims[2]] = values[dims[2]].values[
            np.unique(np.linspace(0, values.sizes[dims[2]] - 1, 6).round().astype(int))
        ]
    values, plane = _plane(values, dims, at)
    if values.ndim != 3 or len(values) > _MOST_PANELS:
        raise ValueError(
            f"Slices need one dimension of up to {_MOST_PANELS} values beside "
            f"the plane; the field has {dict(values.sizes)}."
        )
    values = values.compute()
    display, levels = _scale(values)
    figure, axes = canvas.panels(len(values), 3.4, 3.4)
    filled = [
        _draw(ax, field, one, plane, display, levels, tolerance) for ax, one in zip(axes, values, strict=True)
    ]
    entries = _finish(figure, axes, filled[0], of, display)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=3, frameon=False)
    return figure
