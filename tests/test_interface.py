"""The command, reports, plots, examples and the cost of importing."""

import doctest
import importlib
import os
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest
from cases import EXAMPLES, ROOT, fitted, frames, rofatto

import lsmc_xr as lx
from lsmc_xr.cli import main
from lsmc_xr.report.digits import rounded

FILES = [str(EXAMPLES / f"rofatto_{name}.csv") for name in ("source", "target")]


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        check=True,
        env={**os.environ, **environment},
    )


def test_transform_and_show_print_the_same_report(tmp_path, capsys):
    main(
        [
            "transform",
            *FILES,
            "--method",
            "wls",
            "--trials",
            "1e5",
            "--seed",
            "1",
            "--store",
            str(tmp_path / "run.zarr"),
        ]
    )
    printed = capsys.readouterr()
    assert (
        re.search(r"tx +1050003\.682 +m +34 +-67 \.\. \+67 +0 +34 ", printed.out)
        and "FAILED" in printed.out
        and printed.err == ""
    )
    main(["show", str(tmp_path / "run.zarr")])
    assert capsys.readouterr().out == printed.out


def test_transform_applies_the_fit_to_further_points(tmp_path, capsys):
    main(["transform", *FILES, "--trials", "0", "--apply", FILES[0], str(tmp_path / "out.csv")])
    fit = rofatto()
    np.testing.assert_allclose(
        lx.read_points(tmp_path / "out.csv").position, fit.target_position - fit.residual, rtol=0, atol=1e-9
    )
    assert "correlation between points" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["transform", "absent.csv", FILES[1]], "absent.csv: No such file"),
        (["transform", FILES[0]], "two frames"),
        (["transform", *FILES, "--model", "projective"], "Too few"),
        (["transform", *FILES, "--trials", "lots"], "neither a number"),
        (["transform", *FILES, "--source-sigma", "-1"], "negative"),
        (["transform", *FILES, "--model", "helmert"], "not one of"),
        (["show", str(EXAMPLES)], "not an lsmc store"),
        (["transform", *FILES, "--apply", FILES[0], "out.xlsx"], "End its name in .csv"),
        (["transform", *FILES, "--source-sigma", "2 gon"], "not a plain length"),
        (["show", "absent.zarr"], "no store"),
    ],
)
def test_bad_input_is_one_line_and_status_2(arguments, message, capsys):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    printed = capsys.readouterr()
    assert (
        stop.value.code == 2 and printed.out == "" and printed.err.count("\n") == 1 and message in printed.err
    )


@pytest.mark.parametrize(
    ("value", "size", "text"),
    [
        (1050003.68394, 0.0336, "1050003.684"),
        (0.996, 0.0996, "1.00"),
        (-0.0004, 0.12, "0.00"),
        (12345, 670, "12350"),
        (1.234e-15, 2e-17, "1.234e-15"),
        (np.nan, 1, "n/a"),
        (2.5, 0, "2.5"),
    ],
)
def test_values_end_where_their_uncertainty_does(value, size, text):
    assert rounded(value + 1e-9 * size, size) == text


def test_labels_stay_text_in_reports_and_plots():
    source, target = (frame.lsmc.relabel(point={"1": "\x1b[2J", "2": r"$\nonsense$"}) for frame in frames())
    fit = source.lsmc.fit_transformation(target)
    assert "\x1b" not in fit.lsmc.report() and r"\x1b[2J" in fit.lsmc.report()
    ax = fit.lsmc.plot.residuals()
    ax.figure.canvas.draw()
    assert r"\$\nonsense\$" in [text.get_text() for text in ax.texts]


