"""Outcomes as one array of bytes, for a checkpoint. It holds data and never code."""

import io
import json
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.errors import LsmcWarning
from ..core.packing import as_json, described_contents, read_contents
from ..core.records import Record
from .outcomes import Outcome


def packed(outcomes: Sequence[Outcome]) -> Array:
    """A line of JSON, and then each array of numbers in numpy's own format."""
    numbers = io.BytesIO()
    descriptions = []
    for outcome in outcomes:
        description = {
            **described_contents(outcome.contents, numbers),
            "record": None if outcome.record is None else outcome.record.text,
            "kind": outcome.kind,
            "warnings": list(outcome.caught),
            "error": outcome.error,
        }
        descriptions.append(description)
    line = json.dumps(descriptions, default=as_json) + "\n"
    return np.frombuffer(line.encode() + numbers.getvalue(), dtype=np.uint8)


def unpacked(content: Array) -> list[Outcome]:
    stream = io.BytesIO(content.tobytes())
    outcomes = []
    for description in json.loads(stream.readline()):
        outcome = Outcome(
            contents=read_contents(description, stream),
            record=None if description["record"] is None else Record.from_text(description["record"]),
            kind=description["kind"],
            caught=dict.fromkeys(description["warnings"], LsmcWarning),
            error=description["error"],
        )
        outcomes.append(outcome)
    return outcomes
