"""What a noise model is for: tests, tolerances, and how long to measure."""

from typing import Any

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import Array, floats
from ..core.errors import check_probability, whole_number
from ..results.coverage import coverage_factor
from .correlation import Correlation
from .factors import Rule, mean_and_dof
from .noise import checked_noise, for_each
from .noise_fit import Component
from .reml import Regression
from .stations import Variables

_LONGEST = 1e13
_SUMMED = 1 << 16


def _by_axis(noise: xr.Dataset, name: str, value: Any) -> xr.DataArray:
    """One number, one for each axis, or a labelled array."""
    if not isinstance(value, xr.DataArray):
        value = floats(name, value)
        if value.shape not in ((), noise["axis"].shape):
            raise ValueError(f"{name} must be one number, or one for each of the {noise.sizes['axis']} axes.")
        value = xr.DataArray(value, dims=["axis"] * value.ndim)
    value = value.sel({dim: noise[dim].values for dim in value.indexes if dim in noise.indexes})
    if not np.isfinite(value).all():
        raise ValueError(f"{name} holds NaN or infinity.")
    return (
        value.reset_coords(drop=True)
        .broadcast_like(noise["omega"].reset_coords(drop=True))
        .transpose(..., "axis")
    )


def test(
    noise: xr.Dataset,
    *,
    mean: Any = None,
    sigma: Any = None,
    mean_sigma: Any = 0.0,
    method: str | None = None,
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
    from scipy.special import chdtrc, stdtr

    noise, rule = checked_noise(noise, "test"), Rule(method, seed=seed)
    if mean is None and sigma is None:
        raise ValueError("Give the known mean=, the specified sigma=, or both.")
    own = noise.reset_coords(drop=True)
    result: dict[str, xr.DataArray] = {}
    if mean is not None:
        figures = for_each(
            noise,
            "test",
            lambda c, _: {name: ((), v) for name, v in zip(("u", "dof"), mean_and_dof(c, rule), strict=True)},
        )
        total = np.hypot(figures["u"], _by_axis(noise, "mean_sigma", mean_sigma))
        difference = own["mean"] - _by_axis(noise, "mean", mean)
        p_value = 2 * stdtr(figures["dof"] * (total / figures["u"]) ** 4, -abs(difference / total))
        result |= {
            "difference": difference,
            "mean_statistic": (difference / total).drop_attrs(),
            "mean_p_value": p_value.drop_attrs(),
        }
    if sigma is not None:
        if not ((specified := _by_axis(noise, "sigma", sigma)) > 0).all():
            raise ValueError("sigma must be positive.")
        statistic = (own["sigma_dof"] * (own["sigma"] / specified) ** 2).drop_attrs()
        result |= {
            "sigma_statistic": statistic,
            "sigma_p_value": chdtrc(own["sigma_dof"], statistic).drop_attrs(),
        }
    return xr.Dataset(result)


def whiteness(noise: xr.Dataset, *, lags: int = 20) -> xr.Dataset:
    """Test whether the series, whitened by its model, is white (Ljung–Box) and normal (Jarque–Bera).

    Returns the statistics `ljung_box` and `jarque_bera`, each with its `_p_value`; a small one speaks
    against the model. `lags` counts successive epochs.
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.stats.stattools import jarque_bera

    if "position" not in checked_noise(noise, "whiteness"):
        raise ValueError("whiteness needs a noise model that was fitted to a series.")

    def answer(component: Component, values: Array) -> Variables:
        settings, grid = component.settings, component.grid
        fitted = (2 * settings.terms - 1) * (settings.correlation_time is None) + (
            settings.nugget_share is None
        )
        whitened = (
            Regression(grid.gaps, np.ones((len(values), 1)), values)
            .solve(component.correlation.whitener())
            .whitened
        )
        box = acorr_ljungbox(
            whitened, lags=[whole_number("lags", lags, fitted + 1, len(values) - 1)], model_df=fitted
        )
        figures = (*box.iloc[0], *jarque_bera(whitened)[:2])
        names = ("ljung_box", "ljung_box_p_value", "jarque_bera", "jarque_bera_p_value")
        return {name: ((), value) for name, value in zip(names, figures, strict=True)}

    return for_each(noise, "whiteness", answer)


def _mean_covariance(correlation: Correlation, spacing: float, count: float, shift: float = 0.0) -> float:
    """Between the means of two runs of `count` epochs that start `shift` apart, for unit variance.

    Near lags are summed one by one, and far ones in groups that widen with the lag.
    """
    far = np.unique(np.rint(np.geomspace(_SUMMED, max(count, _SUMMED), 4000)))
    edges = np.minimum(np.concatenate([np.arange(min(count, _SUMMED)), far]), count)
    middle, width = (edges[:-1] + edges[1:] - 1) / 2, np.diff(edges)
    # Counted from the runs' nearest ends, where the correlation is largest.
    lags = (middle, -middle) if not shift else (middle - count + 1, count - 1 - middle)
    weights = width * (count - np.abs(lags[0]))
    total = sum(weights @ correlation.at((shift + side) * spacing) for side in lags)
    return float(total - count * correlation.at(np.array(shift * spacing))) / count**2


def _counts(component: Component, seconds: Array) -> Array:
    return np.maximum(np.rint(seconds / component.grid.interval), 1)


def _variance(component: Component, count: float, shift: float = 0.0) -> float:
    return component.sigma**2 * _mean_covariance(
        component.correlation, component.grid.interval / component.grid.step, count, shift
    )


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
    seconds, factor = np.atleast_1d(times.seconds_of("durations", durations)), coverage_factor(probability)
    pause = None if wait is None else times.seconds_of("wait", wait, zero=True)

    def answer(component: Component, values: Array) -> Variables:
        counts = _counts(component, seconds)
        variance = np.array([_variance(component, count) for count in counts])
        shared = (
            0
            if pause is None
            else np.array([_variance(component, n, n + pause / component.grid.interval) for n in counts])
        )
        figures = {
            "standard_uncertainty": np.sqrt(variance),
            "tolerance": factor * np.sqrt(variance),
            "repeat_tolerance": factor * np.sqrt(2 * (variance - shared)),
        }
        return {name: (("duration",), value) for name, value in figures.items()}

    result = for_each(noise, "occupation", answer, duration=times.durations(seconds))
    return result.map(lambda array: array.assign_attrs(units="m")).assign_attrs(probability=probability)


def occupation_time(noise: xr.Dataset, uncertainty: float) -> xr.DataArray:
    """The seconds of logging after which the mean has this standard uncertainty, if the model holds.

    A log shows no correlation longer than itself, so a time far beyond its length is optimistic.
    """
    if not 0 < uncertainty < np.inf:
        raise ValueError(f"uncertainty must be a positive length in metres; got {uncertainty!r}.")

    def answer(component: Component, values: Array) -> Variables:
        failing, count = 0, 1
        while _variance(component, count) > uncertainty**2:
            failing, count = count, 2 * count
            if count > _LONGEST:
                raise ValueError(f"No occupation of any practical length reaches {uncertainty:g} m.")
        while count - failing > 1:
            middle = (failing + count) // 2
            failing, count = (
                (middle, count) if _variance(component, middle) > uncertainty**2 else (failing, middle)
            )
        return {"occupation_time": ((), count * component.grid.interval)}

    return for_each(noise, "occupation_time", answer)["occupation_time"].assign_attrs(units="s")


def revisit_time(noise: xr.Dataset, correlation: float = 0.05) -> xr.DataArray:
    """The seconds to wait until a revisit's slow errors have only this correlation with the first visit's."""
    check_probability(correlation, "correlation")
    answers = for_each(
        noise,
        "revisit_time",
        lambda c, _: {"revisit_time": ((), c.correlation.lag_of(correlation) * c.grid.step)},
    )
    return answers["revisit_time"].assign_attrs(units="s")
