"""A dataset's record: what it was when a verb returned it, for putting it together again later.

xarray keeps one set of attributes for datasets that it joins, pads and sorts their labels, and turns their
integers into floats. A record holds all that, and `lsmc_xr.core.carriers` makes it travel as a variable.
"""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array
from .contents import Contents
from .lineage import IN_A_STACK, LINEAGE, lost_lineage
from .notes import RECORDS, TEXTS
from .runs import RUN, as_fixed_run

TIME_SCALE = "time_scale"
UNKNOWN_SCALE = "unknown"
REMARKS = (TEXTS, RECORDS, TIME_SCALE, "lsmc_coordinate_type")
"""The attributes that tell of the data, and not of how a result was made."""

MOST_LISTED = 6000
"""The most labels of a dimension, and values of a guarded variable, that a record holds."""

# Of a longer attribute, such as the inputs of a large propagation, a record holds only the hash.
_LONGEST_ATTRIBUTE = 100_000
# What goes without saying. Input data with nothing else to record carry no record.
_USUAL_ATTRIBUTES = {TEXTS: "", TIME_SCALE: UNKNOWN_SCALE}
_USUAL_OF_POSITION = {"units": "m", "distribution": "normal"}
# 2⁶⁴ over the golden ratio, for Knuth's multiplicative hash.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HALF_WORD = np.uint64(32)


@dataclass(frozen=True, eq=False)
class Record:
    """All its parts are JSON values.

    Attributes
    ----------
    kind
        The name of the dataset's kind.
    attrs, hashed_attrs
        Its attributes, and the hashes of those that are too long.
    variable_attrs
        Those of each variable, other than its ``long_name``.
    variables, sizes, labels
        Its layout: each variable's dimensions and numpy kind, each dimension's size, and the labels in
        each coordinate. They are empty for a dataset that may be joined to others along its own dimensions.
    guards
        The `value_hashes` of the variables that may not be edited, as base64.
    failure
        Why a member of a batch has no result.
    """

    kind: str = ""
    attrs: Mapping[str, Any] = field(default_factory=dict)
    hashed_attrs: Mapping[str, str] = field(default_factory=dict)
    variable_attrs: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    variables: Mapping[str, tuple[Collection[str], str]] = field(default_factory=dict)
    sizes: Mapping[str, int] = field(default_factory=dict)
    labels: Mapping[str, list[Any]] = field(default_factory=dict)
    guards: Mapping[str, str] = field(default_factory=dict)
    failure: str = ""

    @classmethod
    def from_text(cls, text: str) -> Record:
        """A part that a later release has added is passed over."""
        parts = json.loads(text)
        return cls(**{name: part for name, part in parts.items() if name in cls.__dataclass_fields__})

    @cached_property
    def text(self) -> str:
        parts = {name: getattr(self, name) for name in self.__dataclass_fields__ if getattr(self, name)}
        return json.dumps(parts, sort_keys=True, separators=(",", ":"))

    @cached_property
    def key(self) -> str:
        """A short hash, which is blank for a record that says nothing."""
        return "" if self.text == "{}" else text_hash(self.text)

    @property
    def settings(self) -> dict[str, Any]:
        """The attributes that say how a result was made."""
        return {name: value for name, value in self.attrs.items() if name not in REMARKS}

    def edited(self, name: str, values: Array) -> bool:
        """Whether a guarded variable holds a value that it did not have. Any selection of them passes."""
        recorded = np.frombuffer(base64.b64decode(self.guards[name]), "<u4")
        return not np.isin(value_hashes(values), recorded).all()


def text_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def value_hashes(values: Array) -> Array:
    """A 32-bit hash of each value that is not NaN, in rising order."""
    numbers = np.ravel(values).astype(float)
    without_negative_zero = numbers[numbers == numbers] + 0.0
    hashes = ((without_negative_zero.view(np.uint64) * _GOLDEN) >> _HALF_WORD).astype("<u4")
    hashes.sort()
    return hashes


def plain_attributes(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """With Python's own numbers and text. netCDF gives them back as numpy's."""
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in attrs.items()}


def _simple_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Those that are one text or number, as all of ours are."""
    simple = {}
    for name, value in attrs.items():
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, str | int | float) and isinstance(name, str) and name != "long_name":
            simple[name] = value
    return simple


def _unusual(attrs: Mapping[str, Any], usual: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attrs.items() if value != usual.get(name)}


def _recorded_lineage(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """One that is too long is lost where the record has to give it back, and its hash keeps records apart."""
    if LINEAGE not in attrs:
        return {}
    text = str(attrs[LINEAGE])
    return {LINEAGE: text} if len(text) <= _LONGEST_ATTRIBUTE else lost_lineage(IN_A_STACK, text_hash(text))


def record_of_data(attrs: Mapping[Any, Any], position_attrs: Mapping[Any, Any]) -> Record:
    """Of a point set or a series, from its attributes and those of its `position`. It names no kind."""
    remarks = {name: value for name, value in _simple_attributes(attrs).items() if name in REMARKS}
    remarks |= _recorded_lineage(attrs)
    frame = _unusual(_simple_attributes(position_attrs), _USUAL_OF_POSITION)
    variable_attrs = {"position": frame} if frame else {}
    return Record(attrs=_unusual(remarks, _USUAL_ATTRIBUTES), variable_attrs=variable_attrs)


def record_of_parts(contents: Contents, kind: str) -> Record:
    """Of a result whose parts stand alone, so that others may be joined to it."""
    attrs = _simple_attributes(contents.attrs)
    attrs |= _recorded_lineage(attrs)
    if RUN in attrs:
        attrs[RUN] = as_fixed_run(attrs[RUN])
    too_long = [name for name, value in attrs.items() if len(str(value)) > _LONGEST_ATTRIBUTE]
    hashed_attrs = {name: text_hash(attrs.pop(name)) for name in too_long}
    variable_attrs = {}
    for name, variable in contents.variables.items():
        simple = _simple_attributes(variable.attrs)
        if simple:
            variable_attrs[name] = simple
    return Record(kind, attrs, hashed_attrs, variable_attrs)


def record_of_whole(contents: Contents, kind: str, guarded: Collection[str]) -> Record:
    """Of a dataset that holds together, with its layout and the values of the `guarded` variables."""
    attributes = record_of_parts(contents, kind)
    variables = {name: (dims, _type_of(values)) for name, (dims, values, _) in contents.variables.items()}
    labels = {}
    for name, coord in contents.coords.items():
        if len(coord.dims) == 1 and len(coord.values) <= MOST_LISTED and _is_listable(coord.values):
            labels[name] = coord.values.tolist()
    guards = {}
    for name in guarded:
        variable = contents.data_vars.get(name)
        if variable is not None and _is_guardable(variable.values):
            guards[name] = base64.b64encode(value_hashes(variable.values).tobytes()).decode()
    return Record(
        kind,
        attributes.attrs,
        attributes.hashed_attrs,
        attributes.variable_attrs,
        variables,
        contents.sizes(),
        labels,
        guards,
    )


def _type_of(values: Any) -> str:
    """numpy's letter for the kind of an array, with one for all kinds of text."""
    letter = values.dtype.kind
    return "O" if letter in "UTS" else letter


def _is_listable(labels: Any) -> bool:
    if not isinstance(labels, np.ndarray):
        return False
    if labels.dtype.kind == "O":
        return all(type(label) is str for label in labels)
    return labels.dtype.kind in "iuUT"


def _is_guardable(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind == "f" and values.size <= MOST_LISTED
