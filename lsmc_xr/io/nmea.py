"""NMEA logs: GGA sentences for the positions, RMC or ZDA for the date. Binary messages may lie between."""

import re

import numpy as np

from ..core import times
from ..core.arrays import Array
from ..pointsets import earth
from ..timeseries.series import Record
from .epochs import undated_start, unwrapped
from .series_options import Options, from_geocentric
from .text import Text

_QUALITIES = {
    "single": 1,
    "dgps": 2,
    "pps": 3,
    "fix": 4,
    "float": 5,
    "dead_reckoning": 6,
    "manual": 7,
    "simulated": 8,
}
_SENTENCE = re.compile(rb"\$([A-Z]{2}(?:GGA|RMC|ZDA|GST),[ -#%-)+-~]{0,200})(?:\*([0-9A-Fa-f]{2}))?")


def recognises(content: bytes) -> bool:
    return re.search(rb"\$[A-Z]{2}GGA,", content[: 1 << 20]) is not None


def _sentences(content: bytes) -> tuple[list[list[str]], int]:
    """The fields of the sound sentences, and the number of others."""
    found = _SENTENCE.findall(content)
    bodies = [body for body, _ in found]
    starts = np.cumsum([0, *map(len, bodies[:-1])])
    sums = np.bitwise_xor.reduceat(np.frombuffer(b"".join(bodies), np.uint8), starts).tolist()
    unchecked = not any(stated for _, stated in found)
    sound = [
        body.decode().split(",")
        for (body, stated), own in zip(found, sums, strict=True)
        if unchecked or (stated and int(stated, 16) == own)
    ]
    return sound, len(found) - len(sound)


def _angle(value: Array, negative: list[bool]) -> Array:
    return (value // 100 + value % 100 / 60) * np.where(negative, -1, 1)


def _numbers(rows: list[list[str]], *indices: int) -> Array:
    """(columns, rows), with NaN for anything that is no number."""
    import pandas as pd

    columns = [
        pd.to_numeric(np.array([row[index] for row in rows], dtype=object), errors="coerce")
        for index in indices
    ]
    return np.where(np.isfinite(values := np.array(columns, dtype=float)), values, np.nan)


def _dates(sentences: list[list[str]]) -> tuple[Array, Array]:
    """The places of the sentences that carry a date, and their epochs."""
    places, rows = [], []
    for place, fields in enumerate(sentences):
        if fields[0].endswith("RMC") and len(fields) > 9 and fields[2] == "A" and len(date := fields[9]) == 6:
            rows.append([fields[1], date[:2], date[2:4], ("19" if date[4:] >= "80" else "20") + date[4:]])
        elif fields[0].endswith("ZDA") and len(fields) > 4:
            rows.append(fields[1:5])
        else:
            continue
        places.append(place)
    clock, day, month, year = _numbers(rows, 0, 1, 2, 3)
    epochs = times.from_calendar(year, month, day, times.from_clock(clock))
    return np.array(places, dtype=int)[~np.isnat(epochs)], epochs[~np.isnat(epochs)]


def _epochs(seconds: Array, places: Array, dated: tuple[Array, Array]) -> Array:
    """Each fix lies within half a day of the nearest dated sentence, whichever of the two came first."""
    nearest = np.rint(np.interp(places, dated[0], np.arange(len(dated[0])))).astype(int)
    before, after = (
        np.maximum(np.searchsorted(dated[0], places) - 1, 0),
        np.minimum(np.searchsorted(dated[0], places), len(dated[0]) - 1),
    )
    clock = (dated[1] - dated[1].astype("datetime64[D]")) / np.timedelta64(1, "s")
    for side in (before, after):
        nearest = np.where(np.abs(clock[side] - seconds) < 1e-3, side, nearest)
    # Counting on from the fix beside that sentence also serves a long log that is dated only once.
    beside = np.minimum(np.searchsorted(places, dated[0]), len(places) - 1)[nearest]
    beside = np.where(np.abs(places - dated[0][nearest]) <= 4, np.arange(len(places)), beside)
    running = unwrapped(seconds, times.DAY)
    shift = (seconds[beside] - clock[nearest] + times.DAY / 2) % times.DAY - times.DAY / 2
    return times.after(dated[1][nearest], shift + running - running[beside])


def read(name: str, content: bytes, options: Options) -> Record:
    text, (sentences, unsound) = Text(name, [], False), _sentences(content)
    places = np.array(
        [i for i, fields in enumerate(sentences) if fields[0].endswith("GGA") and len(fields) > 11], dtype=int
    )
    rows = [sentences[place] for place in places]
    clock, latitude, longitude, quality, altitude, separation = _numbers(rows, 1, 2, 4, 6, 9, 11)
    fixed = (
        (quality > 0)
        & (clock >= 0)
        & (clock < 240001)
        & (np.abs(latitude) <= 9000)
        & (np.abs(longitude) <= 36000)
        & np.isfinite(altitude)
    )
    if not fixed.any():
        raise text.error(None, "no GGA sentence has both a valid checksum and a fix.")
    counts = {
        "sentences have a wrong or missing checksum": unsound,
        "GGA sentences have no fix": int((~fixed).sum()),
    }
    notes = [f"{name}: {count} {fault}, and are left out." for fault, count in counts.items() if count]
    if np.isnan(separation[fixed]).any():
        notes.append(f"{name}: the geoid separation is empty, so altitudes are taken as ellipsoidal heights.")
    south, west = ([row[index] == letter for row in rows] for index, letter in ((3, "S"), (5, "W")))
    geodetic = np.column_stack(
        [_angle(latitude, south), _angle(longitude, west), altitude + np.nan_to_num(separation)]
    )
    seconds, dated = times.from_clock(clock[fixed]), _dates(sentences)
    if len(dated[0]):
        time = _epochs(seconds, places[fixed], dated)
    else:
        time = times.after(
            undated_start(notes, name, options.date, week=False), unwrapped(seconds, times.DAY)
        )
    errors = _stated_errors(sentences, places[fixed])
    record = Record(
        time,
        earth.geocentric(geodetic[fixed]),
        errors,
        None,
        quality[fixed],
        time_scale="UTC",
        quality_names=_QUALITIES,
    )
    return from_geocentric(text, record.noting(*notes))


def _stated_errors(sentences: list[list[str]], places: Array) -> Array | None:
    """East, north and up from the GST sentence of the same time beside each fix."""
    if not any(fields[0].endswith("GST") for fields in sentences):
        return None
    rows = []
    for place in places:
        near = (
            f
            for f in sentences[max(place - 3, 0) : place + 4]
            if f[0].endswith("GST") and len(f) > 8 and f[1] == sentences[place][1]
        )
        rows.append(next(near, [""] * 9))
    return _numbers(rows, 7, 6, 8).T
