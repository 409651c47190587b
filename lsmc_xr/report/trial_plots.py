"""Plots of a run's trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.errors import listing
from ..core.runs import without_run
from ..results import intervals
from ..results.quantities import Quantities, require_distribution
from . import canvas
from .results import names_and_displays

_MOST_PANELS = 12


def _chosen(names: list[str], wanted: Sequence[str] | None) -> list[int]:
    if wanted is None and len(names) > _MOST_PANELS:
        raise ValueError(
            f"There are {len(names)} quantities. Name up to {_MOST_PANELS}, from {listing(names)}."
        )
    wanted = names if wanted is None else [wanted] if isinstance(wanted, str) else wanted
    if unknown := [name for name in wanted if name not in names]:
        raise ValueError(f"There is no {listing(unknown)}. The result has {listing(names)}.")
    return [names.index(name) for name in wanted]


def distribution(
    run: xr.Dataset, parameters: Sequence[str] | None = None, *, probability: float = 0.95
) -> Any:
    """The trials' density and interval, and first order's normal curve. Returns the figure."""
    require_distribution(run, "distribution")
    result, base = Quantities.of(run), Quantities.of(without_run(run))
    histograms, (names, displays) = result.histograms(), names_and_displays(result)
    rows = _chosen(names, parameters)
    figure, axes = canvas.panels(len(rows))
    for ax, row in zip(axes, rows, strict=True):
        histogram, factor, centre = (
            histograms[row],
            displays[row].fine_factor,
            result.estimate.values.flat[row],
        )
        bounds = histogram.symmetric(probability)[0]
        low, high = histogram.value_at(np.array([5e-4, 1 - 5e-4]) * histogram.trials)
        reach = 1.5 * (bounds[1] - bounds[0]) or high - low
        low, high = max(low, bounds[0] - reach), min(high, bounds[1] + reach)
        margin = 0.02 * (high - low) or abs(low) * 1e-9 or 1.0
        edges = np.linspace(low - margin, high + margin, 81)
        at = (edges - centre) * factor
        ax.stairs(
            np.diff(histogram.share_below(edges)) / np.diff(at),
            at,
            fill=True,
            color="C0",
            alpha=0.45,
            label="trials",
        )
        ax.vlines(
            (bounds - centre) * factor,
            0,
            1,
            transform=ax.get_xaxis_transform(),
            color="C0",
            linestyle="--",
            label=f"{100 * probability:g} % interval",
        )
        if (sigma := base.uncertainty().flat[row] * factor) > 0:
            standard = (at - (base.estimate.values.flat[row] - centre) * factor) / sigma
            ax.plot(
                at, np.exp(-(standard**2) / 2) / sigma / np.sqrt(2 * np.pi), color="C1", label="first order"
            )
        ax.set(xlabel=canvas.with_units(f"{names[row]} − estimate", displays[row].fine_units), yticks=[])
        ax.locator_params(axis="x", nbins=5)
    canvas.legend(figure, axes)
    return figure


def convergence(run: xr.Dataset, parameters: Sequence[str] | None = None) -> Any:
    """The Monte Carlo error of each figure against the number of trials. Returns the figure."""
    quantities = Quantities.of(run, verb="convergence")
    table, (names, displays) = intervals.convergence(run), names_and_displays(quantities)
    rows = _chosen(names, parameters)
    figure, axes = canvas.panels(len(rows))
    lines = {
        "mean": "trial_mean",
        "standard uncertainty": "standard_uncertainty",
        "2.5 % point": "low",
        "97.5 % point": "high",
    }
    for ax, row in zip(axes, rows, strict=True):
        errors = [
            table[f"{name}_error"]
            .transpose("trials", *quantities.estimate.dims)
            .values.reshape(table.sizes["trials"], -1)[:, row]
            for name in lines.values()
        ]
        for label, error in zip(lines, errors, strict=True):
            ax.plot(table["trials"], error * displays[row].fine_factor, marker=".", label=label)
        ax.set(
            xscale="log",
            yscale="log" if np.any(errors) else "linear",
            xlabel="trials",
            ylabel=canvas.with_units(f"error of {names[row]}", displays[row].fine_units),
        )
        ax.grid(alpha=0.3)
    canvas.legend(figure, axes)
    return figure
