"""numba's options, set in one place. Import this only from kernel modules.

Under ``NUMBA_DISABLE_JIT=1`` the decorators hand their functions back as plain Python.
"""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending

from .jit_cache import guard_cache

Function = Callable[..., Any]

ENABLED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]
"""Whether kernels are compiled. One that uses an `intrinsic` needs another way where they are not."""


def _compiled(function: Function, fastmath: set[str]) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # There is nowhere to write a cache.
        return numba.njit(**options)(function)
    guard_cache(dispatcher)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL, cached on disk. NaN and infinity keep their meaning.

    The cache misses edits to a callee in another file, so a kernel stays in one file with its helpers.
    """
    return _compiled(function, {"contract"})


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums the compiler may reorder to vectorise them; the order is fixed once compiled."""
    return _compiled(function, {"contract", "reassoc"})


def _inner(function: Function, inline: bool) -> Function:
    """Without the wrappers that would let Python call it, which take as long to compile as the rest."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": inline}
    return numba.njit(error_model="numpy", fastmath={"contract"}, **options)(function)


def part(function: Function) -> Function:
    """Compile a loop that only kernels call."""
    return _inner(function, inline=False)


def helper(function: Function) -> Function:
    """Compile a few lines of arithmetic that must be inlined for their caller's loop to vectorise."""
    return _inner(function, inline=True)


def intrinsic(function: Function) -> Function:
    """Define an operation in LLVM's own instructions. Only compiled code can call it."""
    return numba.extending.intrinsic(function)
