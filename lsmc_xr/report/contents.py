"""What the report of each kind of dataset holds."""

from collections.abc import Callable

import xarray as xr

from ..core.kinds import require
from ..core.outgoing import kind_of
from ..core.runs import is_simulated
from ..core.selection import realigned
from ..linear.conditioning import is_conditioned, lengths_of
from ..networks.model import is_adjusted
from ..transformation.problem import FRAMES, Problem
from . import field, linear, network, points, results, series, transformation
from .document import Section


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


def sections_of(ds: xr.Dataset) -> list[Section]:
    require(ds, "report", *_REPORTS)
    kind = str(kind_of(ds))
    return _REPORTS[kind](ds if kind in ("field", "series", "noise", "trajectory") else realigned(ds))


def appendix_of(ds: xr.Dataset) -> list[Section]:
    """The tables that only a page has room for."""
    kind = kind_of(ds)
    if kind == "transformation":
        problem = Problem.of(ds, "report")
        return [
            points.coordinates(problem.frame(name), f"Common points in the {name} frame") for name in FRAMES
        ]
    if kind == "network":
        return [network.observations(ds)]
    if kind == "linear":
        share = realigned(ds)["share"].transpose("influence", ...)
        return [results.shares(share, list(ds["influence"].values), "To first order."), linear.inputs(ds)]
    if kind != "points":
        return []
    ds = realigned(ds)
    if not (is_adjusted(ds) or is_conditioned(ds)):
        shown = is_simulated(ds) or "effective_dof" in ds or "position_covariance" not in ds
        return [] if shown else [results.estimates(ds, "Intervals")]
    given = (
        network.observations(ds)
        if is_adjusted(ds)
        else points.coordinates(lengths_of(ds).points, "Given points")
    )
    return [results.estimates(ds, "Intervals"), network.coordinate_budget(ds), given]
