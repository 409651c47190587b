"""Searching a model's correlations for the one that suits a log best."""

import itertools
import math
from collections.abc import Callable

from ..core.arrays import Array
from .correlation import Correlation
from .newton import maximise_at_once
from .noise_settings import NoiseSettings
from .sampling import Grid
from .search import Bounds, FreeParameter, Optimum, Share, maximise

AllAtOnce = Callable[[list[Correlation]], Array]

_NUGGET_STARTS = (0.003, 0.3, 0.8, 0.98)
_NEW_TERM_STARTS = (0.05, 0.5)


def known_correlation(settings: NoiseSettings, grid: Grid, nugget_share: float) -> Correlation:
    """With the times and weights that the user gave."""
    assert settings.correlation_time is not None
    steps = tuple(seconds / grid.step for seconds in settings.correlation_time)
    return Correlation(settings.model, steps, settings.weights, nugget_share)


class _Space:
    """The free parameters of a model: log times, then stick-breaking weights, then the nugget share."""

    def __init__(self, settings: NoiseSettings, grid: Grid, terms: int) -> None:
        self._settings = settings
        self._grid = grid
        self._terms = terms
        self._share = Share(resolution=0.01 / max(grid.count, 100))
        self._log_time = settings.model.log_time(grid)

    def _bounds(self) -> list[Bounds]:
        bounds = []
        if not self._settings.correlation_time:
            bounds += [self._log_time.bounds for _ in range(self._terms)]
            bounds += [self._share.bounds for _ in range(self._terms - 1)]
        if self._settings.nugget_share is None:
            bounds.append(self._share.bounds)
        return bounds

    def correlation(self, point: Array) -> Correlation:
        nugget_share = self._settings.nugget_share
        if nugget_share is None:
            nugget_share = self._share.share(point[-1])
        if self._settings.correlation_time:
            return known_correlation(self._settings, self._grid, nugget_share)
        terms = self._terms
        times = [math.exp(log_time) for log_time in point[:terms].tolist()]
        # Each further term takes its share from all those before it.
        weights = [1.0]
        for variable in point[terms : 2 * terms - 1]:
            share = self._share.share(variable)
            weights = [weight * (1 - share) for weight in weights]
            weights.append(share)
        shortest_first = sorted(zip(times, weights, strict=True))
        sorted_times, sorted_weights = zip(*shortest_first, strict=True)
        return Correlation(self._settings.model, sorted_times, sorted_weights, nugget_share)

    def _first_parameters(self) -> list[FreeParameter]:
        """One term's time and the nugget share, as far as they are free."""
        parameters = []
        if not self._settings.correlation_time:
            parameters.append(self._log_time)
        if self._settings.nugget_share is None:
            starts = tuple(self._share.variable(share) for share in _NUGGET_STARTS)
            parameters.append(FreeParameter(self._share.bounds, starts))
        return parameters

    def _first_starts(self) -> list[list[float]]:
        choices = [parameter.starts for parameter in self._first_parameters()]
        return [list(start) for start in itertools.product(*choices)]

    def _starts_after(self, fewer: Array) -> list[list[float]]:
        """The fit with one term fewer, plus a new term."""
        old_terms = self._terms - 1
        log_times = fewer[:old_terms]
        shares = fewer[old_terms : 2 * old_terms - 1]
        nugget = fewer[2 * old_terms - 1 :]
        return [
            [*log_times, new_log_time, *shares, self._share.variable(new_share), *nugget]
            for new_log_time, new_share in itertools.product(self._log_time.starts, _NEW_TERM_STARTS)
        ]

    def search(self, objective: Callable[[Correlation], float], fewer: Optimum | None = None) -> Optimum:
        """`fewer` is the optimum with one term fewer, if there is one."""
        starts = self._first_starts() if fewer is None else self._starts_after(fewer.point)

        def value(point: Array) -> float:
            return objective(self.correlation(point))

        return maximise(value, starts, self._bounds(), tries=2 * self._terms)

    def search_at_once(self, objective: AllAtOnce) -> Optimum | None:
        """For the first term. None where `search` has to take over."""

        def values(points: Array) -> Array:
            return objective([self.correlation(point) for point in points])

        return maximise_at_once(values, self._first_parameters(), tries=2)


def best_correlation(
    settings: NoiseSettings,
    grid: Grid,
    objective: Callable[[Correlation], float],
    at_once: AllAtOnce | None = None,
) -> tuple[Correlation, bool]:
    """The one with the highest objective, and whether the search converged. A sum grows term by term.

    `at_once` is the same objective of several correlations, where that is quicker.
    """
    first_terms = settings.terms if settings.correlation_time else 1
    space = _Space(settings, grid, first_terms)
    optimum = None if at_once is None else space.search_at_once(at_once)
    if optimum is None:
        optimum = space.search(objective)
    for terms in range(first_terms + 1, settings.terms + 1):
        space = _Space(settings, grid, terms)
        optimum = space.search(objective, optimum)
    return space.correlation(optimum.point), optimum.converged
