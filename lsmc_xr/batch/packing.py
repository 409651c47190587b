"""Outcomes as one array of bytes, for a checkpoint. It holds data and never code."""

import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.contents import Contents, Plain
from ..core.errors import LsmcWarning
from ..core.records import Record
from .outcomes import Outcome


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _described(variables: dict[str, Plain], numbers: io.BytesIO) -> dict[str, Any]:
    """Text stands in the description, and other values are appended to `numbers`."""
    described = {}
    for name, (dims, values, attrs) in variables.items():
        described[name] = {"dims": dims, "attrs": attrs}
        if values.dtype.kind in "OT":
            described[name] |= {"text": values.ravel().tolist(), "shape": values.shape}
        else:
            np.save(numbers, np.asarray(values), allow_pickle=False)
    return described


def packed(outcomes: Sequence[Outcome]) -> Array:
    """A line of JSON, and then each array of numbers in numpy's own format."""
    numbers = io.BytesIO()
    descriptions = []
    for outcome in outcomes:
        description = {
            "data_vars": _described(outcome.contents.data_vars, numbers),
            "coords": _described(outcome.contents.coords, numbers),
            "attrs": outcome.contents.attrs,
            "record": None if outcome.record is None else outcome.record.text,
            "kind": outcome.kind,
            "warnings": list(outcome.caught),
            "error": outcome.error,
        }
        descriptions.append(description)
    line = json.dumps(descriptions, default=_as_json) + "\n"
    return np.frombuffer(line.encode() + numbers.getvalue(), dtype=np.uint8)


def _variables(described: dict[str, Any], numbers: io.BytesIO) -> dict[str, Plain]:
    variables = {}
    for name, description in described.items():
        if "text" in description:
            values = np.array(description["text"], dtype=object).reshape(description["shape"])
        else:
            values = np.load(numbers, allow_pickle=False)
        variables[name] = Plain(tuple(description["dims"]), values, description["attrs"])
    return variables


def unpacked(content: Array) -> list[Outcome]:
    stream = io.BytesIO(content.tobytes())
    outcomes = []
    for description in json.loads(stream.readline()):
        data_vars = _variables(description["data_vars"], stream)
        coords = _variables(description["coords"], stream)
        outcome = Outcome(
            contents=Contents(data_vars, coords, description["attrs"]),
            record=None if description["record"] is None else Record.from_text(description["record"]),
            kind=description["kind"],
            caught=dict.fromkeys(description["warnings"], LsmcWarning),
            error=description["error"],
        )
        outcomes.append(outcome)
    return outcomes
