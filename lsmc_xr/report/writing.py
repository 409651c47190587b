"""`report`: as text or HTML, returned or written."""

import os
from pathlib import Path
from typing import Literal, get_args

import xarray as xr

from ..core.errors import check_choice
from ..store.location import write_file
from .contents import sections_of
from .document import as_text
from .page import as_html

ReportFormat = Literal["text", "html"]

_FORMAT_OF_ENDING: dict[str, ReportFormat] = {".html": "html", ".htm": "html", ".txt": "text"}


def _format_of(path: str | os.PathLike[str]) -> ReportFormat:
    ending = Path(path).suffix.lower()
    if ending not in _FORMAT_OF_ENDING:
        raise ValueError(
            f"The path {os.fspath(path)!r} must end in .html or .txt. Or give format='html' or 'text'."
        )
    return _FORMAT_OF_ENDING[ending]


def report(
    ds: xr.Dataset,
    path: str | os.PathLike[str] | None = None,
    *,
    format: ReportFormat | None = None,
    overwrite: bool = False,
) -> str | None:
    """The result for people: inputs, model, warnings, estimates with intervals, tests and budget.

    Uncertainties are shown in mm, arc seconds and ppm with two significant digits, first order beside
    Monte Carlo. HTML is one self-contained page that adds plots, whole tables, the seed and the versions.

    A batch gets a table of all its members, and then the reports of the first few.

    Parameters
    ----------
    path
        Write the report to this file instead of returning it. The file is replaced only with `overwrite`.
    format
        "text" or "html". By default it follows from the path's ending, and is text without one.
    """
    content = as_html([ds]) if is_html(path, format) else as_text(sections_of(ds))
    return delivered(content, path, overwrite)


def is_html(path: str | os.PathLike[str] | None, format: ReportFormat | None) -> bool:
    check_choice("format", format, (None, *get_args(ReportFormat)))
    if format is None and path is not None:
        format = _format_of(path)
    return format == "html"


def delivered(content: str, path: str | os.PathLike[str] | None, overwrite: bool) -> str | None:
    """Written to the path, or handed back if there is none."""
    if path is None:
        return content
    write_file(path, f"{content}\n".encode(), overwrite)
    return None
