"""The usual plots of each kind of dataset, as PNG pictures for a page or a folder."""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..core.outgoing import kind_of, warn
from ..core.runs import is_simulated, without_run
from ..core.selection import realigned
from ..core.settings import settings_of
from ..networks.model import is_adjusted
from ..timeseries import stations
from . import field_plots, network_plots, point_plots, series_plots, trial_plots

_MOST_POINTS = 2000
_MOST_PANELS = 9

Plot = tuple[str, Callable[[xr.Dataset], Any], xr.Dataset]
"""A title, the function that draws it, and what it is drawn from."""


@dataclass(frozen=True)
class Picture:
    title: str
    png: bytes


def _of_stations(ds: xr.Dataset, most: int) -> Iterator[Plot]:
    kind, names = kind_of(ds), stations.names_of(ds)
    own = {
        "series": ["series"],
        "noise": ["series"] * ("position" in ds) + ["semivariogram", "occupation"],
        "trajectory": ["trajectory", "residuals", "spectrum"],
    }[str(kind)]
    for index, name in enumerate(names[:most]):
        one = ds.isel(station=index, missing_dims="ignore")
        if not np.isnan(one["position" if kind == "series" else "omega"]).all():
            yield from ((f"{name} {plot}".strip(), getattr(series_plots, plot), one) for plot in own)
    mapped = kind == "trajectory" and len(names) > 1 and {"east", "north"} <= set(ds["axis"].values)
    if mapped and np.isfinite(ds.get("origin_latitude", np.nan)).any():
        yield "velocities", series_plots.velocities, ds


def _of_field(field: xr.Dataset) -> Iterator[Plot]:
    axes = settings_of(field, "lsmc_layout")["axes"]
    spans = [dim for dim, size in field["total"].sizes.items() if size > 1] if "total" in field else []
    if len(set(spans) & set(axes)) >= 2 and len(spans) <= 3:
        yield "total uncertainty", field_plots.contour if len(spans) == 2 else field_plots.slices, field


def _of_result(whole: xr.Dataset) -> Iterator[Plot]:
    kind, ds = kind_of(whole), realigned(whole)
    planar = ds.sizes.get("axis", 0) > 1
    if planar and (kind == "network" or (kind == "points" and is_adjusted(ds))):
        yield "network", network_plots.network, ds
    elif planar and kind == "points" and "position_covariance" in ds and ds.sizes["point"] <= _MOST_POINTS:
        yield "ellipses, to first order", point_plots.ellipses, without_run(ds)
    elif planar and kind == "transformation" and ds.sizes["point"] <= _MOST_POINTS:
        yield "residuals", point_plots.residuals, ds
    if is_simulated(ds) and "estimate" in ds and kind != "components":
        first = ds.isel(parameter=slice(_MOST_PANELS))
        yield "distribution of the trials", trial_plots.distribution, first


def pictures_of(ds: xr.Dataset, most_stations: int) -> Iterator[Picture | str]:
    """A text says why a picture is missing."""
    import matplotlib.pyplot as plt

    kind = kind_of(ds)
    if kind in ("series", "noise", "trajectory"):
        plots = _of_stations(without_run(ds), most_stations)
        if len(stations.names_of(ds)) > most_stations:
            yield f"Only the first {most_stations} stations are plotted one by one."
    else:
        plots = _of_field(ds) if kind == "field" else _of_result(ds)
    for title, plot, source in plots:
        others, png = set(plt.get_fignums()), io.BytesIO()
        try:
            with plt.ioff():
                plot(source).figure.savefig(png, format="png", dpi=130)
            yield Picture(title, png.getvalue())
        except ValueError as error:
            yield f"There is no plot of the {title}. {error}"
        finally:
            for number in set(plt.get_fignums()) - others:
                plt.close(number)


def save_pictures(ds: xr.Dataset, folder: str) -> None:
    """Existing pictures of the same names are replaced."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for picture in pictures_of(ds, 20):
        if isinstance(picture, str):
            warn(picture)
        else:
            name = re.sub(r"[^-.0-9A-Za-z]", "_", picture.title).lstrip("._")
            (Path(folder) / f"{name}.png").write_bytes(picture.png)
