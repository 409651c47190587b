"""Keeping freed memory at hand while trials run on a Dask worker."""

import contextlib
import ctypes
import functools
import os
import platform
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ..core.cluster import this_worker


@dataclass(frozen=True)
class _Threshold:
    """An option of glibc's `mallopt`, the variable that sets it, and the most that glibc would choose."""

    option: int
    variable: str
    roomy_bytes: int


_TRIM = _Threshold(-1, "MALLOC_TRIM_THRESHOLD_", 1 << 26)
_MMAP = _Threshold(-3, "MALLOC_MMAP_THRESHOLD_", 1 << 25)
_GLIBC_DEFAULT_BYTES = 1 << 17


@functools.cache
def _recorded_environment() -> dict[str, str]:
    """Linux's record of the variables that this process was started with."""
    try:
        entries = os.fsdecode(Path("/proc/self/environ").read_bytes()).split("\0")
    except OSError:
        return {}
    parts = (entry.partition("=") for entry in entries)
    return {name: value for name, _, value in parts}


def _starting_environment() -> Mapping[str, str]:
    """What glibc read. `os.environ` may have more: a local cluster sets its workers' variables there."""
    if getattr(this_worker(), "nanny", None):
        # This process was started for the worker, and setproctitle may have overwritten the record.
        return os.environ
    return _recorded_environment()


def _settings_of_worker() -> dict[_Threshold, int]:
    """The thresholds that this process was started with. Empty where they could not be put back.

    A process that was started without any lets glibc adjust them, which the first `mallopt` ends for good.
    """
    environment = _starting_environment()
    if _TRIM.variable not in environment or platform.libc_ver()[0] != "glibc":
        return {}
    if "_threshold" in environment.get("GLIBC_TUNABLES", ""):  # These overrule the variables.
        return {}
    settings = {}
    for threshold in (_TRIM, _MMAP):
        text = environment.get(threshold.variable, str(_GLIBC_DEFAULT_BYTES))
        if not text.isdigit():
            return {}
        settings[threshold] = int(text)
    return settings


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    """Dask starts workers with a setting that makes glibc hand every freed array back to the system.

    Each block would then fault all its pages in anew, which triples a trial's time. The worker's own settings
    come back afterwards.
    """
    settings = _settings_of_worker()
    if not settings:
        yield
        return
    mallopt = ctypes.CDLL(None).mallopt
    for threshold, size in settings.items():
        mallopt(threshold.option, max(threshold.roomy_bytes, size))
    try:
        yield
    finally:
        for threshold, size in settings.items():
            mallopt(threshold.option, size)
