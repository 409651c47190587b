"""The table of a result's quantities with their uncertainties and intervals."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.kinds import kind_of
from ..core.runs import is_simulated, without_run
from ..results.coverage import coverage_factor
from ..results.quantities import Quantities
from .digits import Display, rounded, significant
from .document import MOST_ROWS, ReportTable, Section
from .registry import registered_report

PROBABILITY = 0.95
"""Of every interval in a report."""

_LEAST_TRIALS = 20


def names_of(quantities: Quantities) -> list[str]:
    """Each quantity's labels as one text, in flat order."""
    estimate = quantities.estimate
    labels_by_dim = [estimate[dim].values for dim in estimate.dims]
    return [" ".join(map(str, labels)) for labels in itertools.product(*labels_by_dim)]


def units_of(quantities: Quantities) -> Array:
    """Each quantity's units, in flat order."""
    estimate = quantities.estimate
    if "parameter_units" in estimate.coords:
        return estimate["parameter_units"].variable.set_dims(dict(estimate.sizes)).values.ravel()
    return np.full(estimate.size, estimate.attrs.get("units", ""))


def displays_of(quantities: Quantities) -> list[Display]:
    """Quantities of the same units are shown alike, as the least certain of them needs it."""
    report = registered_report(kind_of(quantities.ds))
    ratio = report is not None and report.ratios_in_ppm
    units = units_of(quantities)
    uncertainty = np.nan_to_num(quantities.uncertainty().ravel())
    displays = {unit: Display.of(unit, uncertainty[units == unit].max(), ratio=ratio) for unit in set(units)}
    return [displays[unit] for unit in units]


def has_enough_trials(ds: xr.Dataset) -> bool:
    return is_simulated(ds) and int(ds["trials"] - ds["failed_trials"]) >= _LEAST_TRIALS


def interval_bounds(quantities: Quantities) -> Array:
    """The probabilistically symmetric interval of each quantity's trials, (n, 2)."""
    return np.array([histogram.symmetric(PROBABILITY)[0] for histogram in quantities.histograms()])


@dataclass(frozen=True)
class _Figures:
    """What one method says of one quantity."""

    centre: float
    uncertainty: float
    bounds: Array


def _each_quantity(centres: Array, uncertainties: Array, bounds: Array) -> list[_Figures]:
    rows = zip(centres[:MOST_ROWS], uncertainties, bounds, strict=False)
    return [_Figures(*row) for row in rows]


def first_order_bounds(ds: xr.Dataset) -> Array:
    """The estimate ± k·u (GUM, 6.2) of each quantity, (n, 2)."""
    quantities = Quantities.of(without_run(ds))
    centres = quantities.estimate.values.ravel()
    half_widths = (
        coverage_factor(PROBABILITY, quantities.dof(None).ravel()) * quantities.uncertainty().ravel()
    )
    return np.column_stack([centres - half_widths, centres + half_widths])


def _first_order_figures(ds: xr.Dataset) -> list[_Figures]:
    quantities = Quantities.of(without_run(ds))
    centres = quantities.estimate.values.ravel()
    return _each_quantity(centres, quantities.uncertainty().ravel(), first_order_bounds(ds))


def simulated_uncertainty(run: xr.Dataset, *dims: str) -> Array:
    """NaN where the trials have no variance, and first order stands in."""
    has_variance = run["trial_mean_error"].notnull()
    return run["standard_uncertainty"].where(has_variance).transpose(*dims).values


def _trial_figures(quantities: Quantities) -> list[_Figures]:
    lacks_variance = np.isnan(quantities.read("trial_mean_error").ravel())
    means = np.where(lacks_variance, np.nan, quantities.read("trial_mean").ravel())
    uncertainties = np.where(lacks_variance, np.nan, quantities.uncertainty().ravel())
    return _each_quantity(means, uncertainties, interval_bounds(quantities))


