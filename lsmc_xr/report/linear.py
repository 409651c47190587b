"""The reports of a linear fit, of a conditioned point set and of estimated variances."""

import numpy as np
import xarray as xr

from ..core.arrays import Array, deviations
from ..core.runs import is_simulated, without_run
from ..core.schema import values_of
from ..core.settings import settings_of
from ..linear.conditioning import lengths_of
from ..linear.lengths import Lengths
from ..pointsets.point_set import PointSet
from ..results.quantities import Quantities
from . import results
from .digits import Display, rounded, significant
from .document import MOST_ROWS, Section, Table
from .points import stochastic_model

_METHODS = {
    "converged": "The points meet the lengths exactly.",
    "one_step": "The squared lengths were linearised once.",
    "joint": "Points and lengths were adjusted together.",
}


def _by_type(ds: xr.Dataset, *dims: str) -> list[Array]:
    size = int(np.prod([ds.sizes[dim] for dim in dims]))
    return [
        deviations(
            values_of(ds, f"type_{part}_covariance", *dims, *(f"{dim}_2" for dim in dims)).reshape(size, size)
        )
        for part in "ab"
    ]


def _residuals(fit: xr.Dataset) -> Section:
    residual, sigma = fit["residual"].values, without_run(fit)["residual_standard_uncertainty"].values
    checked = np.flatnonzero(sigma > 1e-6 * sigma.max()) if int(fit["dof"]) else np.arange(0)
    ratio = np.abs(residual[checked]) / sigma[checked]
    rows = [
        [
            str(fit["observation"].values[i]),
            rounded(residual[i], sigma[i], "+"),
            significant(sigma[i]),
            f"{size:.1f}",
        ]
        for size, i in sorted(zip(ratio, checked, strict=True), reverse=True)[:MOST_ROWS]
    ]
    table = Table(["observation", "v", "u(v)", "|v|/u"], rows, brief=10, count=len(checked))
    return Section("Residuals, largest first", [table, "Observed minus fitted."] if rows else [])


def fit(ds: xr.Dataset) -> list[Section]:
    names = {"observation": "observation", "column": "parameter", "constraint": "constraint"}
    names["first_stage"] = "unrevised first-stage parameter"
    head = ", ".join(
        f"{ds.sizes[dim]} {name}{'s' * (ds.sizes[dim] > 1)}" for dim, name in names.items() if dim in ds.dims
    )
    head += ". The design has errors too" * ("design" in ds["influence"].values)
    sections = [
        Section("Linear model", [f"{head}. Uncertainties are {results.VARIANCES[ds.attrs['variance']]}."]),
        results.warnings(ds),
        results.estimates(ds, "Parameters", relative=False),
    ]
    if "first_stage" in ds["influence"].values:
        rows = [
            [name, *map(significant, sigmas), units]
            for name, units, *sigmas in zip(
                ds["parameter"].values, ds["parameter_units"].values, *_by_type(ds, "parameter"), strict=True
            )
        ]
        table = Table(["", "Type A", "Type B", ""], rows)
        sections.append(
            Section(
                "Type A and Type B", [table, "Standard uncertainties. Type B is what the first stage brings."]
            )
        )
    return [*sections, results.monte_carlo(ds), results.global_test(ds), _residuals(ds)]


def _coordinates(ds: xr.Dataset, given: PointSet, display: Display, size: float) -> Section:
    type_a, type_b = _by_type(ds, "point", "axis")
    before = xr.DataArray(deviations(given.stated.blocks()), {"point": given.names, "axis": list(given.axes)})
    columns = {
        "u before": before.reindex_like(ds["position"]).values.ravel(),
        "u after": np.hypot(type_a, type_b),
    }
    columns |= {"Type A": type_a, "Type B": type_b}
    if is_simulated(ds):
        columns["simulated"] = values_of(ds, "standard_uncertainty", "point", "axis").ravel()
    position, correction = (
        values_of(ds, name, "point", "axis").ravel() for name in ("position", "correction")
    )
    rows = [
        [name, display.value(position[i], size), display.fine(correction[i], size, "+")]
        + [display.fine(own[i], size) for own in columns.values()]
        for i, name in enumerate(results.names_and_displays(Quantities.of(ds))[0])
    ]
    fine = [f"{name}\n{display.fine_units}" for name in ("correction", *columns)]
    key = "Type A is what the given coordinates bring, and Type B what the lengths bring."
    return Section("Coordinates", [Table(["", f"coordinate\n{given.units}", *fine], rows), key])


