"""The report of a fitted transformation."""

import numpy as np
import xarray as xr

from ..core.errors import listing
from ..core.runs import is_simulated, without_run
from ..core.schema import values_of
from ..transformation.budget import first_order_shares
from ..transformation.export import to_proj
from ..transformation.problem import FRAMES, Problem
from . import results
from .digits import Display, rounded
from .document import MOST_ROWS, Section, Table
from .points import stochastic_model

_METHODS = {
    "wtls": "weighted total least squares (Gauss-Helmert)",
    "wls": "least squares, weighted by the {weights} frame alone",
    "unweighted": "unweighted least squares",
}
_CONVENTIONS = {
    "position_vector": (
        "Position-vector convention: a positive angle turns points from the first axis toward the second."
    ),
    "coordinate_frame": (
        "Coordinate-frame convention: a positive angle turns the axes from the first toward the second."
    ),
}
_FORMULAS = {
    "projective": "(target, 1) is proportional to H * (source, 1), with h33 = 1.",
    "polynomial": "aij and bij multiply x^i * y^j, counted from the source centre {centre}.",
}


def _head(fit: xr.Dataset, problem: Problem) -> Section:
    settings = problem.settings
    method = _METHODS[settings.method if problem.stated else "unweighted"].format(weights=settings.weights)
    variance = results.VARIANCES[settings.variance]
    parts: list[str | Table] = [f"{len(problem.x)} common points; {method}; uncertainties {variance}."]
    for name in FRAMES:
        points = problem.frame(name)
        words = stochastic_model(points) if settings.errors in (name, "both") else "treated as exact"
        parts.append(f"{name.capitalize()} ({', '.join(points.axes)} in {points.units}): {words}.")
        if f"{name}_only" in fit.coords:
            parts.append(f"Only in the {name}: {listing(fit[f'{name}_only'].values, 200)}.")
    centre = tuple(problem.frames.source_centre.tolist())
    parts.append(
        _FORMULAS.get(settings.model, "target = matrix * source + translation.").format(centre=centre)
    )
    if "rad" in fit["parameter_units"].values:
        parts.append(
            _CONVENTIONS[settings.convention]
            + " rx, ry, rz is the rotation vector." * (len(problem.source.axes) == 3)
        )
    return Section(f"{len(problem.source.axes)}D {settings.model} transformation", parts)


def _parameters(fit: xr.Dataset) -> Section:
    section = results.estimates(fit, "Parameters")
    if "rotation" in fit["parameter"].values:
        angle, sigma = (
            float(fit[name].sel(parameter="rotation")) * 200 / np.pi
            for name in ("estimate", "standard_uncertainty")
        )
        section.parts.append(
            f"The rotation is {rounded(angle, sigma)} gon, with u = {rounded(1e3 * sigma, 1e3 * sigma)} mgon."
        )
    return section


def _in_full(fit: xr.Dataset, problem: Problem) -> Section:
    """The parameters are correlated, so once rounded to their uncertainties they no longer fit the points."""
    if "matrix" in fit:
        columns = np.column_stack(
            [values_of(fit, "matrix", "axis", "source_axis"), fit["translation"].values]
        )
        headings = [
            "",
            *(f"matrix\n{axis}" for axis in problem.source.axes),
            f"translation\n{problem.target.units}",
        ]
        rows = [
            [axis, *(f"{value:.15g}" for value in row)]
            for axis, row in zip(problem.target.axes, columns, strict=True)
        ]
    else:
        names = problem.model.units(problem.frames)
        headings, rows = (
            ["", "value"],
            [[name, f"{value:.15g}"] for name, value in zip(names, problem.solution.estimate(), strict=True)],
        )
    proj = [] if problem.settings.model == "projective" else [f"For PROJ: {to_proj(fit)}"]
    return Section(
        "To apply it", ["Use these digits, not the rounded parameters.", Table(headings, rows), *proj]
    )


def _residuals(fit: xr.Dataset, problem: Problem) -> Section:
    residual = values_of(fit, "residual", "point", "axis")
    sigma = values_of(fit, "residual_standard_uncertainty", "point", "axis")
    size = (
        np.median(sigma[sigma > 1e-6 * sigma.max()])
        if int(fit["dof"]) and sigma.any()
        else problem.solution.tested.sigma
    )
    display, axes = Display.of(problem.target.units, size), problem.target.axes
    ratio = np.abs(residual) / np.where(sigma > 1e-6 * size, sigma, np.inf)
    shown = np.arange(len(residual))
    key = "Target minus transformed source."
    if many := len(shown) > 20:
        shown = np.argsort(-ratio.max(axis=1), kind="stable")[:MOST_ROWS]
        key += " The largest for their uncertainty come first."
    rows = [
        [
            problem.target.names[i],
            *(display.fine(v, size, "+") for v in residual[i]),
            *(display.fine(u, size) for u in sigma[i]),
            f"{ratio[i].max():.1f}",
        ]
        for i in shown
    ]
    headings = ["point", *(f"v({axis})" for axis in axes), *(f"u({axis})" for axis in axes), "largest |v|/u"]
    key += f" Root mean square {display.fine(np.sqrt((residual**2).mean()), size)} {display.fine_units}."
    key += " u is from the trials." * ("residual_trial_mean" in fit)
    return Section(
        f"Residuals, in {display.fine_units}",
        [Table(headings, rows, brief=10 if many else 20, count=len(residual)), key],
    )


def report(fit: xr.Dataset) -> list[Section]:
    problem = Problem.of(without_run(fit), "report")
    sections = [_head(fit, problem), results.warnings(fit), _parameters(fit), results.monte_carlo(fit)]
    sections += [results.global_test(fit), _residuals(fit, problem)]
    if is_simulated(fit) or problem.errors[0] is not None:
        share = first_order_shares(problem).sum("point").sel(parameter=fit["parameter"].values)
        sections.append(
            results.shares(
                share, list(FRAMES), "To first order; lsmc.budget(by='point') goes point by point."
            )
        )
    return [*sections, _in_full(fit, problem)]
