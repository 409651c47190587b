"""Three formats that the package has never heard of. Importing this module registers nothing.

The points and the series are binary, and the network is JSON.
"""

import json
import struct

import numpy as np

import lsmc_xr as lx
from lsmc_xr.core.notes import Note, derived, warn
from lsmc_xr.io.registry import NETWORK, POINTS, SERIES, FileFormat, register_format
from lsmc_xr.timeseries.record import Record

POINTS_MARK = b"\x00TOY-POINTS"
SERIES_MARK = b"\x00TOY-SERIES"
# A label of one letter, with x and y.
POINT = struct.Struct("<c2d")
# Seconds since 1970, with east, north and up in millimetres.
EPOCH = struct.Struct("<4q")


def has_points_mark(file):
    return file.content.startswith(POINTS_MARK)


def read_points(file, options):
    rows = list(POINT.iter_unpack(file.content.removeprefix(POINTS_MARK)))
    names = [row[0] for row in rows]
    points = lx.points([row[1:] for row in rows], names=names, units=options.units or "m", crs=options.crs)
    return derived(points, notes=[warn("toy_points", "These points are a toy.")])


def has_series_mark(file):
    return file.content.startswith(SERIES_MARK)


def read_series(file, options):
    rows = np.array(list(EPOCH.iter_unpack(file.content.removeprefix(SERIES_MARK))))
    time = rows[:, 0].astype("datetime64[s]").astype("datetime64[ns]")
    note = Note("toy_series", "This series is a toy.")
    return Record(time, rows[:, 1:] / 1000, time_scale="UTC", notes=(note,))


def is_levelling(file):
    return any('"toy levelling"' in line for line in file.first_lines(3))


def read_levelling(file, options):
    content = json.loads("\n".join(file.text.lines))["toy levelling"]
    heights = content["heights"]
    marks = lx.points([[height] for height in heights.values()], names=list(heights), axes=["z"])
    return lx.network(marks, content["runs"], **options.for_network)


FORMATS = (
    FileFormat(name="toy", holds=POINTS, recognises=has_points_mark, read=read_points),
    FileFormat(name="toy", holds=SERIES, recognises=has_series_mark, read=read_series, suffixes=(".toy",)),
    FileFormat(name="toy", holds=NETWORK, recognises=is_levelling, read=read_levelling),
)


def register():
    for file_format in FORMATS:
        register_format(file_format)