def _lengths(ds: xr.Dataset, lengths: Lengths, display: Display, size: float) -> Section:
    rows = [
        [name, f"{lengths.value[i]:.10g}", display.fine(lengths.sigma[i], size)]
        + [display.fine(ds[own].values[i], size, "+") for own in ("misclosure", "residual")]
        for i, name in enumerate(lengths.names)
    ]
    fine = [f"{name}\n{display.fine_units}" for name in ("u", "before", "after")]
    table = Table(["", f"measured\n{display.units}", *fine], rows)
    return Section("Lengths", [table, "Before and after are measured minus computed."])


def conditioned(ds: xr.Dataset) -> list[Section]:
    lengths = lengths_of(ds)
    given, largest = lengths.points, float(deviations(lengths.points.stated.blocks()).max())
    display, size = Display.of(given.units, largest), min(largest or np.inf, lengths.sigma.max() or np.inf)
    head = f"{len(given.names)} points ({stochastic_model(given)}) and {len(lengths.value)} lengths."
    return [
        Section("Points conditioned on lengths", [head, _METHODS[ds.attrs["lsmc_conditioned"]]]),
        results.warnings(ds),
        _coordinates(ds, given, display, size),
        _lengths(ds, lengths, display, size),
        results.monte_carlo(ds),
        results.global_test(ds),
    ]


def components(ds: xr.Dataset) -> list[Section]:
    units, run = ds["parameter_units"].values[0], settings_of(ds, "lsmc_run")
    factors, rows = units == "1", []
    for i, histogram in enumerate(Quantities.of(ds).histograms()):
        estimate, u, sigma, share = (
            ds[name].values[i] for name in ("estimate", "first_order_uncertainty", "sigma", "redundancy")
        )
        bounds = histogram.symmetric(0.95)[0]
        rows.append(
            [
                ds["parameter"].values[i].replace("_", " "),
                rounded(estimate, u),
                significant(u),
                " .. ".join(rounded(end, max(min(u, abs(end)), u / 10)) for end in bounds),
                significant(sigma, 3),
                " .. ".join(map(significant, np.sqrt(np.maximum(bounds, 0)))) if bounds[1] > 0 else "n/a",
                f"{share:.1f}",
            ]
        )
    first, second = (
        ("variance factor", "factor on sigma") if factors else (f"variance, {units}", f"sigma, {units[:-1]}")
    )
    headings = [
        "",
        f"{first}\nestimate",
        "u",
        "95 % interval",
        f"{second}\nestimate",
        "95 % interval",
        "redundancy",
    ]
    parts: list[str | Table] = [
        Table(headings, rows),
        f"From {int(ds['dof'])} misclosures, by the method {ds.attrs['method']!r}. The confidence intervals "
        f"are from {run['trials']:,} trials of normal errors; seed {run['seed']}.",
    ]
    if not factors:
        parts.append("This is the least precise coordinate; the others keep their stated proportion to it.")
    return [Section("Variance components" if factors else "Dispersion", parts), results.warnings(ds)]


def inputs(fit: xr.Dataset) -> Section:
    design, shown = values_of(fit, "design", "observation", "column"), 8
    if "value_joint_covariance" in fit:
        sigma = deviations(fit["value_joint_covariance"].values)
    else:
        sigma = (
            np.sqrt(fit["value_variance"].values) if "value_variance" in fit else np.full(len(design), np.nan)
        )
    rows = [
        [str(name), f"{value:.12g}", significant(u), *(f"{entry:.6g}" for entry in row[:shown])]
        for name, value, u, row in zip(
            fit["observation"].values[:MOST_ROWS], fit["value"].values, sigma, design, strict=False
        )
    ]
    table = Table(
        ["observation", "value", "u", *(f"design\n{name}" for name in fit["column"].values[:shown])],
        rows,
        count=len(design),
    )
    return Section(
        "Observations", [table, *["The further columns are in the dataset."] * (design.shape[1] > shown)]
    )
