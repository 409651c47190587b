"""What a noise model is for: tests, tolerances, and how long to measure."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core import times
from ..core.arrays import Array, labels
from ..core.entry import number, numbers, relabelled
from ..core.errors import check_probability, whole_number
from ..core.notes import derived
from ..core.schema import Schema, Variable
from ..pointsets.labelled import hinted_axes
from ..results.coverage import coverage_factor
from .answers import for_each
from .component import Component
from .correlation import Correlation
from .factors import IntervalMethod, IntervalRule, uncertainty_and_dof
from .members import check_names_free, labelled_like
from .noise import checked_noise, settings_of_noise
from .reml import Regression
from .stations import Values
from .variables import NOISE_ANSWERS

_MOST_EPOCHS = 1e13
# Up to this lag, correlations are summed one by one. Longer lags are summed in so many groups.
_SINGLE_LAGS = 1 << 16
_LAG_GROUPS = 4000

_OF_MEAN = Schema(
    Variable("uncertainty", ("axis",), "standard uncertainty of the mean", "m"),
    Variable("dof", ("axis",), "degrees of freedom of the uncertainty"),
)


def _by_axis(noise: xr.Dataset, name: str, value: Any) -> xr.DataArray:
    """One number, one for each axis, or a labelled array."""
    metres = numbers(name, value, "m")
    if isinstance(value, pd.Series) and hinted_axes(value.index):
        value = xr.DataArray(metres, {"axis": labels(hinted_axes(value.index))})
    elif isinstance(value, xr.DataArray):
        value = relabelled(metres, value)
    elif metres.shape in ((), noise["axis"].shape):
        value = xr.DataArray(metres, dims=("axis",) if metres.ndim else ())
    else:
        raise ValueError(f"{name} must be one number, or one for each of the {noise.sizes['axis']} axes.")
    value = value.sel({dim: noise[dim].values for dim in value.indexes if dim in noise.indexes})
    if not np.isfinite(value).all():
        raise ValueError(f"{name} holds NaN or infinity.")
    like = noise["omega"].reset_coords(drop=True)
    return value.reset_coords(drop=True).broadcast_like(like).transpose(..., "axis")


def _test_of_mean(
    noise: xr.Dataset, rule: IntervalRule, known: Any, known_sigma: Any
) -> dict[str, xr.DataArray]:
    """Student's two-sided test."""
    from scipy.special import stdtr

    def answer(component: Component, values: Array) -> Values:
        uncertainty, dof = uncertainty_and_dof(component, rule)
        return {"uncertainty": uncertainty, "dof": dof}

    of_mean = for_each(noise, "test", answer, ("uncertainty", "dof"), _OF_MEAN).reset_coords(drop=True)
    combined = np.hypot(of_mean["uncertainty"], _by_axis(noise, "mean_sigma", known_sigma))
    difference = noise["mean"].reset_coords(drop=True) - _by_axis(noise, "mean", known)
    statistic = difference / combined
    # Welch and Satterthwaite, with the known coordinate's uncertainty taken as exact.
    dof = of_mean["dof"] * (combined / of_mean["uncertainty"]) ** 4
    p_value = 2 * stdtr(dof, -abs(statistic))
    return {
        "difference": difference,
        "mean_statistic": statistic.drop_attrs(),
        "mean_p_value": p_value.drop_attrs(),
    }


def _test_of_sigma(noise: xr.Dataset, sigma: Any) -> dict[str, xr.DataArray]:
    """If the specification σ holds, ν·σ̂₀²/σ² is nearly χ²(ν)."""
    from scipy.special import chdtrc

    specified = _by_axis(noise, "sigma", sigma)
    if not (specified > 0).all():
        raise ValueError("sigma must be positive.")
    figures = noise.reset_coords(drop=True)
    statistic = figures["sigma_dof"] * (figures["sigma"] / specified) ** 2
    p_value = chdtrc(figures["sigma_dof"], statistic)
    return {"sigma_statistic": statistic.drop_attrs(), "sigma_p_value": p_value.drop_attrs()}


