"""The deterministic part of a trajectory: its terms, its events and its design matrix. Time is MJD."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..core import times
from ..core.arrays import Array
from .reml import FactoredDesign

EventKind = Literal["offset", "logarithmic", "exponential"]

USED = "used"

DAYS_PER_YEAR = times.YEAR / times.DAY

# Periodic terms count their phase from J2000.
_PHASE_ZERO = 51544.5
_SEASONS = {DAYS_PER_YEAR: "annual", DAYS_PER_YEAR / 2: "semiannual"}
# A column cannot be estimated if the earlier ones leave less than this share of its norm.
_SEPARABLE_TERM = 1e-8
_SEPARABLE_EVENT = 1e-6


class Event(NamedTuple):
    """`days` is the time constant of a post-seismic term. It is a tuple, which a store's identity hashes."""

    mjd: float
    kind: EventKind
    days: float = 0.0

    def column(self, mjd: Array) -> Array:
        """From the event on: 1, ln(1 + t/τ) or 1 − exp(−t/τ)."""
        if self.kind == "offset":
            return np.where(mjd >= self.mjd, 1.0, 0.0)
        elapsed = np.maximum(mjd - self.mjd, 0) / (self.days or 1.0)
        if self.kind == "logarithmic":
            return np.log1p(elapsed)
        return -np.expm1(-elapsed)


def event_parameter(index: int) -> str:
    """The name of the parameter for the size of an event, by its index among those that are used."""
    return f"event_{index + 1}"


def used_events(events: Sequence[Event], statuses: Sequence[str]) -> list[Event]:
    return [event for event, status in zip(events, statuses, strict=True) if status == USED]


def mjd_of(time: Array) -> Array:
    return (time.astype("datetime64[us]") - times.MJD_ZERO.astype("datetime64[us]")) / np.timedelta64(1, "D")


@dataclass(frozen=True)
class CommonTerms:
    """The terms that every station has."""

    periods: tuple[float, ...]
    acceleration: bool

    def units(self) -> dict[str, str]:
        """Their parameters in order, with their units."""
        units = {"intercept": "m", "velocity": "m/yr"}
        if self.acceleration:
            units["acceleration"] = "m/yr2"
        for period in self.periods:
            name = _SEASONS.get(period, f"period_{period:g}")
            units[f"{name}_cos"] = "m"
            units[f"{name}_sin"] = "m"
        return units

    def design(self, mjd: Array, epoch: float, events: Sequence[Event]) -> Array:
        years = (mjd - epoch) / DAYS_PER_YEAR
        columns = [np.ones_like(years), years]
        if self.acceleration:
            columns.append(years**2 / 2)
        for period in self.periods:
            phase = 2 * np.pi * (mjd - _PHASE_ZERO) / period
            columns += [np.cos(phase), np.sin(phase)]
        columns += [event.column(mjd) for event in events]
        return np.column_stack(columns)

    def factored(self, design: Array) -> FactoredDesign:
        """Of a `design` without events, if its days can tell the terms apart."""
        days, terms = design.shape
        basis, triangle = np.linalg.qr(design)
        if days <= terms or (np.abs(np.diag(triangle)) < _SEPARABLE_TERM * np.sqrt(days)).any():
            raise ValueError(
                f"{days} days cannot separate the velocity and the periodic terms. Use fewer periods, "
                "or periods=() for yearly epochs."
            )
        return FactoredDesign(basis, triangle)


def event_statuses(mjd: Array, basis: Array, events: Sequence[Event]) -> list[str]:
    """For each event in turn, `USED` or why the data cannot show it. `basis` is that of the common terms."""
    statuses = []
    rows_with_offset = set()
    for event in events:
        is_offset = event.kind == "offset"
        first_row = int(np.searchsorted(mjd, event.mjd))
        column = event.column(mjd)
        # What the terms so far leave of it, by Gram–Schmidt; the second pass removes the rounding.
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if event.mjd > mjd[-1] or (is_offset and event.mjd <= mjd[0]):
            statuses.append("outside the data")
        elif is_offset and first_row in rows_with_offset:
            statuses.append("no data since the offset before")
        elif np.linalg.norm(rest) <= _SEPARABLE_EVENT * np.linalg.norm(column):
            statuses.append("not separable from the other terms")
        else:
            statuses.append(USED)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            if is_offset:
                rows_with_offset.add(first_row)
    return statuses
