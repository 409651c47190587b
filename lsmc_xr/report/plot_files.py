"""The usual plots of a series' result, as PNG files."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..data.errors import warn
from ..data.variables import kind_of
from ..series import stations
from . import series_plots

_MOST_STATIONS = 20


def save_plots(series: xr.Dataset, result: xr.Dataset, folder: str) -> None:
    """`result` is the series' noise model or trajectory. Existing pictures of the same names are replaced."""
    import matplotlib.pyplot as plt

    def save(picture: Any, name: str) -> None:
        picture.figure.savefig(
            Path(folder) / f"{re.sub(r'[^-.0-9A-Za-z]', '_', name).lstrip('._')}.png", dpi=130
        )
        plt.close(picture.figure)

    Path(folder).mkdir(parents=True, exist_ok=True)
    names, daily = stations.names_of(series), kind_of(result) == "trajectory"
    if len(names) > _MOST_STATIONS:
        warn(f"Only the first {_MOST_STATIONS} stations are plotted one by one.")
    for index, name in enumerate(names[:_MOST_STATIONS]):
        own, one = (ds.isel(station=index, missing_dims="ignore") for ds in (series, result))
        if np.isnan(one["omega"]).all():
            continue
        plots: dict[str, Any]
        if daily:
            plots = {
                "trajectory": series_plots.trajectory,
                "residuals": series_plots.residuals,
                "spectrum": series_plots.spectrum,
            }
        else:
            save(series_plots.series(own), f"{name}_series")
            plots = {"variogram": series_plots.variogram, "occupation": series_plots.occupation}
        for title, plot in plots.items():
            save(plot(one), f"{name}_{title}")
    if (
        daily
        and len(names) > 1
        and {"east", "north"} <= set(result["axis"].values)
        and np.isfinite(result["origin_latitude"]).any()
    ):
        save(series_plots.velocities(result), "velocities")
