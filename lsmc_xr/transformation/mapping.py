"""A fitted transformation as something to apply."""

import itertools

import numpy as np
import xarray as xr

from ..core.alignment import places_in
from ..core.arrays import Array, labels
from ..core.errors import listing
from ..core.kinds import require
from ..core.runs import is_simulated
from ..core.selection import realigned
from ..core.variables import first_order_name
from ..pointsets.point_set import MOST_AXES
from ..results.offers import dof_of_covariance
from .fit import coefficient_names
from .problem import Problem, input_digest
from .variables import TRANSFORMATION

_AXIS_DIMS = ("source_axis", "axis")


class FittedMapping:
    """A fit's or a run's coefficients, with their covariance, ready to be applied.

    Attributes
    ----------
    reach
        How far a unit change of each coefficient moves a common point, at most.
    """

    def __init__(self, fit: xr.Dataset, verb: str) -> None:
        require(fit, verb, "transformation")
        fit = _with_axes_as_fitted(realigned(fit))
        self.problem = Problem.of(fit, verb)
        self.model = self.problem.model
        self.is_simulated = is_simulated(fit)
        rows = _rows_of_coefficients(fit, self.problem, verb)
        self.coefficients = TRANSFORMATION.read(fit, "coefficients")[rows].reshape(self.model.shape)
        name = "coefficients_covariance"
        self.covariance = TRANSFORMATION.read(fit, name)[np.ix_(rows, rows)]
        self.first_order_covariance = self.covariance
        if self.is_simulated and first_order_name(name) in fit:
            self.first_order_covariance = TRANSFORMATION.read(fit, first_order_name(name))[np.ix_(rows, rows)]
        self.dof = dof_of_covariance(fit)
        reach = np.abs(self.model.sensitivity(self.coefficients, self.problem.x)).max(axis=(0, 1))
        self.reach = np.where(reach > 0, reach, 1.0)


def _with_axes_as_fitted(fit: xr.Dataset) -> xr.Dataset:
    """Undo a sorting of the axes. The digest of the inputs tells the order that they had."""
    wanted = fit.attrs.get("lsmc_digest")
    has_axes = all(dim in fit.indexes and fit.sizes[dim] <= MOST_AXES for dim in _AXIS_DIMS)
    if not has_axes or input_digest(fit) == wanted:
        return fit
    orders = [itertools.permutations(range(fit.sizes[dim])) for dim in _AXIS_DIMS]
    for source_order, target_order in itertools.product(*orders):
        reordered = realigned(fit.isel(source_axis=list(source_order), axis=list(target_order)))
        if input_digest(reordered) == wanted:
            return reordered
    return fit


def _rows_of_coefficients(fit: xr.Dataset, problem: Problem, verb: str) -> Array:
    """Where the model's coefficients are. An outer join sorts them, and adds those of other models as NaN."""
    wanted = labels(coefficient_names(problem))
    present = labels(fit["coefficient"].values)
    has_value = ~np.isnan(TRANSFORMATION.read(fit, "coefficients"))
    at_fault = set(wanted) ^ set(present[has_value])
    if at_fault:
        raise ValueError(
            f"{verb} needs just the coefficients of the {problem.settings.model} model, but the fit's differ "
            f"from those in {listing(sorted(at_fault))}. Use the fit as it was returned."
        )
    return places_in(present, wanted)
