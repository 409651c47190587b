"""The report sections that all results share."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..adjustment.statistics import SIGNIFICANCE
from ..core.arrays import Array
from ..core.errors import listing
from ..core.outgoing import kind_of, notes_of
from ..core.runs import is_simulated, without_run
from ..core.settings import settings_of
from ..propagation.function_trials import parameter_names
from ..propagation.inputs import Input
from ..results import intervals
from ..results.coverage import coverage_factor
from ..results.quantities import Quantities
from .digits import Display, rounded, significant
from .document import MOST_ROWS, Section, Table

VARIANCES = {"apriori": "a priori, as stated", "aposteriori": "a posteriori, from the residuals"}

_LEAST_TRIALS = 20


def warnings(ds: xr.Dataset) -> Section:
    return Section("Warnings", [f"! {note}" for note in notes_of(ds)])


def global_test(ds: xr.Dataset) -> Section:
    dof, factor, p_value = int(ds["dof"]), float(ds["variance_factor"]), float(ds["p_value"])
    if "planned" in ds.attrs:
        return Section("Global test", ["None: this is a plan, and nothing has been measured."])
    if np.isnan(p_value):
        return Section(
            "Global test", [f"None: {'no uncertainties were stated' if dof else 'there is no redundancy'}."]
        )
    verdict = (
        "FAILED: the residuals are too large for the stated uncertainties."
        if p_value < SIGNIFICANCE
        else "Passed."
    )
    if p_value > 1 - SIGNIFICANCE / 10:
        verdict = "Passed, but the residuals are so small that the stated uncertainties look pessimistic."
    chance = f"p = {p_value:.2g}" if p_value > 1e-12 else "p < 1e-12"
    figures = f"Chi-square {float(ds['chi_square']):.6g} with {dof} degrees of freedom, {chance}."
    return Section(
        "Global test", [f"{figures} Variance factor {factor:.4g} (sigma0 {np.sqrt(factor):.3g}).", verdict]
    )


def names_and_displays(quantities: Quantities) -> tuple[list[str], list[Display]]:
    estimate, uncertainty = quantities.estimate, quantities.uncertainty().ravel()
    names = [
        " ".join(map(str, at)) for at in itertools.product(*(estimate[dim].values for dim in estimate.dims))
    ]
    if "parameter_units" in estimate.coords:
        units = estimate["parameter_units"].variable.set_dims(dict(estimate.sizes)).values.ravel()
    else:
        units = np.full(len(names), estimate.attrs.get("units", ""))
    sizes = {unit: np.nan_to_num(uncertainty[units == unit]).max() for unit in set(units)}
    ratio = kind_of(quantities.ds) not in ("propagation", "linear")
    return names, [Display.of(unit, sizes[unit], ratio=ratio) for unit in units]


def _span(bounds: Array, show: Callable[[float], str]) -> str:
    return " .. ".join(map(show, bounds)) if np.isfinite(bounds).all() else "n/a"


def _has_figures(ds: xr.Dataset) -> bool:
    return is_simulated(ds) and int(ds["trials"] - ds["failed_trials"]) >= _LEAST_TRIALS


def _columns(ds: xr.Dataset) -> list[tuple[Array, Array, Array]]:
    """The centres, standard uncertainties and 95 % bounds of first order, then those of the trials."""
    base = Quantities.of(without_run(ds))
    centre, sigma = base.estimate.values.ravel(), base.uncertainty().ravel()
    half = coverage_factor(0.95, base.dof(None).ravel()) * sigma
    columns = [(centre, sigma, centre[:, None] + half[:, None] * [-1, 1])]
    if _has_figures(ds):
        run = Quantities.of(ds)
        bounds = np.array([histogram.symmetric(0.95)[0] for histogram in run.histograms()])
        columns.append((run.read("trial_mean").ravel(), run.uncertainty().ravel(), bounds))
    return columns


def _row(display: Display, figures: list[tuple[float, float, Array]], relative: bool) -> list[str]:
    """Digits follow the last method's uncertainty, or its interval where heavy tails make that smaller."""
    estimate, (_, sigma, bounds) = figures[0][0], figures[-1]
    size = float(np.fmin(sigma, bounds[1] - bounds[0]) or sigma)

    def show(value: float) -> str:
        return display.fine(value - estimate, size, "+") if relative else display.value(value, size)

    factor = display.fine_factor if relative else display.factor
    cells = [
        text
        for centre, u, ends in figures
        for text in (show(centre), significant(u * factor), _span(ends, show))
    ]
    return (
        [display.value(estimate, size), display.units, *cells[1:], display.fine_units]
        if relative
        else [*cells, display.units]
    )


def estimates(ds: xr.Dataset, title: str, *, relative: bool = True) -> Section:
    """Each quantity with its uncertainty and 95 % interval, first order beside Monte Carlo.

    With `relative`, all is counted from the estimate and in fine units, which suits long coordinates.
    """
    (names, displays), columns = names_and_displays(Quantities.of(ds)), _columns(ds)
    headings = ["", "estimate", "", "first order\nu"] if relative else ["", "first order\nestimate", "u"]
    headings += ["95 % interval", *["Monte Carlo\nmean", "u", "95 % interval"] * (len(columns) - 1), ""]
    rows = [
        [
            name,
            *_row(
                displays[i], [(centre[i], sigma[i], bounds[i]) for centre, sigma, bounds in columns], relative
            ),
        ]
        for i, name in enumerate(names[:MOST_ROWS])
    ]
    key = "u is the standard uncertainty."
    if relative:
        key += f" Intervals{' and the mean' * (len(columns) - 1)} are counted from the estimate."
    if np.isfinite(dof := Quantities.of(ds).dof(None)).any():
        more = " or more" if dof.max() > dof.min() else ""
        key += f" First-order intervals are Student's, with {dof.min():.3g} degrees of freedom{more}."
    return Section(title, [Table(headings, rows, count=len(names)), key])


