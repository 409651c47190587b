"""Panels along time, one for each axis of a series."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

from ..core.arrays import Array
from ..timeseries import stations
from . import canvas
from .digits import MM_PER_M

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DOTS = 200_000


def time_scale_of(ds: xr.Dataset) -> str:
    """Blank where it is unknown."""
    time_scale = ds["time"].attrs.get("time_scale", "unknown")
    return "" if time_scale == "unknown" else time_scale


def time_panels(ds: xr.Dataset) -> tuple[Figure, list[Axes]]:
    import matplotlib.pyplot as plt
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    count = ds.sizes["axis"]
    size = (9, 1 + 1.8 * count)
    figure, grid = plt.subplots(count, figsize=size, sharex=True, squeeze=False, layout="constrained")
    panels = list(grid.flat)
    for ax, name in zip(panels, ds["axis"].values, strict=True):
        ax.set_ylabel(canvas.with_units(name, "mm"))
        ax.ticklabel_format(axis="y", useOffset=False)
    locator = AutoDateLocator()
    panels[-1].xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    panels[-1].set_xlabel(canvas.text(time_scale_of(ds)))
    panels[0].set_title(canvas.text(stations.names_of(ds)[0]), fontsize=canvas.TITLE_SIZE)
    return figure, panels


def plot_dots(ax: Axes, time: Array, metres: Array, **style: Any) -> None:
    """In millimetres, and thinned where there are more than a picture can show."""
    stride = 1 + len(time) // _MOST_DOTS
    usual_style: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 2, "rasterized": True}
    ax.plot(time[::stride], MM_PER_M * metres[::stride], **(usual_style | style))