def test(
    noise: xr.Dataset,
    *,
    mean: Any = None,
    sigma: Any = None,
    mean_sigma: Any = 0.0,
    method: IntervalMethod | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Test the mean against a known coordinate, or sigma against a specification, for each axis.

    Parameters
    ----------
    mean, mean_sigma
        The known coordinate in the series' own frame, and its standard uncertainty.
    sigma
        The specified standard deviation of one epoch. The test is whether the series is worse.
    method, seed
        As in `lsmc.limits`, for the mean.

    Returns
    -------
    `difference`, `mean_statistic` and the two-sided `mean_p_value`; `sigma_statistic` (χ² with `sigma_dof`
    degrees of freedom) and the one-sided `sigma_p_value`. A small p-value rejects.
    """
    noise = checked_noise(noise, "test")
    rule = IntervalRule(method, seed=seed)
    if mean is None and sigma is None:
        raise ValueError("Give the known mean=, the specified sigma=, or both.")
    values = {}
    if mean is not None:
        values.update(_test_of_mean(noise, rule, mean, mean_sigma))
    if sigma is not None:
        values.update(_test_of_sigma(noise, sigma))
    check_names_free(noise, "test", values)
    table = labelled_like(NOISE_ANSWERS.dataset(values), noise)
    return derived(table, noise, mean, mean_sigma, sigma, same_step=True)


def whiteness(noise: xr.Dataset, *, lags: int = 20) -> xr.Dataset:
    """Test whether the series, whitened by its model, is white (Ljung–Box) and normal (Jarque–Bera).

    Returns the statistics `ljung_box` and `jarque_bera`, each with its `_p_value`; a small one speaks
    against the model. `lags` counts successive epochs. A member of a cube that has too few of them gets the
    `status` "failed" and a `reason`.
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.stats.stattools import jarque_bera

    if "position" not in checked_noise(noise, "whiteness"):
        raise ValueError("whiteness needs a noise model that was fitted to a series.")
    whole_number("lags", lags, settings_of_noise(noise).estimated_count + 1, noise.sizes["time"] - 1)

    def answer(component: Component, values: Array) -> Values:
        regression = Regression.about_constant(component.grid.gaps, values)
        whitened = regression.solve(component.correlation.whitener()).whitened
        # Each estimated parameter of the correlation costs the test a degree of freedom.
        estimated = component.settings.estimated_count
        last_lag = whole_number("lags", lags, estimated + 1, len(values) - 1)
        box, box_p_value = acorr_ljungbox(whitened, lags=[last_lag], model_df=estimated).iloc[0]
        normality, normality_p_value, *_ = jarque_bera(whitened)
        return {
            "ljung_box": box,
            "ljung_box_p_value": box_p_value,
            "jarque_bera": normality,
            "jarque_bera_p_value": normality_p_value,
        }

    names = ("ljung_box", "ljung_box_p_value", "jarque_bera", "jarque_bera_p_value")
    return derived(for_each(noise, "whiteness", answer, names, may_fail=True), noise, same_step=True)


def _unit_covariance(correlation: Correlation, spacing: float, count: float, shift: float) -> float:
    """Σ(n − |k|)·ρ((shift + k)·spacing)/n² over |k| < n, where n is `count`.

    Near lags are summed one by one, and far ones in groups that widen with the lag.
    """
    far_edges = np.unique(np.rint(np.geomspace(_SINGLE_LAGS, max(count, _SINGLE_LAGS), _LAG_GROUPS)))
    edges = np.minimum(np.concatenate([np.arange(min(count, _SINGLE_LAGS)), far_edges]), count)
    lags = (edges[:-1] + edges[1:] - 1) / 2
    if shift:
        # Counted from the runs' nearest ends, where the correlation is largest.
        lags = lags - count + 1
    pairs = np.diff(edges) * (count - np.abs(lags))
    one_side = pairs @ correlation.at((shift + lags) * spacing)
    other_side = pairs @ correlation.at((shift - lags) * spacing)
    # Both sides hold k = 0.
    counted_twice = count * correlation.at(np.array(shift * spacing))
    return float(one_side + other_side - counted_twice) / count**2


def _mean_covariance(component: Component, count: float, shift: float = 0.0) -> float:
    """Between the means of two runs of `count` epochs at the usual rate, that start `shift` epochs apart."""
    spacing = component.grid.interval / component.grid.step
    return component.sigma**2 * _unit_covariance(component.correlation, spacing, count, shift)


def occupation(
    noise: xr.Dataset, durations: Any, probability: float = 0.95, *, wait: Any = None
) -> xr.Dataset:
    """What occupations of given lengths are worth at the series' own rate, if the model holds.

    Parameters
    ----------
    durations
        Seconds, timedeltas, or text such as "10 min".
    wait
        The pause before a repeated occupation. By default it is long enough for independence.

    Returns
    -------
    Along `duration`: the mean's `standard_uncertainty`; `tolerance`, within which it stays of a known
    coordinate with this probability; and `repeat_tolerance`, for the difference between two occupations.
    """
    check_probability(probability)
    seconds = np.atleast_1d(times.seconds_of("durations", durations))
    factor = coverage_factor(probability)
    pause = None if wait is None else times.seconds_of("wait", wait, zero=True)

    def answer(component: Component, values: Array) -> Values:
        interval = component.grid.interval
        counts = np.maximum(np.rint(seconds / interval), 1)
        variance = np.array([_mean_covariance(component, count) for count in counts])
        covariance = np.zeros(len(counts))
        if pause is not None:
            covariance[:] = [_mean_covariance(component, count, count + pause / interval) for count in counts]
        return {
            "standard_uncertainty": np.sqrt(variance),
            "tolerance": factor * np.sqrt(variance),
            "repeat_tolerance": factor * np.sqrt(2 * (variance - covariance)),
        }

    names = ("standard_uncertainty", "tolerance", "repeat_tolerance")
    table = for_each(noise, "occupation", answer, names, duration=times.durations(seconds))
    return derived(table.assign_attrs(probability=probability), noise, same_step=True)


def _epochs_needed(component: Component, uncertainty: float) -> int:
    """By doubling, and then by bisection."""

    def is_too_few(count: int) -> bool:
        return _mean_covariance(component, count) > uncertainty**2

    too_few = 0
    enough = 1
    while is_too_few(enough):
        too_few = enough
        enough *= 2
        if enough > _MOST_EPOCHS:
            raise ValueError(f"No occupation of any practical length reaches {uncertainty:g} m.")
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if is_too_few(middle):
            too_few = middle
        else:
            enough = middle
    return enough


def occupation_time(noise: xr.Dataset, uncertainty: float) -> xr.DataArray:
    """The seconds of logging after which the mean has this standard uncertainty, if the model holds.

    A log shows no correlation longer than itself, so a time far beyond its length is optimistic.
    """
    uncertainty = number("uncertainty", uncertainty, "m")
    if not 0 < uncertainty < np.inf:
        raise ValueError(f"uncertainty must be a positive length in metres; got {uncertainty!r}.")

    def answer(component: Component, values: Array) -> Values:
        return {"occupation_time": _epochs_needed(component, uncertainty) * component.grid.interval}

    table = for_each(noise, "occupation_time", answer, ["occupation_time"])
    return derived(table["occupation_time"], noise, same_step=True)


def revisit_time(noise: xr.Dataset, correlation: float = 0.05) -> xr.DataArray:
    """The seconds to wait until a revisit's slow errors have only this correlation with the first visit's."""
    check_probability(correlation, "correlation")

    def answer(component: Component, values: Array) -> Values:
        return {"revisit_time": component.correlation.lag_of(correlation) * component.grid.step}

    table = for_each(noise, "revisit_time", answer, ["revisit_time"])
    return derived(table["revisit_time"], noise, same_step=True)
