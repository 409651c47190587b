"""Angles in degrees, as people type them."""

import re
from typing import Any

import numpy as np

from .arrays import Array, floats
from .errors import listing

_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    (
        rf"([-+−NSEW])?\s*{_PART}\s*[°º˚d: -]?\s*(?:(?<=[^\d.,]){_PART}\s*['′’m: "
        rf"-]?\s*(?:(?<=[^\d.,]){_PART}\s*(?:[\"″”]|'')?)?)?\s*([NSEW])?"
    ),
    re.ASCII,
)


def degrees(cell: str) -> float | None:
    """An angle such as -12.5, 49°38'02.2" or 49 38 02.2 N, in degrees."""
    if not (match := _ANGLE.fullmatch(cell.strip())) or (match[1] and match[5]):
        return None
    parts = [float(part.replace(",", ".")) for part in match.groups()[1:4] if part]
    if any(part >= 60 for part in parts[1:]) or not all(part.is_integer() for part in parts[:-1]):
        return None
    sign = -1 if (match[1] or match[5] or "+") in "-−SW" else 1
    return sign * sum(part / 60**place for place, part in enumerate(parts))


def typed_degrees(name: str, values: Any, hemispheres: str) -> Array:
    """Numbers, or texts that `degrees` reads. A text may name one of the `hemispheres`, such as "NS"."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return floats(name, values)
    given = np.asarray(values, dtype=object)

    def read(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if (angle := degrees(value)) is None or set(value) & set("NSEW") - set(hemispheres):
            raise ValueError(
                f"{listing([value])} is no {name}. Write decimal degrees, or 49°38'02.2\" {hemispheres[0]}."
            )
        return angle

    return floats(name, [read(value) for value in given.flat]).reshape(given.shape)
