"""Simulating a fit."""

import xarray as xr

from ..core.errors import warn
from ..core.variables import kind_of, least_dof
from ..montecarlo.model import Sampler, TrialModel
from ..montecarlo.simulate import Options, simulate
from .coverage import coverage_factor
from .point_trials import as_point_set


def simulate_fit(base: xr.Dataset, model: TrialModel, options: Options) -> xr.Dataset:
    """For a fit whose result is a point set, the trials' covariance becomes the point set's own."""

    def finish(summary: xr.Dataset, sampler: Sampler) -> xr.Dataset:
        return _note_estimated_variance(
            as_point_set(summary, base) if kind_of(base) == "points" else summary, base
        )

    return simulate(base, model, options, finish)


def _note_estimated_variance(summary: xr.Dataset, base: xr.Dataset) -> xr.Dataset:
    """Trials take the variance as known, which makes intervals too short where it is not."""
    dof = least_dof(base)
    wider = float(coverage_factor(0.95, dof) / coverage_factor(0.95))
    if wider < 1.02:
        return summary
    return summary.assign_attrs(
        notes=warn(
            f"The variance rests on {dof:.3g} degrees of freedom, but the trials take it as known. "
            f"Student's 95 % intervals, from lsmc.first_order(), allow for that and are {wider:.2f} times "
            "as wide."
        )
    )
