"""Reading networks; the format is told from the content."""

from typing import Any, get_args

import xarray as xr

from ..core.errors import check_choice
from ..core.notes import derived, notes_of, with_notes
from .input_file import InputFile
from .options import AngleUnit, Columns, DecimalMark, FilePath, NetworkOptions
from .registry import NETWORK, formats_of, recognised


def read_network(
    path: FilePath,
    *,
    points: FilePath | xr.Dataset | None = None,
    control: FilePath | xr.Dataset | None = None,
    columns: Columns = None,
    angles: AngleUnit | None = None,
    units: str | None = None,
    crs: Any = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Read a network from gama-local XML, or from a table of observations and one of points.

    The table of observations has the columns that `lx.network` describes. A unit is stated in the cell
    ("12.5 gon", "57-32-28.4"), in a column `unit` or `sigma_unit`, in the header ("direction [gon]",
    "sigma [mm, mgon]") or by an option. A sigma without a unit has that of its value.

    Parameters
    ----------
    points
        A point set, or a file as for `read_points` in which coordinates may be blank. Its column `role` may
        say "fixed" or "datum"; or its columns `fixed` and `datum` say "yes" or the axes, such as "xy".
    control
        A point set or its file, as in `lx.network`.
    angles, units
        Where the tables state none: "gon", "deg", "dms" or "rad"; and the unit of lengths, by default metres.
    columns, decimal, encoding
        As in `read_points`; `columns` is for the observations.
    crs
        That of the files of points and control.
    options
        Those of `lx.network`, such as `fixed`, `sigma` and `compass`.
    """
    check_choice("angles", angles, (None, *get_args(AngleUnit)))
    file = InputFile(path, encoding)
    given = NetworkOptions(
        points=points,
        control=control,
        columns=columns,
        angles=angles,
        units=units,
        crs=crs,
        decimal=decimal,
        for_network=options,
    )
    net = recognised(file, formats_of(NETWORK), columns).read(file, given)
    # The file's own notes stay first. A note that the format has passed on already is kept once.
    inherited = notes_of(derived(net, points, control))
    return with_notes(net, [*notes_of(net), *inherited])
