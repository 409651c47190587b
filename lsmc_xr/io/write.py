"""Writing point sets as CSV that `read_points` reads back."""

import csv
import io
import itertools
import os
from pathlib import Path

import numpy as np
import xarray as xr

from ..data.arrays import deviations
from ..data.errors import warn
from ..data.location import Location
from ..data.points import PointSet
from .table import protected


def to_csv(ds: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a point set as UTF-8 CSV: label, coordinates, standard uncertainties and covariances.

    Numbers keep all their digits. A label that a spreadsheet would run as a formula gets a leading
    apostrophe, which `lx.read_points` takes off again. A table cannot hold the correlation between points;
    `save` keeps it.
    """
    points = PointSet.of(ds, "to_csv")
    units, d = points.units, len(points.axes)
    columns = {
        f"{axis} [{units}]": values for axis, values in zip(points.axes, points.position.T, strict=True)
    }
    if points.covariance is not None:
        blocks = points.covariance.blocks()
        columns |= {
            f"sigma_{axis} [{units}]": sigma
            for axis, sigma in zip(points.axes, deviations(blocks).T, strict=True)
        }
        for i, j in itertools.combinations(range(d), 2):
            if blocks[:, i, j].any():
                columns[f"cov_{points.axes[i]}_{points.axes[j]} [{units}2]"] = blocks[:, i, j]
        if points.covariance.correlated and len(points.names) > 1:
            warn(f"{path} does not hold the correlation between points. Use lsmc.save to keep it.")
    rows = np.column_stack(list(columns.values())).tolist()
    content = io.StringIO()
    csv.writer(content).writerows(
        [["id", *columns], *([protected(name), *row] for name, row in zip(points.names, rows, strict=True))]
    )
    file = Path(path).expanduser()
    if file.exists() and not overwrite:
        raise FileExistsError(
            f"{path} already exists. Pass overwrite=True to replace it, or choose another path."
        )
    Location.of(file).write(content.getvalue().encode("utf-8-sig"))
