"""Keeping freed memory at hand while trials run on a Dask worker."""

import contextlib
import ctypes
import os
import platform
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class _Threshold:
    """An option of glibc's `mallopt`, the variable that sets it, and the most that glibc would choose."""

    option: int
    variable: str
    roomy_bytes: int


_TRIM = _Threshold(-1, "MALLOC_TRIM_THRESHOLD_", 1 << 26)
_MMAP = _Threshold(-3, "MALLOC_MMAP_THRESHOLD_", 1 << 25)
_GLIBC_DEFAULT_BYTES = 1 << 17


def _settings_of_worker() -> dict[_Threshold, int]:
    """The thresholds that this process was started with. Empty where there is nothing to change."""
    if _TRIM.variable not in os.environ or platform.libc_ver()[0] != "glibc":
        return {}
    settings = {}
    for threshold in (_TRIM, _MMAP):
        text = os.environ.get(threshold.variable, str(_GLIBC_DEFAULT_BYTES))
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
