"""The report of an uncertainty field."""

import numpy as np
import xarray as xr

from ..core.errors import listing
from ..core.settings import settings_of
from ..transformation.field import PARTS
from ..transformation.field_summary import quantity_of, summary
from . import results
from .digits import Display
from .document import Section, Table

_KEY = (
    "Each is the root of the sum of the variances along the axes. Introduced is what the transformation "
    "brings, measured what the point's own measurement brings, and total both."
)


def report(field: xr.Dataset) -> list[Section]:
    names = [name for name in (*PARTS, "coverage_radius") if name in field]
    values, dims = quantity_of(field, names[0] if names else "total", "report")
    units, rows = values.attrs["units"], []
    summaries = {name: summary(field, of=name) for name in names}
    display = Display.of(units, max(float(figures["mean"].max()) for figures in summaries.values()))
    for name, figures in summaries.items():
        others = figures["mean"].dims
        for at in np.ndindex(figures["mean"].shape):
            one = figures.isel(dict(zip(others, at, strict=True)))
            title = " ".join([name.replace("_", " "), *(str(one[dim].item()) for dim in others)])
            sizes = [
                display.fine(float(one[key]), float(one["mean"]) / 10)
                for key in ("minimum", "mean", "maximum")
            ]
            rows.append([title, *sizes, ", ".join(f"{value:.10g}" for value in one["minimum_at"].values)])
    extent = "; ".join(
        f"{dim} {field[dim].values[0]:.10g} {units}"
        if field.sizes[dim] == 1
        else (
            f"{dim} {field[dim].values[0]:.10g} to "
            f"{field[dim].values[-1]:.10g} {units} in {field.sizes[dim]} cells"
        )
        for dim in dims
    )
    origin = f"Of the {field.attrs.get('model', '')} transformation".replace("  ", " ")
    origin += ", from its trials" if "seed" in field.attrs else ", to first order"
    common = settings_of(field, "lsmc_layout")["points"]
    table = Table(["", "minimum", "mean", "maximum", f"minimum at {', '.join(dims)}"], rows)
    return [
        Section(
            "Uncertainty field",
            [f"{origin}. The common points are {listing(common, 40)}.", f"{extent}."],
        ),
        results.warnings(field),
        Section(f"Uncertainty, in {display.fine_units}", [table, _KEY]),
    ]
