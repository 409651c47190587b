"""Least squares and Monte Carlo uncertainty for coordinates, on xarray, Dask and Zarr.

Importing the package registers the accessor ``ds.lsmc``.
"""

from . import accessor as _accessor  # noqa: F401
from .data.attach import points
from .data.crs import geographic_points
from .data.distributions import (
    arcsine,
    curvilinear_trapezoidal,
    laplace,
    normal,
    rectangular,
    student,
    trapezoidal,
    triangular,
    type_a,
)
from .data.errors import LsmcWarning, StoreError
from .data.instruments import Isotropic, LaserTracker, Theodolites, TotalStation
from .io.read import read_control_points, read_points
from .montecarlo.propagate import propagate
from .subjects import open
from .transformation.planning import compare_layouts, ring_layout

__all__ = [
    "Isotropic",
    "LaserTracker",
    "LsmcWarning",
    "StoreError",
    "Theodolites",
    "TotalStation",
    "arcsine",
    "compare_layouts",
    "curvilinear_trapezoidal",
    "geographic_points",
    "laplace",
    "normal",
    "open",
    "points",
    "propagate",
    "read_control_points",
    "read_points",
    "rectangular",
    "ring_layout",
    "student",
    "trapezoidal",
    "triangular",
    "type_a",
]
