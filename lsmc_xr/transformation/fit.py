"""Fitting a transformation between two point sets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import xarray as xr

from ..adjustment.statistics import Variance
from ..core import codes
from ..core.arrays import Array, deviations, symmetrised
from ..core.contents import Contents, Plain
from ..core.errors import check_choice, listing, whole_number
from ..core.kinds import MARK
from ..core.lineage import Lineage, lineage_attribute
from ..core.notes import (
    TEXTS,
    Note,
    attributes_with_notes,
    derived,
    inherited_notes,
    notes_of,
    own_notes,
    warn,
    with_notes,
)
from ..core.runs import is_simulated, without_run
from ..core.schema import both_copies
from ..core.units import PIXEL
from ..core.variables import estimate_contents
from ..pointsets.descent import fed_by, leaf, of_inputs
from ..pointsets.kinship import Part
from ..pointsets.point_set import PointSet, family_of
from ..results.coverage import effective_dof
from . import geometry
from .frame_errors import notes_on_cancelling, with_ancestry
from .models import MAX_DEGREE, NAMES, ModelName
from .problem import (
    FRAMES,
    Convention,
    Frame,
    Method,
    Problem,
    TransformationSettings,
    TransformationSolution,
    WhichFrames,
)
from .variables import TRANSFORMATION

Errors = Literal["both", "target"]

ABOUT_A_FRAME = (codes.TAKEN_AS_EXACT, codes.UNMATCHED_POINTS)
"""The codes of the notes that speak of "the source" or "the target", whichever model is fitted."""

_USUAL_DEGREE = 2
# The coordinates that list the points which only one frame has.
_OTHER_FRAME = {"source": "target", "target": "source"}
_UNMATCHED = tuple(f"{frame}_only" for frame in FRAMES)
# An angle with a larger standard uncertainty is too far from linear for first order.
_WEAK_RADIANS = 0.1
_INVERTED: dict[WhichFrames, WhichFrames] = {"source": "target", "target": "source", "both": "both"}


def fit_transformation(
    source: xr.Dataset,
    target: xr.Dataset,
    *,
    model: ModelName = "similarity",
    method: Method = "wtls",
    errors: Errors = "both",
    convention: Convention = "position_vector",
    variance: Variance | None = None,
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
        all. The covariance and the trials carry both frames' errors whichever is chosen. Errors that the
        frames have in common, as two epochs through one fit do, cancel in all of these.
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
    fit = fitted_contents(
        source,
        target,
        model=model,
        method=method,
        errors=errors,
        convention=convention,
        variance=variance,
        degree=degree,
    )
    return fit.dataset()


def fitted_contents(
    source: xr.Dataset,
    target: xr.Dataset,
    *,
    model: ModelName,
    method: Method,
    errors: Errors,
    convention: Convention,
    variance: Variance | None,
    degree: int | None,
) -> Contents:
    """`fit_transformation` without the making of its Dataset, for the members of a batch."""
    check_choice("model", model, NAMES)
    check_choice("method", method, get_args(Method))
    check_choice("errors", errors, get_args(Errors))
    check_choice("convention", convention, get_args(Convention))
    degree = _degree_of(model, degree)
    source_points, target_points = _with_paired_axes(
        PointSet.of(source, "fit_transformation"), PointSet.of(target, "fit_transformation's target")
    )
    common_source, common_target = _common_points(source_points, target_points)
    is_stated = common_source.covariance is not None or common_target.covariance is not None
    weights: WhichFrames = "both" if method == "wtls" and errors == "both" and is_stated else "target"
    settings = TransformationSettings(model, degree, method, errors, weights, convention, "apriori")
    problem = Problem(common_source, common_target, settings)
    notes = _check_inputs(problem)
    parts = [Part(source, source_points), Part(target, target_points)]
    problem, of_ancestry = with_ancestry(problem, parts)
    notes += of_ancestry
    unmatched = _unmatched_points(source_points, target_points)
    for frame, names in unmatched.items():
        statement = f"Only the {frame} has the point {listing(names)}: not used in the fit."
        notes.append(warn(codes.UNMATCHED_POINTS, statement))
    fit, solution_notes = _solved(problem, variance)
    fit |= TRANSFORMATION.contents({}, {f"{frame}_only": names for frame, names in unmatched.items()})
    fit.attrs = attributes_with_notes(fit.attrs, [*inherited_notes(source, target), *notes, *solution_notes])
    fit.attrs |= _lineage_of(source, target, problem).attributes
    return _described(fit, problem)


def _lineage_of(source: xr.Dataset, target: xr.Dataset, problem: Problem) -> Lineage:
    lineage = of_inputs({"source": source, "target": target})
    if len(lineage.inputs) > 1 and np.array_equal(problem.source.position, problem.target.position):
        return Lineage(losses=("source and target are the same result, and count as two surveys",))
    return lineage


def refitted(fit: xr.Dataset, problem: Problem, notes: Sequence[Note]) -> xr.Dataset:
    """Solve a changed problem with the choice of variance that a fit had.

    The result has the fit's notes, less those on its solution and its trials, and then the new `notes`.
    """
    check_geometry(problem)
    variance = fit.attrs["variance"] if problem.stated else None
    refit, solution_notes = _solved(problem.with_variance("apriori"), variance)
    unmatched = {name: np.atleast_1d(fit[name].values) for name in _UNMATCHED if name in fit.coords}
    refit |= TRANSFORMATION.contents({}, unmatched)
    refit.attrs |= lineage_attribute(fit)
    return derived(
        _described(refit, problem).dataset(),
        without_run(fit),
        notes=[*notes, *solution_notes],
        same_step=True,
        superseded=codes.OF_SOLUTION,
    )


def inverse(fit: xr.Dataset) -> xr.Dataset:
    """The fit from target to source: the exact inverse mapping, with its own parameters and covariance.

    It is first order, and can be simulated like any fit. That of a run passes its errors' shapes on to later
    runs. The orthogonal and polynomial models have no inverse of their own kind; use
    ``transform(points, inverse=True)`` for those.
    """
    problem = Problem.of(fit, "inverse")
    settings = problem.settings
    if not problem.model.invertible:
        raise ValueError(
            f"The inverse of the {settings.model} model is not of that kind. Use "
            "lsmc.transform(points, inverse=True), or fit the frames the other way round."
        )
    inverted = replace(settings, errors=_INVERTED[settings.errors], weights=_INVERTED[settings.weights])
    exchanged = dict(zip(_UNMATCHED, reversed(_UNMATCHED), strict=True))
    reworded = _reworded_for_inverse(without_run(fit))
    reworded = reworded.rename({name: other for name, other in exchanged.items() if name in fit.coords})
    lineage = Lineage.of(fit)
    if is_simulated(fit):
        lineage = _with_frames_as_nodes(lineage, problem)
    links = {_OTHER_FRAME[frame]: link for frame, link in lineage.inputs.items()}
    reworded = replace(lineage, inputs=links).given_to(reworded)
    return refitted(reworded, Problem(problem.target, problem.source, inverted), [])


def _with_frames_as_nodes(lineage: Lineage, problem: Problem) -> Lineage:
    """So that a first-order result of these frames still passes their error shapes on, as a run does."""
    leaves: dict[str, Lineage] = {}
    for frame in FRAMES:
        points = problem.uncertain(frame)
        if frame not in lineage.inputs and not points.stated.exact:
            leaves[frame] = leaf(Part(points.dataset(), points), frame, problem.input_digest())
    added = fed_by(leaves)
    return replace(Lineage.of_all([lineage, added]), inputs={**lineage.inputs, **added.inputs})


def _reworded_for_inverse(fit: xr.Dataset) -> xr.Dataset:
    """Source and target change places, so a note that names one has to say that it means the earlier one."""
    about_a_frame = own_notes(fit, *ABOUT_A_FRAME)
    notes = [note.prefixed("Before inverting: ") if note in about_a_frame else note for note in notes_of(fit)]
    return with_notes(fit, notes)


# Pairing and checking the frames


def _degree_of(model: ModelName, degree: int | None) -> int:
    if model == "polynomial":
        return whole_number("degree", _USUAL_DEGREE if degree is None else degree, 2, MAX_DEGREE)
    if degree is not None:
        raise ValueError("degree belongs to model='polynomial'.")
    return 1


def _with_paired_axes(source: PointSet, target: PointSet) -> tuple[PointSet, PointSet]:
    same_family = family_of(source.axes) == family_of(target.axes)
    if len(source.axes) != len(target.axes) or (same_family and set(source.axes) != set(target.axes)):
        raise ValueError(
            f"The dimensions do not match: the source has the axes {listing(source.axes)} and the target "
            f"{listing(target.axes)}. Choose matching ones with .sel(axis=[...])."
        )
    if same_family:
        return source.in_standard_order(), target.in_standard_order()
    return source, target


def _common_points(source: PointSet, target: PointSet) -> tuple[PointSet, PointSet]:
    """The points that both frames have, in the source's order."""
    target_rows = target.find(source.names)
    is_common = target_rows >= 0
    return source.select(np.flatnonzero(is_common)), target.select(target_rows[is_common])


