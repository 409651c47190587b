"""What the report of each kind of dataset holds, and how its plots are drawn."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import xarray as xr

from ..core.kinds import Kind, all_kinds, kind_of, refusal
from .document import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Choice = TypeVar("Choice")


@dataclass(frozen=True)
class Plot:
    """A picture that is yet to be drawn, by ``draw(source)``. A ValueError from that says why it has none."""

    title: str
    draw: Callable[[xr.Dataset], Axes | Figure]
    source: xr.Dataset


@dataclass(frozen=True, kw_only=True)
class Report:
    """How one kind of dataset is shown.

    Attributes
    ----------
    sections
        Gives the text, whose first section has the title. One without parts is left out. Where none shows
        the notes, they follow the first.
    appendix
        Gives the tables that only a page has room for.
    pictures
        Gives the plots for a page or a folder.
    station_pictures
        Gives the plots of one station. The first few stations get them, before `pictures`.
    realign
        Whether these get the dataset with the dimensions restored that a scalar selection dropped.
    ratios_in_ppm
        Whether a quantity with the unit "1" is a scale factor, whose small differences are shown in ppm.
    residual_plot
        Draws ``plot.residuals(axes=, ax=)``.
    ellipse_plot
        Draws ``plot.ellipses(probability, axes=, ax=)``.
    network_plot
        Draws ``plot.network(probability, ax=)``.
    has_cloud
        Whether its estimates are coordinates, whose trials ``plot.cloud`` can draw.
    """

    sections: Callable[[xr.Dataset], list[Section]]
    appendix: Callable[[xr.Dataset], list[Section]] = lambda ds: []
    pictures: Callable[[xr.Dataset], Iterable[Plot]] = lambda ds: []
    station_pictures: Callable[[xr.Dataset], Iterable[Plot]] | None = None
    realign: bool = True
    ratios_in_ppm: bool = False
    residual_plot: Callable[[xr.Dataset, Sequence[str] | None, Axes | None], Axes | Figure] | None = None
    ellipse_plot: Callable[[xr.Dataset, float, Sequence[str] | None, Axes | None], Axes] | None = None
    network_plot: Callable[[xr.Dataset, float, Axes | None], Axes] | None = None
    has_cloud: bool = False


_REPORTS: dict[Kind, Report] = {}


def register_report(kind: Kind, report: Report) -> Report:
    """Make this the report of a kind and of those that extend it without one, and hand it back."""
    if kind in _REPORTS:
        raise ValueError(f"The kind {kind.name!r} already has a report.")
    _REPORTS[kind] = report
    return report


def registered_report(kind: Kind | None) -> Report | None:
    """The report of this kind, or else of the nearest kind that it extends."""
    if kind is None:
        return None
    for ancestor in kind.lineage():
        if ancestor in _REPORTS:
            return _REPORTS[ancestor]
    return None


def plot_choice(ds: xr.Dataset, verb: str, choice_of: Callable[[Report], Choice | None]) -> Choice:
    """What the dataset's report declares for one plot. Where it declares nothing, the verb is refused."""

    def declared(kind: Kind | None) -> Choice | None:
        report = registered_report(kind)
        return None if report is None else choice_of(report)

    choice = declared(kind_of(ds))
    if not choice:
        raise refusal(
            ds, verb, [kind for kind in all_kinds() if declared(kind) and not declared(kind.extends)]
        )
    return choice