def test_plots_show_the_results_figures():
    run = fitted().lsmc.simulate(40_000, seed=1)
    density = run.lsmc.plot.distribution(["tx"]).axes[0].patches[0].get_data()
    assert 0.998 < density.values @ np.diff(density.edges) < 1
    line = run.lsmc.plot.convergence(["tx"]).axes[0].lines[0]
    assert line.get_ydata()[-1] == pytest.approx(1e3 * run.trial_mean_error[0].item())
    assert "semi-axis 24 mm" in lx.points([[0, 0], [9, 9]], sigma=0.01).lsmc.plot.ellipses().get_title()
    field = run.lsmc.field(x=np.arange(95.0, 106), y=np.arange(195.0, 206), z=np.arange(27.0, 34), sigma=0.01)
    assert field.lsmc.plot.contour(z=30.2).get_title() == "z = 30"
    assert len(field.lsmc.plot.slices().axes) == 7
    with pytest.raises(ValueError, match="needs a plane"):
        field.lsmc.plot.contour()


def test_import_is_light():
    heavy = "{'dask', 'distributed', 'zarr', 'scipy', 'numba', 'matplotlib', 'pyproj', 'click', 'tqdm'}"
    assert python(f"import sys, lsmc_xr; print({heavy} & set(sys.modules))").stdout == "set()\n"


def test_a_second_process_reuses_the_compiled_kernels():
    rofatto().lsmc.simulate(100)
    code = f"""
import lsmc_xr as lx
source, target = map(lx.read_points, {FILES!r})
source.lsmc.fit_transformation(target).lsmc.simulate(100)
from lsmc_xr.transformation.kernels import solve
from lsmc_xr.montecarlo.kernels import count_rows
print([(len(k.stats.cache_hits), len(k.stats.cache_misses)) for k in (solve, count_rows)])
"""
    assert python(code).stdout == "[(1, 0), (1, 0)]\n"


def modules_with_examples():
    files = [path for path in (ROOT / "lsmc_xr").rglob("*.py") if ">>>" in path.read_text("utf-8")]
    return sorted(".".join(path.relative_to(ROOT / "lsmc_xr").with_suffix("").parts) for path in files)


@pytest.mark.parametrize("name", modules_with_examples())
def test_docstring_examples(name):
    outcome = doctest.testmod(importlib.import_module(f"lsmc_xr.{name}"))
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize(
    "script", ["rofatto.py", "ren.py", "jansson.py", "niemeier.py", "tucek.py", "chain.py"]
)
def test_examples_draw_their_figures(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    assert len(list(tmp_path.glob("figures/*.png"))) >= 2


def test_the_cluster_example_prints_no_warning_but_ours():
    done = subprocess.run(
        [sys.executable, EXAMPLES / "cluster.py"], capture_output=True, text=True, check=True
    )
    assert done.stdout.endswith("to the last bit: True\n")
    assert "The global test fails" in done.stderr and len(done.stderr.splitlines()) == 2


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


def test_the_reports_digits_reproduce_a_fit_between_map_coordinates():
    grid = lx.points(np.array([[0, 0], [90, 5], [80, 70], [3, 60]]) + np.array([6e5, 5.4e6]), sigma="8 mm")
    site = lx.points([[0, 0], [84.85, -30.44], [100.94, 33.32], [26.13, 54.09]], sigma=0.002)
    fit = grid.lsmc.fit_transformation(site)
    rows = re.findall(r"^[xy] +(\S+) +(\S+) +(\S+)$", fit.lsmc.report().split("To apply it")[1], re.MULTILINE)
    printed = np.array(rows, dtype=float)
    moved = grid.position.values @ printed[:, :2].T + printed[:, 2]
    np.testing.assert_allclose(moved, site.position - fit.residual, rtol=0, atol=1e-6)


def test_flags_add_up_and_a_last_day_counts_whole(monkeypatch, capsys):
    monkeypatch.chdir(EXAMPLES)
    files = ["site_observations.csv", "--points", "site_points.csv", "--budget", "site_budget.toml"]
    main(["network", *files, "--trials", "0", "--drop", "E", "--drop", "F"])
    assert "4 points" in capsys.readouterr().out
    main(["series", "antenna_log.csv", "--start", "2026-05-04T09:00", "--stop", "2026-05-04"])
    assert re.match("Mean position.*180 epochs", capsys.readouterr().out, re.DOTALL)