def _unmatched_points(source: PointSet, target: PointSet) -> dict[Frame, Array]:
    """The labels that the other frame lacks, for each frame that has any."""
    target_rows = target.find(source.names)
    unmatched: dict[Frame, Array] = {
        "source": source.names[target_rows < 0],
        "target": np.delete(target.names, target_rows[target_rows >= 0]),
    }
    return {frame: names for frame, names in unmatched.items() if len(names)}


def check_geometry(problem: Problem) -> None:
    geometry.check_count(problem.model, problem.settings.model, problem.source.names)
    for frame in FRAMES:
        geometry.check_spread(problem.model, problem.settings.model, problem.frame(frame), frame)


def _check_units(problem: Problem) -> None:
    """Units may differ only between pixels and a length, and only where the model has a scale."""
    source_units = problem.source.units
    target_units = problem.target.units
    may_differ = PIXEL in (source_units, target_units) and not problem.model.keeps_lengths
    if source_units != target_units and not may_differ:
        raise ValueError(
            f"The units differ: the source is in {source_units} and the target in {target_units}. "
            f"Convert one with .lsmc.to_units({target_units!r})."
        )


def _check_inputs(problem: Problem) -> list[Note]:
    _check_units(problem)
    for frame in FRAMES:
        problem.frame(frame).check_known(frame)
    check_geometry(problem)
    notes = geometry.check_handedness(problem.model, problem.source, problem.target)
    if problem.errors.exact:
        raise ValueError(
            "Every coordinate that the fit may correct is exact (sigma 0). Give one frame uncertainties."
        )
    if problem.weights.exact:
        raise ValueError(
            "method='wls' weighs by the target alone, which has no uncertainty. Use method='wtls'."
        )
    if problem.stated and problem.settings.errors == "both":
        for frame in FRAMES:
            if problem.frame(frame).covariance is None:
                statement = f"The {frame} has no stated uncertainty, so it is taken as exact."
                notes.append(warn(codes.TAKEN_AS_EXACT, statement))
    return notes


