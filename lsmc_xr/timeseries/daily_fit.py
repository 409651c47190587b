"""One station's daily solutions, fitted with a list of events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core import times
from ..core.arrays import Array
from .coloured import AxisFit, DailyNoise
from .reml import Regression
from .sampling import Grid
from .trajectory_model import Event, used_events
from .trajectory_settings import TrajectorySettings

LEAST_REDUNDANCY = 20

# Scatter below this share of the values is only their rounding.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class DailySolutions:
    """`values` are (days, axes) at the noons `mjd`. `white` scales the white noise of each, if given."""

    mjd: Array
    values: Array
    white: Array | None

    def white_along(self, axis: int) -> Array | float:
        return 1.0 if self.white is None else self.white[:, axis].copy()


class DailyFit:
    """Each axis is fitted alone. The search for its noise starts from that of `near`, if that is given."""

    def __init__(
        self,
        settings: TrajectorySettings,
        days: DailySolutions,
        events: Sequence[Event],
        near: DailyFit | None = None,
    ) -> None:
        mjd = days.mjd
        middle_noon = float(np.round((mjd[0] + mjd[-1]) / 2) + 0.5)
        self.days = days
        self.events = events
        self.epoch = middle_noon if settings.epoch is None else settings.epoch
        self.statuses = settings.shape.statuses(mjd, self.epoch, events)
        self.design = settings.shape.design(mjd, self.epoch, used_events(events, self.statuses))
        parameters = self.design.shape[1]
        if len(mjd) < parameters + LEAST_REDUNDANCY:
            raise ValueError(f"{len(mjd)} days are too few for {parameters} parameters and the noise.")
        self._grid = Grid(np.rint(mjd - mjd[0]).astype(np.int64), times.DAY)
        regressions = [self._regression(column) for column in days.values.T]
        self._noises = [
            DailyNoise(settings.noise, self._grid.length, days.white_along(axis))
            for axis in range(len(regressions))
        ]
        self.axes: list[AxisFit] = []
        for axis, noise in enumerate(self._noises):
            start = None if near is None else near.axes[axis].optimum.point
            self.axes.append(noise.fit(regressions[axis], start))

    def _regression(self, values: Array) -> Regression:
        regression = Regression(self._grid.gaps, self.design, values)
        if regression.scale <= _ROUNDING * np.abs(values).max():
            raise ValueError("An axis has no scatter about its trajectory, so its noise cannot be estimated.")
        return regression

    def figures(self, axis: int) -> dict[str, float]:
        """All that is one number for an axis, by the name of its variable."""
        fit = self.axes[axis]
        omega = self._grid.omega(fit.terms.at(np.arange(self._grid.length)))
        return {
            **self._noises[axis].figures(fit),
            "omega": omega,
            "effective_size": self._grid.count / omega,
            "log_likelihood": fit.solved.log_likelihood,
            "converged": fit.optimum.converged,
            "on_bound": bool(fit.optimum.on_bound.any()),
        }
