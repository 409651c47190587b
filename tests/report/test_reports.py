"""Reports as HTML pages."""

import base64
import os
import shutil
import subprocess
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import EXAMPLES, rofatto
from kinds import KINDS, LABELS, sample

import lsmc_xr as lx
from lsmc_xr.cli import main

OURS = {
    "html",
    "head",
    "meta",
    "title",
    "style",
    "body",
    "h1",
    "h2",
    "p",
    "br",
    "figure",
    "img",
    "figcaption",
}
OURS |= {"div", "table", "thead", "tbody", "tr", "th", "td"}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(html)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_a_self_contained_page_in_which_labels_stay_text(kind):
    ds = sample(kind)
    page = Page(ds.lsmc.report(format="html"))
    assert page.tags <= OURS and "lsmc-xr 0." in page.text and not plt.get_fignums()
    assert ("<b>" in page.text) == (kind not in ("estimates", "components"))
    assert "There is no plot" not in page.text
    assert bool(page.sources) == (kind not in ("estimates", "components", "vector", "linear"))
    assert all(
        base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
        for source in page.sources
    )
    assert "Seed 1." in page.text or not kind.endswith("_run")
    words = set(ds.lsmc.report().replace("! ", "").split())
    assert {word for word in words if word.strip("-=")} <= set(page.text.split())


def test_a_page_has_the_rows_that_text_leaves_out(tmp_path):
    points = lx.points(np.arange(120.0).reshape(60, 2), sigma=0.01)
    assert points.lsmc.report(tmp_path / "report.txt") is None
    assert "20 more rows" in (tmp_path / "report.txt").read_text("utf-8")
    points.lsmc.report(tmp_path / "report.html")
    text = Page((tmp_path / "report.html").read_text("utf-8")).text
    assert "119.000" in text and "more rows" not in text
    with pytest.raises(FileExistsError, match="overwrite=True"):
        points.lsmc.report(tmp_path / "report.html")
    with pytest.raises(ValueError, match="format='html'"):
        points.lsmc.report("html")


def test_labels_stay_text_in_csv(tmp_path):
    sample("points").lsmc.to_csv(tmp_path / "points.csv")
    assert "\n'=1+1," in (tmp_path / "points.csv").read_text("utf-8-sig")
    assert list(lx.read_points(tmp_path / "points.csv").point.values) == LABELS


@pytest.mark.slow
def test_the_commands_write_pages_that_name_their_inputs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(EXAMPLES)
    store = str(tmp_path / "run.zarr")
    commands = {
        "transform": ["rofatto_source.csv", "rofatto_target.csv", "--trials", "1000", "--store", store],
        "network": [
            "site_observations.csv",
            "--points",
            "site_points.csv",
            "--budget",
            "site_budget.toml",
            "--trials",
            "0",
        ],
        "series": ["antenna_log.csv"],
        "show": [store],
    }
    for name, arguments in commands.items():
        main([name, *arguments, "--html", str(tmp_path / f"{name}.html")])
        page = Page((tmp_path / f"{name}.html").read_text("utf-8"))
        assert page.sources and f"lsmc {name} " in page.text and capsys.readouterr().err == ""
        assert name == "show" or f"Input {arguments[0]}, SHA-256" in page.text
    with pytest.raises(SystemExit):
        main(["show", store, "--html", str(tmp_path / "show.html")])
    assert "already exists" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")
def test_a_browser_builds_the_same_page(tmp_path):
    sample("adjusted_run").lsmc.report(tmp_path / "page.html")
    written = Page((tmp_path / "page.html").read_text("utf-8"))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update dump-dom" + " no-sandbox" * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    done = subprocess.run(
        [*command, (tmp_path / "page.html").as_uri()], capture_output=True, timeout=120, check=True
    )
    built = Page(done.stdout.decode())
    assert built.tags == written.tags and built.text.split() == written.text.split()


def test_a_fields_page_has_the_seed_and_warnings_of_its_run():
    field = rofatto().lsmc.simulate(500, seed=7).lsmc.field(x=[1.049e6, 1.05e6], y=[5e4, 5.1e4], sigma=0.01)
    text = Page(field.lsmc.report(format="html")).text
    assert all(
        part in text
        for part in ("similarity transformation, from its trials", "Seed 7.", "global test fails")
    )