# From the solution to a dataset


def _solved(problem: Problem, variance: Variance | None) -> tuple[Contents, list[Note]]:
    """Solve a checked problem. Gives the result, and the notes on its solution."""
    solution = problem.solution
    weighted_frame = problem.source if problem.settings.weights == "source" else problem.target
    variance, notes = solution.test.choose_variance(variance, problem.stated, weighted_frame.units)
    problem = problem.with_variance(variance)
    if variance == "aposteriori":
        solution = TransformationSolution(problem, solution.adjusted)
    fit = _parameter_variables(solution) | _geometry_variables(solution)
    fit |= _carried(problem.source, "source_", "source_axis") | _carried(problem.target, "target_", "axis")
    fit |= TRANSFORMATION.contents(solution.test.variables(problem.stated))
    fit.attrs = {MARK: "transformation", TEXTS: "", **vars(problem.settings)}
    fit.attrs["derived"] = " ".join(problem.model.derived)
    fit.attrs["lsmc_digest"] = problem.input_digest()
    return fit, [*notes, *_check_rotation(fit), *notes_on_cancelling(solution)]


def _carried(points: PointSet, prefix: str, axis: str) -> Contents:
    data_vars, coords = points.arrays(prefix, axis)
    return Contents(
        {name: Plain(*variable) for name, variable in data_vars.items()},
        {name: Plain(*variable) for name, variable in coords.items()},
    )


