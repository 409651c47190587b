"""``xr.open_dataset(path, engine="lsmc")``. xarray imports this module for every file, so it stays light."""

import os
import re
from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from .read_series import read_series


class SeriesBackend(BackendEntrypoint):
    description = "GNSS position time series, through lsmc_xr.read_series"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None, **options: Any
    ) -> xr.Dataset:
        """Takes the options of `read_series`. Those for CF decoding do not apply, and are passed over."""
        own = {
            key: value
            for key, value in options.items()
            if not re.match("decode_|mask_and|use_cf|concat_", key)
        }
        return read_series(filename_or_obj, **own).drop_vars(drop_variables or (), errors="ignore")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        named = isinstance(filename_or_obj, str | os.PathLike)
        return (
            named
            and re.search(r"\.(tenv3?|pos|nmea|series|mom)(\.gz)?$", os.fspath(filename_or_obj)) is not None
        )
