"""Reports as one self-contained HTML page."""

import base64
from collections.abc import Sequence
from importlib import resources
from typing import Any

import xarray as xr

from ..core.settings import settings_of
from ..store.saving import versions
from .contents import appendix_of, sections_of
from .document import Section, Table, plain
from .pictures import pictures_of

_MOST_STATIONS = 4


def _record(datasets: Sequence[xr.Dataset], origin: Sequence[str]) -> Section:
    """What it takes to get these figures again."""

    def listed(own: dict[str, str]) -> str:
        return ", ".join(f"{name} {version}" for name, version in own.items())

    runs = [run for ds in datasets if (run := settings_of(ds, "lsmc_run"))]
    seeds = dict.fromkeys(ds.attrs["seed"] for ds in datasets if "seed" in ds.attrs)
    lines = [
        *origin,
        f"Seed {', '.join(seeds)}." if seeds else "This result holds no Monte Carlo trials of its own.",
    ]
    lines += [f"{run['trials']:,} trials were made with {listed(run['versions'])}." for run in runs]
    return Section("Record", [*dict.fromkeys(lines), f"This report was written with {listed(versions())}."])


def _shown(value: Any) -> Any:
    return plain(value) if type(value) is str else value


def as_html(datasets: Sequence[xr.Dataset], origin: Sequence[str] = ()) -> str:
    """`origin` says where the inputs came from."""
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True, finalize=_shown)
    environment.tests["table"] = lambda part: isinstance(part, Table)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    chapters = [
        {
            "sections": [section for section in sections_of(ds) if section.parts],
            "pictures": list(pictures_of(ds, _MOST_STATIONS)),
            "appendix": appendix_of(ds),
        }
        for ds in datasets
    ]
    template = (resources.files(__package__) / "page.html").read_text("utf-8")
    return environment.from_string(template).render(chapters=chapters, record=_record(datasets, origin))
