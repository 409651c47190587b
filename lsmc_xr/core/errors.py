"""The package's warning and error types, and the checks every verb shares."""

import numbers
import sys
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from types import FrameType
from typing import Any

_PACKAGE = str(Path(__file__).parents[1])
_LONGEST_LABEL = 60


class LsmcWarning(UserWarning):
    """A result was computed, but something about it deserves attention."""

    note: Any = None
    """The `Note` that it tells of, so that the commands can word it their way."""


class StoreError(OSError, ValueError):
    """A store cannot be read or written as asked."""


class StoreExistsError(StoreError, FileExistsError):
    """Writing would replace something."""


def emit(message: str, category: type[Warning] = LsmcWarning) -> None:
    """Warn of what no result keeps, or again of what a task caught."""
    emit_warning(category(message))


def emit_warning(warning: Warning) -> None:
    """Warn at the user's own line of code."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(warning, stacklevel=level)


def listing(labels: Iterable[Any], most: int = 8) -> str:
    """Quote labels for a message, cutting a long list short."""
    names = list(labels)
    shown = ", ".join(repr(str(name)[:_LONGEST_LABEL]) for name in names[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most} more"
    return shown


def check_choice(name: str, value: object, options: Collection[Any]) -> None:
    """Text is compared by value and anything else by identity, so that an array is simply not a choice."""
    if not any(value is option or (isinstance(value, str) and value == option) for option in options):
        raise ValueError(f"{name}={value!r} is not known. Choose from {', '.join(map(repr, options))}.")


def check_probability(value: float, name: str = "probability") -> None:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95 for 95 %; got {value!r}.")


def whole_number(name: str, value: Any, low: int, high: float = float("inf")) -> int:
    """Accept ``1e6`` as well as ``1_000_000``, and nothing fractional."""
    is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not low <= int(value) <= high:
        span = f"of at least {low}" if high == float("inf") else f"from {low} to {high:g}"
        raise ValueError(f"{name} must be a whole number {span}; got {value!r}.")
    return int(value)
