"""The reports of a linear fit and of estimated variances."""

import numpy as np
import xarray as xr

from ..core.arrays import Array, deviations
from ..core.runs import run_settings, without_run
from ..core.schema import twins_of, values_of
from ..linear.kind import COMPONENTS, LINEAR
from ..results.quantities import Quantities
from . import estimates, results
from .default import trial_pictures
from .digits import rounded, significant
from .document import MOST_ROWS, Part, ReportTable, Section, counted, in_words
from .registry import Report, register_report

_COUNTED_DIMS = {
    "observation": "observation",
    "column": "parameter",
    "constraint": "constraint",
    "first_stage": "unrevised first-stage parameter",
}

_WORST_RESIDUALS = 10
_MOST_DESIGN_COLUMNS = 8
# A residual whose uncertainty is this small beside the others' is checked by no other observation.
_UNCHECKED = 1e-6


def uncertainty_from(ds: xr.Dataset, covariance: str, *dims: str) -> Array:
    """The standard uncertainties, in flat order, from a covariance along `dims` and their second copies."""
    size = int(np.prod([ds.sizes[dim] for dim in dims]))
    return deviations(values_of(ds, covariance, *dims, *twins_of(dims)).reshape(size, size))


def _head(fit: xr.Dataset) -> Section:
    counts = [counted(fit.sizes[dim], noun) for dim, noun in _COUNTED_DIMS.items() if dim in fit.dims]
    sentences = [f"{', '.join(counts)}."]
    if "design" in fit["influence"].values:
        sentences.append("The design has errors too.")
    sentences.append(f"Uncertainties are {results.VARIANCES[fit.attrs['variance']]}.")
    return Section("Linear model", [" ".join(sentences)])


def _types(fit: xr.Dataset) -> Section:
    title = "Type A and Type B"
    if "first_stage" not in fit["influence"].values:
        return Section(title)
    type_a = uncertainty_from(fit, "type_a_covariance", "parameter")
    type_b = uncertainty_from(fit, "type_b_covariance", "parameter")
    units = fit["parameter_units"].values
    rows = [
        [name, significant(type_a[index]), significant(type_b[index]), units[index]]
        for index, name in enumerate(fit["parameter"].values)
    ]
    key = "Standard uncertainties. Type B is what the first stage brings."
    return Section(title, [ReportTable(["", "Type A", "Type B", ""], rows), key])


def _residuals(fit: xr.Dataset) -> Section:
    title = "Residuals, largest first"
    residual = fit["residual"].values
    sigma = without_run(fit)["residual_standard_uncertainty"].values
    checked = np.flatnonzero(sigma > _UNCHECKED * sigma.max())
    if not int(fit["dof"]) or not checked.size:
        return Section(title)
    normalised = np.abs(residual[checked]) / sigma[checked]
    labels = fit["observation"].values
    rows = []
    for size, row in sorted(zip(normalised, checked, strict=True), reverse=True)[:MOST_ROWS]:
        figures = [rounded(residual[row], sigma[row], "+"), significant(sigma[row]), f"{size:.1f}"]
        rows.append([str(labels[row]), *figures])
    headings = ["observation", "v", "u(v)", "|v|/u"]
    table = ReportTable(headings, rows, brief_rows=_WORST_RESIDUALS, count=len(checked))
    return Section(title, [table, "Observed minus fitted."])


def _fit_sections(fit: xr.Dataset) -> list[Section]:
    return [
        _head(fit),
        results.warnings(fit),
        estimates.with_uncertainties(fit, "Parameters", relative=False),
        _types(fit),
        results.monte_carlo(fit),
        results.global_test(fit),
        _residuals(fit),
    ]


def _stated_uncertainty(fit: xr.Dataset) -> Array:
    if "value_joint_covariance" in fit:
        return deviations(fit["value_joint_covariance"].values)
    if "value_variance" in fit:
        return np.sqrt(fit["value_variance"].values)
    return np.full(fit.sizes["observation"], np.nan)


def _observations(fit: xr.Dataset) -> Section:
    design = LINEAR.schema.read(fit, "design")
    values = fit["value"].values
    sigma = _stated_uncertainty(fit)
    rows = []
    for row, label in enumerate(fit["observation"].values[:MOST_ROWS]):
        factors = [f"{factor:.6g}" for factor in design[row, :_MOST_DESIGN_COLUMNS]]
        rows.append([str(label), f"{values[row]:.12g}", significant(sigma[row]), *factors])
    columns = [f"design\n{name}" for name in fit["column"].values[:_MOST_DESIGN_COLUMNS]]
    parts: list[Part] = [ReportTable(["observation", "value", "u", *columns], rows, count=len(design))]
    if design.shape[1] > _MOST_DESIGN_COLUMNS:
        parts.append("The further columns are in the dataset.")
    return Section("Observations", parts)


def _fit_appendix(fit: xr.Dataset) -> list[Section]:
    share = fit["share"].transpose("influence", ...)
    return [results.shares(share, list(fit["influence"].values), "To first order."), _observations(fit)]


def _variance_row(ds: xr.Dataset, index: int, bounds: Array) -> list[str]:
    estimate = ds["estimate"].values[index]
    uncertainty = ds["first_order_uncertainty"].values[index]
    # The lower end of a skewed interval can be far smaller than u, and then gets up to one more digit.
    ends = [rounded(end, max(min(uncertainty, abs(end)), uncertainty / 10)) for end in bounds]
    sigma_interval = "n/a"
    if bounds[1] > 0:
        sigma_interval = " .. ".join(map(significant, np.sqrt(np.maximum(bounds, 0))))
    return [
        in_words(ds["parameter"].values[index]),
        rounded(estimate, uncertainty),
        significant(uncertainty),
        " .. ".join(ends),
        significant(ds["sigma"].values[index], 3),
        sigma_interval,
        f"{ds['redundancy'].values[index]:.1f}",
    ]


def _variance_sections(ds: xr.Dataset) -> list[Section]:
    bounds = estimates.interval_bounds(Quantities.of(ds))
    rows = [_variance_row(ds, index, ends) for index, ends in enumerate(bounds)]
    run = run_settings(ds)
    remarks = [
        f"From {int(ds['dof'])} misclosures, by the method {ds.attrs['method']!r}. The confidence intervals "
        f"are from {run['trials']:,} trials of normal errors; seed {run['seed']}."
    ]
    units = ds["parameter_units"].values[0]
    if units == "1":
        title = "Variance components"
        variance = "variance factor"
        root = "factor on sigma"
    else:
        title = "Dispersion"
        variance = f"variance, {units}"
        root = f"sigma, {units[:-1]}"
        remarks.append("This is the least precise coordinate; the others keep their stated proportion to it.")
    interval = "95 % interval"
    headings = ["", f"{variance}\nestimate", "u", interval, f"{root}\nestimate", interval, "redundancy"]
    return [Section(title, [ReportTable(headings, rows), *remarks]), results.warnings(ds)]


register_report(LINEAR, Report(sections=_fit_sections, appendix=_fit_appendix, pictures=trial_pictures))
register_report(COMPONENTS, Report(sections=_variance_sections))
