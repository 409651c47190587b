"""The report sections that all results share."""

import numpy as np
import xarray as xr

from ..adjustment.statistics import SIGNIFICANCE
from ..data.arrays import Array
from ..data.errors import listing
from ..data.variables import is_simulated, notes_of, settings_of, without_run
from ..montecarlo import intervals
from ..montecarlo.intervals import Quantities
from .digits import Display, rounded, significant
from .document import Section, Table

MOST_ROWS = 40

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
    if "parameter" in estimate.dims:
        names = list(estimate["parameter"].values)
        units = (
            estimate["parameter_units"].values
            if "parameter_units" in estimate.coords
            else np.full(len(names), "")
        )
    else:
        names = [f"{point} {axis}" for point in estimate["point"].values for axis in estimate["axis"].values]
        units = np.full(len(names), estimate.attrs.get("units", "m"))
    sizes = {unit: np.nan_to_num(uncertainty[units == unit]).max() for unit in set(units)}
    ratio = "lsmc_inputs" not in quantities.ds.attrs
    return names, [Display.of(unit, sizes[unit], ratio=ratio) for unit in units]


def _offsets(display: Display, bounds: Array, centre: float, size: float) -> str:
    return (
        " .. ".join(display.fine(bound - centre, size, "+") for bound in bounds)
        if np.isfinite(bounds).all()
        else "n/a"
    )


def estimates(ds: xr.Dataset, title: str) -> Section:
    """Each quantity with its uncertainty and 95 % interval, first order beside Monte Carlo."""
    result, base = Quantities.of(ds), Quantities.of(without_run(ds))
    names, displays = names_and_displays(result)
    values, sigma, first_sigma = (
        result.estimate.values.ravel(),
        result.uncertainty().ravel(),
        base.uncertainty().ravel(),
    )
    dof = base.dof(None).ravel()
    first = base.estimate.values.reshape(-1, 1) + (intervals.coverage_factor(0.95, dof) * first_sigma)[
        :, None
    ] * [-1, 1]
    simulated = is_simulated(ds) and int(ds["trials"] - ds["failed_trials"]) >= _LEAST_TRIALS
    headings = ["", "estimate", "", "first order\nu", "\n95 % interval"]
    headings += ["Monte Carlo\nu", "\n95 % interval", "\nmean"] * simulated
    rows, histograms = [], result.histograms() if simulated else []
    for i, (name, display) in enumerate(zip(names[:MOST_ROWS], displays, strict=False)):
        bounds = histograms[i].symmetric(0.95)[0] if simulated else first[i]
        size = np.fmin(sigma[i], bounds[1] - bounds[0]) or sigma[i]
        row = [
            name,
            display.value(values[i], size),
            display.units,
            significant(first_sigma[i] * display.fine_factor),
        ]
        row.append(_offsets(display, first[i], values[i], size))
        if simulated:
            row += [significant(sigma[i] * display.fine_factor), _offsets(display, bounds, values[i], size)]
            row.append(display.fine(result.read("trial_mean").ravel()[i] - values[i], size, "+"))
        rows.append([*row, display.fine_units])
    key = f"u is the standard uncertainty. Intervals{' and the mean' * simulated} are counted from the estimate."
    if np.isfinite(dof).any():
        key += f" First-order intervals are Student's, with {dof.min():.3g} degrees of freedom{' or more' * (dof.max() > dof.min())}."
    more = [f"{len(names) - MOST_ROWS} more rows are in the dataset."] * (len(names) > MOST_ROWS)
    return Section(title, [Table([*headings, ""], rows), *more, key])


def monte_carlo(ds: xr.Dataset) -> Section:
    if not is_simulated(ds):
        return Section("Monte Carlo")
    run, quantities = settings_of(ds, "lsmc_run"), Quantities.of(ds)
    parts: list[str | Table] = [f"{run['trials']:,} trials, {run['failed']:,} failed; seed {run['seed']}."]
    if run["goal"][1] is not None and not any("not reached" in note for note in run["notes"]):
        parts.append(
            f"The run stopped by itself: its figures are stable to {run['goal'][1]} significant digits of u (JCGM 101, 7.9)."
        )
    if run["trials"] - run["failed"] < _LEAST_TRIALS:
        return Section("Monte Carlo", [*parts, "That is too few for any figure to be reported."])
    sigma = quantities.uncertainty().ravel()
    sigma = np.where(sigma > 0, sigma, np.inf)
    of_sigma = (quantities.read("standard_uncertainty_error").ravel() / sigma).max()
    of_ends = (
        np.array([histogram.symmetric(0.95)[1].max() for histogram in quantities.histograms()]) / sigma
    ).max()
    parts.append(
        f"Monte Carlo error: at most {significant(100 * of_sigma)} % of u in u, and {significant(100 * of_ends)} % of u in an interval's ends."
    )
    check, names = intervals.check_first_order(ds), np.array(names_and_displays(quantities)[0])
    adequate, sure = check["adequate"].values.ravel(), check["conclusive"].values.ravel()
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


def propagation(ds: xr.Dataset) -> list[Section]:
    described = settings_of(ds, "lsmc_inputs")
    kinds = {"joint": "multivariate normal or t", "points": "point set", "constant": "exact"}
    inputs = ", ".join(
        f"{' '.join(entry['names'])} ({entry.get('family') or kinds[entry['kind']]})"
        for entry in described["inputs"]
    )
    parts: list[str | Table] = [f"Inputs: {inputs}."]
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
        estimates(ds, "Outputs"),
        monte_carlo(ds),
        budget,
    ]
