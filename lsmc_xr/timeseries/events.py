"""Each station's offsets and post-seismic terms, from the user's options and the file's header."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..core import times
from ..core.arrays import Array
from ..core.entry import numbers
from ..core.errors import listing
from ..core.notes import Note, warn
from .stations import names_of, per_station
from .trajectory_model import Event, EventKind, mjd_of

_HEADER_KINDS: dict[str, EventKind] = {"offset": "offset", "log": "logarithmic", "exp": "exponential"}


def _by_station(option: str, given: Any, names: list[str]) -> list[Any]:
    """An option's value for each station. One that a mapping leaves out has no such events."""
    if not isinstance(given, Mapping):
        return [given] * len(names)
    by_name = {str(key): value for key, value in given.items()}
    unknown = sorted(set(by_name) - set(names))
    if unknown:
        raise ValueError(
            f"{option} names the station {listing(unknown)}, but the series has "
            f"{listing(names)}. For all stations, give a list."
        )
    return [by_name.get(name, ()) for name in names]


def _listed_steps(steps: xr.Dataset, names: list[str]) -> dict[str, Array]:
    """The epochs that a result of `read_steps` has for these stations."""
    table = steps[["station", "time"]].to_dataframe().dropna()
    table = table[table["station"].isin(names)]
    return {name: rows["time"].values for name, rows in table.groupby("station")}


def _offsets(given: Any) -> list[Event]:
    if not np.size(given):
        return []
    return [Event(float(mjd), "offset") for mjd in mjd_of(times.epochs("offsets", given))]


def _decays(kind: EventKind, given: Any) -> list[Event]:
    try:
        pairs = [(date, days) for date, days in given]
    except (TypeError, ValueError):
        raise ValueError(f"{kind} must be a list of (date, days), such as [('2011-03-11', 30)].") from None
    lengths = numbers(kind, [days for _, days in pairs], "d")
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        raise ValueError(f"The times of {kind} terms must be positive numbers of days.")
    starts = [mjd_of(times.epochs(kind, date))[0] for date, _ in pairs]
    return [Event(float(mjd), kind, float(days)) for mjd, days in zip(starts, lengths, strict=True)]


def _station_events(given: Mapping[EventKind, Any], header: list[tuple[str, float, float]]) -> list[Event]:
    """In order of time, with an offset before the post-seismic terms of the same epoch."""
    events = []
    for keyword, mjd, days in header:
        kind = _HEADER_KINDS.get(keyword)
        if kind is not None and given[kind] is None:
            events.append(Event(mjd, kind, days))
    for kind, option in given.items():
        if option is not None:
            events += _offsets(option) if kind == "offset" else _decays(kind, option)
    return sorted(set(events), key=lambda event: (event.mjd, event.kind != "offset", event))


def events_of(
    ds: xr.Dataset, offsets: Any, logarithmic: Any, exponential: Any
) -> tuple[list[list[Event]], list[Note]]:
    """Each station's events in order, and notes. What is not given comes from the file's header."""
    names = names_of(ds)
    notes = []
    if isinstance(offsets, xr.Dataset):
        offsets = _listed_steps(offsets, names)
        unlisted = [name for name in names if name not in offsets]
        if unlisted:
            statement = f"The list of steps has none for station {listing(unlisted)}."
            notes.append(warn("no_steps_listed", statement))
    options: dict[EventKind, list[Any]] = {
        "offset": _by_station("offsets", offsets, names),
        "logarithmic": _by_station("logarithmic", logarithmic, names),
        "exponential": _by_station("exponential", exponential, names),
    }
    events = []
    unmodelled = set()
    for index, text in enumerate(per_station(ds, "events", "[]")):
        header = json.loads(text)
        given = {kind: by_station[index] for kind, by_station in options.items()}
        events.append(_station_events(given, header))
        unmodelled |= {keyword for keyword, _, _ in header if keyword not in _HEADER_KINDS}
    if unmodelled:
        statement = f"The header's {listing(sorted(unmodelled))} lines are not modelled."
        notes.append(warn("header_events_not_modelled", statement))
    return events, notes
