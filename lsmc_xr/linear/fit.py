"""`fit_linear`: from the user's matrices to a labelled result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..adjustment.statistics import Variance
from ..core.alignment import aligned, keys_along
from ..core.arrays import Array, deviations, floats, labels
from ..core.entry import has_quantity, relabelled
from ..core.errors import listing
from ..core.kinds import marked
from ..core.notes import Note, derived
from ..core.schema import TWIN, both_copies
from ..core.variables import estimates
from ..montecarlo.shares import share_of
from ..pointsets.ancestry import with_parameter_traces
from ..pointsets.covariance import Covariance, check_joint_size
from ..pointsets.descent import of_inputs
from ..random.shapes import shape_text
from ..results.coverage import effective_dof
from .inputs import (
    Dimension,
    FirstStage,
    Numbers,
    by_name,
    covariance_of,
    in_one_unit,
    matched,
    unit_like,
    unit_notes,
)
from .model import LinearModel, LinearSolution, input_digest
from .variables import FIRST_STAGE, LINEAR, MODEL


def fit_linear(
    design: Numbers,
    observations: Numbers,
    *,
    sigma: Numbers = None,
    covariance: Numbers = None,
    distribution: Any = "normal",
    parameters: Sequence[Any] | None = None,
    units: str | Sequence[str] = "",
    groups: Sequence[Any] | None = None,
    design_sigma: Numbers = None,
    design_covariance: Numbers = None,
    first_stage: xr.Dataset | tuple[Numbers, Numbers] | None = None,
    first_stage_design: Numbers = None,
    constraints: tuple[Numbers, ...] | None = None,
    variance: Variance | None = None,
) -> xr.Dataset:
    """Fit observations Y with the mean D·Θ + X·β, under the constraints B·β + C·Θ + a = 0.

    The first stage Θ is never revised: the fit takes its estimate as it is, and its uncertainty becomes the
    Type B part of the covariance (Tuček and Marek 2006). pandas and xarray objects are matched by their
    labels, and plain arrays by order. An uncertainty is converted to the unit that its values carry. Pint
    quantities as Y go to the first of `units` that suits them, else to SI units; X takes plain numbers.

    Parameters
    ----------
    design, observations
        X (n, p) and Y (n,).
    sigma, covariance
        Of Y: one standard uncertainty or (n,), with 0 for exact; or (n, n), which may be singular.
    distribution
        The shape of the errors of Y and X in trials, as in `lx.points`. The first stage's are normal.
    parameters, units
        Their labels, by default those of the design's columns, or "1", "2", ...; one unit or one each.
    groups
        A label for each observation, for `variance_components`.
    design_sigma, design_covariance
        Errors of X, independent of those of Y, which make the fit total least squares: (n, p), or (p,) by
        column, with 0 for exact; or (n, p, p) by row, or (n·p, n·p) row by row.
    first_stage, first_stage_design
        Θ as a result, a point set (labelled like "A x") or a pair (estimate, covariance); and D (n, k).
    constraints
        (B, a), or (B, C, a) with a first stage; the shapes are (q, p), (q, k) and (q,).
    variance
        As in `fit_transformation`. With an uncertain first stage, use `variance_components` instead.

    Returns
    -------
    A first-order result whose `covariance` is the sum of `type_a_covariance` and `type_b_covariance`, with
    `residual` (observed minus fitted) and the global test, which allows for the first stage's errors.

    Examples
    --------
    >>> line = fit_linear([[1, 0], [1, 1], [1, 2]], [0.1, 0.9, 2.1], sigma=0.1, parameters=["start", "slope"])
    >>> round(line.estimate.sel(parameter="slope").item(), 3)
    1.0
    """
    parents = (design, observations, first_stage)
    wanted = unit_like(observations, units)
    observations, sigma, covariance, taken_in = in_one_unit(
        "observations", observations, sigma, covariance, wanted
    )
    of_units = unit_notes(parents[1], taken_in, wanted)
    if has_quantity(design):
        design = relabelled(floats("design", design), design)
    design, design_sigma, design_covariance, _ = in_one_unit(
        "design", design, design_sigma, design_covariance, ""
    )
    design = by_name(design, observations)
    design_sigma = by_name(design_sigma, design)
    first_stage_design = by_name(first_stage_design, observations)
    if np.ndim(design) != 2 or not np.size(design):
        raise ValueError(f"design has the shape {np.shape(design)}, but needs a row for each observation.")
    n, p = np.shape(design)
    rows = Dimension.of("observation", n, keys_along(design, 0), keys_along(observations, 0))
    columns = Dimension.of("parameter", p, parameters, keys_along(design, 1))
    check_joint_size(p)
    values = {
        "design": matched("design", design, rows, columns),
        "value": matched("observations", observations, rows),
    }
    y_covariance = covariance_of("", sigma, covariance, rows)
    x_covariance = covariance_of("design_", design_sigma, design_covariance, rows, columns)
    values |= _error_variables(y_covariance, x_covariance)

    _check_coefficients(first_stage, first_stage_design, constraints)
    stage = None if first_stage is None else FirstStage.of(first_stage)
    stage_values = {} if stage is None else _first_stage_variables(stage, first_stage_design, rows)
    constraint_values = {} if constraints is None else _constraint_variables(constraints, columns, stage)
    if groups is not None:
        values["group"] = _group_labels(groups, rows, y_covariance)
    values |= stage_values | constraint_values

    inputs = MODEL.dataset(
        {name: array for name, array in values.items() if array.size},
        {"observation": rows.labels, "column": columns.labels},
    )
    inputs.attrs["distribution"] = shape_text(distribution)
    fit, notes = _fitted(inputs, units, variance, stage)
    if isinstance(first_stage, xr.Dataset):
        fit = of_inputs({FIRST_STAGE: first_stage}).given_to(fit)
    return derived(fit, *parents, notes=of_units + notes)


def _error_variables(y_covariance: Covariance | None, x_covariance: Covariance | None) -> dict[str, Array]:
    values: dict[str, Array] = {}
    if x_covariance is not None and not x_covariance.exact:
        if y_covariance is None:
            raise ValueError("With errors in the design, the observations need a sigma too; 0 means exact.")
        n, p, _ = x_covariance.independent.shape
        if x_covariance.correlated:
            values["design_joint_covariance"] = x_covariance.dense().reshape(n, p, n, p)
        else:
            values["design_covariance"] = x_covariance.independent
    elif y_covariance is not None and y_covariance.exact:
        raise ValueError("Every observation is exact (sigma 0). Give them uncertainties.")
    if y_covariance is None:
        return values
    if y_covariance.correlated:
        values["value_joint_covariance"] = y_covariance.dense()
    else:
        values["value_variance"] = y_covariance.independent.ravel()
    return values


def _check_coefficients(first_stage: object, first_stage_design: Numbers, constraints: object) -> None:
    """The constraints must have their form, and a first stage must enter the model somewhere."""
    has_coefficients = first_stage_design is not None
    if constraints is not None:
        if (
            not isinstance(constraints, tuple)
            or len(constraints) not in (2, 3)
            or np.ndim(constraints[0]) != 2
        ):
            raise ValueError(
                "constraints is a tuple (B, a) or (B, C, a), with a row of B for each constraint."
            )
        if len(constraints) == 3:
            has_coefficients = True
    if has_coefficients != (first_stage is not None):
        raise ValueError(
            "first_stage and its coefficients, first_stage_design or C in constraints, need each other."
        )


def _first_stage_variables(stage: FirstStage, design: Numbers, rows: Dimension) -> dict[str, Array]:
    values = {"first_stage_estimate": stage.estimate, "first_stage_covariance": stage.covariance}
    if design is not None:
        values["first_stage_design"] = matched("first_stage_design", design, rows, stage.parameters)
    return values


def _constraint_variables(
    constraints: tuple[Numbers, ...], columns: Dimension, stage: FirstStage | None
) -> dict[str, Array]:
    on_parameters, *on_first_stage, constant = constraints
    rows = Dimension.of("constraint", len(on_parameters), keys_along(on_parameters, 0))
    values = {
        "constraint_matrix": matched("B in constraints", on_parameters, rows, columns),
        "constraint_constant": matched("a in constraints", constant, rows, spread=True),
    }
    if on_first_stage and stage is not None:
        values["constraint_first_stage"] = matched(
            "C in constraints", on_first_stage[0], rows, stage.parameters
        )
    return values


def _group_labels(groups: Sequence[Any], rows: Dimension, covariance: Covariance | None) -> Array:
    names = aligned("groups", labels(groups), groups, rows.keys)
    if len(names) != rows.size or "design" in names:
        raise ValueError(
            f"groups needs a label for each of the {rows.size} observations, other than 'design'."
        )
    if covariance is None or not covariance.correlated:
        return names
    across_groups = (covariance.dense() != 0) & (names[:, None] != names)
    if across_groups.any():
        correlated = dict.fromkeys(names[across_groups.any(axis=1)])
        raise ValueError(f"The groups {listing(correlated)} are correlated with each other. Join them.")
    return names


def _chosen_variance(
    solution: LinearSolution, variance: Variance | None, is_stated: bool
) -> tuple[Variance, list[Note]]:
    if "first_stage" in solution.parts and (variance == "aposteriori" or not is_stated):
        raise ValueError(
            "The residuals also hold the first stage's errors, which are never rescaled. State a rough "
            "sigma, estimate its factor with lsmc.variance_components(), and fit again."
        )
    if variance == "apriori" and not is_stated:
        raise ValueError("variance='apriori' needs sigma or covariance.")
    return solution.test.choose_variance(variance, is_stated, units="", observation="observation")


def _parameter_units(units: str | Sequence[str], parameters: Array) -> dict[str, str]:
    listed = labels([units] * len(parameters) if isinstance(units, str) else units)
    if len(listed) != len(parameters):
        raise ValueError(f"units needs one unit, or one for each of the {len(parameters)} parameters.")
    return dict(zip(parameters, listed, strict=True))


def _figures(solution: LinearSolution, variance: Variance, first_stage_dof: float) -> dict[str, Array]:
    """The parts of the uncertainty, and the residuals."""
    model = solution.model
    is_rescaled = variance == "aposteriori"
    scale = solution.test.variance_factor if is_rescaled else 1.0
    type_a = solution.type_a * scale
    parts = np.array([np.diag(part) for part in solution.parts.values()])
    residual_sigma = deviations(solution.residual_covariance * scale)[:, 0]
    figures = {
        "type_a_covariance": type_a,
        "type_b_covariance": solution.type_b,
        "share": share_of(parts, parts.sum(axis=0)),
        "residual": model.unscaled(solution.residual),
        "residual_standard_uncertainty": model.unscaled(residual_sigma),
    }
    type_a_dof = solution.test.dof if is_rescaled else np.inf
    dof = np.array([type_a_dof, first_stage_dof])
    if np.isfinite(dof).any():
        figures["effective_dof"] = effective_dof(np.array([np.diag(type_a), np.diag(solution.type_b)]), dof)
    return figures


def _fitted(
    inputs: xr.Dataset, units: str | Sequence[str], variance: Variance | None, stage: FirstStage | None
) -> tuple[xr.Dataset, list[Note]]:
    """The result, which carries its `inputs`, and the notes that it raises."""
    model = LinearModel.stored(inputs)
    parameter_units = _parameter_units(units, model.parameters)
    solution = model.solution
    is_stated = "value_variance" in inputs or "value_joint_covariance" in inputs
    variance, notes = _chosen_variance(solution, variance, is_stated)
    figures = _figures(solution, variance, np.inf if stage is None else stage.dof)
    covariance = figures["type_a_covariance"] + figures["type_b_covariance"]

    fit = estimates(parameter_units, solution.estimate, covariance)
    of_stage, of_tracing = (None, []) if stage is None else stage.errors()
    inherited = None if of_stage is None else of_stage.mapped(solution.gain[:, 0].T @ model.coupling)
    fit = with_parameter_traces(fit, inherited)
    fit = fit.assign(LINEAR.dataset(figures).data_vars)
    fit = fit.assign(inputs.data_vars)
    fit = fit.assign(solution.test.variables(is_stated))
    twinned = {dim: inputs[dim].values for dim in ("observation", "column") if dim + TWIN in inputs.dims}
    fit = fit.assign_coords({"influence": labels(solution.parts), **both_copies(**twinned)})
    fit = fit.assign_attrs(inputs.attrs, variance=variance, lsmc_digest=input_digest(inputs))
    return marked(LINEAR.describe(fit), "linear"), notes + of_tracing
