"""The trajectory of one station, on plain arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import times
from ..core.arrays import Array, deviations
from ..core.settings import digest
from .coloured import Colour
from .reml import Optimum, Regression, Solved
from .sampling import Grid, strays
from .screening import outliers_in, worst_step
from .stations import Outcome, Variables
from .trajectory_model import USED, Event, Shape, mjd_of

MOST_SUSPECTS = 10

_LEAST_REDUNDANCY = 20
_SHORT_YEARS = 2.5


@dataclass(frozen=True)
class Settings:
    """The options of `fit_trajectory`. `slots` is how many events a station's result has room for."""

    periods: tuple[float, ...]
    acceleration: bool
    noise: str
    spectral_index: float | None
    weighted: bool
    epoch: float | None
    outliers: str | None
    offset_search: str | None
    slots: int

    @property
    def shape(self) -> Shape:
        return Shape(tuple(self.periods), self.acceleration)

    def units(self) -> dict[str, str]:
        return self.shape.units() | {f"event_{slot + 1}": "m" for slot in range(self.slots)}

    @property
    def noise_figures(self) -> list[str]:
        return [
            "white_sigma",
            "coloured_sigma",
            "correlation_time" if self.noise == "gauss_markov" else "spectral_index",
        ]

    def blank(self, days: int, d: int) -> Variables:
        """The variables of a station without a result."""
        p, never = len(self.units()), np.datetime64("NaT", "ns")
        shapes = {
            **dict.fromkeys(("estimate", "standard_uncertainty"), (("parameter", "axis"), (p, d))),
            "covariance": (("parameter", "parameter_2", "axis"), (p, p, d)),
            **dict.fromkeys(
                (*self.noise_figures, "omega", "effective_size", "log_likelihood"), (("axis",), (d,))
            ),
            **dict.fromkeys(
                ("residual", *["relative_variance"] * self.weighted), (("time", "axis"), (days, d))
            ),
            "event_days": (("event",), (self.slots,)),
        }
        blank: Variables = {name: (dims, np.full(shape, np.nan)) for name, (dims, shape) in shapes.items()}
        blank |= {name: (("axis",), np.zeros(d, dtype=bool)) for name in ("converged", "on_bound")}
        blank |= {
            name: (("event",), np.full(self.slots, "", dtype=object))
            for name in ("event_kind", "event_status", "event_parameter")
        }
        blank |= {
            "event_time": (("event",), np.full(self.slots, never)),
            "epoch": ((), np.array(never)),
            "count": ((), np.array(0)),
        }
        blank |= {
            "status": ((), np.array("failed", dtype=object)),
            "checksum": ((), np.array("", dtype=object)),
        }
        if self.outliers:
            blank["outlier"] = (("time", "axis"), np.zeros((days, d), dtype=bool))
        if self.offset_search:
            blank |= {
                "suspect_time": (("suspect",), np.full(MOST_SUSPECTS, never)),
                "suspect_statistic": (("suspect",), np.full(MOST_SUSPECTS, np.nan)),
            }
        return blank


def noons_of(time: Array) -> Array:
    return np.unique(time.astype("datetime64[D]")).astype("datetime64[ns]") + times.NOON


def checksum(time: Array, *arrays: Array) -> str:
    known = ~np.isnan(arrays[0]).all(axis=1)
    return digest(mjd_of(time[known]), *(np.nan_to_num(array[known]) for array in arrays))