def monte_carlo(ds: xr.Dataset) -> Section:
    if not is_simulated(ds):
        return Section("Monte Carlo")
    run, quantities = settings_of(ds, "lsmc_run"), Quantities.of(ds)
    parts: list[str | Table] = [f"{run['trials']:,} trials, {run['failed']:,} failed; seed {run['seed']}."]
    if run["goal"][1] is not None and not any("not reached" in note for note in run["notes"]):
        parts.append(
            "The run stopped by itself: its figures are stable to "
            f"{run['goal'][1]} significant digits of u (JCGM 101, 7.9)."
        )
    if not _has_figures(ds):
        return Section("Monte Carlo", [*parts, "That is too few for any figure to be reported."])
    sigma = quantities.uncertainty().ravel()
    sigma = np.where(sigma > 0, sigma, np.inf)
    of_sigma = (quantities.read("standard_uncertainty_error").ravel() / sigma).max()
    of_ends = np.nanmax(
        np.array([histogram.symmetric(0.95)[1].max() for histogram in quantities.histograms()]) / sigma
    )
    parts.append(
        f"Monte Carlo error: at most {significant(100 * of_sigma)} % of u in u, and "
        f"{significant(100 * of_ends)} % of u in an interval's ends."
    )
    varies = np.isfinite(sigma) | (not np.isfinite(sigma).any())
    check, names = intervals.check_first_order(ds), np.array(names_and_displays(quantities)[0])[varies]
    adequate, sure = (check[name].values.ravel()[varies] for name in ("adequate", "conclusive"))
    verdicts = {
        "adequate": adequate & sure,
        "NOT adequate": ~adequate & sure,
        "too close to call with this many trials": ~sure,
    }
    said = [
        f"{verdict} for {'all' if chosen.all() else listing(names[chosen])}"
        for verdict, chosen in verdicts.items()
        if chosen.any()
    ]
    parts.append(f"First order, to two digits of u (JCGM 101, 8), is {'; '.join(said)}.")
    return Section("Monte Carlo", parts)


def shares(share: xr.DataArray, names: list[str], key: str) -> Section:
    """The largest lines of a budget (lines, parameter)."""
    values = share.values[:, :8]
    order = (
        np.argsort(-np.nan_to_num(values).max(axis=1), kind="stable")[:12]
        if len(names) > 12
        else range(len(names))
    )
    rows = [[names[i], *(rounded(100 * value, 1.0) for value in values[i])] for i in order]
    more = [f"These are the largest of {len(names)} lines; lsmc.budget() has all."] * (len(names) > 12)
    return Section(
        "Uncertainty budget, in % of the variance",
        [Table(["", *share["parameter"].values[:8]], rows), *more, key],
    )


def distribution_name(family: str) -> str:
    """scipy's name in the GUM's words."""
    words = {"norm": "normal", "uniform": "rectangular", "triang": "triangular", "t": "Student"}
    return words.get(family, family.replace("_", " ").replace("trapezoid", "trapezoidal"))


def _inputs(described: list[dict[str, Any]]) -> Table:
    kinds, rows = {"joint": "multivariate normal or t", "points": "point set", "constant": "exact"}, []
    for entry in described:
        kind = distribution_name(entry["family"]) if "family" in entry else kinds[entry["kind"]]
        if entry["kind"] == "custom":
            rows.append([entry["names"][0], kind, "n/a", "n/a", ""])
            continue
        own = Input(entry)
        dims = own.coords or {str(i): range(n) for i, n in enumerate(own.shape)}
        names = (
            own.names
            if len(own.names) > 1
            else parameter_names({own.names[0]: {dim: list(at) for dim, at in dims.items()}})
        )
        for name, estimate, u, dof in zip(
            names[:MOST_ROWS], own.estimate, own.uncertainty, own.dof, strict=False
        ):
            rows.append(
                [name, kind, rounded(estimate, u), significant(u), f"{dof:.3g}" * bool(np.isfinite(dof))]
            )
    count = sum(int(np.prod(entry["shape"])) for entry in described if entry["kind"] != "custom")
    return Table(["input", "distribution", "estimate", "u", "dof"], rows, left=2, count=count)


def propagation(ds: xr.Dataset) -> list[Section]:
    described = settings_of(ds, "lsmc_inputs")
    parts: list[str | Table] = [_inputs(described["inputs"])]
    if described["correlation"]:
        parts.append(
            f"Correlations: {', '.join(f'{a} with {b} {r:g}' for a, b, r in described['correlation'])}."
        )
    key = "From the trials. An interaction counts for each input in it, so a column may pass 100."
    budget = shares(
        ds["share"].transpose("input", ...),
        list(ds["input"].values),
        key if is_simulated(ds) else "To first order.",
    )
    return [
        Section("Propagation of distributions", parts),
        warnings(ds),
        estimates(ds, "Outputs", relative=False),
        monte_carlo(ds),
        budget,
    ]
