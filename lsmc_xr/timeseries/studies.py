"""Simulation studies of a noise model: its series, its estimates' spread, and coverage."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import Array, labels
from ..core.errors import check_probability, whole_number
from ..core.notes import derived
from ..core.runs import without_run
from ..core.variables import estimates
from ..montecarlo.model import Block, Output, chosen_seed
from ..montecarlo.summarise import sampler_of, summarise
from ..results.coverage import coverage_factor
from ..results.intervals import BOUND
from .component import Component
from .factors import IntervalFactors, IntervalMethod, IntervalRule
from .lags import lag_sums
from .noise import single_component
from .noise_fit import fit_component
from .noise_settings import NoiseSettings
from .noise_trials import REFIT_COST, NoiseTrials, mean_and_scatter
from .sampling import Grid
from .variables import COVERAGE, NOISE, SPREAD

_PARAMETER_UNITS = {"mean": "m", "sigma": "m"}
# Spaced evenly in their logarithm. The shortest ones round to the same steps.
_USUAL_LAGS = 48


def _estimates(component: Component, series: Array) -> Block:
    """Each trial's mean and unbiased sigma, and its series in metres. `series` is overwritten."""
    mean, scatter = mean_and_scatter(series)
    sigma = component.sigma
    means = component.mean + sigma * mean
    # σ̂₀/s depends only on n and Ω, so it is the same in every trial.
    sigmas = sigma * scatter * sigma / component.sample_sigma
    series *= sigma
    series += component.mean
    return {"estimate": np.stack([means, sigmas]), "position": series}


def trial_model(noise: xr.Dataset, residuals: bool | None) -> NoiseTrials:
    fitted, noise = single_component(noise, "simulate")
    epochs = {"time": noise["time"].values[fitted.rows]}
    outputs = [
        Output("estimate", {"parameter": labels(_PARAMETER_UNITS)}),
        Output("position", epochs, "position_", "draws", NOISE["position"].attributes({})),
    ]
    return NoiseTrials(fitted.component, outputs, functools.partial(_estimates, fitted.component))


def with_estimates(noise: xr.Dataset) -> xr.Dataset:
    """Series of the model, taken as true. Each trial gives its mean and its unbiased sigma."""
    fitted, noise = single_component(without_run(noise), "simulate")
    component = fitted.component
    # To first order, a sigma with ν degrees of freedom has the standard uncertainty σ/√(2ν).
    uncertainty = np.array([component.mean_uncertainty, component.sigma / np.sqrt(2 * component.sigma_dof)])
    first_order = estimates(_PARAMETER_UNITS, [component.mean, component.sigma], np.diag(uncertainty**2))
    return noise.assign(first_order.data_vars)


def _refitting(component: Component) -> NoiseSettings:
    """The model's own method; a known model is fitted by its default one."""
    settings = component.settings
    if not settings.is_known:
        return settings
    return NoiseSettings.of(settings.model.name, nugget=bool(settings.nugget_share), terms=settings.terms)


def _lag_figures(component: Component, lags: Array, refit: NoiseSettings | None, series: Array) -> Block:
    """Each trial's semivariogram and autocovariance, and its Ω̂ if it is fitted again."""
    grid = component.grid
    longest = int(lags[-1])
    semivariances = []
    autocovariances = []
    for values in series.T:
        pairs, squares = lag_sums(values, grid.index, longest, values.mean())[:, lags]
        semivariances.append(squares / pairs / 2)
        pairs, products = lag_sums(values, grid.index, longest, values.mean(), products=True)[:, lags]
        autocovariances.append(products / pairs)
    block = {
        "semivariance": np.transpose(semivariances) * component.sigma**2,
        "autocovariance": np.transpose(autocovariances) * component.sigma**2,
    }
    if refit is not None:
        block["omega"] = np.array([[fit_component(refit, values, grid).omega for values in series.T]])
    return block


