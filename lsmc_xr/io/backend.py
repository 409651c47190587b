"""``xr.open_dataset(path, engine="lsmc")``. xarray imports this module for every file, so it stays light."""

import os
from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from ..core.recording import recorded
from .read_series import read_series
from .registry import SERIES, formats_of

# How the names of xarray's options for CF decoding start.
_CF_OPTIONS = ("decode_", "mask_and", "use_cf", "concat_")


class SeriesBackend(BackendEntrypoint):
    description = "GNSS position time series, through lsmc_xr.read_series"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None, **options: Any
    ) -> xr.Dataset:
        """Takes the options of `read_series`. Those for CF decoding do not apply, and are passed over."""
        for_reader = {name: value for name, value in options.items() if not name.startswith(_CF_OPTIONS)}
        series = recorded(read_series(filename_or_obj, **for_reader))
        return series.drop_vars(drop_variables or (), errors="ignore")

    def guess_can_open(self, filename_or_obj: object) -> bool:
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        name = os.fspath(filename_or_obj).removesuffix(".gz")
        return any(name.endswith(file_format.suffixes) for file_format in formats_of(SERIES))
