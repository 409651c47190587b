"""A dataset's lineage: the runs that its errors come from, and every step since, as data.

It is one attribute, so it survives selections and files, and a record gives it back to a member of a stack.
What cannot be data, such as a propagated function, is in the encoding.
"""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import xarray as xr

LINEAGE = "lsmc_lineage"
_IN_MEMORY = "lsmc_lineage_in_memory"
_QUICKEST = 1

IN_A_STACK = "its lineage was too large to be kept for a member of a stack"
JOINED_BY_XARRAY = "xarray has joined points of different lineages, which lx.join would have kept"
_UNREADABLE = "the attribute with its lineage is damaged, or that of a whole stack"


@dataclass(frozen=True)
class Link:
    """Some values of the node `key`, by their labels in its `output`, which is the main one if blank.

    `sigma` is what their dataset stated for them in `units`, and shows whether that was changed since. Their
    errors are counted from `centre`, or else from the nominal values of the node's model. `origins` are
    those of their labelled errors.
    """

    key: str
    labels: list[str]
    sigma: list[float] | None = None
    units: str = ""
    centre: list[float] | None = None
    output: str = ""
    origins: Sequence[str] = ()


@dataclass(frozen=True)
class Node:
    """One step, as the `data` of its trial model and what feeds that model's ports.

    `builder` names a kind of result, or a step that is registered. `origins` are those of the labelled errors
    that it does not have from its inputs.
    """

    builder: str
    title: str
    data: str
    inputs: Mapping[str, Link] = field(default_factory=dict)
    origins: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Lineage:
    """All is empty for a dataset that no run went into.

    Attributes
    ----------
    nodes
        By key, each after those that feed it. Equal keys mean one ancestor.
    inputs
        What feeds the ports of the dataset's own trial model.
    itself
        Where a later step finds the dataset's errors, if its own model is not the place.
    losses
        Why the trials of some run are no longer among the nodes.
    in_memory
        By key, the encoding that a node's data had.
    """

    nodes: Mapping[str, Node] = field(default_factory=dict)
    inputs: Mapping[str, Link] = field(default_factory=dict)
    itself: Link | None = None
    losses: tuple[str, ...] = ()
    in_memory: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, ds: xr.Dataset) -> Lineage:
        if LINEAGE not in ds.attrs:
            return cls()
        try:
            packed = json.loads(ds.attrs[LINEAGE])["packed"]
            parts = json.loads(zlib.decompress(base64.b64decode(packed)))
            nodes = {
                key: Node(**node | {"inputs": _links(node["inputs"])}) for key, node in parts["nodes"].items()
            }
            itself = parts["itself"] and Link(**parts["itself"])
            inputs = _links(parts["inputs"])
        except (KeyError, TypeError, ValueError, zlib.error):
            return cls(losses=(_UNREADABLE,))
        return cls(nodes, inputs, itself, tuple(parts["losses"]), ds.encoding.get(_IN_MEMORY, {}))

    @classmethod
    def of_all(cls, lineages: Iterable[Lineage]) -> Lineage:
        """Their nodes and losses together."""
        nodes: dict[str, Node] = {}
        in_memory: dict[str, Mapping[str, Any]] = {}
        losses: list[str] = []
        for lineage in lineages:
            nodes |= lineage.nodes
            in_memory |= lineage.in_memory
            losses += lineage.losses
        return cls(nodes, losses=tuple(dict.fromkeys(losses)), in_memory=in_memory)

    @property
    def attributes(self) -> dict[str, str]:
        if not self.nodes and not self.losses:
            return {}
        parts = {
            "nodes": {
                key: vars(node) | {"inputs": _as_json(node.inputs)} for key, node in self.nodes.items()
            },
            "inputs": _as_json(self.inputs),
            "itself": self.itself and asdict(self.itself),
            "losses": self.losses,
        }
        packed = base64.b64encode(zlib.compress(json.dumps(parts).encode(), _QUICKEST))
        return {LINEAGE: json.dumps({"packed": packed.decode()})}

    def given_to(self, ds: xr.Dataset) -> xr.Dataset:
        """The dataset with this lineage in place of its own."""
        attributes = self.attributes
        if not attributes and LINEAGE not in ds.attrs:
            return ds
        heir = ds.copy(deep=False)
        heir.attrs = without_lineage(ds.attrs) | attributes
        if self.in_memory:
            heir.encoding = ds.encoding | {_IN_MEMORY: dict(self.in_memory)}
        return heir


def _links(described: Mapping[str, Mapping[str, Any]]) -> dict[str, Link]:
    return {port: Link(**link) for port, link in described.items()}


def _as_json(links: Mapping[str, Link]) -> dict[str, dict[str, Any]]:
    return {port: vars(link) for port, link in links.items()}


def lineage_attribute(ds: xr.Dataset) -> dict[str, str]:
    """For another form of the same result."""
    return {LINEAGE: ds.attrs[LINEAGE]} if LINEAGE in ds.attrs else {}


def without_lineage(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    return {name: value for name, value in attrs.items() if name != LINEAGE}


def lost_lineage(reason: str, mark: str = "") -> dict[str, str]:
    """The attribute of a dataset that had one. A `mark` tells it from others."""
    return {LINEAGE: json.dumps(json.loads(Lineage(losses=(reason,)).attributes[LINEAGE]) | {"mark": mark})}