def _lag_steps(grid: Grid, lags: Any) -> Array:
    """The option `lags` of `spread`, in steps of the grid."""
    if lags is None:
        wanted = np.geomspace(1, max(grid.length // 2, 1), _USUAL_LAGS)
    else:
        wanted = np.atleast_1d(times.seconds_of("lags", lags)) / grid.step
    steps = np.unique(np.rint(wanted).astype(int))
    steps = steps[(steps > 0) & (steps < grid.length)]
    steps = steps[grid.pairs[steps] > 0]
    lost_some = lags is not None and len(steps) < len(wanted)
    if lost_some or not len(steps):
        raise ValueError(
            f"Each lag must be a different multiple of {grid.step:g} s that some pair of epochs has."
        )
    return steps


def spread(
    noise: xr.Dataset,
    probability: float = 0.95,
    *,
    lags: Any = None,
    refit: bool = True,
    trials: int = 1000,
    seed: int | None = None,
) -> xr.Dataset:
    """How the semivariogram, the autocovariance and Ω̂ scatter between series of this model.

    Parameters
    ----------
    lags
        In seconds or as timedeltas; by default some forty, up to half the span.
    refit
        Fit every simulated series again for Ω̂, as this one was fitted.

    Returns
    -------
    For `semivariance`, `autocovariance` and `omega`: the model's value, and under the endings `_mean`,
    `_mean_error` and `_interval` the figures of the trials. The autocovariance's mean shows its bias.
    """
    check_probability(probability)
    fitted, _ = single_component(noise, "spread")
    component = fitted.component
    seed = chosen_seed(seed)
    steps = _lag_steps(component.grid, lags)
    lag_labels = {"lag": times.durations(steps * component.grid.step)}
    outputs = [Output("semivariance", lag_labels), Output("autocovariance", lag_labels)]
    settings = None
    if refit:
        outputs.append(Output("omega", {}))
        settings = _refitting(component)
    measure = functools.partial(_lag_figures, component, steps, settings)
    model = NoiseTrials(component, outputs, measure, REFIT_COST)
    summary = summarise(sampler_of(model, seed), whole_number("trials", trials, 2))

    covariance = component.sigma**2 * component.correlation.at(steps)
    true_values = {
        "semivariance": component.sigma**2 - covariance,
        "autocovariance": covariance,
        "omega": component.omega,
    }
    values = {}
    for output in outputs:
        figures = summary.figures(output.name)
        bounds = [histogram.symmetric(probability)[0] for histogram in figures.histograms]
        values[output.name] = true_values[output.name]
        values[f"{output.name}_mean"] = figures.mean.reshape(output.shape)
        values[f"{output.name}_mean_error"] = figures.mean_error.reshape(output.shape)
        values[f"{output.name}_interval"] = np.reshape(bounds, (*output.shape, 2))
    table = SPREAD.dataset(values, {**lag_labels, **BOUND})
    table = table.assign_attrs(probability=probability, trials=int(trials), seed=str(seed))
    return derived(table, noise, same_step=True)


def _covered(
    component: Component, probability: float, factors: IntervalFactors | Array, series: Array
) -> Block:
    """Whether each trial's intervals hold the mean 0 and the sigma 1, and the former's relative width.

    `factors` are the same for all trials, or (3, trials).
    """
    mean, scatter = mean_and_scatter(series)
    half_width, low, high = np.reshape(factors, (3, -1)) * scatter
    ideal_half_width = coverage_factor(probability) / np.sqrt(component.effective_size)
    covers_mean = np.abs(mean) <= half_width
    covers_sigma = (low <= 1) & (high >= 1)
    return {"figure": np.stack([covers_mean, covers_sigma, half_width / ideal_half_width])}


def _covered_after_refit(
    component: Component, rule: IntervalRule, settings: NoiseSettings, series: Array
) -> Block:
    factors = [rule.factors(fit_component(settings, values, component.grid)) for values in series.T]
    return _covered(component, rule.probability, np.transpose(factors), series)


def _coverage_trials(component: Component, rule: IntervalRule, refit: bool) -> NoiseTrials:
    outputs = [Output("figure", {"figure": labels(["mean", "sigma", "width"])})]
    if refit:
        measure = functools.partial(_covered_after_refit, component, rule, _refitting(component))
        return NoiseTrials(component, outputs, measure, REFIT_COST)
    known = replace(component, settings=replace(component.settings, method="known"))
    measure = functools.partial(_covered, component, rule.probability, rule.factors(known))
    return NoiseTrials(component, outputs, measure)


def coverage(
    noise: xr.Dataset,
    probability: float = 0.95,
    *,
    method: IntervalMethod | None = None,
    refit: bool | None = None,
    trials: int = 2000,
    seed: int | None = None,
) -> xr.Dataset:
    """How often the intervals of `lsmc.limits` cover the truth, over simulated series of this model.

    Parameters
    ----------
    method
        As in `limits`.
    refit
        Estimate the correlation from each series, as must be done in practice. By default that is done if
        this model was itself fitted. Method III cannot be refitted.

    Returns
    -------
    `mean_coverage` and `sigma_coverage` with their `_error`, and `median_width`, the mean's interval as a
    multiple of the one for a known sigma and correlation.
    """
    fitted, _ = single_component(noise, "coverage")
    component = fitted.component
    seed = chosen_seed(seed)
    rule = IntervalRule(method, probability)
    if refit is None:
        refit = not component.settings.is_known and method not in ("I", "III")
    if refit and method == "III":
        raise ValueError(
            "Method III would need a simulation within every trial. Its refitted form is method='bootstrap'."
        )
    model = _coverage_trials(component, rule, refit)
    figures = summarise(sampler_of(model, seed), whole_number("trials", trials, 2)).figures()
    _, _, widths = figures.histograms
    values = {"median_width": widths.value_at(np.array(trials / 2))}
    for row, name in enumerate(("mean_coverage", "sigma_coverage")):
        values[name] = figures.mean[row]
        values[f"{name}_error"] = figures.mean_error[row]
    table = COVERAGE.dataset(values).assign_attrs(
        probability=probability, method=rule.method_for(known=not refit), trials=int(trials), seed=str(seed)
    )
    return derived(table, noise, same_step=True)
