"""Least squares and Monte Carlo uncertainty for coordinates, on xarray, Dask and Zarr.

Importing the package registers the accessor ``ds.lsmc``.
"""

# The subjects come first, so that their kinds are registered in the order that messages list them.
from . import subjects as _subjects  # noqa: F401

# isort: split
from . import accessor as _accessor  # noqa: F401
from .core.errors import LsmcWarning, StoreError
from .functions import (
    compare_layouts,
    fit_linear,
    geographic_points,
    join,
    network,
    noise_model,
    points,
    propagate,
    read_control_points,
    read_network,
    read_points,
    read_series,
    ring_layout,
    series,
)
from .io.opening import open
from .io.read_steps import read_steps
from .networks.influences import Influence
from .pointsets.instruments import Isotropic, LaserTracker, Theodolites, TotalStation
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