def _span(bounds: Array, show: Callable[[float], str]) -> str:
    return " .. ".join(map(show, bounds)) if np.isfinite(bounds).all() else "n/a"


def _size_for_digits(figures: _Figures) -> float:
    """The uncertainty, or the interval's width where heavy tails make that smaller."""
    smaller = np.fmin(figures.uncertainty, figures.bounds[1] - figures.bounds[0])
    return float(smaller if smaller else figures.uncertainty)


def _cells(by_method: tuple[_Figures, ...], show: Callable[[float], str], factor: float) -> list[str]:
    cells = []
    for figures in by_method:
        cells.append(show(figures.centre))
        cells.append(significant(figures.uncertainty * factor))
        cells.append(_span(figures.bounds, show))
    return cells


def _absolute_row(display: Display, by_method: tuple[_Figures, ...]) -> list[str]:
    """Digits follow the last method."""
    show = functools.partial(display.value, uncertainty=_size_for_digits(by_method[-1]))
    return [*_cells(by_method, show, display.factor), display.units]


def _relative_row(display: Display, by_method: tuple[_Figures, ...]) -> list[str]:
    """Digits follow the last method."""
    estimate = by_method[0].centre
    size = _size_for_digits(by_method[-1])

    def show(value: float) -> str:
        return display.fine(value - estimate, size, "+")

    # The first cell would be the estimate counted from itself.
    cells = _cells(by_method, show, display.fine_factor)[1:]
    return [display.value(estimate, size), display.units, *cells, display.fine_units]


def _key(quantities: Quantities, relative: bool, with_trials: bool) -> str:
    key = "u is the standard uncertainty."
    if relative:
        what = "Intervals and the mean" if with_trials else "Intervals"
        key += f" {what} are counted from the estimate."
    dof = quantities.dof(None)
    if np.isfinite(dof).any():
        or_more = " or more" if dof.max() > dof.min() else ""
        key += f" First-order intervals are Student's, with {dof.min():.3g} degrees of freedom{or_more}."
    return key


def with_uncertainties(ds: xr.Dataset, title: str, *, relative: bool = True) -> Section:
    """Each quantity with its uncertainty and 95 % interval, first order beside Monte Carlo.

    With `relative`, all is counted from the estimate and in fine units, which suits long coordinates.
    """
    quantities = Quantities.of(ds)
    names = names_of(quantities)
    displays = displays_of(quantities)
    if relative:
        headings = ["", "estimate", "", "first order\nu", "95 % interval"]
    else:
        headings = ["", "first order\nestimate", "u", "95 % interval"]
    methods = [_first_order_figures(ds)]
    with_trials = has_enough_trials(ds)
    if with_trials:
        headings += ["Monte Carlo\nmean", "u", "95 % interval"]
        methods.append(_trial_figures(quantities))
    row_of = _relative_row if relative else _absolute_row
    rows = []
    for index, by_method in enumerate(zip(*methods, strict=False)):
        rows.append([names[index], *row_of(displays[index], by_method)])
    table = ReportTable([*headings, ""], rows, count=len(names))
    return Section(title, [table, _key(quantities, relative, with_trials)])


def with_confidence_intervals(ds: xr.Dataset, title: str) -> Section:
    """Each quantity with its interval alone, for a kind whose trials describe an estimator."""
    quantities = Quantities.of(ds)
    names = names_of(quantities)
    values = quantities.estimate.values.ravel()
    units = units_of(quantities)
    bounds = interval_bounds(quantities) if has_enough_trials(ds) else np.full((len(names), 2), np.nan)
    rows = []
    for index, name in enumerate(names[:MOST_ROWS]):
        low, high = bounds[index]
        show = functools.partial(rounded, size=(high - low) / 2)
        rows.append([name, show(values[index]), _span(bounds[index], show), str(units[index])])
    return Section(title, [ReportTable(["", "estimate", "95 % interval", ""], rows, count=len(names))])
