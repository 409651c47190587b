"""Datasets as bytes: a description in JSON, and arrays of numbers in numpy's own format. It is never code."""

import base64
import io
import json
from typing import Any

import numpy as np
import xarray as xr

from .contents import Contents, Plain


def as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _described(variables: dict[str, Plain], numbers: io.BytesIO) -> dict[str, Any]:
    described = {}
    for name, (dims, values, attrs) in variables.items():
        described[name] = {"dims": dims, "attrs": attrs}
        if values.dtype.kind in "OT":
            described[name] |= {"text": values.ravel().tolist(), "shape": values.shape}
        else:
            np.save(numbers, np.asarray(values), allow_pickle=False)
    return described


def described_contents(contents: Contents, numbers: io.BytesIO) -> dict[str, Any]:
    """Text stands in the description, and other values are appended to `numbers`."""
    return {
        "data_vars": _described(contents.data_vars, numbers),
        "coords": _described(contents.coords, numbers),
        "attrs": contents.attrs,
    }


def _variables(described: dict[str, Any], numbers: io.BytesIO) -> dict[str, Plain]:
    variables = {}
    for name, description in described.items():
        if "text" in description:
            values = np.array(description["text"], dtype=object).reshape(description["shape"])
        else:
            values = np.load(numbers, allow_pickle=False)
        variables[name] = Plain(tuple(description["dims"]), values, description["attrs"])
    return variables


def read_contents(description: dict[str, Any], numbers: io.BytesIO) -> Contents:
    data_vars = _variables(description["data_vars"], numbers)
    coords = _variables(description["coords"], numbers)
    return Contents(data_vars, coords, description["attrs"])


def as_text(ds: xr.Dataset) -> str:
    numbers = io.BytesIO()
    description = described_contents(Contents.of(ds), numbers)
    return json.dumps([description, base64.b64encode(numbers.getvalue()).decode()], default=as_json)


def from_text(text: str) -> xr.Dataset:
    description, numbers = json.loads(text)
    return read_contents(description, io.BytesIO(base64.b64decode(numbers))).dataset()