def _described(fit: Contents, problem: Problem) -> Contents:
    return TRANSFORMATION.describe_contents(
        fit, length=problem.target.units, source_length=problem.source.units
    )


def _check_rotation(fit: Contents) -> list[Note]:
    is_angle = fit.coords["parameter_units"].values == "rad"
    uncertainties = fit.data_vars["standard_uncertainty"].values[is_angle]
    if not (uncertainties > _WEAK_RADIANS).any():
        return []
    note = warn(
        codes.WEAK_ROTATION,
        f"The rotation is uncertain by {np.degrees(uncertainties.max()):.0f} degrees: the points are nearly "
        "collinear or coincident for their uncertainty.",
        remedy="First order is not to be trusted; simulate.",
    )
    return [note]


def _parameter_variables(solution: TransformationSolution) -> Contents:
    problem = solution.problem
    units = problem.model.units(problem.frames)
    # The law of propagation of uncertainty, from the solver's step to the parameters: J·C·Jᵀ.
    apriori_covariance = symmetrised(solution.jacobian @ solution.covariance @ solution.jacobian.T)
    result = estimate_contents(units, solution.estimate(), apriori_covariance * solution.variance_scale)
    frame_dof = np.array([problem.uncertain(frame).effective_dof for frame in FRAMES])
    if problem.settings.variance == "aposteriori":
        dof = np.full(len(units), float(solution.test.dof))
    elif np.isfinite(frame_dof).any() and problem.related is not None:
        dof = np.full(len(units), frame_dof.min())
    elif np.isfinite(frame_dof).any():
        # Welch–Satterthwaite, with each frame as one contribution.
        frame_variances = np.array([solution.contributions(frame).sum(axis=0) for frame in FRAMES])
        dof = effective_dof(frame_variances, frame_dof)
    else:
        return result
    return result | TRANSFORMATION.contents({"effective_dof": dof})


def coefficient_names(problem: Problem) -> list[str]:
    """Labels such as "east:x*y", of the row and the term that each coefficient belongs to."""
    row_count = problem.model.shape[0]
    rows = [*problem.target.axes, "denominator"][:row_count]
    terms = []
    for powers in problem.model.powers:
        factors = np.repeat(problem.source.axes, powers)
        terms.append("*".join(factors) if len(factors) else "1")
    return [f"{row}:{term}" for row in rows for term in terms]


def _geometry_variables(solution: TransformationSolution) -> Contents:
    problem = solution.problem
    coefficients = solution.coefficients
    tangent = problem.model.tangent(coefficients)
    residual_covariance = solution.tested.residual_covariance(solution.gain) * solution.variance_scale
    source_correction, target_correction = solution.corrections()
    values = {
        "residual": solution.residual,
        "residual_standard_uncertainty": deviations(residual_covariance),
        "source_correction": source_correction,
        "target_correction": target_correction,
        "source_centre": problem.frames.source_centre,
        "target_centre": problem.frames.target_centre,
        "coefficients": coefficients.ravel(),
        "coefficients_covariance": tangent @ solution.covariance @ tangent.T * solution.variance_scale,
    }
    if problem.model.affine:
        values["matrix"] = coefficients[:, 1:]
        values["translation"] = solution.estimate()[: problem.model.dimension]
    return TRANSFORMATION.contents(values, both_copies(coefficient=coefficient_names(problem)))
