"""The vector between two points of an adjusted network, with its budget."""

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.runs import without_run
from ..core.settings import settings_of
from ..montecarlo.shares import share_of
from ..pointsets.point_set import PointSet
from .adjust import solution_of
from .frames import compass_axes
from .model import SETTINGS, network_of, packed
from .variables import TIE
from .variances import Variances


def horizon_of(adjusted: xr.Dataset) -> Array | None:
    """The rows east, north and up in the axes of a flat network that has a compass."""
    compass = settings_of(adjusted, SETTINGS).get("compass")
    return None if compass is None else compass_axes(compass)


def first_order_tie(ds: xr.Dataset, ends: PointSet, gradient: Array) -> xr.Dataset:
    """The vector's covariance and budget, with the network that its trials need."""
    from scipy.sparse import csr_array

    adjusted = without_run(ds)
    solution = solution_of(adjusted, "vector")
    network = solution.network
    columns = [network.columns[network.axes.index(axis)] for axis in ends.axes]
    coordinates = solution.selection(network.rows_of(ends.names), columns)
    variances = Variances.of(solution, csr_array(gradient) @ coordinates)
    values = {
        "covariance": variances.covariance,
        "classical_uncertainty": np.sqrt(variances.classical),
        "share": share_of(variances.parts, np.diag(variances.covariance)),
    }
    if np.isfinite(variances.dof).any():
        values["effective_dof"] = variances.dof
    figures = TIE.dataset(values, {"influence": labels(variances.lines)})
    return packed(network_of(adjusted, "vector")).assign(figures.data_vars)
