"""One station's daily solutions, fitted with a list of events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core import times
from ..core.arrays import Array
from .coloured import AxisFit, DailyNoise
from .reml import FactoredDesign, Regression
from .sampling import Grid
from .sharing import shared
from .trajectory_model import USED, CommonTerms, Event, event_statuses, used_events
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


@dataclass(frozen=True)
class _Plan:
    """All of a fit that its values have no part in. `gaps` and `span` are in days."""

    epoch: float
    statuses: list[str]
    design: Array
    factored: FactoredDesign
    gaps: Array
    span: int


@shared
def _plan(mjd: Array, shape: CommonTerms, epoch: float | None, events: tuple[Event, ...]) -> _Plan:
    if epoch is None:
        epoch = float(np.round((mjd[0] + mjd[-1]) / 2) + 0.5)
    design = shape.design(mjd, epoch, ())
    factored = shape.factored(design)
    statuses = event_statuses(mjd, factored.basis, events)
    if USED in statuses:
        design = shape.design(mjd, epoch, used_events(events, statuses))
        factored = FactoredDesign(*np.linalg.qr(design))
    parameters = design.shape[1]
    if len(mjd) < parameters + LEAST_REDUNDANCY:
        raise ValueError(f"{len(mjd)} days are too few for {parameters} parameters and the noise.")
    grid = Grid(np.rint(mjd - mjd[0]).astype(np.int64), times.DAY)
    return _Plan(epoch, statuses, design, factored, grid.gaps, grid.length)


def check_days(settings: TrajectorySettings, mjd: Array) -> None:
    """Refuse days on which no values could be fitted."""
    _plan(mjd, settings.shape, settings.epoch, ())


class DailyFit:
    """Each axis is fitted alone. The search for its noise starts from that of `near`, if that is given."""

    def __init__(
        self,
        settings: TrajectorySettings,
        days: DailySolutions,
        events: Sequence[Event],
        near: DailyFit | None = None,
    ) -> None:
        self._plan = _plan(days.mjd, settings.shape, settings.epoch, tuple(events))
        self.days = days
        self.events = events
        self.epoch = self._plan.epoch
        self.statuses = self._plan.statuses
        self.design = self._plan.design
        regressions = [self._regression(column) for column in days.values.T]
        self._noises = [
            DailyNoise(settings.noise, self._plan.span, days.white_along(axis))
            for axis in range(len(regressions))
        ]
        self.axes: list[AxisFit] = []
        for axis, noise in enumerate(self._noises):
            if near is None:
                self.axes.append(noise.fit(regressions[axis]))
            else:
                self.axes.append(noise.plain_fit(regressions[axis], near.axes[axis].optimum.point))

    def _regression(self, values: Array) -> Regression:
        regression = Regression(self._plan.gaps, self._plan.factored, values)
        if regression.scale <= _ROUNDING * np.abs(values).max():
            raise ValueError("An axis has no scatter about its trajectory, so its noise cannot be estimated.")
        return regression

    def figures(self, axis: int) -> dict[str, float]:
        """All that is one number for an axis, by the name of its variable."""
        fit = self.axes[axis]
        omega = fit.terms.omega(self._plan.gaps)
        return {
            **self._noises[axis].figures(fit),
            "omega": omega,
            "effective_size": len(self.design) / omega,
            "log_likelihood": fit.solved.log_likelihood,
            "converged": fit.optimum.converged,
            "on_bound": bool(fit.optimum.on_bound.any()),
        }
