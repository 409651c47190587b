"""Maps of points, with their ellipses or residuals magnified."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.errors import listing
from ..core.kinds import require
from ..core.schema import values_of
from ..core.selection import realigned
from ..linear.conditioning import is_conditioned, lengths_of
from ..results.regions import region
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
    """A point set with its coverage ellipses in the plane of two axes, magnified. Returns the axes.

    A conditioned one is shown with its lengths, and with its points and ellipses as they were before.
    """
    require(points, "plot.ellipses", "points")
    points = realigned(points)
    plane, units = _plane(points, axes), points["position"].attrs.get("units", "m")
    ax, places = _frame(ax, points, "position", plane)
    halves = _halves(points, probability, plane)
    if not is_conditioned(points):
        canvas.draw_ellipses(ax, places, halves, probability, units)
        return ax
    lengths, names = lengths_of(points), points["point"].values
    given = lengths.points.dataset().sel(point=names)
    old, before = (
        values_of(given.sel(axis=plane), "position", "point", "axis"),
        _halves(given, probability, plane),
    )
    factor = canvas.magnification(places, np.linalg.norm(before, axis=2).max())
    canvas.outline_ellipses(ax, old, factor * before, color="0.55", linestyle="--", label="before")
    ax.plot(*old.T, "x", color="0.55", markersize=5)
    canvas.draw_ellipses(ax, places, halves, probability, units, factor, label="after")
    taped = (
        points["position"]
        .sel(axis=plane)
        .reindex(point=lengths.points.names)
        .transpose("point", "axis")
        .values
    )
    lines = np.concatenate([taped[lengths.ends.T], np.full((len(lengths.value), 1, 2), np.nan)], axis=1)
    ax.plot(*lines.reshape(-1, 2).T, color="C1", linewidth=0.8, label="lengths", zorder=1)
    ax.legend(fontsize=8)
    return ax


def _halves(points: xr.Dataset, probability: float, plane: list[str]) -> Array:
    regions = region(points, probability, parameters=plane)
    return (regions["semi_axis"] * regions["direction"]).transpose("point", "principal", "axis").values


def residuals(fit: xr.Dataset, *, axes: Sequence[str] | None = None, ax: Any = None) -> Any:
    """A transformation's residuals as magnified arrows (returns the axes), or a trajectory's along time."""
    if require(fit, "plot.residuals", "transformation", "trajectory").name == "trajectory":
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
