"""``ds.lsmc``: it holds the dataset and forwards to plain functions, whose signatures and help it shows."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import xarray as xr

from .io import budget_file, write
from .linear import components, conditioning, dispersion
from .networks import atmosphere
from .networks.adjust import adjust, drop_observations
from .pointsets import attach, combining, conversion, relabelling, uncertainty
from .propagation.propagate import output, propagate_points
from .report import (
    cloud_plot,
    field_plots,
    network_plots,
    noise_plots,
    point_plots,
    series_plots,
    trajectory_plots,
    trial_plots,
    writing,
)
from .results import average, blunders, budget, intervals, regions, simulation, vector
from .store import saving
from .timeseries import (
    factors,
    mean,
    noise,
    quality,
    series,
    studies,
    trajectory,
    trajectory_results,
    uses,
    variogram,
)
from .transformation import (
    comparison,
    export,
    field,
    field_summary,
    fit,
    planning,
    selection,
    transform,
)

P = ParamSpec("P")
R = TypeVar("R")


class _Holder:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds


def _verb(function: Callable[Concatenate[xr.Dataset, P], R]) -> Callable[Concatenate[_Holder, P], R]:
    @functools.wraps(function)
    def method(self: _Holder, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._ds, *args, **kwargs)

    return method


class Plots(_Holder):
    """``ds.lsmc.plot``: matplotlib pictures of a result."""

    distribution = _verb(trial_plots.distribution)
    convergence = _verb(trial_plots.convergence)
    ellipses = _verb(point_plots.ellipses)
    residuals = _verb(point_plots.residuals)
    network = _verb(network_plots.network)
    cloud = _verb(cloud_plot.cloud)
    contour = _verb(field_plots.contour)
    slices = _verb(field_plots.slices)
    series = _verb(series_plots.series)
    semivariogram = _verb(noise_plots.semivariogram)
    occupation = _verb(noise_plots.occupation)
    trajectory = _verb(trajectory_plots.trajectory)
    spectrum = _verb(trajectory_plots.spectrum)
    velocities = _verb(trajectory_plots.velocities)


@xr.register_dataset_accessor("lsmc")
class Accessor(_Holder):
    """Attach what is known, fit it, simulate the same fit, and ask the result."""

    # Point sets
    attach_points = _verb(attach.attach_points)
    attach_covariance = _verb(uncertainty.attach_covariance)
    relabel = _verb(relabelling.relabel)
    to_units = _verb(relabelling.to_units)
    to_crs = _verb(conversion.to_crs)
    to_geographic = _verb(conversion.to_geographic)
    difference = _verb(combining.difference)
    average = _verb(average.average)
    to_csv = _verb(write.to_csv)
    vector = _verb(vector.vector)
    propagate = _verb(propagate_points)
    condition = _verb(conditioning.condition)
    dispersion = _verb(dispersion.dispersion)

    # Transformations
    fit_transformation = _verb(fit.fit_transformation)
    compare_models = _verb(comparison.compare_models)
    transform = _verb(transform.transform)
    inverse = _verb(fit.inverse)
    euler_angles = _verb(export.euler)
    to_proj = _verb(export.to_proj)

    # Networks
    attach_budget = _verb(budget_file.attach_budget)
    reduce_distances = _verb(atmosphere.reduce_distances)
    adjust = _verb(adjust)
    drop_observations = _verb(drop_observations)

    # Transformations and networks
    reliability = _verb(blunders.reliability)
    snoop = _verb(blunders.snoop)
    drop_points = _verb(blunders.drop_points)
    variance_components = _verb(components.variance_components)

    # Fields and planning
    field = _verb(field.field)
    summary = _verb(field_summary.summary)
    plan = _verb(planning.plan)
    sweep = _verb(planning.sweep)
    choose_points = _verb(selection.choose_points)

    # Series
    attach_series = _verb(series.attach_series)
    select_quality = _verb(quality.select_quality)
    semivariogram = _verb(variogram.semivariogram)
    autocovariance = _verb(variogram.autocovariance)
    mean_position = _verb(mean.mean_position)
    fit_noise = _verb(noise.fit_noise)
    fit_trajectory = _verb(trajectory.fit_trajectory)
    compare_noise = _verb(trajectory.compare_noise)

    # Noise models
    limits = _verb(factors.limits)
    test = _verb(uses.test)
    whiteness = _verb(uses.whiteness)
    occupation = _verb(uses.occupation)
    occupation_time = _verb(uses.occupation_time)
    revisit_time = _verb(uses.revisit_time)
    spread = _verb(studies.spread)
    coverage = _verb(studies.coverage)

    # Trajectories
    residuals = _verb(trajectory_results.residuals)
    position_at = _verb(trajectory_results.position_at)
    to_table = _verb(trajectory_results.to_table)

    # Any result
    simulate = _verb(simulation.simulate)
    first_order = _verb(simulation.first_order)
    budget = _verb(budget.budget)
    interval = _verb(intervals.interval)
    region = _verb(regions.region)
    draws = _verb(simulation.draws)
    expanded_uncertainty = _verb(intervals.expanded_uncertainty)
    distribution_function = _verb(intervals.distribution_function)
    convergence = _verb(intervals.convergence)
    check_first_order = _verb(intervals.check_first_order)
    output = _verb(output)
    report = _verb(writing.report)
    save = _verb(saving.save)

    @property
    def plot(self) -> Plots:
        return Plots(self._ds)
