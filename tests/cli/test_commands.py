"""The command: its reports, its flags and its messages."""

import re

import numpy as np
import pytest
from cases import EXAMPLES, rofatto

import lsmc_xr as lx
from lsmc_xr.cli import main

FILES = [str(EXAMPLES / f"rofatto_{name}.csv") for name in ("source", "target")]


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


def test_flags_add_up_and_a_last_day_counts_whole(monkeypatch, capsys):
    monkeypatch.chdir(EXAMPLES)
    files = ["site_observations.csv", "--points", "site_points.csv", "--budget", "site_budget.toml"]
    main(["network", *files, "--trials", "0", "--drop", "E", "--drop", "F"])
    assert "4 points" in capsys.readouterr().out
    main(["series", "antenna_log.csv", "--start", "2026-05-04T09:00", "--stop", "2026-05-04"])
    assert re.match("Mean position.*180 epochs", capsys.readouterr().out, re.DOTALL)


def test_a_warning_that_no_result_keeps_names_a_flag(tmp_path, capsys):
    main(["transform", *FILES, "--trials", "0", "--apply", FILES[0], str(tmp_path / "out.csv")])
    assert "between points. Use --store to keep it." in capsys.readouterr().err
