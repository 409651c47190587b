"""The report of a point set that is conditioned on measured lengths."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..core.arrays import deviations
from ..core.runs import is_simulated
from ..linear.conditioning import lengths_of
from ..linear.kind import CONDITIONED
from ..linear.lengths import Lengths
from ..pointsets.point_set import PointSet
from ..pointsets.variables import COORDINATES
from ..results.quantities import Quantities
from . import estimates, point_plots, points, results
from .digits import Display
from .document import ReportTable, Section
from .linear import uncertainty_from
from .registry import register_report

_METHODS = {
    "converged": "The points meet the lengths exactly.",
    "one_step": "The squared lengths were linearised once.",
    "joint": "Points and lengths were adjusted together.",
}


def _coordinates(ds: xr.Dataset, given: PointSet, display: Display, size: float) -> Section:
    type_a = uncertainty_from(ds, "type_a_covariance", *COORDINATES)
    type_b = uncertainty_from(ds, "type_b_covariance", *COORDINATES)
    before = xr.DataArray(deviations(given.stated.blocks()), {"point": given.names, "axis": list(given.axes)})
    columns = {
        "u before": before.reindex_like(ds["position"]).values.ravel(),
        "u after": np.hypot(type_a, type_b),
        "Type A": type_a,
        "Type B": type_b,
    }
    if is_simulated(ds):
        columns["simulated"] = estimates.simulated_uncertainty(ds, "point", "axis").ravel()
    position = CONDITIONED.schema.read(ds, "position").ravel()
    correction = CONDITIONED.schema.read(ds, "correction").ravel()
    rows = []
    for index, name in enumerate(estimates.names_of(Quantities.of(ds))):
        values = [display.value(position[index], size), display.fine(correction[index], size, "+")]
        sigmas = [display.fine(column[index], size) for column in columns.values()]
        rows.append([name, *values, *sigmas])
    fine_headings = [f"{name}\n{display.fine_units}" for name in ("correction", *columns)]
    table = ReportTable(["", f"coordinate\n{given.units}", *fine_headings], rows)
    key = "Type A is what the given coordinates bring, and Type B what the lengths bring."
    return Section("Coordinates", [table, key])


def _lengths(ds: xr.Dataset, lengths: Lengths, display: Display, size: float) -> Section:
    before = ds["misclosure"].values
    after = ds["residual"].values
    rows = []
    for index, name in enumerate(lengths.names):
        measured = [f"{lengths.value[index]:.10g}", display.fine(lengths.sigma[index], size)]
        differences = [display.fine(before[index], size, "+"), display.fine(after[index], size, "+")]
        rows.append([name, *measured, *differences])
    fine_headings = [f"{name}\n{display.fine_units}" for name in ("u", "before", "after")]
    table = ReportTable(["", f"measured\n{display.units}", *fine_headings], rows)
    return Section("Lengths", [table, "Before and after are measured minus computed."])


def _sections(ds: xr.Dataset) -> list[Section]:
    lengths = lengths_of(ds)
    given = lengths.points
    point_sigma = float(deviations(given.stated.blocks()).max())
    display = Display.of(given.units, point_sigma)
    # Digits follow the points or the lengths, whichever are more precise without being exact.
    size = min((sigma for sigma in (point_sigma, lengths.sigma.max()) if sigma), default=np.inf)
    counts = f"{len(given.names)} points ({points.stochastic_model(given)}) and {len(lengths.value)} lengths."
    return [
        Section("Points conditioned on lengths", [counts, _METHODS[ds.attrs["lsmc_conditioned"]]]),
        results.warnings(ds),
        _coordinates(ds, given, display, size),
        _lengths(ds, lengths, display, size),
        results.monte_carlo(ds),
        results.global_test(ds),
    ]


def _appendix(ds: xr.Dataset) -> list[Section]:
    return [*points.intervals_and_budget(ds), points.coordinates(lengths_of(ds).points, "Given points")]


register_report(
    CONDITIONED,
    replace(
        points.POINT_SET_REPORT,
        sections=_sections,
        appendix=_appendix,
        ellipse_plot=point_plots.ellipses_before_and_after,
    ),
)
