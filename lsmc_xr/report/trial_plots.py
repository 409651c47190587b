"""Plots of a run's trials."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.errors import listing
from ..core.runs import without_run
from ..montecarlo.histogram import Histogram
from ..results import intervals
from ..results.quantities import Quantities, require_distribution
from . import canvas
from .estimates import displays_of, names_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_BINS = 80
# The share of the trials that a picture leaves out at each end.
_HIDDEN_TAIL = 5e-4
# Heavy tails are cut off at this many widths of the interval beyond its ends.
_MOST_WIDTHS = 1.5

_CONVERGING_FIGURES = {
    "mean": "trial_mean_error",
    "standard uncertainty": "standard_uncertainty_error",
    "2.5 % point": "low_error",
    "97.5 % point": "high_error",
}


def _rows_of(names: list[str], wanted: Sequence[str] | None) -> list[int]:
    if wanted is None:
        if len(names) > _MOST_PANELS:
            raise ValueError(
                f"There are {len(names)} quantities. Name up to {_MOST_PANELS}, from {listing(names)}."
            )
        wanted = names
    elif isinstance(wanted, str):
        wanted = [wanted]
    unknown = [name for name in wanted if name not in names]
    if unknown:
        raise ValueError(f"There is no {listing(unknown)}. The result has {listing(names)}.")
    return [names.index(name) for name in wanted]


def _bin_edges(histogram: Histogram, bounds: Array) -> Array:
    """Equal bins over nearly all the trials. They have a width even where all trials are the same."""
    low, high = histogram.value_at(np.array([_HIDDEN_TAIL, 1 - _HIDDEN_TAIL]) * histogram.trials)
    reach = _MOST_WIDTHS * (bounds[1] - bounds[0])
    if not reach:
        reach = high - low
    low = max(low, bounds[0] - reach)
    high = min(high, bounds[1] + reach)
    margin = 0.02 * (high - low)
    if not margin:
        margin = abs(low) * 1e-9 if low else 1.0
    return np.linspace(low - margin, high + margin, _BINS + 1)


def _draw_trials(ax: Axes, histogram: Histogram, probability: float, centre: float, factor: float) -> Array:
    """Their density and interval, counted from `centre` and scaled by `factor`. Gives the bins' edges so."""
    bounds = histogram.symmetric(probability)[0]
    edges = _bin_edges(histogram, bounds)
    offsets = (edges - centre) * factor
    density = np.diff(histogram.share_below(edges)) / np.diff(offsets)
    ax.stairs(density, offsets, fill=True, color="C0", alpha=0.45, label="trials")
    ax.vlines(
        (bounds - centre) * factor,
        0,
        1,
        transform=ax.get_xaxis_transform(),
        color="C0",
        linestyle="--",
        label=f"{100 * probability:g} % interval",
    )
    return offsets


def _normal_density(values: Array, mean: float, sigma: float) -> Array:
    standardised = (values - mean) / sigma
    return np.exp(-(standardised**2) / 2) / sigma / np.sqrt(2 * np.pi)


def distribution(
    run: xr.Dataset, parameters: Sequence[str] | None = None, *, probability: float = 0.95
) -> Figure:
    """The trials' density and interval, and first order's normal curve. Returns the figure."""
    require_distribution(run, "distribution")
    simulated = Quantities.of(run)
    first_order = Quantities.of(without_run(run))
    histograms = simulated.histograms()
    names = names_of(simulated)
    displays = displays_of(simulated)
    rows = _rows_of(names, parameters)
    figure, axes = canvas.panels(len(rows))
    for ax, row in zip(axes, rows, strict=True):
        factor = displays[row].fine_factor
        centre = simulated.estimate.values.flat[row]
        offsets = _draw_trials(ax, histograms[row], probability, centre, factor)
        sigma = first_order.uncertainty().flat[row] * factor
        if sigma > 0:
            mean = (first_order.estimate.values.flat[row] - centre) * factor
            ax.plot(offsets, _normal_density(offsets, mean, sigma), color="C1", label="first order")
        ax.set(xlabel=canvas.with_units(f"{names[row]} − estimate", displays[row].fine_units), yticks=[])
        ax.locator_params(axis="x", nbins=5)
    canvas.legend(figure, axes)
    return figure


def convergence(run: xr.Dataset, parameters: Sequence[str] | None = None) -> Figure:
    """The Monte Carlo error of each figure against the number of trials. Returns the figure."""
    quantities = Quantities.of(run, verb="convergence")
    table = intervals.convergence(run)
    names = names_of(quantities)
    displays = displays_of(quantities)
    rows = _rows_of(names, parameters)
    errors_by_label = {}
    for label, variable in _CONVERGING_FIGURES.items():
        errors = table[variable].transpose("trials", *quantities.estimate.dims).values
        errors_by_label[label] = errors.reshape(table.sizes["trials"], -1)
    figure, axes = canvas.panels(len(rows))
    for ax, row in zip(axes, rows, strict=True):
        for label, errors in errors_by_label.items():
            ax.plot(table["trials"], errors[:, row] * displays[row].fine_factor, marker=".", label=label)
        has_errors = any(errors[:, row].any() for errors in errors_by_label.values())
        ax.set(
            xscale="log",
            yscale="log" if has_errors else "linear",
            xlabel="trials",
            ylabel=canvas.with_units(f"error of {names[row]}", displays[row].fine_units),
        )
        ax.grid(alpha=0.3)
    canvas.legend(figure, axes)
    return figure
