"""Networks in the XML of GNU Gama's gama-local."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array, labels
from ..core.errors import listing
from ..core.outgoing import warn
from ..core.units import RADIANS
from ..networks.build import assembled
from ..networks.frames import COMPASSES
from ..networks.model import Network
from ..networks.observation_kinds import BASELINE, COORDINATES, KINDS
from ..networks.rows import Correlations, joined
from ..pointsets.covariance import MAX_JOINT_COORDINATES
from ..pointsets.point_set import PointSet
from . import numbers
from .text import Text
from .xml_tree import Element, parsed

# Each element's kind, and the attribute that holds its default sigma.
_READINGS = {
    "direction": ("direction", "direction-stdev"),
    "angle": ("angle", "angle-stdev"),
    "azimuth": ("azimuth", "azimuth-stdev"),
    "z-angle": ("zenith_angle", "zenith-angle-stdev"),
    "distance": ("horizontal_distance", "distance-stdev"),
    "s-distance": ("slope_distance", "distance-stdev"),
    "dh": ("height_difference", ""),
}
_GROUPS = {
    "obs": tuple(_READINGS),
    "height-differences": ("dh",),
    "vectors": ("vec",),
    "coordinates": ("point",),
}
_ATTRIBUTES = {
    "network": "axes-xy angles epoch",
    "points-observations": " ".join(default for _, default in _READINGS.values()),
    "point": "id x y z fix adj",
    "obs": "from from_dh orientation",
    "vec": "from to dx dy dz from_dh to_dh",
    "angle": "from bs fs to rs val stdev from_dh bs_dh fs_dh",
    "dh": "from to val stdev dist",
    "cov-mat": "dim band",
} | {tag: "from to val stdev from_dh to_dh" for tag in _READINGS if tag not in ("angle", "dh")}
_SEXAGESIMAL = re.compile(r"([-+]?)(\d{1,9})-(\d{1,9})-(\d+\.?\d*)", re.ASCII)


class _Reader:
    def __init__(self, text: Text) -> None:
        self.text, self.notes = text, list[str]()
        self.position: dict[str, list[float]] = {}
        self.role: dict[str, list[str]] = {}
        self.rows: list[dict[str, Any]] = []
        self.correlations: list[Correlations] = [
            (np.empty(0), np.empty(0, dtype=int), np.empty(0, dtype=int))
        ]
        self.parameters = self.defaults = Element("", {}, 0)

    def note(self, message: str) -> None:
        self.notes.append(warn(f"{self.text.name}: {message}"))

    def children(self, element: Element, *allowed: str) -> list[Element]:
        for child in element.children:
            if child.tag not in allowed:
                raise self.text.error(
                    child.line,
                    (
                        f"{listing([child.tag])} has no place in "
                        f"<{element.tag}>, which holds {listing(allowed, 9)}."
                    ),
                )
            known = {*_ATTRIBUTES.get(child.tag, "").split(), "extern"}
            if child.tag in _ATTRIBUTES and (strange := set(child.attributes) - known):
                raise self.text.error(
                    child.line,
                    f"<{child.tag}> has no attribute {listing(sorted(strange))}. Correct or remove it.",
                )
        return element.children

    def label(self, element: Element, name: str, inherited: str = "") -> str:
        if not (value := element.attributes.get(name) or inherited):
            raise self.text.error(element.line, f"<{element.tag}> needs the attribute {name!r}.")
        return value

    def choice(self, element: Element, name: str, *options: str) -> str:
        """The first option is the default."""
        if (value := element.attributes.get(name, options[0])) not in options:
            raise self.text.error(
                element.line, f"{name}={listing([value])} is not known. Choose from {listing(options)}."
            )
        return value

    def number(
        self, element: Element, name: str, default: float = math.nan, cell: str | None = None
    ) -> float:
        if not (cell := element.attributes.get(name) if cell is None else cell):
            return default
        value = None if "," in cell else numbers.number(cell, ".")
        if value is None or not abs(value) < 1e100:
            raise self.text.error(element.line, f"{listing([cell])} in {name} is not a number.")
        return value

    def point(self, element: Element) -> None:
        name = self.label(element, "id")
        position, role = self.position.setdefault(name, [math.nan] * 3), self.role.setdefault(name, [""] * 3)
        for key in ("adj", "fix"):
            if element.attributes.get(key, "").lower() not in ("", "xy", "z", "xyz"):
                raise self.text.error(
                    element.line, f"{key} names xy, z or xyz, not {listing([element.attributes[key]])}."
                )
            for letter in element.attributes.get(key, ""):
                if role[axis := "xyz".index(letter.lower())] != "fixed":
                    role[axis] = "fixed" if key == "fix" else "datum" if letter.isupper() else "adjusted"
        position[:] = [self.number(element, axis, old) for axis, old in zip("xyz", position, strict=True)]

    def _value(self, element: Element, angular: bool) -> tuple[float, float]:
        """The value, and the size of the unit that its standard deviation is in."""
        if angular and (match := _SEXAGESIMAL.fullmatch(element.attributes.get("val", ""))):
            degrees, minutes, seconds = map(float, match.groups()[1:])
            if minutes >= 60 or seconds > 60:
                raise self.text.error(
                    element.line, f"{match[0]!r} is not an angle in degrees, minutes and seconds."
                )
            return math.radians(degrees + minutes / 60 + seconds / 3600) * (
                -1 if match[1] == "-" else 1
            ), RADIANS["arcsec"]
        value = self.number(element, "val")
        return (value * RADIANS["gon"], RADIANS["cc"]) if angular else (value, 1e-3)

    def _default_sigma(self, element: Element, length: float) -> float:
        name = _READINGS[element.tag][1]
        if element.tag == "dh":
            return self.number(self.parameters, "sigma-apr", 10.0) * math.sqrt(
                max(self.number(element, "dist"), 0.0)
            )
        terms = [
            self.number(self.defaults, name, cell=cell)
            for cell in self.defaults.attributes.get(name, "").split()
        ]
        if len(terms) > (3 if name == "distance-stdev" else 1) or not 0 <= (terms[2:] or [1])[0] <= 4:
            raise self.text.error(
                self.defaults.line, f"{name} has too many terms, or a power outside 0 to 4."
            )
        a, b, c = terms + [math.nan, 0.0, 1.0][len(terms) :]
        return a + b * min(abs(length) / 1000, 1e9) ** c if b else a

    def reading(self, element: Element, group: Element) -> dict[str, Any]:
        kind, attributes = _READINGS[element.tag][0], element.attributes
        value, unit = self._value(element, KINDS[kind].angular)
        row: dict[str, Any] = {
            "kind": kind,
            "from": self.label(element, "from", group.attributes.get("from", "")),
        }
        if kind == "angle":
            row["backsight"] = self.label(element, "bs", attributes.get("to", ""))
        row["to"] = (
            self.label(element, "fs", attributes.get("rs", ""))
            if kind == "angle"
            else self.label(element, "to")
        )
        if kind in ("zenith_angle", "slope_distance"):
            row["instrument_height"] = self.number(element, "from_dh", self.number(group, "from_dh"))
            row["target_height"] = self.number(element, "to_dh")
        sigma = self.number(element, "stdev", self._default_sigma(element, value)) * unit
        return row | {
            "value": value,
            "sigma": sigma,
            "unit": unit,
            "length": 1000 * self.number(element, "dist"),
        }

    def components(self, element: Element) -> list[dict[str, Any]]:
        if element.tag == "point":
            self.point(element)
            ends, kinds = (
                {"to": self.label(element, "id")},
                [axis for axis in COORDINATES if element.attributes.get(axis)],
            )
        else:
            ends, kinds = {name: self.label(element, name) for name in ("from", "to")}, list(BASELINE)
            if self.number(element, "from_dh", 0.0) or self.number(element, "to_dh", 0.0):
                self.note(
                    f"the heights of the vector in line {element.line} are ignored, as gama-local does."
                )
        return [
            {"kind": kind, **ends, "value": self.number(element, kind), "sigma": math.nan, "unit": 1e-3}
            for kind in kinds
        ]

    def group(self, group: Element, number: int) -> None:
        elements, rows = self.children(group, *_GROUPS[group.tag], "cov-mat"), []
        for element in (element for element in elements if element.tag != "cov-mat"):
            own = [self.reading(element, group)] if element.tag in _READINGS else self.components(element)
            rows += [row | {"line": element.line} for row in own]
        matrices = [element for element in elements if element.tag == "cov-mat"]
        if len(matrices) > 1 or (rows and not matrices and group.tag in ("vectors", "coordinates")):
            raise self.text.error(group.line, f"<{group.tag}> needs one <cov-mat>.")
        if matrices:
            self._covariance(matrices[0], rows)
        # A group is a set-up where it is about one station; other observations join that station's first.
        if group.tag == "obs" and (
            "from" in group.attributes or any(row["kind"] == "direction" for row in rows)
        ):
            rows = [row | {"setup": str(number)} for row in rows]
        self.rows += rows

    def _covariance(self, element: Element, rows: list[dict[str, Any]]) -> None:
        size, band = len(rows), self.number(element, "band")
        if self.number(element, "dim") != size or not (band >= 0 and band.is_integer()):
            raise self.text.error(
                element.line, f"<cov-mat> needs dim={size}, one for each observation, and a band."
            )
        cells, counts = (
            "".join(element.text).split(),
            np.minimum(size - np.arange(size), min(band, size) + 1).astype(int),
        )
        if len(cells) != counts.sum() or (band and size > 10 * MAX_JOINT_COORDINATES):
            raise self.text.error(
                element.line, f"<cov-mat> has {len(cells)} numbers, but its dim and band need {counts.sum()}."
            )
        values, first = (
            np.array([self.number(element, "cov-mat", cell=cell) for cell in cells]),
            np.arange(size).repeat(counts),
        )
        second = first + np.arange(len(cells)) - (np.cumsum(counts) - counts).repeat(counts)
        if not (values[first == second] > 0).all():
            raise self.text.error(
                element.line, "<cov-mat> has a variance that is not positive. Check its band."
            )
        sigma, between = np.sqrt(values[first == second]), (first != second) & (values != 0)
        for row, own in zip(rows, sigma, strict=True):
            row["sigma"] = own * row["unit"]
        correlation = (values / (sigma[first] * sigma[second]))[between]
        self.correlations.append(
            (correlation, len(self.rows) + first[between], len(self.rows) + second[between])
        )

    def _reason(self, row: dict[str, Any]) -> str:
        for name in (row[end] for end in ("from", "to", "backsight") if end in row):
            if name not in self.role:
                return f"the unknown point {listing([name])} is not declared"
            if not all(self.role[name][axis] for axis in KINDS[row["kind"]].axes):
                return f"point {listing([name])} is neither fixed nor adjusted in the coordinates it needs"
        return ""

    def table(self) -> pd.DataFrame:
        """The observations that gama-local would use."""
        reasons, targets, setups = (
            [self._reason(row) for row in self.rows],
            defaultdict(set),
            dict[str, str](),
        )
        for row, reason in zip(self.rows, reasons, strict=True):
            if "setup" in row:
                setups.setdefault(row["from"], row["setup"])
            if row["kind"] == "direction" and not reason:
                targets[row["from"], row["setup"]].add(row["to"])
        left_out = defaultdict(list)
        for index, row in enumerate(self.rows):
            if KINDS[row["kind"]].family not in ("baseline", "coordinates", "height_difference"):
                row.setdefault("setup", setups.get(row["from"], ""))
            if (
                not reasons[index]
                and row["kind"] == "direction"
                and len(targets[row["from"], row["setup"]]) < 2
            ):
                reasons[index] = "a set of directions needs two targets"
            if reasons[index]:
                left_out[reasons[index]].append(
                    f"{row['kind']} {row.get('from', '')} → {row['to']} (line {row['line']})"
                )
        for reason, own in left_out.items():
            self.note(f"{listing(own, 100)} is left out: {reason}.")
        if all(reasons):
            raise self.text.error(None, "the file holds no observations between declared points.")
        return pd.DataFrame(self.rows)[[not reason for reason in reasons]]

    def points(self) -> tuple[PointSet, Array]:
        names, role = labels(self.role), np.array(list(self.role.values()), dtype=object)
        used, axes = (role != "").any(axis=1), (role != "").any(axis=0)
        if not used.all():
            self.note(f"point {listing(names[~used], 100)} is neither fixed nor adjusted, and is left out.")
        position = np.array(list(self.position.values()))[np.ix_(used, axes)]
        return PointSet(
            names[used], tuple(labels(np.array(COORDINATES)[axes])), position, None, "m", {}
        ), role[np.ix_(used, axes)]


def read_gama(text: Text) -> xr.Dataset:
    reader, root = _Reader(text), parsed(text)
    if root.tag not in ("gama-local", "gama-xml") or len(reader.children(root, "network")) != 1:
        raise text.error(
            root.line, "this XML is not the input of gama-local, with one <network> in <gama-local>."
        )
    network = root.children[0]
    parts = reader.children(network, "description", "parameters", "points-observations")
    for part in (part for part in parts if part.tag == "parameters"):
        reader.parameters = Element(part.tag, reader.parameters.attributes | part.attributes, part.line)
    if {"latitude", "ellipsoid"} & set(reader.parameters.attributes):
        raise text.error(
            reader.parameters.line,
            "latitude and ellipsoid ask for reductions that the flat frame does not make. Remove them, or "
            "build an Earth-fixed network with lx.network.",
        )
    groups = 0
    for reader.defaults in (part for part in parts if part.tag == "points-observations"):
        for element in reader.children(reader.defaults, "point", *_GROUPS):
            if element.tag == "point":
                reader.point(element)
            else:
                reader.group(element, groups := groups + 1)
    table, (points, role) = reader.table(), reader.points()
    net = assembled(
        points,
        role,
        table,
        joined(reader.correlations),
        reader.notes,
        compass=reader.choice(
            network, "axes-xy", "ne", *(compass for compass in COMPASSES if compass != "ne")
        ),
        clockwise=reader.choice(network, "angles", "left-handed", "right-handed") == "left-handed",
        default_variance=reader.choice(reader.parameters, "sigma-act", "aposteriori", "apriori"),
    )
    with text.blamed():
        Network.of(net, "read_network")
    return net
