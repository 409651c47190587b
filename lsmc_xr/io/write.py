"""Writing point sets as CSV that `read_points` reads back."""

import csv
import io
import itertools
import os
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import deviations
from ..core.kinds import require
from ..core.outgoing import warn
from ..pointsets.point_set import PointSet
from ..store.location import write_file
from ..timeseries.trajectory_results import to_table
from .table import protected


def check_csv_name(path: str | os.PathLike[str]) -> None:
    if os.fspath(path).lower().endswith((".xlsx", ".xls", ".ods", ".gz")):
        raise ValueError(f"{path} would hold plain CSV, which spreadsheets open too. End its name in .csv.")


def _with_unit(name: str) -> str:
    units = {
        "velocity": "m/yr",
        "white_sigma": "m",
        "correlation_time": "s",
        "latitude": "deg",
        "longitude": "deg",
    }
    return name + next((f" [{unit}]" for stem, unit in units.items() if name.startswith(stem)), "")


def to_csv(ds: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a point set as UTF-8 CSV: label, coordinates, standard uncertainties and covariances.

    Numbers keep all their digits. A label that a spreadsheet would run as a formula gets a leading
    apostrophe, which `lx.read_points` takes off again. A table cannot hold the correlation between points
    or degrees of freedom; `save` keeps them. A mean position's local frame is named in the column
    `origin`, as latitude, longitude and height.

    A fitted trajectory is written as its `to_table`, with units in the header.
    """
    check_csv_name(path)
    if require(ds, "to_csv", "points", "trajectory").name == "trajectory":
        table = to_table(ds).reset_index()
        rows = (
            [protected(cell) if isinstance(cell, str) else cell for cell in row]
            for row in table.itertuples(index=False)
        )
        return _write(path, [list(map(_with_unit, table.columns)), *rows], overwrite)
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
    if np.isfinite(points.effective_dof):
        warn(
            f"{path} does not hold the degrees of freedom ({points.effective_dof:.3g}), so intervals made "
            "from it will be too narrow. Use lsmc.save to keep them."
        )
    origin = {"origin": points.frame["origin"]} if "origin" in points.frame else {}
    values = np.column_stack(list(columns.values())).tolist()
    return _write(
        path,
        [
            ["id", *columns, *origin],
            *(
                [protected(name), *row, *origin.values()]
                for name, row in zip(points.names, values, strict=True)
            ),
        ],
        overwrite,
    )


def _write(path: str | os.PathLike[str], rows: list[list[Any]], overwrite: bool) -> None:
    content = io.StringIO()
    csv.writer(content).writerows(rows)
    write_file(path, content.getvalue().encode("utf-8-sig"), overwrite)
