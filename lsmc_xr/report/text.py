"""The report of any result."""

from collections.abc import Callable

import xarray as xr

from ..data.variables import realigned, require
from ..linear.conditioning import is_conditioned
from ..network.model import is_adjusted
from . import field, linear, network, points, results, series, transformation
from .document import Section, as_text


def _estimates(ds: xr.Dataset) -> list[Section]:
    return [results.estimates(ds, "Estimates"), results.warnings(ds)]


def _points(ds: xr.Dataset) -> list[Section]:
    return (
        network.adjusted if is_adjusted(ds) else linear.conditioned if is_conditioned(ds) else points.report
    )(ds)


_REPORTS: dict[str, Callable[[xr.Dataset], list[Section]]] = {
    "points": _points,
    "linear": linear.fit,
    "components": linear.components,
    "transformation": transformation.report,
    "propagation": results.propagation,
    "estimates": _estimates,
    "network": network.network,
    "vector": network.vector,
    "field": field.report,
    "series": series.series,
    "noise": series.noise,
    "trajectory": series.trajectory,
}


def report(ds: xr.Dataset) -> str:
    """The result as text for people: inputs, warnings, estimates, intervals, tests and budget.

    Uncertainties are shown in mm, arc seconds and ppm with two significant digits, first order beside
    Monte Carlo.
    """
    kind = require(ds, "report", *_REPORTS)
    return as_text(
        _REPORTS[kind](ds if kind in ("field", "series", "noise", "trajectory") else realigned(ds))
    )
