"""The trials of a vector or of a point, as a cloud."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.errors import whole_number
from ..core.selection import realigned
from ..results.quantities import Quantities
from ..results.regions import region
from ..results.simulation import draws
from . import canvas
from .digits import Display
from .estimates import units_of
from .registry import plot_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REGION_COLOURS = ("C0", "C3", "C2")


def _outline(run: xr.Dataset, probability: float, plane: list[str]) -> Array:
    """That of the coverage ellipse, (vertices, 2)."""
    ellipse = region(run, probability, parameters=plane).squeeze(drop=True)
    semi_axes = (ellipse["semi_axis"] * ellipse["direction"]).values
    return canvas.CIRCLE @ semi_axes + ellipse["centre"].values


def cloud(run: xr.Dataset, *, trials: int = 3000, probabilities: tuple[float, ...] = (0.68, 0.95)) -> Figure:
    """The trials of a vector or of one point in two planes, with regions from all trials. Returns the figure.

    The planes are those of the first axis with the second and with the third. For a vector of an adjusted
    network, the classical standard uncertainties are marked too.
    """
    plot_choice(realigned(run), "plot.cloud", lambda report: report.has_cloud)
    quantities = Quantities.of(run)
    estimate = quantities.estimate
    dim = estimate.dims[-1]
    axes = [axis for axis in estimate[dim].values if axis != "length"]
    if len(axes) < 2 or estimate.size != estimate.sizes[dim]:
        raise ValueError(
            "plot.cloud needs two or three axes, of a vector or of one point: .sel(point=[...])."
        )
    centre = estimate.sel({dim: axes}).values.ravel()
    all_trials = draws(run)[estimate.name]
    sample = all_trials.isel(trial=slice(whole_number("trials", trials, 1))).sel({dim: axes})
    offsets = sample.values.reshape(-1, len(axes)) - centre
    display = Display.of(units_of(quantities)[0], float(np.nanstd(offsets)))
    factor = display.fine_factor
    figure, panels = canvas.panels(len(axes) - 1, 4.2, 4.2, same_limits=True)
    for second, ax in enumerate(panels, start=1):
        columns = [0, second]
        plane = [axes[0], axes[second]]
        ax.plot(
            *(offsets[:, columns] * factor).T, ".", markersize=2, alpha=0.35, color="0.35", label="trials"
        )
        for probability, colour in zip(probabilities, itertools.cycle(_REGION_COLOURS)):
            outline = _outline(run, probability, plane) - centre[columns]
            ax.plot(*(outline * factor).T, color=colour, label=f"{100 * probability:g} %")
        if "classical_uncertainty" in run:
            sigma = quantities.ds["classical_uncertainty"].sel({dim: plane}).values.ravel() * factor
            ax.errorbar(0, 0, sigma[1], sigma[0], color="C1", capsize=3, label="classical u", zorder=3)
        ax.set(
            xlabel=canvas.with_units(plane[0], display.fine_units),
            ylabel=canvas.with_units(plane[1], display.fine_units),
            aspect="equal",
        )
    canvas.legend(figure, panels)
    return figure
