"""Fitting a correlation model to one component, on plain arrays."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core import times
from ..core.arrays import Array, floats
from ..core.errors import check_choice, whole_number
from .correlation import MAX_BANDED_WORK, MODELS, OMEGA_PER_TIME, Correlation
from .lags import semivariance
from .reml import Optimum, Regression, Share, maximise
from .sampling import Grid

LEAST_EPOCHS = 8

_SHORTEST_TIME = 0.1


@dataclass(frozen=True)
class NoiseSettings:
    """What to fit. `correlation_time` (seconds) and `nugget_share` are None if estimated."""

    model: str
    method: str
    terms: int
    correlation_time: tuple[float, ...] | None
    weights: tuple[float, ...]
    nugget_share: float | None

    @classmethod
    def of(
        cls,
        model: str = "gauss_markov",
        method: str | None = None,
        nugget: bool | float | None = None,
        correlation_time: Any = None,
        weights: Any = None,
        terms: int | None = None,
    ) -> NoiseSettings:
        check_choice("model", model, MODELS)
        check_choice("method", method, (None, "reml", "semivariogram", "range"))
        known = (
            None
            if correlation_time is None
            else tuple(np.atleast_1d(times.seconds_of("correlation_time", correlation_time)).tolist())
        )
        summed = model == "gauss_markov_sum"
        count = whole_number("terms", terms or (len(known) if known else 1 + summed), 1, 4 if summed else 1)
        shares = np.ones(count) if weights is None else np.atleast_1d(floats("weights", weights))
        if (
            (known and len(known) != count)
            or shares.shape != (count,)
            or not (shares > 0).all()
            or (known and count > 1 and weights is None)
            or (weights is not None and not known)
        ):
            raise ValueError(
                "A known model needs one correlation_time for each term, and "
                "with several terms a positive weight for each."
            )
        if method == "range" and summed:
            raise ValueError("The range rule gives one number, so it cannot fit a sum. Use method='reml'.")
        nugget = known is None if nugget is None else nugget
        if not 0 <= nugget <= 1 or (nugget == 1 and nugget is not True):
            raise ValueError(
                "nugget must be True (estimate it), False, or a known "
                f"share of the sill below 1; got {nugget!r}."
            )
        default = "reml" if model.startswith("gauss_markov") else "semivariogram"
        method = "known" if known and nugget is not True else method or default
        return cls(
            model,
            method,
            count,
            known,
            tuple((shares / shares.sum()).tolist()),
            None if nugget is True else float(nugget),
        )


@dataclass(frozen=True)
class Component:
    """One axis of one station with its correlation, and the figures that follow from them."""

    grid: Grid
    correlation: Correlation
    mean: float
    sample_sigma: float
    settings: NoiseSettings
    fitted_sill: float | None = None
    read_range: float | None = None
    converged: bool = True

    @cached_property
    def omega(self) -> float:
        return self.correlation.omega(self.grid)

    @property
    def effective_size(self) -> float:
        return self.grid.count / self.omega

    @property
    def sigma(self) -> float:
        return self.sample_sigma * float(np.sqrt((self.grid.count - 1) / (self.grid.count - self.omega)))

    @property
    def mean_uncertainty(self) -> float:
        return self.sigma / float(np.sqrt(self.effective_size))

    @cached_property
    def sigma_dof(self) -> float:
        """Satterthwaite's degrees of freedom of `sigma`."""
        return 2 * (self.grid.count - self.omega) ** 2 / self.correlation.square_sum_variance(self.grid)


class _Space:
    """The free parameters of a model: log times, then stick-breaking weights, then the nugget share."""

    def __init__(self, settings: NoiseSettings, grid: Grid, terms: int) -> None:
        self._settings, self._terms, self._share = settings, terms, Share(0.01 / max(grid.count, 100))
        usual = grid.interval / grid.step
        longest = float(grid.length)
        banded = settings.method == "reml" and not settings.model.startswith("gauss_markov")
        if banded and grid.count**3 > MAX_BANDED_WORK:
            raise ValueError(
                f"REML of the {settings.model} model takes up to "
                f"{MAX_BANDED_WORK ** (1 / 3):.0f} epochs. Use method='semivariogram'."
            )
        self._known = settings.correlation_time and tuple(
            time / grid.step for time in settings.correlation_time
        )
        self._span = (float(np.log(_SHORTEST_TIME * usual)), float(np.log(longest)))
        self.bounds = [] if self._known else [self._span] * terms + [self._share.bounds] * (terms - 1)
        self.bounds += [self._share.bounds] * (settings.nugget_share is None)

    def correlation(self, point: Array) -> Correlation:
        settings, k = self._settings, self._terms
        nugget = self._share.share(point[-1]) if settings.nugget_share is None else settings.nugget_share
        if self._known:
            return Correlation(settings.model, self._known, settings.weights, nugget)
        weights = [1.0]
        for variable in point[k : 2 * k - 1]:
            share = self._share.share(variable)
            weights = [weight * (1 - share) for weight in weights] + [share]
        steps, shares = zip(
            *sorted(zip(map(math.exp, point[:k].tolist()), weights, strict=True)), strict=True
        )
        return Correlation(settings.model, steps, shares, nugget)

    def starts(self, fewer: Array | None) -> list[list[float]]:
        """A coarse grid; for a sum, the fit with one term fewer plus a new term."""
        spacing = 1.1 if self._settings.model.startswith("gauss_markov") else 0.35
        logs = np.linspace(*self._span, int(np.ptp(self._span) / spacing) + 2)[1:]
        shares = [[self._share.variable(share)] for share in (0.003, 0.3, 0.8, 0.98)]
        nuggets = shares if self._settings.nugget_share is None else [[]]
        if self._known:
            return nuggets
        if fewer is None:
            return [[log, *nugget] for log, nugget in itertools.product(logs, nuggets)]
        k = self._terms - 1
        added = [self._share.variable(share) for share in (0.05, 0.5)]
        return [
            [*fewer[:k], log, *fewer[k : 2 * k - 1], share, *fewer[2 * k - 1 :]]
            for log in logs
            for share in added
        ]


