"""Least squares and Monte Carlo uncertainty for coordinates, on xarray, Dask and Zarr.

Importing the package registers the accessor ``ds.lsmc``.
"""

# The subjects come first, so that their kinds are registered in the order that messages list them.
from . import subjects as _subjects  # noqa: F401

# isort: split
from . import accessor as _accessor  # noqa: F401
from .core.errors import LsmcWarning, StoreError
from .io.opening import open
from .io.read import read_control_points, read_points
from .io.read_network import read_network
from .io.read_series import read_series
from .io.read_steps import read_steps
from .linear.fit import fit_linear
from .networks.build import network
from .networks.influences import Influence
from .pointsets.combining import join
from .pointsets.conversion import geographic_points
from .pointsets.from_arrays import points
from .pointsets.instruments import Isotropic, LaserTracker, Theodolites, TotalStation
from .propagation.propagate import propagate
from .random.distributions import (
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
from .timeseries.noise import noise_model
from .timeseries.series import series
from .transformation.planning import compare_layouts, ring_layout

__all__ = [
    "Influence",
    "Isotropic",
    "LaserTracker",
    "LsmcWarning",
    "StoreError",
    "Theodolites",
    "TotalStation",
    "arcsine",
    "compare_layouts",
    "curvilinear_trapezoidal",
    "fit_linear",
    "geographic_points",
    "join",
    "laplace",
    "network",
    "noise_model",
    "normal",
    "open",
    "points",
    "propagate",
    "read_control_points",
    "read_network",
    "read_points",
    "read_series",
    "read_steps",
    "rectangular",
    "ring_layout",
    "series",
    "student",
    "trapezoidal",
    "triangular",
    "type_a",
]


def __dir__() -> list[str]:
    """The subpackages are not public."""
    return __all__