class Days:
    """One station's daily solutions, fitted with a list of events."""

    def __init__(
        self,
        settings: Settings,
        mjd: Array,
        values: Array,
        white: Array | None,
        events: Sequence[Event],
        near: Days | None = None,
    ) -> None:
        self.epoch = (
            float(np.round((mjd[0] + mjd[-1]) / 2) + 0.5) if settings.epoch is None else settings.epoch
        )
        self.statuses = settings.shape.statuses(mjd, self.epoch, events)
        self.design = settings.shape.design(
            mjd, self.epoch, [e for e, status in zip(events, self.statuses, strict=True) if status == USED]
        )
        if len(mjd) < self.design.shape[1] + _LEAST_REDUNDANCY:
            raise ValueError(
                f"{len(mjd)} days are too few for {self.design.shape[1]} parameters and the noise."
            )
        self.grid = Grid(np.rint(mjd - mjd[0]).astype(np.int64), times.DAY)
        self.regressions = [Regression(self.grid.gaps, self.design, column) for column in values.T]
        if any(
            r.scale <= 1e-14 * np.abs(column).max()
            for r, column in zip(self.regressions, values.T, strict=True)
        ):
            raise ValueError("An axis has no scatter about its trajectory, so its noise cannot be estimated.")
        self.colours = [
            Colour(
                settings.noise,
                settings.spectral_index,
                self.grid.length,
                1.0 if white is None else white[:, axis].copy(),
            )
            for axis in range(values.shape[1])
        ]
        self.fits: list[tuple[Optimum, Solved]] = [
            colour.fit(regression, None if near is None else near.fits[axis][0].point)
            for axis, (colour, regression) in enumerate(zip(self.colours, self.regressions, strict=True))
        ]

    def suspect(self) -> tuple[int, float] | None:
        return worst_step(
            [
                (r, c.terms(optimum.point), solved)
                for r, c, (optimum, solved) in zip(self.regressions, self.colours, self.fits, strict=True)
            ]
        )

    def omega(self, axis: int) -> float:
        covariance = self.colours[axis].terms(self.fits[axis][0].point).at(np.arange(self.grid.length))
        return float(2 * self.grid.pairs @ covariance / covariance[0] / self.grid.count - 1)


def _daily_rows(time: Array, position: Array, sigma: Array | None, notes: list[str]) -> Array:
    usable = ~np.isnan(position).any(axis=1) & (True if sigma is None else (sigma > 0).all(axis=1))
    if partial := np.count_nonzero(~usable & ~np.isnan(position).all(axis=1)):
        notes.append(f"{partial} epochs lack an axis{' or a sigma' * (sigma is not None)}, and are left out.")
    rows = np.flatnonzero(usable)
    first = rows[np.unique(time[rows].astype("datetime64[D]"), return_index=True)[1]]
    if len(first) < len(rows):
        notes.append(f"{len(rows) - len(first)} rows are not the first of their day, and are left out.")
    if len(first) < _LEAST_REDUNDANCY:
        advice = (
            f"{partial} epochs lack an axis or a sigma; select the complete axes with .sel(axis=[...])"
            if partial
            else "For a short log use lsmc.mean_position"
        )
        raise ValueError(f"There are solutions for only {len(first)} days. {advice}.")
    return first


def _screened(settings: Settings, mjd: Array, values: Array, events: Sequence[Event]) -> Array:
    statuses = settings.shape.statuses(mjd, mjd[0], events)
    basis = np.linalg.qr(
        settings.shape.design(mjd, mjd[0], [e for e, s in zip(events, statuses, strict=True) if s == USED])
    )[0]
    offsets, good = values - np.median(values, axis=0), np.ones(len(mjd), dtype=bool)
    for _ in range(3):  # Wild values bend the first fit.
        flags = outliers_in(offsets - basis @ np.linalg.lstsq(basis[good], offsets[good], rcond=None)[0])
        good = flags.sum(axis=1) == 0
    return flags