def _search(
    settings: NoiseSettings, grid: Grid, objective: Callable[[Correlation], float]
) -> tuple[Correlation, bool]:
    def at(space: _Space, point: Array) -> float:
        return objective(space.correlation(point))

    found: Optimum | None = None
    for terms in range(settings.terms if settings.correlation_time else 1, settings.terms + 1):
        space = _Space(settings, grid, terms)
        starts = space.starts(None if found is None else found.point)
        found = maximise(functools.partial(at, space), starts, space.bounds, tries=2 * terms)
    assert found is not None
    return space.correlation(found.point), found.converged


def _pooled_variogram(values: Array, grid: Grid) -> tuple[Array, Array, Array]:
    """Lags, semivariances and pairs up to a third of the span, in bins that widen with the lag."""
    gamma, pairs = semivariance(values, grid.index, max(grid.length // 3, 2))
    starts = np.unique(np.geomspace(1, len(gamma) - 1, 80).astype(int))
    count, lags, total = (
        np.add.reduceat(terms, starts)
        for terms in (pairs, pairs * np.arange(len(gamma)), pairs * np.nan_to_num(gamma))
    )
    if np.count_nonzero(kept := count > 0) < 2:
        raise ValueError("The epochs give too few lags for a semivariogram. Use method='reml'.")
    return (
        lags[kept] / count[kept],
        total[kept] / count[kept],
        (count / np.diff(starts, append=len(gamma)))[kept],
    )


def _by_variogram(settings: NoiseSettings, values: Array, grid: Grid) -> tuple[Correlation, bool, float]:
    lags, gamma, pairs = _pooled_variogram(values, grid)

    def profile(correlation: Correlation) -> tuple[float, float]:
        """Minus Cressie's Σ pairs·(γ̂/γ − 1)² at the best sill, and that sill."""
        ratio = gamma / np.maximum(1 - correlation.at(lags), 1e-300)
        sill = (pairs @ ratio**2) / (pairs @ ratio)
        return -float(pairs @ (ratio / sill - 1) ** 2), float(sill)

    correlation, converged = _search(settings, grid, lambda correlation: profile(correlation)[0])
    return correlation, converged, profile(correlation)[1]


def _by_range(settings: NoiseSettings, values: Array, grid: Grid) -> tuple[Correlation, float, bool]:
    """The paper's rule: the correlated part's Ω is the first lag at which γ reaches 95 % of the variance."""
    if not grid.regular:
        raise ValueError("The range rule needs evenly spaced epochs. Use method='reml'.")
    gamma, pairs = semivariance(values, grid.index, grid.length // 2)
    sill, lags = values.var(ddof=1), np.flatnonzero(pairs > 0)[1:]
    if len(lags) < 2:
        raise ValueError("The epochs give too few lags for a semivariogram. Use method='reml'.")
    reached = lags[gamma[lags] >= 0.95 * sill]
    lag = float(reached[0] if len(reached) else lags[-1])
    at_zero = gamma[lags[0]] - lags[0] * (gamma[lags[1]] - gamma[lags[0]]) / (lags[1] - lags[0])
    nugget = (
        float(np.clip(at_zero / sill, 0, 0.99)) if settings.nugget_share is None else settings.nugget_share
    )
    known = settings.correlation_time and settings.correlation_time[0] / grid.step
    return (
        Correlation(settings.model, (known or lag / OMEGA_PER_TIME[settings.model],), (1.0,), nugget),
        lag,
        bool(len(reached)),
    )


def fit_component(settings: NoiseSettings, values: Array, grid: Grid) -> Component:
    if len(values) < (2 if settings.method == "known" else LEAST_EPOCHS):
        raise ValueError(
            f"{len(values)} epochs are too few to estimate a correlation; it takes {LEAST_EPOCHS}."
        )
    if not np.ptp(values):
        raise ValueError("All values are equal, so the log is coarser than its noise and shows no scatter.")
    offsets = values - values[0]
    start = Correlation(settings.model, (1.0,))
    plain = Component(grid, start, float(values[0] + offsets.mean()), float(offsets.std(ddof=1)), settings)
    if settings.method == "known":
        known = replace(plain, correlation=_Space(settings, grid, settings.terms).correlation(np.empty(0)))
        if known.omega > (1 - 1e-9) * grid.count:
            raise ValueError(
                "The correlation time is so long that all epochs are one sample. Is it in seconds?"
            )
        return known
    if settings.method == "range":
        correlation, lag, reached = _by_range(settings, offsets, grid)
        return replace(
            plain,
            correlation=correlation,
            fitted_sill=plain.sample_sigma**2,
            read_range=lag,
            converged=reached,
        )
    if settings.method == "semivariogram":
        correlation, converged, sill = _by_variogram(settings, offsets, grid)
    else:
        regression = Regression(grid.gaps, np.ones((len(values), 1)), offsets)
        correlation, converged = _search(
            settings, grid, lambda trial: regression.log_likelihood(trial.whitener())
        )
        sill = regression.solve(correlation.whitener()).variance
    return replace(plain, correlation=correlation, fitted_sill=sill, converged=converged)
