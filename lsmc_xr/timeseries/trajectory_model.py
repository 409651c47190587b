"""The deterministic part of a trajectory: its terms, its events and its design matrix. Time is MJD."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import Array, floats
from ..core.errors import listing
from ..core.outgoing import warn
from .stations import names_of, per_station

USED = "used"

_PHASE_ZERO = 51544.5
_SEASONS = {365.25: "annual", 182.625: "semiannual"}


class Event(NamedTuple):
    mjd: float
    kind: str
    """One of "offset", "logarithmic" and "exponential"."""
    days: float = 0.0

    def column(self, mjd: Array) -> Array:
        since = np.maximum(mjd - self.mjd, 0) / (self.days or 1.0)
        return (
            (mjd >= self.mjd) * 1.0
            if self.kind == "offset"
            else np.log1p(since)
            if self.kind == "logarithmic"
            else -np.expm1(-since)
        )


def mjd_of(time: Array) -> Array:
    return (time.astype("datetime64[us]") - times.MJD_ZERO.astype("datetime64[us]")) / np.timedelta64(1, "D")


@dataclass(frozen=True)
class Shape:
    """The terms that every station has."""

    periods: tuple[float, ...]
    acceleration: bool

    def units(self) -> dict[str, str]:
        names = {
            "intercept": "m",
            "velocity": "m/yr",
            **({"acceleration": "m/yr2"} if self.acceleration else {}),
        }
        return names | {
            f"{_SEASONS.get(period, f'period_{period:g}')}_{wave}": "m"
            for period in self.periods
            for wave in ("cos", "sin")
        }

    def design(self, mjd: Array, epoch: float, events: Sequence[Event]) -> Array:
        years = (mjd - epoch) / 365.25
        columns = [np.ones_like(years), years, *[years**2 / 2] * self.acceleration]
        columns += [
            wave(2 * np.pi * (mjd - _PHASE_ZERO) / period)
            for period in self.periods
            for wave in (np.cos, np.sin)
        ]
        return np.column_stack(columns + [event.column(mjd) for event in events])

    def statuses(self, mjd: Array, epoch: float, events: Sequence[Event]) -> list[str]:
        """For each event in turn, `USED` or why the data cannot show it."""
        design = self.design(mjd, epoch, ())
        basis, triangle = np.linalg.qr(design)
        if len(mjd) <= design.shape[1] or (np.abs(np.diag(triangle)) < 1e-8 * np.sqrt(len(mjd))).any():
            raise ValueError(
                f"{len(mjd)} days cannot separate the velocity and the periodic terms. Use fewer periods."
            )
        statuses, steps = [], set()
        for event in events:
            column, step = event.column(mjd), int(np.searchsorted(mjd, event.mjd))
            rest = column - basis @ (basis.T @ column)
            rest -= basis @ (basis.T @ rest)
            if event.mjd > mjd[-1] or (event.kind == "offset" and event.mjd <= mjd[0]):
                statuses.append("outside the data")
            elif event.kind == "offset" and step in steps:
                statuses.append("no data since the offset before")
            elif np.linalg.norm(rest) <= 1e-6 * np.linalg.norm(column):
                statuses.append("not separable from the other terms")
            else:
                statuses.append(USED)
                steps |= {step} if event.kind == "offset" else set()
                basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
        return statuses


def _for_station(option: str, given: Any, names: list[str]) -> list[Any]:
    if not isinstance(given, Mapping):
        return [given] * len(names)
    if unknown := sorted(set(map(str, given)) - set(names)):
        raise ValueError(
            f"{option} names the station {listing(unknown)}, but the series has "
            f"{listing(names)}. For all stations, give a list."
        )
    by_name = {str(key): value for key, value in given.items()}
    return [by_name.get(name, ()) for name in names]


def _listed_steps(steps: xr.Dataset, names: list[str], notes: list[str]) -> dict[str, Array]:
    table = steps[["station", "time"]].to_dataframe().dropna()
    listed = {
        name: rows["time"].values for name, rows in table[table["station"].isin(names)].groupby("station")
    }
    if missing := [name for name in names if name not in listed]:
        notes.append(warn(f"The list of steps has none for station {listing(missing)}."))
    return listed


def _decays(kind: str, given: Any) -> list[Event]:
    try:
        pairs = [(date, days) for date, days in (() if given is None else given)]
    except (TypeError, ValueError):
        raise ValueError(f"{kind} must be a list of (date, days), such as [('2011-03-11', 30)].") from None
    lengths = floats(kind, [days for _, days in pairs])
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        raise ValueError(f"The times of {kind} terms must be positive numbers of days.")
    return [Event(float(mjd_of(times.epochs(kind, date))[0]), kind, float(days)) for date, days in pairs]


def events_of(
    ds: xr.Dataset, offsets: Any, logarithmic: Any, exponential: Any
) -> tuple[list[list[Event]], list[str]]:
    """Each station's events in order, and notes. What is not given comes from the file's header."""
    names, result = names_of(ds), []
    notes: list[str] = []
    if isinstance(offsets, xr.Dataset):
        offsets = _listed_steps(offsets, names, notes)
    options = {"offset": offsets, "logarithmic": logarithmic, "exponential": exponential}
    own = zip(
        *(_for_station(kind.replace("offset", "offsets"), given, names) for kind, given in options.items()),
        strict=True,
    )
    kinds, unmodelled = {"offset": "offset", "log": "logarithmic", "exp": "exponential"}, set()
    for given, header in zip(own, per_station(ds, "events", "[]"), strict=True):
        listed = json.loads(header)
        events = [
            Event(mjd, kinds[kind], days)
            for kind, mjd, days in listed
            if kind in kinds and given[list(options).index(kinds[kind])] is None
        ]
        unmodelled |= {kind for kind, _, _ in listed if kind not in kinds}
        if given[0] is not None and np.size(given[0]):
            events += [Event(float(mjd), "offset") for mjd in mjd_of(times.epochs("offsets", given[0]))]
        events += _decays("logarithmic", given[1]) + _decays("exponential", given[2])
        result.append(sorted(set(events), key=lambda event: (event.mjd, event.kind != "offset", event)))
    if unmodelled:
        notes.append(warn(f"The header's {listing(sorted(unmodelled))} lines are not modelled."))
    return result, notes
