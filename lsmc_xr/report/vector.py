"""The report of a vector between two points."""

import xarray as xr

from ..core.settings import settings_of
from ..results.vector import VECTOR
from . import estimates, results
from .default import trial_pictures
from .document import Section
from .registry import Report, register_report


def components(ds: xr.Dataset) -> Section:
    start, end = settings_of(ds, "lsmc_vector")["ends"]
    return estimates.with_uncertainties(ds, f"Vector from {start} to {end}")


def _sections(ds: xr.Dataset) -> list[Section]:
    return [components(ds), results.warnings(ds), results.monte_carlo(ds)]


VECTOR_REPORT = register_report(
    VECTOR, Report(sections=_sections, pictures=trial_pictures, ratios_in_ppm=True, has_cloud=True)
)
