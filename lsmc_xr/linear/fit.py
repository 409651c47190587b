"""`fit_linear`: from the user's matrices to a labelled result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.alignment import aligned, keys_along
from ..core.arrays import Array, deviations, labels
from ..core.errors import listing
from ..core.outgoing import as_texts, described, notes_of
from ..core.schema import both_copies
from ..core.variables import estimates
from ..montecarlo.shares import share_of
from ..pointsets.covariance import Covariance, check_joint_size
from ..random.shapes import shape_text
from ..results.coverage import effective_dof
from .inputs import Dimension, covariance_of, first_stage_of, matched
from .model import INPUTS, Model, Solution, input_digest


def fit_linear(
    design: Any,
    observations: Any,
    *,
    sigma: Any = None,
    covariance: Any = None,
    distribution: Any = "normal",
    parameters: Sequence[Any] | None = None,
    units: str | Sequence[str] = "",
    groups: Sequence[Any] | None = None,
    design_sigma: Any = None,
    design_covariance: Any = None,
    first_stage: Any = None,
    first_stage_design: Any = None,
    constraints: tuple[Any, ...] | None = None,
    variance: str | None = None,
) -> xr.Dataset:
    """Fit observations Y with the mean D·Θ + X·β, under the constraints B·β + C·Θ + a = 0.

    The first stage Θ is never revised: the fit takes its estimate as it is, and its uncertainty becomes the
    Type B part of the covariance (Tuček and Marek 2006). pandas and xarray objects are matched by their
    labels, and plain arrays by order.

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
    if np.ndim(design) != 2 or not np.size(design):
        raise ValueError(f"design has the shape {np.shape(design)}, but needs a row for each observation.")
    rows = Dimension.of(
        "observation", np.shape(design)[0], keys_along(design, 0), keys_along(observations, 0)
    )
    own = Dimension.of("parameter", np.shape(design)[1], parameters, keys_along(design, 1))
    check_joint_size(len(own.labels))
    data = {
        "design": matched("design", design, rows, own),
        "value": matched("observations", observations, rows),
    }
    of_y = covariance_of("", sigma, covariance, rows)
    data |= _errors(of_y, covariance_of("design_", design_sigma, design_covariance, rows, own))
    stage, dof = _further_rows(first_stage, first_stage_design, constraints, rows, own)
    if groups is not None:
        data["group"] = _groups(groups, rows, of_y)
    ds = xr.Dataset(
        {name: (INPUTS[name], values) for name, values in (data | stage).items() if values.size},
        {"observation": rows.labels, "column": own.labels},
        {"lsmc_kind": "linear", "distribution": shape_text(distribution)},
    )
    notes = notes_of(first_stage) if isinstance(first_stage, xr.Dataset) else []
    return _result(ds, units, variance, dof, notes)


def _errors(of_y: Covariance | None, of_x: Covariance | None) -> dict[str, Array]:
    data: dict[str, Array] = {}
    of_x = None if of_x is None or of_x.exact else of_x
    if of_x is not None:
        if of_y is None:
            raise ValueError("With errors in the design, the observations need a sigma too; 0 means exact.")
        n, p, _ = of_x.own.shape
        data |= (
            {"design_joint_covariance": of_x.dense().reshape(n, p, n, p)}
            if of_x.correlated
            else {"design_covariance": of_x.own}
        )
    if of_y is not None:
        if of_y.exact and of_x is None:
            raise ValueError("Every observation is exact (sigma 0). Give them uncertainties.")
        data |= (
            {"value_joint_covariance": of_y.dense()}
            if of_y.correlated
            else {"value_variance": of_y.own.ravel()}
        )
    return data


