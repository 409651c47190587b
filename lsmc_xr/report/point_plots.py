"""Maps of points, with their ellipses or residuals magnified."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..data.errors import listing
from ..data.variables import realigned, require, values_of
from ..montecarlo.regions import region
from ..subjects import replay_of
from . import canvas, series_plots
from .digits import Display


def _plane(ds: xr.Dataset, axes: Sequence[str] | None) -> list[str]:
    own = list(ds["axis"].values)
    chosen = list(axes or own[:2])
    if len(set(chosen)) != 2 or not set(chosen) <= set(own):
        raise ValueError(f"A map needs two of the axes {listing(own)}.")
    return chosen


def _frame(ax: Any, ds: xr.Dataset, name: str, plane: list[str]) -> tuple[Any, Any]:
    ax, places = canvas.single(ax), values_of(ds.sel(axis=plane), name, "point", "axis")
    canvas.mark_points(ax, ds["point"].values, places)
    canvas.as_map(ax, plane, ds[name].attrs.get("units", "m"))
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.12)
    return ax, places


def ellipses(
    points: xr.Dataset, probability: float = 0.95, *, axes: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """A point set with its coverage ellipses in the plane of two axes, magnified. Returns the axes."""
    require(points, "plot.ellipses", "points")
    points = realigned(points)
    plane = _plane(points, axes)
    regions = region(replay_of(points), probability, parameters=plane)
    ax, places = _frame(ax, points, "position", plane)
    halves = (regions["semi_axis"] * regions["direction"]).transpose("point", "principal", "axis").values
    canvas.draw_ellipses(ax, places, halves, probability, points["position"].attrs.get("units", "m"))
    return ax


def residuals(fit: xr.Dataset, *, axes: Sequence[str] | None = None, ax: Any = None) -> Any:
    """A transformation's residuals as magnified arrows (returns the axes), or a trajectory's along time."""
    if require(fit, "plot.residuals", "transformation", "trajectory") == "trajectory":
        return series_plots.residuals(fit)
    fit = realigned(fit)
    plane = _plane(fit, axes)
    ax, places = _frame(ax, fit, "target_position", plane)
    arrows = values_of(fit.sel(axis=plane), "residual", "point", "axis")
    largest = float(np.linalg.norm(arrows, axis=1).max())
    factor, display = (
        canvas.magnification(places, largest),
        Display.of(fit["residual"].attrs["units"], largest),
    )
    ax.quiver(
        *places.T, *(factor * arrows).T, angles="xy", scale_units="xy", scale=1, color="C3", width=0.005
    )
    ax.update_datalim(places + factor * arrows)
    ax.autoscale_view()
    ax.set_title(
        canvas.text(
            f"Residuals, {factor:g} times enlarged; largest "
            f"{display.fine(largest, largest)} {display.fine_units}"
        ),
        fontsize=10,
    )
    return ax
