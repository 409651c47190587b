"""Finding the report of a dataset, and what it holds."""

from collections.abc import Iterator

import xarray as xr

from ..core.kinds import Kind, all_kinds, kind_of, refusal
from ..core.selection import realigned
from ..results.offers import Estimates
from ..timeseries import members, stations
from . import results
from .default import DEFAULT_REPORT
from .document import Section
from .registry import Plot, Report, registered_report


def _report_of_kind(kind: Kind | None) -> Report | None:
    report = registered_report(kind)
    if report is None and kind is not None and kind.offer(Estimates) is not None:
        return DEFAULT_REPORT
    return report


def _report_and_subject(ds: xr.Dataset) -> tuple[Report, xr.Dataset]:
    """The dataset's report, and the dataset as that wants it."""
    report = _report_of_kind(kind_of(ds))
    if report is None:
        reported = [
            kind for kind in all_kinds() if _report_of_kind(kind) and not _report_of_kind(kind.extends)
        ]
        raise refusal(ds, "report", reported)
    return report, realigned(ds) if report.realign else ds


def sections_of(ds: xr.Dataset) -> list[Section]:
    """The sections that have something to say. The notes are always among them."""
    report, ds = _report_and_subject(ds)
    sections = [section for section in report.sections(ds) if section.parts]
    warnings = results.warnings(ds)
    if warnings.parts and warnings not in sections:
        sections.insert(1, warnings)
    return sections


def appendix_of(ds: xr.Dataset) -> list[Section]:
    """The tables that only a page has room for."""
    report, ds = _report_and_subject(ds)
    return report.appendix(ds)


def plots_of(ds: xr.Dataset, most_stations: int) -> Iterator[Plot | str]:
    """The usual plots. A text says what is left out."""
    report, ds = _report_and_subject(ds)
    if report.station_pictures is not None and members.is_cube(ds):
        yield "A cube's members are plotted one at a time. Choose one with .isel."
    elif report.station_pictures is not None:
        names = stations.names_of(ds)
        if len(names) > most_stations:
            yield f"Only the first {most_stations} stations are plotted one by one."
        for index, name in enumerate(names[:most_stations]):
            station = ds.isel(station=index, missing_dims="ignore")
            for plot in report.station_pictures(station):
                yield Plot(f"{name} {plot.title}".strip(), plot.draw, plot.source)
    yield from report.pictures(ds)
