"""Doing once what depends on epochs alone, for all the members that have those epochs."""

import functools
from collections.abc import Callable, Hashable
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from ..core.arrays import Array

P = ParamSpec("P")
R = TypeVar("R")

# Enough that the usual epochs outlast a run of members with gaps of their own.
_REMEMBERED = 32
# A longer series has little to gain, and would leave much memory taken.
_MOST_EPOCHS = 4096


def shared(function: Callable[Concatenate[Array, P], R]) -> Callable[Concatenate[Array, P], R]:
    """Remember a function's last results, by the content of its first argument and by the others' hashes.

    A member gets what it would have computed itself, so its bits do not depend on its neighbours. Callers
    must leave the result unchanged.
    """

    @functools.lru_cache(maxsize=_REMEMBERED)
    def of_content(content: bytes, dtype: np.dtype, *args: Hashable, **kwargs: Hashable) -> R:
        return function(np.frombuffer(content, dtype), *args, **kwargs)  # type: ignore[arg-type]

    @functools.wraps(function)
    def remembering(epochs: Array, /, *args: P.args, **kwargs: P.kwargs) -> R:
        if len(epochs) > _MOST_EPOCHS:
            return function(epochs, *args, **kwargs)
        return of_content(epochs.tobytes(), epochs.dtype, *args, **kwargs)  # type: ignore[arg-type]

    return remembering
