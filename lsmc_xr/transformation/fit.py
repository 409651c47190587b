"""Fitting a transformation between two point sets."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import deviations, symmetrised
from ..core.errors import check_choice, listing, whole_number
from ..core.notes import notes_of as coded_notes
from ..core.notes import with_notes
from ..core.outgoing import as_texts, described, notes_of, warn
from ..core.runs import without_run
from ..core.schema import both_copies
from ..core.units import PIXEL
from ..core.variables import estimates
from ..pointsets.point_set import PointSet, family_of
from ..results.coverage import effective_dof
from . import geometry
from .models import MAX_DEGREE, NAMES
from .problem import FRAMES, Problem, Settings, Solution, input_digest

_WEAK_RADIANS = 0.1


def fit_transformation(
    source: xr.Dataset,
    target: xr.Dataset,
    *,
    model: str = "similarity",
    method: str = "wtls",
    errors: str = "both",
    convention: str = "position_vector",
    variance: str | None = None,
    degree: int | None = None,
) -> xr.Dataset:
    """Fit target = matrix · source + translation to the points whose labels both frames share.

    Parameters
    ----------
    target
        The point set to transform to. Axes pair by label within one family, in order across families.
    model
        "translation", "rigid", "similarity", "orthogonal" (a scale per source axis) or "affine", in 2D or
        3D; "projective" or "polynomial" in 2D.
    method
        "wtls" weighs by both frames (Gauss–Helmert), "wls" by the target alone, and "unweighted" not at
        all. The covariance and the trials carry both frames' errors whichever is chosen.
    errors
        "target" treats the source as exact.
    convention
        "position_vector": a positive angle turns points from the first axis toward the second.
        "coordinate_frame" negates the angles. `matrix` is the same in both.
    variance
        "aposteriori" rescales the stated uncertainties by the variance factor. The default is "apriori",
        unless no uncertainty was given.
    degree
        Of a polynomial: 2 (the default) to 5.

    Returns
    -------
    A first-order result with `estimate`, `standard_uncertainty` and `covariance` along `parameter` (angles
    in radians, scale as a factor), `matrix`, `translation`, `residual` (target minus transformed source)
    and the global test: `chi_square`, `dof`, `variance_factor`, `p_value`.

    Examples
    --------
    >>> from lsmc_xr import points
    >>> site = points([[0, 0], [10, 0], [0, 5]], sigma=0.002)
    >>> grid = points([[100, 200], [100, 210], [95, 200]], sigma=0.005)
    >>> fit = fit_transformation(site, grid)
    >>> round(fit.estimate.sel(parameter="rotation").item(), 4)
    1.5708
    """
    check_choice("model", model, NAMES)
    check_choice("method", method, ("wtls", "wls", "unweighted"))
    check_choice("errors", errors, ("both", "target"))
    check_choice("convention", convention, ("position_vector", "coordinate_frame"))
    if degree is not None and model != "polynomial":
        raise ValueError("degree belongs to model='polynomial'.")
    degree = (
        whole_number("degree", 2 if degree is None else degree, 2, MAX_DEGREE) if model == "polynomial" else 1
    )
    frames = _paired(
        PointSet.of(source, "fit_transformation"), PointSet.of(target, "fit_transformation's target")
    )
    rows = frames[1].find(frames[0].names)
    common = frames[0].select(np.flatnonzero(rows >= 0)), frames[1].select(rows[rows >= 0])
    stated = common[1].covariance or (errors == "both" and common[0].covariance)
    weights = "both" if method == "wtls" and errors == "both" and stated else "target"
    problem = Problem(*common, Settings(model, degree, method, errors, weights, convention, "apriori"))
    notes = list(dict.fromkeys(notes_of(source) + notes_of(target))) + _check_inputs(problem)
    alone = {"source": frames[0].names[rows < 0], "target": np.delete(frames[1].names, rows[rows >= 0])}
    alone = {name: names for name, names in alone.items() if len(names)}
    notes += [
        warn(f"Only the {name} has the point {listing(names)}: not used in the fit.")
        for name, names in alone.items()
    ]
    fit = solved(problem, variance, notes)
    return fit.assign_coords({f"{name}_only": names for name, names in alone.items()})


def _paired(source: PointSet, target: PointSet) -> tuple[PointSet, PointSet]:
    same_family = family_of(source.axes) == family_of(target.axes)
    if len(source.axes) != len(target.axes) or (same_family and set(source.axes) != set(target.axes)):
        raise ValueError(
            f"The dimensions do not match: the source has the axes {listing(source.axes)} and the target "
            f"{listing(target.axes)}. Choose matching ones with .sel(axis=[...])."
        )
    return (source.in_standard_order(), target.in_standard_order()) if same_family else (source, target)


def check_geometry(problem: Problem) -> None:
    geometry.check_count(problem.model, problem.settings.model, problem.source.names)
    for name in FRAMES:
        geometry.check_spread(problem.model, problem.settings.model, problem.frame(name), name)


def _check_inputs(problem: Problem) -> list[str]:
    source, target, settings = problem.source, problem.target, problem.settings
    if source.units != target.units and (
        PIXEL not in (source.units, target.units) or problem.model.keeps_lengths
    ):
        raise ValueError(
            f"The units differ: the source is in {source.units} and the target in {target.units}. "
            f"Convert one with .lsmc.to_units({target.units!r})."
        )
    for name in FRAMES:
        problem.frame(name).check_known(name)
    check_geometry(problem)
    notes = geometry.check_handedness(problem.model, source, target)
    if problem.errors[0] is None and problem.errors[1].exact:
        raise ValueError(
            "Every coordinate that the fit may correct is exact (sigma 0). Give one frame uncertainties."
        )
    if problem.weights[0] is None and problem.weights[1].exact:
        raise ValueError(
            "method='wls' weighs by the target alone, which has no uncertainty. Use method='wtls'."
        )
    if problem.stated and settings.errors == "both":
        silent = [name for name in FRAMES if problem.frame(name).covariance is None]
        notes += [warn(f"The {name} has no stated uncertainty, so it is taken as exact.") for name in silent]
    return notes


def solved(problem: Problem, variance: str | None, notes: list[str]) -> xr.Dataset:
    """Solve a checked problem, and lay the result out as a dataset."""
    first = problem.solution
    units = problem.frame(problem.settings.weights).units
    variance, remarks = as_texts(first.test.choose_variance(variance, problem.stated, units))
    problem = replace(problem, settings=replace(problem.settings, variance=variance))
    solution = Solution(problem, first.adjusted) if variance == "aposteriori" else first
    inputs = [problem.source.variables("source_", "source_axis"), problem.target.variables("target_")]
    fit = xr.merge([_parameters(solution), _geometry(solution), *inputs], join="exact", compat="no_conflicts")
    fit = described(fit.assign(solution.test.variables(problem.stated)))
    angles = fit["standard_uncertainty"].values[fit["parameter_units"].values == "rad"]
    if (angles > _WEAK_RADIANS).any():
        remarks.append(
            warn(
                f"The rotation is uncertain by {np.degrees(angles.max()):.0f} degrees: the points are nearly "
                "collinear or coincident for their uncertainty. First order is not to be trusted; simulate."
            )
        )
    fit.attrs = {
        "lsmc_kind": "transformation",
        **asdict(problem.settings),
        "derived": " ".join(problem.model.derived),
    }
    fit = fit.assign_attrs(lsmc_digest=input_digest(fit), notes="\n".join(notes + remarks))
    return with_notes(fit, coded_notes(fit))


def _parameters(solution: Solution) -> xr.Dataset:
    problem = solution.problem
    units = problem.model.units(problem.frames)
    covariance = (
        symmetrised(solution.jacobian @ solution.covariance @ solution.jacobian.T) * solution.variance_scale
    )
    result = estimates(units, solution.estimate(), covariance)
    freedom = np.array([problem.uncertain(name).effective_dof for name in FRAMES])
    if problem.settings.variance == "aposteriori":
        result["effective_dof"] = ("parameter", np.full(len(units), float(solution.test.dof)))
    elif np.isfinite(freedom).any():
        parts = np.array([solution.contributions(name).sum(axis=0) for name in FRAMES])
        result["effective_dof"] = ("parameter", effective_dof(parts, freedom))
    return result


def coefficient_names(problem: Problem) -> list[str]:
    rows = [*problem.target.axes, "denominator"][: problem.model.shape[0]]
    terms = ["*".join(np.repeat(problem.source.axes, powers)) or "1" for powers in problem.model.powers]
    return [f"{row}:{term}" for row in rows for term in terms]


def _geometry(solution: Solution) -> xr.Dataset:
    problem, coefficients, scale = solution.problem, solution.coefficients, solution.variance_scale
    length, source_length = {"units": problem.target.units}, {"units": problem.source.units}
    tangent, adjusted = problem.model.tangent(coefficients), solution.adjusted
    correction = -problem.weights[1].times(adjusted.weighted[..., None])[..., 0]
    data: dict[str, Any] = {
        "residual": (("point", "axis"), solution.residual, length),
        "residual_standard_uncertainty": (
            ("point", "axis"),
            deviations(solution.tested.residual_covariance(solution.gain) * scale),
            length,
        ),
        "source_correction": (("point", "source_axis"), adjusted.x - problem.x, source_length),
        "target_correction": (("point", "axis"), correction, length),
        "source_centre": ("source_axis", problem.frames.source_centre, source_length),
        "target_centre": ("axis", problem.frames.target_centre, length),
        "coefficients": ("coefficient", coefficients.ravel()),
        "coefficients_covariance": (
            ("coefficient", "coefficient_2"),
            tangent @ solution.covariance @ tangent.T * scale,
        ),
    }
    if problem.model.affine:
        data["matrix"] = (("axis", "source_axis"), coefficients[:, 1:])
        data["translation"] = ("axis", solution.estimate()[: problem.model.dimension], length)
    return xr.Dataset(data, both_copies(coefficient=coefficient_names(problem)))


def refitted(fit: xr.Dataset, problem: Problem, notes: list[str]) -> xr.Dataset:
    """Solve a changed problem with the choice of variance that a fit had."""
    check_geometry(problem)
    variance = fit.attrs["variance"] if problem.stated else None
    return solved(replace(problem, settings=replace(problem.settings, variance="apriori")), variance, notes)


def inverse(fit: xr.Dataset) -> xr.Dataset:
    """The fit from target to source: the exact inverse mapping, with its own parameters and covariance.

    It is first order, and can be simulated like any fit. The orthogonal and polynomial models have no
    inverse of their own kind; use ``transform(points, inverse=True)`` for those.
    """
    problem = Problem.of(fit, "inverse")
    if not problem.model.invertible:
        raise ValueError(
            f"The inverse of the {problem.settings.model} model is not of that kind. Use "
            "lsmc.transform(points, inverse=True), or fit the frames the other way round."
        )
    other = {"source": "target", "target": "source", "both": "both"}
    settings = replace(
        problem.settings, errors=other[problem.settings.errors], weights=other[problem.settings.weights]
    )
    exact = [note for note in notes_of(without_run(fit)) if "taken as exact" in note]
    return refitted(
        fit,
        Problem(problem.target, problem.source, settings),
        [f"Before inverting: {note}" for note in exact],
    )
