"""NMEA logs: GGA sentences for the positions, RMC or ZDA for the date. Binary messages may lie between."""

import codecs
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core import times
from ...core.angles import from_sexagesimal
from ...core.arrays import Array
from ...core.notes import Note
from ...pointsets import earth
from ...timeseries.record import Record
from ..epochs import full_year, undated_start, unwrapped
from ..input_file import InputFile
from ..local_offsets import from_geocentric
from ..options import SeriesOptions
from ..registry import SERIES, FileFormat, register_format
from ..workbook import is_workbook

Sentence = list[str]
"""The fields of a sentence. The first is its talker and its type, as in "GPGGA"."""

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
# The body, which is printable but for $ and *, and perhaps its checksum.
_SENTENCE = re.compile(rb"\$([A-Z]{2}(?:GGA|RMC|ZDA|GST),[ -#%-)+-~]{0,200})(?:\*([0-9A-Fa-f]{2}))?")
_GGA = re.compile(rb"\$[A-Z]{2}GGA,")
_BYTES_SEARCHED = 1 << 20

_GGA_FIELDS = 12
_GST_FIELDS = 9
# How many sentences apart those of one epoch may be.
_REACH_OF_GST = 3
_REACH_OF_DATE = 4
_SAME_SECONDS = 1e-3


@dataclass(frozen=True)
class _Dates:
    """The places of the sentences that carry a date, and their epochs."""

    places: Array
    epochs: Array


def _has_gga(content: bytes) -> bool:
    return _GGA.search(content[:_BYTES_SEARCHED]) is not None


