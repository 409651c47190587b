"""Signs that a series is not the stationary noise about a constant that its mean's interval assumes."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from .noise_fit import Component, fit_component
from .reml import Regression

FEW_SAMPLES = 20

_BLOCKS = 12


def _converging(values: Array) -> bool:
    """Whether the start lies far outside the scatter of the rest."""
    rest = values[len(values) // 3 :]
    start = np.abs(values[: max(len(values) // 50, 3)] - np.median(rest))
    return len(values) >= 30 and bool(np.median(start) > 6 * max(rest.std(), np.ptp(rest) / 6))


def _drifting(component: Component, values: Array) -> bool:
    """Whether a straight line stands out from the noise that is left about it."""
    grid = component.grid
    design = np.column_stack([np.ones(grid.count), np.linspace(-1, 1, grid.length)[grid.index]])
    regression, correlation = Regression(grid.gaps, design, values), component.correlation
    if regression.scale < 1e-9 * component.sample_sigma:
        return True
    limit = 4.0
    if regression.scale < 0.75 * component.sample_sigma and component.settings.correlation_time is None:
        # A drift passes for a long correlation, so that is estimated again without it.
        again = fit_component(
            replace(component.settings, model="gauss_markov", method="reml", terms=1),
            regression.columns[:, -1],
            grid,
        )
        correlation, limit = again.correlation, 4 + 20 / again.effective_size
    if not correlation.markov:
        return False
    solved = regression.solve(correlation.terms())
    return bool(abs(solved.estimate[1]) > limit * np.sqrt(solved.covariance[1, 1]))


def _slower_than_modelled(component: Component, values: Array) -> bool:
    """Whether long averages of the whitened series scatter too much."""
    from scipy.special import chdtri

    if not component.correlation.markov or len(values) < 5 * _BLOCKS:
        return False
    whitened = (
        Regression(component.grid.gaps, np.ones((len(values), 1)), values)
        .solve(component.correlation.terms())
        .whitened
    )
    sums = [block.sum() ** 2 / len(block) for block in np.array_split(whitened, _BLOCKS)]
    return bool(sum(sums) > chdtri(_BLOCKS - 1, 1e-3))


def cautions(component: Component, values: Array) -> list[str]:
    found = []
    if _converging(values):
        found.append(
            "the start lies far from the rest, so the solution was probably still converging. Cut it off "
            "with .sel(time=...), or select fixes with lsmc.select_quality"
        )
    elif len(values) > 4 and _drifting(component, values):
        found.append(
            "the series drifts, so its mean depends on when it was taken. "
            "For a moving station use lsmc.fit_trajectory"
        )
    elif _slower_than_modelled(component, values):
        found.append(
            "it varies more slowly than the model allows, so omega is "
            "probably too small. Try model='gauss_markov_sum'"
        )
    if component.settings.method != "known" and component.effective_size < FEW_SAMPLES:
        found.append(
            f"it is worth only {component.effective_size:.3g} independent samples (n/Ω). Below "
            f"{FEW_SAMPLES} the correlation is poorly known, and intervals cover less than they claim. Log "
            "for longer"
        )
    if not component.converged:
        found.append(
            "the semivariogram does not reach its sill"
            if component.settings.method == "range"
            else "the fit of the correlation did not converge"
        )
    return found
