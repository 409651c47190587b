"""The examples in docstrings, scripts and the manual run as they are written."""

import doctest
import importlib
import re
import runpy
import subprocess
import sys

import pytest
from cases import EXAMPLES, ROOT


def modules_with_examples():
    files = [path for path in (ROOT / "lsmc_xr").rglob("*.py") if ">>>" in path.read_text("utf-8")]
    return sorted(".".join(path.relative_to(ROOT / "lsmc_xr").with_suffix("").parts) for path in files)


@pytest.mark.parametrize("name", modules_with_examples())
def test_docstring_examples(name):
    outcome = doctest.testmod(importlib.import_module(f"lsmc_xr.{name}"))
    assert outcome.attempted and not outcome.failed


@pytest.mark.slow
@pytest.mark.parametrize(
    "script", ["rofatto.py", "ren.py", "jansson.py", "niemeier.py", "tucek.py", "chain.py"]
)
def test_examples_draw_their_figures(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    assert len(list(tmp_path.glob("figures/*.png"))) >= 2


@pytest.mark.slow
def test_the_cluster_example_prints_no_warning_but_ours():
    done = subprocess.run(
        [sys.executable, EXAMPLES / "cluster.py"], capture_output=True, text=True, check=True
    )
    assert done.stdout.endswith("to the last bit: True\n")
    assert "The global test fails" in done.stderr and len(done.stderr.splitlines()) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")]), ids=lambda path: path.name
)
def test_the_manual_runs_and_its_links_hold(page, tmp_path, monkeypatch):
    """Blocks marked ``python`` run in order; those marked ``py`` need the reader's own set-up."""
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {"__name__": "manual"})
    assert all((page.parent / link).exists() for link in re.findall(r"\]\((?!https?:)([^)#]+)", text))


def test_the_page_of_variables_is_that_of_the_declarations():
    page = runpy.run_path(str(ROOT / "ci/variables.py"))["page"]()
    assert (ROOT / "docs/variables.md").read_text("utf-8") == page, "Run python ci/variables.py."
