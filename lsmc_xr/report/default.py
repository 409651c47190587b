"""The report of a kind that offers estimates and registers no report of its own."""

import re

import xarray as xr

from ..core.kinds import kind_of, offer_of
from ..core.runs import is_simulated
from ..core.variables import GLOBAL_TEST
from ..results.offers import Estimates
from ..results.quantities import Quantities
from . import estimates, results, trial_plots
from .document import Section, counted
from .registry import Plot, Report

_MOST_PANELS = 9


def _head(ds: xr.Dataset) -> Section:
    kind = kind_of(ds)
    assert kind is not None
    title = re.sub(r"^(an?|the) ", "", kind.title)
    count = counted(Quantities.of(ds).estimate.size, "estimate")
    summary = f"{count}, from {kind.made_by}." if kind.made_by else f"{count}."
    return Section(title[:1].upper() + title[1:], [summary])


def _sections(ds: xr.Dataset) -> list[Section]:
    sections = [_head(ds), results.warnings(ds)]
    has_distribution = offer_of(ds, "report", Estimates).describes_quantity()
    if has_distribution:
        sections.append(estimates.with_uncertainties(ds, "Estimates", relative=False))
    else:
        sections.append(estimates.with_confidence_intervals(ds, "Estimates"))
    if all(variable.name in ds for variable in GLOBAL_TEST):
        sections.append(results.global_test(ds))
    if has_distribution:
        sections.append(results.monte_carlo(ds))
    return sections


def trial_pictures(ds: xr.Dataset) -> list[Plot]:
    """The distribution of a run's first few quantities."""
    if not is_simulated(ds) or not offer_of(ds, "report", Estimates).describes_quantity():
        return []
    sizes = Quantities.of(ds).estimate.sizes
    first_few = {}
    room = _MOST_PANELS
    for dim in reversed(list(sizes)):
        first_few[dim] = slice(room)
        room = max(room // sizes[dim], 1)
    return [Plot("distribution of the trials", trial_plots.distribution, ds.isel(first_few))]


DEFAULT_REPORT = Report(sections=_sections, pictures=trial_pictures)