def fit_station(
    settings: Settings,
    axes: Sequence[str],
    time: Array,
    events: list[Event],
    position: Array,
    sigma: Array | None = None,
) -> Outcome:
    notes: list[str] = []
    noons, rows = noons_of(time), _daily_rows(time, position, sigma, notes)
    variables = settings.blank(len(noons), len(axes))
    out = {name: values for name, (_, values) in variables.items()}
    out["checksum"][()] = checksum(time, position, *([] if sigma is None else [sigma]))
    places = np.searchsorted(noons, noons_of(time[rows]))
    if settings.outliers:
        flags = out["outlier"][places] = _screened(settings, mjd_of(noons[places]), position[rows], events)
        if count := np.count_nonzero(bad := flags.any(axis=1)):
            notes.append(
                f"{count} days hold an outlier, and "
                f"{'are left out' if settings.outliers == 'remove' else 'are kept'}."
            )
        rows, places = (rows[~bad], places[~bad]) if settings.outliers == "remove" else (rows, places)
    mjd, values = mjd_of(noons[places]), position[rows]
    white = None if sigma is None else (sigma[rows] / np.median(sigma[rows], axis=0)) ** 2
    days = searched = Days(settings, mjd, values, white, events)
    found: list[Event] = []
    while settings.offset_search and len(found) < MOST_SUSPECTS and (suspect := searched.suspect()):
        out["suspect_time"][len(found)], out["suspect_statistic"][len(found)] = (
            noons[places[suspect[0]]] - times.NOON,
            suspect[1],
        )
        found.append(Event(mjd[suspect[0]] - 0.5, "offset"))
        searched = Days(settings, mjd, values, white, [*events, *found], searched)
    if found:
        dates = ", ".join(np.datetime_as_string(out["suspect_time"][: len(found)], "D"))
        notes.append(
            f"Unlisted offsets are suspected on {dates}, and "
            f"{'were added' if settings.offset_search == 'add' else 'are not modelled'}."
        )
        days, events = (searched, [*events, *found]) if settings.offset_search == "add" else (days, events)
    _fill(out, settings, days, events, places, values, white)
    notes += _cautions(out, axes, days, mjd)
    if stray := strays(noons[places]):
        notes.append(f"A few days steer the velocity: {stray}.")
    doubtful = stray or out["on_bound"].any() or not out["converged"].all()
    out["status"][()] = "flagged" if doubtful else "ok"
    return Outcome(variables, tuple(notes))


def _fill(
    out: dict[str, Any],
    settings: Settings,
    days: Days,
    events: Sequence[Event],
    places: Array,
    values: Array,
    white: Array | None,
) -> None:
    p, used = days.design.shape[1], 0
    out["epoch"][()], out["count"][()] = times.from_mjd(np.array(days.epoch)), len(places)
    for axis, (optimum, solved) in enumerate(days.fits):
        out["estimate"][:p, axis], out["standard_uncertainty"][:p, axis] = (
            solved.estimate,
            deviations(solved.covariance),
        )
        out["covariance"][:p, :p, axis] = solved.covariance
        out["residual"][places, axis] = values[:, axis] - days.design @ solved.estimate
        figures = days.colours[axis].figures(optimum.point, solved.variance) | {
            "omega": days.omega(axis),
            "log_likelihood": solved.log_likelihood,
        }
        figures |= {
            "effective_size": len(places) / figures["omega"],
            "converged": optimum.converged,
            "on_bound": bool(optimum.on_bound.any()),
        }
        for name, value in figures.items():
            out[name][axis] = value
    if white is not None:
        out["relative_variance"][places] = white
    for slot, (event, status) in enumerate(zip(events, days.statuses, strict=True)):
        used += status == USED
        out["event_time"][slot], out["event_days"][slot] = times.from_mjd(np.array(event.mjd)), event.days
        out["event_kind"][slot], out["event_status"][slot], out["event_parameter"][slot] = (
            event.kind,
            status,
            f"event_{used}" * (status == USED),
        )


def _cautions(out: dict[str, Any], axes: Sequence[str], days: Days, mjd: Array) -> list[str]:
    notes = []
    if dropped := sum(status != USED for status in days.statuses):
        notes.append(
            f"{dropped} of {len(days.statuses)} events cannot be "
            "estimated and are dropped; event_status says why."
        )
    if (years := (mjd[-1] - mjd[0]) / 365.25) < _SHORT_YEARS:
        notes.append(
            f"The series spans {years:.1f} years; under {_SHORT_YEARS} a "
            "velocity is easily confused with the seasons."
        )
    for name, fault in (
        ("on_bound", "lies on a bound (a part vanishes, or the shape is extreme)"),
        ("converged", "did not converge"),
    ):
        if flagged := [
            axis for axis, flag in zip(axes, out[name], strict=True) if flag == (name == "on_bound")
        ]:
            notes.append(f"The noise estimate along {', '.join(flagged)} {fault}.")
    return notes
