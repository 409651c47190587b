"""What the coverage regions of noise models and trajectories are regions of."""

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.kinds import marked
from ..core.notes import derived
from ..core.runs import is_simulated
from ..core.selection import realigned
from ..core.variables import ESTIMATES, estimates
from .by_station import Question, of_each_station
from .factors import IntervalRule, uncertainty_and_dof
from .mean import slow_correlation
from .noise import NO_MODEL, checked_noise, components_of


def _means(noise: xr.Dataset) -> xr.Dataset:
    """Of all axes, with the uncertainty that `mean_position` gives. A run has estimates of its own."""
    if "estimate" in noise:
        return noise
    noise = checked_noise(noise, "region")
    components = [fitted.component for fitted in components_of(noise) if fitted is not None]
    if len(components) < noise.sizes["axis"]:
        raise ValueError(NO_MODEL)
    uncertainty, dof = np.transpose(
        [uncertainty_and_dof(component, IntervalRule()) for component in components]
    )
    correlation = np.eye(len(components))
    if "position" in noise:
        position = noise["position"].transpose("time", "axis").values
        correlation = slow_correlation(position, max(component.omega for component in components))
    units = dict.fromkeys(labels(noise["axis"].values), "m")
    means = estimates(
        units, [component.mean for component in components], correlation * np.outer(uncertainty, uncertainty)
    )
    means = means.assign(ESTIMATES.dataset({"effective_dof": dof}).data_vars)
    return derived(marked(means, "estimates"), noise, same_step=True)


def _fitted_parameters(fit: xr.Dataset) -> xr.Dataset:
    """A trajectory without the parameters of events that only other stations have."""
    fit = realigned(fit)
    if fit["status"].values == "failed":
        raise ValueError(f"This station has no trajectory: {fit['reason'].values}")
    return fit.isel(parameter=fit["estimate"].notnull().any("axis").values)


def ask_noise(noise: xr.Dataset, question: Question) -> xr.Dataset:
    return of_each_station(noise, "region", lambda station: question(_means(station)))


def ask_trajectory(fit: xr.Dataset, question: Question) -> xr.Dataset:
    return of_each_station(fit, "region", lambda station: question(_fitted_parameters(station)))


def trajectory_covariances(fit: xr.Dataset) -> Array:
    """Between the axes of a single parameter, or else between the parameters of each axis."""
    covariance = fit["covariance"]
    if not is_simulated(fit):
        # Axes are fitted alone.
        covariance = covariance.reset_coords(drop=True) * xr.DataArray(
            np.eye(fit.sizes["axis"]), dims=("axis", "axis_2")
        )
    values = covariance.transpose("parameter", "parameter_2", "axis", "axis_2").values
    return values[0] if fit.sizes["parameter"] == 1 else np.einsum("ijaa->aij", values)