def _further_rows(
    first_stage: Any, coupling: Any, constraints: Any, rows: Dimension, own: Dimension
) -> tuple[dict[str, Array], float]:
    """The variables of the first stage and of the constraints, and the former's degrees of freedom."""
    data, dof, stage = {}, np.inf, Dimension.of("first-stage parameter", 0)
    if constraints is not None and (
        not isinstance(constraints, tuple) or len(constraints) not in (2, 3) or np.ndim(constraints[0]) != 2
    ):
        raise ValueError("constraints is a tuple (B, a) or (B, C, a), with a row of B for each constraint.")
    bound = constraints is not None and len(constraints) == 3
    if (first_stage is not None) != (coupling is not None or bound):
        raise ValueError(
            "first_stage and its coefficients, first_stage_design or C in constraints, need each other."
        )
    if first_stage is not None:
        stage, data["first_stage_estimate"], data["first_stage_covariance"], dof = first_stage_of(first_stage)
    if coupling is not None:
        data["first_stage_design"] = matched("first_stage_design", coupling, rows, stage)
    if constraints is not None:
        each = Dimension.of("constraint", len(constraints[0]), keys_along(constraints[0], 0))
        data["constraint_matrix"] = matched("B in constraints", constraints[0], each, own)
        data["constraint_constant"] = matched("a in constraints", constraints[-1], each, spread=True)
        if bound:
            data["constraint_first_stage"] = matched("C in constraints", constraints[1], each, stage)
    return data, dof


def _groups(groups: Any, rows: Dimension, covariance: Covariance | None) -> Array:
    names = aligned("groups", labels(groups), groups, rows.keys)
    if len(names) != len(rows.labels) or "design" in names:
        raise ValueError(
            f"groups needs a label for each of the {len(rows.labels)} observations, other than 'design'."
        )
    if (
        covariance
        and covariance.correlated
        and (across := (covariance.dense() != 0) & (names[:, None] != names)).any()
    ):
        raise ValueError(
            f"The groups {listing(dict.fromkeys(names[across.any(axis=1)]))} are correlated with each "
            "other. Join them."
        )
    return names


def _is_stated(ds: xr.Dataset) -> bool:
    return "value_variance" in ds or "value_joint_covariance" in ds


def _chosen_variance(ds: xr.Dataset, solution: Solution, variance: str | None) -> tuple[str, list[str]]:
    stated = _is_stated(ds)
    if "first_stage" in solution.parts and (variance == "aposteriori" or not stated):
        raise ValueError(
            "The residuals also hold the first stage's errors, which are never rescaled. State a rough "
            "sigma, estimate its factor with lsmc.variance_components(), and fit again."
        )
    if variance == "apriori" and not stated:
        raise ValueError("variance='apriori' needs sigma or covariance.")
    return as_texts(solution.test.choose_variance(variance, stated, "", "As asked", "observation"))


def _result(ds: xr.Dataset, units: Any, variance: str | None, dof: float, notes: list[str]) -> xr.Dataset:
    model = Model.stored(ds)
    units = labels([units] * len(model.parameters) if isinstance(units, str) else units)
    if len(units) != len(model.parameters):
        raise ValueError(f"units needs one unit, or one for each of the {len(model.parameters)} parameters.")
    solution, n = model.solution, len(model.names)
    variance, remarks = _chosen_variance(ds, solution, variance)
    scale = solution.test.variance_factor if variance == "aposteriori" else 1.0
    type_a, square = solution.type_a * scale, ("parameter", "parameter_2")
    parts = np.array([np.diag(part) for part in solution.parts.values()])
    fit = estimates(
        dict(zip(model.parameters, units, strict=True)), solution.estimate, type_a + solution.type_b
    ).assign(
        type_a_covariance=(square, type_a),
        type_b_covariance=(square, solution.type_b),
        share=(("influence", "parameter"), share_of(parts, parts.sum(axis=0))),
        residual=("observation", solution.residual[:n] / model.scale[:n]),
        residual_standard_uncertainty=(
            "observation",
            deviations(solution.residual_variance[:, None, None] * scale)[:, 0] / model.scale[:n],
        ),
    )
    freedom = np.array([solution.test.dof if variance == "aposteriori" else np.inf, dof])
    if np.isfinite(freedom).any():
        fit["effective_dof"] = (
            "parameter",
            effective_dof(np.array([np.diag(type_a), np.diag(solution.type_b)]), freedom),
        )
    fit = fit.assign(ds.data_vars).assign(solution.test.variables(_is_stated(ds)))
    fit = fit.assign_coords(influence=labels(solution.parts))
    twins = {dim: ds[dim].values for dim in ("observation", "column") if f"{dim}_2" in ds.dims}
    return described(fit.assign_coords(both_copies(**twins))).assign_attrs(
        ds.attrs, variance=variance, lsmc_digest=input_digest(ds), notes="\n".join(notes + remarks)
    )
