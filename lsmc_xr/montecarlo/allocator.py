"""Keeping freed memory at hand while trials run on a Dask worker."""

import contextlib
import ctypes
import os
import platform
from collections.abc import Iterator

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, with the variables that set them.
_SETTINGS = {-1: "MALLOC_TRIM_THRESHOLD_", -3: "MALLOC_MMAP_THRESHOLD_"}
_GLIBC_DEFAULT = 1 << 17
# The most that glibc would choose by itself.
_ROOMY = {-1: 1 << 26, -3: 1 << 25}


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    """Dask starts workers with a setting that makes glibc hand every freed array back to the system.

    Each block would then fault all its pages in anew, which triples a trial's time. The worker's own settings
    come back afterwards.
    """
    given = {option: os.environ.get(name, str(_GLIBC_DEFAULT)) for option, name in _SETTINGS.items()}
    on_worker = _SETTINGS[-1] in os.environ and all(value.isdigit() for value in given.values())
    if not on_worker or platform.libc_ver()[0] != "glibc":
        yield
        return
    set_option = ctypes.CDLL(None).mallopt
    for option, value in given.items():
        set_option(option, max(_ROOMY[option], int(value)))
    try:
        yield
    finally:
        for option, value in given.items():
            set_option(option, int(value))
