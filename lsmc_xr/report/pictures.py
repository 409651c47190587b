"""The usual plots of a dataset, as PNG pictures for a page or a folder."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from ..core.errors import emit
from . import canvas
from .contents import plots_of
from .registry import Plot

_DOTS_PER_INCH = 130
_MOST_STATIONS_IN_A_FOLDER = 20


@dataclass(frozen=True)
class Picture:
    title: str
    png: bytes


def _rendered(plot: Plot) -> Picture | str:
    """The picture, or why there is none. It leaves no figure open, and closes none of the user's."""
    import matplotlib.pyplot as plt

    users_figures = set(plt.get_fignums())
    png = io.BytesIO()
    try:
        with plt.ioff():
            canvas.figure_of(plot.draw(plot.source)).savefig(png, format="png", dpi=_DOTS_PER_INCH)
    except ValueError as error:
        return f"There is no plot of the {plot.title}. {error}"
    finally:
        for number in set(plt.get_fignums()) - users_figures:
            plt.close(number)
    return Picture(plot.title, png.getvalue())


def pictures_of(ds: xr.Dataset, most_stations: int) -> Iterator[Picture | str]:
    """A text says why a picture is missing."""
    for plot in plots_of(ds, most_stations):
        yield plot if isinstance(plot, str) else _rendered(plot)


def save_pictures(ds: xr.Dataset, folder: str) -> None:
    """Existing pictures of the same names are replaced."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for picture in pictures_of(ds, _MOST_STATIONS_IN_A_FOLDER):
        if isinstance(picture, str):
            emit(picture)
        else:
            name = re.sub(r"[^-.0-9A-Za-z]", "_", picture.title).lstrip("._")
            (Path(folder) / f"{name}.png").write_bytes(picture.png)
