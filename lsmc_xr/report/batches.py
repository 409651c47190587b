"""The report of a batch: a line for each member, and the whole reports of the first few."""

import os
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..batch.manner import Manner
from ..batch.members import Batch
from ..batch.verbs import members_of
from ..core.errors import listing
from ..core.kinds import kind_of, offered
from ..core.notes import notes_of, texts_of
from ..results.offers import Estimates
from ..results.quantities import Quantities
from . import estimates
from .contents import sections_of
from .digits import Display
from .document import MOST_ROWS, Alert, Part, ReportTable, Section, as_text, counted
from .page import Chapter, page_of, record_section
from .writing import ReportFormat, delivered, is_html

_MOST_IN_FULL = 3
_MOST_QUANTITIES = 12
_QUANTITIES_PER_TABLE = 3
_MOST_WARNINGS = 20


@dataclass(frozen=True)
class _Figure:
    estimate: float
    uncertainty: float
    units: str


@dataclass(frozen=True)
class _Line:
    """What the tables show of one member."""

    labels: list[str]
    name: str
    error: str
    warnings: list[str]
    p_value: float
    figures: dict[str, _Figure]


def _figures_of(member: xr.Dataset) -> dict[str, _Figure]:
    """Empty for a kind that has no estimates with uncertainties."""
    if offered(member, Estimates) is None:
        return {}
    try:
        quantities = Quantities.of(member)
        uncertainties = quantities.uncertainty().ravel()
    except ValueError:
        return {}
    values = quantities.estimate.values.ravel()
    rows = zip(
        estimates.names_of(quantities), values, uncertainties, estimates.units_of(quantities), strict=True
    )
    return {name: _Figure(value, uncertainty, units) for name, value, uncertainty, units in rows}


def _line(batch: Batch, index: int, member: xr.Dataset | ValueError) -> _Line:
    labels = list(batch.labels_of(index).values())
    if isinstance(member, ValueError):
        return _Line(labels, batch.name_of(index), str(member), [], np.nan, {})
    p_value = float(member["p_value"]) if "p_value" in member and not member["p_value"].ndim else np.nan
    return _Line(labels, batch.name_of(index), "", texts_of(notes_of(member)), p_value, _figures_of(member))


def _status_table(batch: Batch, lines: list[_Line]) -> ReportTable:
    is_tested = any(np.isfinite(line.p_value) for line in lines)
    headings = [*batch.sizes, "status", "warnings", *(["global test\np"] if is_tested else [])]
    rows = []
    for line in lines:
        row = [*line.labels, "failed" if line.error else "ok", str(len(line.warnings))]
        if is_tested:
            row.append(f"{line.p_value:.2g}" if np.isfinite(line.p_value) else "")
        rows.append(row)
    return ReportTable(headings, rows, text_columns=len(batch.sizes) + 1, count=len(batch))


def _warnings(lines: list[_Line]) -> Section:
    """Each once, with the members that have it."""
    members_by_text: dict[str, list[str]] = {}
    for line in lines:
        for text in [line.error] if line.error else line.warnings:
            members_by_text.setdefault(text, []).append(line.name)
    parts: list[Part] = []
    for text, names in list(members_by_text.items())[:_MOST_WARNINGS]:
        which = "all" if len(names) == len(lines) else listing(names, 4)
        parts.append(Alert(f"For {which}: {text}", marker="! "))
    if len(members_by_text) > _MOST_WARNINGS:
        parts.append(f"{len(members_by_text) - _MOST_WARNINGS} more are in the members' own reports.")
    return Section("Warnings", parts)


