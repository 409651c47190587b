"""Simulation studies of a noise model: its series, its estimates' spread, and coverage."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import Array, labels
from ..core.errors import check_probability, whole_number
from ..core.outgoing import described
from ..core.runs import without_run
from ..core.schema import both_copies
from ..montecarlo.model import Block, Output, chosen_seed
from ..montecarlo.summarise import sampler_of, summarise
from ..results.coverage import coverage_factor
from ..results.intervals import BOUND
from .factors import Rule
from .lags import lag_sums
from .noise import single_component
from .noise_fit import Component, NoiseSettings, fit_component
from .noise_trials import REFIT_COST, NoiseTrials, mean_and_scatter

_PARAMETERS = ("mean", "sigma")


def _estimates(component: Component, series: Array) -> Block:
    mean, scatter = mean_and_scatter(series)
    sigma = component.sigma
    estimate = np.stack([component.mean + sigma * mean, sigma * scatter * sigma / component.sample_sigma])
    series *= sigma
    series += component.mean
    return {"estimate": estimate, "position": series}


def trial_model(noise: xr.Dataset, residuals: bool | None) -> NoiseTrials:
    component, rows, noise = single_component(noise, "simulate")
    outputs = [
        Output("estimate", {"parameter": labels(_PARAMETERS)}),
        Output("position", {"time": noise["time"].values[rows]}, "position_", "draws", {"units": "m"}),
    ]
    return NoiseTrials(component, outputs, functools.partial(_estimates, component))


def with_estimates(noise: xr.Dataset) -> xr.Dataset:
    """Series of the model, taken as true. Each trial gives its mean and its unbiased sigma."""
    component, _, noise = single_component(without_run(noise), "simulate")
    sigma = np.array([component.mean_uncertainty, component.sigma / np.sqrt(2 * component.sigma_dof)])
    base = (
        noise.assign(
            estimate=("parameter", [component.mean, component.sigma]),
            standard_uncertainty=("parameter", sigma),
            covariance=(("parameter", "parameter_2"), np.diag(sigma**2)),
        )
        .assign_coords(both_copies(parameter=_PARAMETERS))
        .assign_coords(parameter_units=("parameter", labels(["m", "m"])))
    )
    return described(base)


def _refitting(component: Component) -> NoiseSettings:
    """The model's own method; a known model is fitted by its default one."""
    settings = component.settings
    if settings.method != "known":
        return settings
    return NoiseSettings.of(settings.model, nugget=bool(settings.nugget_share), terms=settings.terms)


def _by_lag(component: Component, lags: Array, settings: NoiseSettings | None, series: Array) -> Block:
    index, rows = component.grid.index, []
    for values in series.T:
        sums = [
            lag_sums(values, index, int(lags[-1]), values.mean(), products=products)[:, lags]
            for products in (False, True)
        ]
        rows.append([sums[0][1] / sums[0][0] / 2, sums[1][1] / sums[1][0]])
    gamma, covariance = np.transpose(rows, (1, 2, 0)) * component.sigma**2
    block = {"semivariance": gamma, "autocovariance": covariance}
    if settings is not None:
        block["omega"] = np.array(
            [[fit_component(settings, values, component.grid).omega for values in series.T]]
        )
    return block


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
    component, seed = single_component(noise, "spread")[0], chosen_seed(seed)
    grid = component.grid
    wanted = (
        np.geomspace(1, max(grid.length // 2, 1), 48)
        if lags is None
        else np.atleast_1d(times.seconds_of("lags", lags)) / grid.step
    )
    steps = np.unique(np.rint(wanted).astype(int))
    steps = steps[(steps > 0) & (steps < grid.length)]
    if not len(steps := steps[grid.pairs[steps] > 0]) or (lags is not None and len(steps) < len(wanted)):
        raise ValueError(
            f"Each lag must be a different multiple of {grid.step:g} s that some pair of epochs has."
        )
    along = {"lag": times.durations(steps * grid.step)}
    outputs = [Output("semivariance", along), Output("autocovariance", along), *[Output("omega", {})] * refit]
    measure = functools.partial(_by_lag, component, steps, _refitting(component) if refit else None)
    progress = summarise(
        sampler_of(NoiseTrials(component, outputs, measure, REFIT_COST), seed),
        whole_number("trials", trials, 2),
    )
    covariance = component.sigma**2 * component.correlation.at(steps)
    model = {
        "semivariance": component.sigma**2 - covariance,
        "autocovariance": covariance,
        "omega": component.omega,
    }
    data: dict[str, Any] = {}
    for output in outputs:
        figures, dims = progress.figures(output.name), tuple(output.coords)
        bounds = np.reshape(
            [histogram.symmetric(probability)[0] for histogram in figures.histograms], (*output.shape, 2)
        )
        data |= {
            output.name: (dims, model[output.name]),
            f"{output.name}_mean": (dims, figures.mean.reshape(output.shape)),
            f"{output.name}_mean_error": (dims, figures.mean_error.reshape(output.shape)),
            f"{output.name}_interval": ((*dims, "bound"), bounds),
        }
    return xr.Dataset(
        data, {**along, **BOUND}, {"probability": probability, "trials": int(trials), "seed": str(seed)}
    )


def _covered(
    component: Component, rule: Rule, settings: NoiseSettings | None, factors: Array | None, series: Array
) -> Block:
    mean, scatter = mean_and_scatter(series)
    if settings is not None:
        factors = np.transpose(
            [rule.factors(fit_component(settings, values, component.grid)) for values in series.T]
        )
    assert factors is not None
    half, low, high = factors.reshape(3, -1) * scatter
    ideal = coverage_factor(rule.probability) / np.sqrt(component.effective_size)
    return {"figure": np.stack([np.abs(mean) <= half, (low <= 1) & (high >= 1), half / ideal])}


def coverage(
    noise: xr.Dataset,
    probability: float = 0.95,
    *,
    method: str | None = None,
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
    component, seed = single_component(noise, "coverage")[0], chosen_seed(seed)
    rule = Rule(method, probability)
    refit = component.settings.method != "known" and method not in ("I", "III") if refit is None else refit
    if refit and method == "III":
        raise ValueError(
            "Method III would need a simulation within every trial. Its refitted form is method='bootstrap'."
        )
    settings = _refitting(component) if refit else None
    factors = (
        None
        if refit
        else rule.factors(replace(component, settings=replace(component.settings, method="known")))
    )
    outputs = [Output("figure", {"figure": labels(["mean", "sigma", "width"])})]
    model = NoiseTrials(
        component,
        outputs,
        functools.partial(_covered, component, rule, settings, factors),
        REFIT_COST * refit,
    )
    figures = summarise(sampler_of(model, seed), whole_number("trials", trials, 2)).figures()
    data = {"median_width": figures.histograms[2].value_at(np.array(trials / 2))}
    for row, name in enumerate(("mean_coverage", "sigma_coverage")):
        data |= {name: figures.mean[row], f"{name}_error": figures.mean_error[row]}
    return xr.Dataset(
        data,
        attrs={
            "probability": probability,
            "method": rule.method_for("fitted" if refit else "known"),
            "trials": int(trials),
            "seed": str(seed),
        },
    )
