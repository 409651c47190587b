"""Fitting a correlation model to one component, on plain arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from .autoregressive import Terms, TermsOfMany
from .component import Component
from .correlation import Correlation
from .correlation_search import best_correlation, known_correlation
from .lags import semivariance
from .noise_settings import NoiseSettings
from .reml import Regression
from .sampling import Grid

LEAST_EPOCHS = 8

_POOLED_BINS = 80
_TOO_FEW_LAGS = "The epochs give too few lags for a semivariogram. Use method='reml'."
# The range is where the semivariogram reaches this share of the sill.
_SILL_REACHED = 0.95
_LARGEST_NUGGET_SHARE = 0.99


def fit_component(settings: NoiseSettings, values: Array, grid: Grid) -> Component:
    least_epochs = 2 if settings.is_known else LEAST_EPOCHS
    if len(values) < least_epochs:
        raise ValueError(
            f"{len(values)} epochs are too few to estimate a correlation; it takes {LEAST_EPOCHS}."
        )
    if not np.ptp(values):
        raise ValueError("All values are equal, so the log is coarser than its noise and shows no scatter.")
    offsets = values - values[0]
    unfitted = Component(
        grid=grid,
        correlation=Correlation(settings.model, (1.0,)),
        mean=float(values[0] + offsets.mean()),
        sample_sigma=float(offsets.std(ddof=1)),
        settings=settings,
    )
    if settings.is_known:
        return _as_known(unfitted)
    if settings.method == "range":
        return _by_range(unfitted, offsets)
    if settings.method == "semivariogram":
        return _by_variogram(unfitted, offsets)
    return _by_reml(unfitted, offsets)


def _as_known(unfitted: Component) -> Component:
    settings = unfitted.settings
    assert settings.nugget_share is not None
    known = replace(unfitted, correlation=known_correlation(settings, unfitted.grid, settings.nugget_share))
    if known.omega > (1 - 1e-9) * known.grid.count:
        raise ValueError("The correlation time is so long that all epochs are one sample. Is it in seconds?")
    return known


def _by_reml(unfitted: Component, values: Array) -> Component:
    grid = unfitted.grid
    unfitted.settings.model.check_reml(grid.count)
    regression = Regression.about_constant(grid.gaps, values)

    def log_likelihood(correlation: Correlation) -> float:
        return regression.log_likelihood(correlation.whitener())

    def log_likelihoods(correlations: list[Correlation]) -> Array:
        whiteners: list[Any] = [correlation.whitener() for correlation in correlations]
        return regression.log_likelihoods(TermsOfMany.of(whiteners))

    has_terms = isinstance(unfitted.correlation.whitener(), Terms)
    at_once = log_likelihoods if has_terms else None
    correlation, converged = best_correlation(unfitted.settings, grid, log_likelihood, at_once)
    sill = regression.solve(correlation.whitener()).variance
    return replace(unfitted, correlation=correlation, fitted_sill=sill, converged=converged)


def _pooled_variogram(values: Array, grid: Grid) -> tuple[Array, Array, Array]:
    """Lags, semivariances and pairs per lag, up to a third of the span, in bins that widen with the lag."""
    gamma, pairs = semivariance(values, grid.index, max(grid.length // 3, 2))
    starts = np.unique(np.geomspace(1, len(gamma) - 1, _POOLED_BINS).astype(int))
    widths = np.diff(starts, append=len(gamma))
    counts = np.add.reduceat(pairs, starts)
    lag_totals = np.add.reduceat(pairs * np.arange(len(gamma)), starts)
    gamma_totals = np.add.reduceat(pairs * np.nan_to_num(gamma), starts)
    filled = counts > 0
    if np.count_nonzero(filled) < 2:
        raise ValueError(_TOO_FEW_LAGS)
    counts = counts[filled]
    return lag_totals[filled] / counts, gamma_totals[filled] / counts, counts / widths[filled]


def _by_variogram(unfitted: Component, values: Array) -> Component:
    """Cressie's weighted least squares, which minimises Σ pairs·(γ̂/γ − 1)² with γ = sill·(1 − ρ)."""
    lags, gamma, pairs = _pooled_variogram(values, unfitted.grid)

    def ratios_and_sill(correlation: Correlation) -> tuple[Array, float]:
        """γ̂/(1 − ρ), and the best sill for them: the sum is quadratic in 1/sill."""
        ratios = gamma / np.maximum(1 - correlation.at(lags), 1e-300)
        return ratios, float((pairs @ ratios**2) / (pairs @ ratios))

    def closeness(correlation: Correlation) -> float:
        ratios, sill = ratios_and_sill(correlation)
        return -float(pairs @ (ratios / sill - 1) ** 2)

    correlation, converged = best_correlation(unfitted.settings, unfitted.grid, closeness)
    _, sill = ratios_and_sill(correlation)
    return replace(unfitted, correlation=correlation, fitted_sill=sill, converged=converged)


def _by_range(unfitted: Component, values: Array) -> Component:
    """Jansson and Persson's rule: the correlated part's Ω is the first lag at which γ reaches the sill."""
    settings = unfitted.settings
    grid = unfitted.grid
    if not grid.regular:
        raise ValueError("The range rule needs evenly spaced epochs. Use method='reml'.")
    gamma, pairs = semivariance(values, grid.index, grid.length // 2)
    lags = np.flatnonzero(pairs > 0)[1:]
    if len(lags) < 2:
        raise ValueError(_TOO_FEW_LAGS)
    sill = values.var(ddof=1)
    lags_at_sill = lags[gamma[lags] >= _SILL_REACHED * sill]
    reaches_sill = len(lags_at_sill) > 0
    read_range = float(lags_at_sill[0] if reaches_sill else lags[-1])

    nugget_share = settings.nugget_share
    if nugget_share is None:
        # The nugget is where the line through the first two lags meets the lag 0.
        first, second = lags[:2]
        nugget = gamma[first] - first * (gamma[second] - gamma[first]) / (second - first)
        nugget_share = float(np.clip(nugget / sill, 0, _LARGEST_NUGGET_SHARE))
    if settings.correlation_time:
        correlation = known_correlation(settings, grid, nugget_share)
    else:
        time = read_range / settings.model.omega_per_time
        correlation = Correlation(settings.model, (time,), nugget_share=nugget_share)
    return replace(
        unfitted,
        correlation=correlation,
        fitted_sill=unfitted.sample_sigma**2,
        read_range=read_range,
        converged=reaches_sill,
    )