def _is_raw_log(content: bytes) -> bool:
    """Whether the sentences stand in the bytes as the receiver sent them."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or is_workbook(content):
        return False
    return _has_gga(content)


def _recognises(file: InputFile) -> bool:
    return _is_raw_log(file.content) or _has_gga("".join(file.first_lines(50)).encode())


def _sentences(content: bytes) -> tuple[list[Sentence], int]:
    """The sound sentences, and the number of others. In a log without any checksum, all count as sound."""
    matches = _SENTENCE.findall(content)
    bodies = [body for body, _ in matches]
    # A checksum is the exclusive or of the body's bytes (NMEA 0183).
    starts = np.cumsum([0, *map(len, bodies[:-1])])
    checksums = np.bitwise_xor.reduceat(np.frombuffer(b"".join(bodies), np.uint8), starts).tolist()
    has_checksums = any(stated for _, stated in matches)
    sound = []
    for (body, stated), checksum in zip(matches, checksums, strict=True):
        if not has_checksums or (stated and int(stated, 16) == checksum):
            sound.append(body.decode().split(","))
    return sound, len(matches) - len(sound)


def _numbers(rows: list[Sentence], *indices: int) -> Array:
    """(columns, rows), with NaN for anything that is no number."""
    columns = []
    for index in indices:
        cells = np.array([row[index] for row in rows], dtype=object)
        columns.append(pd.to_numeric(cells, errors="coerce"))
    values = np.array(columns, dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _degrees(ddmm: Array, is_negative: list[bool]) -> Array:
    """A field holds the degrees in its hundreds, and the minutes below them."""
    size = from_sexagesimal(ddmm // 100, ddmm % 100)
    return np.where(is_negative, -size, size)


def _date_fields(sentence: Sentence) -> list[str] | None:
    """Clock, day, month and year, if it carries them."""
    if sentence[0].endswith("ZDA") and len(sentence) > 4:
        return sentence[1:5]
    if sentence[0].endswith("RMC") and len(sentence) > 9:
        is_valid = sentence[2] == "A"
        ddmmyy = sentence[9]
        if is_valid and len(ddmmyy) == 6:
            return [sentence[1], ddmmyy[:2], ddmmyy[2:4], full_year(ddmmyy[4:])]
    return None


def _dates(sentences: list[Sentence]) -> _Dates:
    places = []
    rows = []
    for place, sentence in enumerate(sentences):
        if fields := _date_fields(sentence):
            places.append(place)
            rows.append(fields)
    clock, day, month, year = _numbers(rows, 0, 1, 2, 3)
    epochs = times.from_calendar(year, month, day, times.from_clock(clock))
    valid = ~np.isnat(epochs)
    return _Dates(np.array(places, dtype=int)[valid], epochs[valid])


def _epochs(seconds: Array, places: Array, dates: _Dates) -> Array:
    """Each fix lies within half a day of the nearest dated sentence, whichever of the two came first."""
    count = len(dates.places)
    date_seconds = (dates.epochs - dates.epochs.astype("datetime64[D]")) / np.timedelta64(1, "s")

    # A fix takes the date before or after it that has its own time of day, or else the nearer one.
    chosen = np.rint(np.interp(places, dates.places, np.arange(count))).astype(int)
    following = np.searchsorted(dates.places, places)
    for neighbour in (np.maximum(following - 1, 0), np.minimum(following, count - 1)):
        chosen = np.where(np.abs(date_seconds[neighbour] - seconds) < _SAME_SECONDS, neighbour, chosen)

    # Counting on from the fix beside that sentence also serves a long log that is dated only once.
    fix_beside_date = np.minimum(np.searchsorted(places, dates.places), len(places) - 1)
    is_beside = np.abs(places - dates.places[chosen]) <= _REACH_OF_DATE
    anchor = np.where(is_beside, np.arange(len(places)), fix_beside_date[chosen])
    half_day = times.DAY / 2
    anchor_after_date = (seconds[anchor] - date_seconds[chosen] + half_day) % times.DAY - half_day
    running = unwrapped(seconds, times.DAY)
    return times.after(dates.epochs[chosen], anchor_after_date + running - running[anchor])


def _gst_beside(sentences: list[Sentence], place: int) -> Sentence:
    """The GST sentence of the same time beside a fix, or a blank one."""
    clock = sentences[place][1]
    for sentence in sentences[max(place - _REACH_OF_GST, 0) : place + _REACH_OF_GST + 1]:
        if sentence[0].endswith("GST") and len(sentence) >= _GST_FIELDS and sentence[1] == clock:
            return sentence
    return [""] * _GST_FIELDS


def _stated_errors(sentences: list[Sentence], places: Array) -> Array | None:
    """East, north and up for each fix. The sentences put north first."""
    if not any(sentence[0].endswith("GST") for sentence in sentences):
        return None
    return _numbers([_gst_beside(sentences, place) for place in places], 7, 6, 8).T


def _notes(name: str, unsound: int, without_fix: int, lacks_separation: bool) -> list[Note]:
    notes = []
    if unsound:
        statement = f"{unsound} sentences have a wrong or missing checksum, and are left out."
        notes.append(Note("wrong_checksums", statement))
    if without_fix:
        notes.append(Note("no_fix", f"{without_fix} GGA sentences have no fix, and are left out."))
    if lacks_separation:
        statement = "the geoid separation is empty, so altitudes are taken as ellipsoidal heights."
        notes.append(Note("heights_taken_as_ellipsoidal", statement))
    return [note.prefixed(f"{name}: ") for note in notes]


def _read(file: InputFile, options: SeriesOptions) -> Record:
    content = file.content if _is_raw_log(file.content) else "\n".join(file.text.lines).encode()
    sentences, unsound = _sentences(content)
    is_gga = [sentence[0].endswith("GGA") and len(sentence) >= _GGA_FIELDS for sentence in sentences]
    places = np.flatnonzero(is_gga)
    rows = [sentences[place] for place in places]
    clock, latitude, longitude, quality, altitude, separation = _numbers(rows, 1, 2, 4, 6, 9, 11)
    # The clock is written as hhmmss, and the angles as ddmm.
    valid_clock = (clock >= 0) & (clock < 24_00_01)
    valid_place = (np.abs(latitude) <= 90_00) & (np.abs(longitude) <= 360_00) & np.isfinite(altitude)
    has_fix = (quality > 0) & valid_clock & valid_place
    if not has_fix.any():
        raise file.error("no GGA sentence has both a valid checksum and a fix.")
    notes = _notes(file.name, unsound, int((~has_fix).sum()), bool(np.isnan(separation[has_fix]).any()))

    latitude = _degrees(latitude, [row[3] == "S" for row in rows])
    longitude = _degrees(longitude, [row[5] == "W" for row in rows])
    ellipsoidal_height = altitude + np.nan_to_num(separation)
    geodetic = np.column_stack([latitude, longitude, ellipsoidal_height])

    seconds = times.from_clock(clock[has_fix])
    dates = _dates(sentences)
    if len(dates.places):
        time = _epochs(seconds, places[has_fix], dates)
    else:
        start, on_start = undated_start(file.name, options.date, times.DAY)
        notes += on_start
        time = times.after(start, unwrapped(seconds, times.DAY))
    record = Record(
        time,
        earth.geocentric(geodetic[has_fix]),
        uncertainty=_stated_errors(sentences, places[has_fix]),
        quality=quality[has_fix],
        time_scale="UTC",
        quality_names=_QUALITIES,
        notes=tuple(notes),
    )
    return from_geocentric(file, record)


register_format(
    FileFormat(name="nmea", holds=SERIES, recognises=_recognises, read=_read, suffixes=(".nmea",))
)
