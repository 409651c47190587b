"""Reports as one self-contained HTML page."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

import xarray as xr

from ..core.runs import is_simulated, run_settings
from ..store.versions import versions
from .contents import appendix_of, sections_of
from .document import Alert, ReportTable, Section, plain
from .pictures import Picture, pictures_of

_MOST_STATIONS = 4


@dataclass(frozen=True)
class Chapter:
    """What the page shows of one dataset."""

    sections: list[Section]
    pictures: list[Picture | str]
    appendix: list[Section]

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Chapter":
        return cls(sections_of(ds), list(pictures_of(ds, _MOST_STATIONS)), appendix_of(ds))


def _listed(libraries: dict[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in libraries.items())


def record_section(datasets: Sequence[xr.Dataset], origin: Sequence[str]) -> Section:
    """What it takes to get these figures again."""
    lines = list(origin)
    seeds = dict.fromkeys(ds.attrs["seed"] for ds in datasets if "seed" in ds.attrs)
    if seeds:
        lines.append(f"Seed {', '.join(seeds)}.")
    else:
        lines.append("This result holds no Monte Carlo trials of its own.")
    for ds in filter(is_simulated, datasets):
        run = run_settings(ds)
        lines.append(f"{run['trials']:,} trials were made with {_listed(run['versions'])}.")
    lines.append(f"This report was written with {_listed(versions())}.")
    return Section("Record", list(dict.fromkeys(lines)))


def _shown(value: object) -> object:
    """Jinja's own markup is a subclass of str, and must stay as it is."""
    return plain(value) if type(value) is str else value


def as_html(datasets: Sequence[xr.Dataset], origin: Sequence[str] = ()) -> str:
    """`origin` says where the inputs came from."""
    return page_of([Chapter.of(ds) for ds in datasets], record_section(datasets, origin))


def page_of(chapters: Sequence[Chapter], record: Section) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True, finalize=_shown)
    environment.tests["table"] = lambda part: isinstance(part, ReportTable)
    environment.tests["alert"] = lambda part: isinstance(part, Alert)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = (resources.files(__package__) / "page.html").read_text("utf-8")
    return environment.from_string(template).render(chapters=chapters, record=record)
