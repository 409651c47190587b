"""The versions of the packages that wrote a result."""

import functools
from importlib import metadata

_RECORDED_PACKAGES = ("lsmc-xr", "numpy", "scipy", "numba", "xarray", "zarr")

_version = functools.cache(metadata.version)


def versions() -> dict[str, str]:
    return {name: _version(name) for name in _RECORDED_PACKAGES}
