"""The report of an elementwise propagation."""

from typing import Any

import numpy as np
import xarray as xr

from ..core.notes import own_notes, with_notes
from ..core.settings import settings_of
from ..propagation.element_cautions import element_counts, element_notes
from ..propagation.elementwise import SETTINGS
from ..propagation.kind import ELEMENTWISE
from . import results
from .digits import rounded, significant
from .document import Part, ReportTable, Section, counted
from .propagation import INPUT_HEADINGS, correlations, input_rows
from .registry import Report, register_report

_KEY = (
    "The ranges are over the elements that have a result. Elements that share an input are correlated by it, "
    "so their uncertainties do not add in squares."
)


def _head(ds: xr.Dataset) -> Section:
    settings = settings_of(ds, SETTINGS)
    sizes = ds["failed_trials"].sizes
    extent = " × ".join(f"{size} along {dim}" for dim, size in sizes.items())
    elements = counted(ds["failed_trials"].size, "element")
    parts: list[Part] = [f"{elements}: {extent}." if extent else f"{elements}."]
    rows = []
    for entry in settings["arrays"]:
        distribution = "exact" if entry["kind"] == "constant" else results.distribution_name(entry["family"])
        rows.append([entry["name"], distribution, ", ".join(entry["dims"])])
    if rows:
        parts.append(ReportTable(["input", "distribution", "one for each"], rows, text_columns=3))
    shared_rows = [row for entry in settings["shared"] for row in input_rows(entry)]
    if shared_rows:
        parts += ["All elements share:", ReportTable(INPUT_HEADINGS, shared_rows, text_columns=2)]
    return Section("Elementwise propagation of distributions", parts + correlations(settings["correlation"]))


def _summary(ds: xr.Dataset) -> xr.Dataset:
    """All that the report needs, so that a lazy result is computed once."""
    by_output = ds.transpose("output", ...)
    figures = {str(name): variable.data for name, variable in by_output.data_vars.items()}
    summary: dict[str, Any] = {
        name: ((), count) for name, count in element_counts(figures, int(ds["trials"])).items()
    }
    sigma = ds["standard_uncertainty"]
    scattering = sigma.where(sigma > 0)
    ranged = {
        "estimate": ds["estimate"],
        "u": sigma,
        "error": ds["standard_uncertainty_error"] / scattering,
        "difference": abs(ds["first_order_uncertainty"] - sigma) / scattering,
    }
    dims = ds["failed_trials"].dims
    for name, values in ranged.items():
        summary[f"least_{name}"] = values.variable.fillna(np.inf).min(dims)
        summary[f"most_{name}"] = values.variable.fillna(-np.inf).max(dims)
    return xr.Dataset(summary).compute()


def _percent(share: float) -> str:
    return f"{significant(100 * share)} %" if np.isfinite(share) else "n/a"


def _outputs(ds: xr.Dataset, summary: xr.Dataset) -> Section:
    if not summary["with_result"]:
        return Section("Outputs", ["No element has a result."])
    rows = []
    for index, (name, units) in enumerate(zip(ds["output"].values, ds["output_units"].values, strict=True)):
        extremes = {str(key): float(value) for key, value in summary.isel(output=index).items()}
        estimates = [rounded(extremes[f"{end}_estimate"], extremes["most_u"]) for end in ("least", "most")]
        sigmas = [significant(extremes[f"{end}_u"]) for end in ("least", "most")]
        shares = [_percent(extremes["most_error"]), _percent(extremes["most_difference"])]
        rows.append([name, units, *estimates, *sigmas, *shares])
    headings = ["", "units", "estimate\nfrom", "to", "u\nfrom", "to", "Monte Carlo error\nof u, at most"]
    headings.append("first-order u\ndiffers at most")
    return Section("Outputs", [ReportTable(headings, rows, text_columns=2), _KEY])


def _sections(ds: xr.Dataset) -> list[Section]:
    summary = _summary(ds)
    counts = {str(name): int(count) for name, count in summary.items() if not count.ndim}
    # A lazy result was made before its values, so it lacks the notes on them.
    lacking = [note for note in element_notes(counts) if not own_notes(ds, note.code)]
    trials = (
        f"{int(ds['trials']):,} trials of each element; seed {ds.attrs['seed']}. "
        f"Elements with a result: {counts['with_result']:,}; masked: {counts['masked']:,}."
    )
    return [
        _head(ds),
        results.warnings(ds),
        _outputs(ds, summary),
        Section("Monte Carlo", [trials, *results.warnings(with_notes(ds, lacking)).parts]),
    ]


register_report(ELEMENTWISE, Report(sections=_sections))
