"""The report of a point set."""

import numpy as np
import xarray as xr

from ..core.arrays import deviations
from ..core.runs import is_simulated
from ..pointsets.point_set import PointSet
from . import results
from .digits import Display, significant
from .document import MOST_ROWS, Section, Table


def stochastic_model(points: PointSet) -> str:
    """A few words on a point set's uncertainty."""
    if points.covariance is None:
        return "no uncertainty stated"
    if points.covariance.exact:
        return "exact"
    sigma = deviations(points.covariance.blocks())[~np.isnan(points.position)]
    display = Display.of(points.units, sigma.max())
    low, high = (significant(value * display.fine_factor) for value in (sigma.min(), sigma.max()))
    shape = points.frame.get("distribution", "normal").replace("_", " ")
    words = [f"u = {low if low == high else f'{low} to {high}'} {display.fine_units}", shape]
    words += ["correlated between points"] * points.covariance.correlated
    return ", ".join(words + ["from an instrument model"] * ("instrument" in points.frame))


def coordinates(points: PointSet, title: str = "Coordinates") -> Section:
    sigma = deviations(points.stated.blocks())
    display = Display.of(points.units, sigma.max())
    headings = ["point", *(f"{axis}\n{points.units}" for axis in points.axes)]
    headings += [f"u({axis})\n{display.fine_units}" for axis in points.axes if points.covariance]
    size = sigma[sigma > 0].min() if sigma.any() else 0.0
    rows = [
        [
            name,
            *(display.value(value, size) for value in position),
            *(display.fine(u, size) for u in own if points.covariance),
        ]
        for name, position, own in zip(
            points.names[:MOST_ROWS],
            points.position,
            np.where(np.isnan(points.position), np.nan, sigma),
            strict=False,
        )
    ]
    return Section(title, [Table(headings, rows, count=len(points.names))])


def report(ds: xr.Dataset) -> list[Section]:
    points = PointSet.of(ds, "report")
    head = Section(
        "Mean position" if "effective_size" in ds else "Point set",
        [f"{len(points.names)} point{'s' * (len(points.names) != 1)}; {stochastic_model(points)}."],
    )
    body = results.estimates(ds, "Coordinates") if is_simulated(ds) else coordinates(points)
    if "origin" in points.frame:
        latitude, longitude, height = map(float, points.frame["origin"].split())
        head.parts.append(f"The origin is at {latitude:.10f}° N, {longitude:.10f}° E and {height:.5f} m.")
    if np.isfinite(points.effective_dof):
        body = results.estimates(ds, "Coordinates")
    return [head, results.warnings(ds), body, results.monte_carlo(ds)]