def _columns(name: str, units: str, lines: list[_Line]) -> tuple[list[str], list[list[str]]]:
    """The two headings of a quantity, and its two cells for each member."""
    figures = [line.figures.get(name) for line in lines]
    figures = [figure if figure is not None and figure.units == units else None for figure in figures]
    sizes = [figure.uncertainty for figure in figures if figure is not None and figure.uncertainty > 0]
    display = Display.of(units, float(np.median(sizes)) if sizes else 0.0, ratio=False)
    cells = []
    for figure in figures:
        if figure is None:
            cells.append(["", ""])
        else:
            value = display.value(figure.estimate, figure.uncertainty)
            cells.append([value, display.fine(figure.uncertainty, figure.uncertainty)])
    return [f"{name}\n{display.units}", f"u\n{display.fine_units}"], cells


def _estimates(batch: Batch, lines: list[_Line]) -> Section:
    quantities = list({(name, figure.units): None for line in lines for name, figure in line.figures.items()})
    shown = quantities[:_MOST_QUANTITIES]
    parts: list[Part] = []
    for start in range(0, len(shown), _QUANTITIES_PER_TABLE):
        headings = list(batch.sizes)
        rows = [list(line.labels) for line in lines]
        for name, units in shown[start : start + _QUANTITIES_PER_TABLE]:
            own_headings, cells = _columns(name, units, lines)
            headings += own_headings
            rows = [row + own for row, own in zip(rows, cells, strict=True)]
        parts.append(ReportTable(headings, rows, text_columns=len(batch.sizes), count=len(batch)))
    if parts:
        parts.append("u is the standard uncertainty, from the trials where a member has them.")
    if len(quantities) > len(shown):
        parts.append(f"{len(quantities) - len(shown)} more quantities are in the dataset.")
    return Section("Estimates", parts)


def _overview(batch: Batch, lines: list[_Line], in_full: dict[str, xr.Dataset]) -> list[Section]:
    kind = kind_of(next(iter(in_full.values())))
    each = "" if kind is None else f", each {kind.title}"
    failed = sum(bool(line.error) for line in lines)
    sentences: list[Part] = [f"{counted(len(batch), 'member')} along {listing(batch.sizes)}{each}."]
    if failed:
        sentences.append(Alert(f"There is no result for {counted(failed, 'member')}.", marker="! "))
    if len(batch) > len(lines):
        sentences.append(f"Only the first {len(lines)} are looked at here.")
    if len(batch) > len(in_full):
        sentences.append(
            f"The first {len(in_full)} are reported in full below. Select any other for its own report."
        )
    sections = [
        Section("Batch", [*sentences, _status_table(batch, lines)]),
        _warnings(lines),
        _estimates(batch, lines),
    ]
    return [section for section in sections if section.parts]


def _titled(sections: list[Section], name: str) -> list[Section]:
    first, *others = sections
    return [replace(first, title=f"{first.title} ({name})"), *others]


def report(
    ds: xr.Dataset,
    path: str | os.PathLike[str] | None = None,
    *,
    format: ReportFormat | None = None,
    overwrite: bool = False,
) -> str | None:
    """`lsmc.report` of a batch."""
    as_page = is_html(path, format)
    batch, members = members_of(ds, "report", Manner(takes="all", asks_trials=True))
    lines = []
    in_full: dict[str, xr.Dataset] = {}
    for index, member in zip(range(MOST_ROWS), members, strict=False):
        lines.append(_line(batch, index, member))
        if isinstance(member, xr.Dataset) and len(in_full) < _MOST_IN_FULL:
            in_full[batch.name_of(index)] = member
    if not in_full:
        raise ValueError(lines[0].error)
    overview = _overview(batch, lines, in_full)
    if not as_page:
        texts = [as_text(_titled(sections_of(member), name)) for name, member in in_full.items()]
        return delivered("\n\n".join([as_text(overview), *texts]), path, overwrite)
    chapters = [Chapter(overview, [], [])]
    for name, member in in_full.items():
        chapter = Chapter.of(member)
        chapters.append(replace(chapter, sections=_titled(chapter.sections, name)))
    return delivered(page_of(chapters, record_section(list(in_full.values()), ())), path, overwrite)
