"""Which frame, and which point, the uncertainty of a transformation's parameters comes from."""

from typing import Any

import numpy as np
import xarray as xr

from ..adjustment.components import Groups
from ..core.arrays import labels
from ..core.errors import check_choice, whole_number
from ..core.outgoing import described
from ..core.selection import realigned
from ..montecarlo.shares import share_of, simulated_shares
from ..results.simulation import replay_of
from .problem import FRAMES, Problem


def first_order_shares(problem: Problem) -> xr.DataArray:
    parts = np.array([problem.solution.contributions(name) for name in FRAMES])
    coords: dict[str, Any] = {
        "frame": FRAMES,
        "point": problem.source.names,
        "parameter": problem.model.units(problem.frames),
    }
    return xr.DataArray(
        share_of(parts, parts.sum(axis=(0, 1))), {dim: labels(at) for dim, at in coords.items()}
    )


def budget(ds: xr.Dataset, by: str | None, trials: int | None) -> xr.Dataset:
    check_choice("by", by, (None, "frame", "point"))
    fit = realigned(ds)
    problem = Problem.of(fit, "budget")
    first = first_order_shares(problem)
    first = first if by == "point" else first.sum("point")
    result = first.to_dataset(name="share")
    if trials is not None:
        sampler = replay_of(ds).sampler()
        groups = np.split(np.arange(2 * problem.x.size), first.size // first.sizes["parameter"])
        mean = fit["trial_mean"].reindex(parameter=first["parameter"].values).fillna(0).values
        simulated = simulated_shares(sampler, groups, mean, whole_number("trials", trials, 2))
        share, error = (first.copy(data=values.reshape(first.shape)) for values in simulated)
        result = xr.Dataset({"share": share, "share_error": error, "first_order_share": first})
    return described(result.sel(parameter=fit["parameter"].values))


def groups_of(fit: xr.Dataset) -> Groups:
    """The frames that have errors."""
    problem = Problem.of(fit, "variance_components")
    adjusted, tested, (source, target) = problem.solution.adjusted, problem.solution.tested, problem.errors
    covariances = zip(FRAMES, (source and source.mapped(adjusted.slope), target), strict=True)
    parts = {str(name): own.flat_times for name, own in covariances if own and not own.exact}
    design = tested.design.reshape(problem.x.size, -1)
    return Groups(design, tested.dof, adjusted.misclosure.ravel(), tested.observation_sigma().ravel(), parts)
