"""Hooks for mkdocs: the README as the first page, the examples beside the guides, and the API's full text."""

import functools
import inspect
import re
from pathlib import Path

import xarray as xr
from mkdocs.structure.files import File

import lsmc_xr as lx

ROOT = Path(__file__).parents[1]
WIDE = ".wy-nav-content { max-width: 64em } td { white-space: normal !important }"


def on_files(files, config):
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "wide.css", content=WIDE))
    for path in filter(Path.is_file, (ROOT / "examples").iterdir()):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def _entry(name):
    root, *rest = name.split(".")
    function, signature = functools.reduce(getattr, rest, lx if root == "lx" else xr.Dataset()), ""
    if not (inspect.isclass(function) and issubclass(function, Exception)):
        own = [
            part.replace(annotation=part.empty) for part in inspect.signature(function).parameters.values()
        ]
        signature = f"`{name}{inspect.Signature(own)}`"
    return f"### {name}\n\n{signature}\n\n```text\n{inspect.getdoc(function)}\n```\n"


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "api.md":
        for subject, cell in re.findall(r"^\| (.*?) \| (`.*) \|$", markdown, re.MULTILINE):
            markdown += f"\n## {subject}\n\n" + "\n".join(map(_entry, re.findall("`(.*?)`", cell)))
    return markdown.replace("](../examples/", "](examples/")
