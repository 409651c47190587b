"""The speed and memory of trials on one thread."""

import os
import subprocess
import sys
import tempfile

import dask
from common import EXAMPLES, best_times, draw_normals, in_new_process, scenario_4, seconds, show, spatial


def speed() -> None:
    cases = [
        ("Table 3 scenario 4, WLS", scenario_4("wls"), 12, 10**7, "<= 2"),
        ("Table 3 scenario 4, WTLS", scenario_4("wtls"), 12, 10**7, "<= 2"),
        ("3D WTLS, ten points", spatial(10), 60, 2 * 10**6, "<= 2.5"),
    ]
    with dask.config.set(scheduler="synchronous"):
        for name, fit, width, trials, target in cases:
            fit.lsmc.simulate(10_000, seed=1)
            ours, normals = best_times(
                lambda fit=fit, trials=trials: fit.lsmc.simulate(trials, seed=1),
                lambda width=width, trials=trials: draw_normals(width, trials),
            )
            show(
                f"{name} / drawing its normals",
                ours / normals,
                target,
                f"{ours / trials * 1e9:.0f} ns a trial",
            )


def memory() -> None:
    small, large = (
        in_new_process(f"scenario_4().lsmc.simulate(10**{power}, seed=1)")["peak"] for power in (7, 8)
    )
    show("peak memory, 1e8 trials / 1e7 trials", large / small, "<= 1.2", f"{large:.0f} MiB")


def first_result() -> None:
    """The whole process of each command: with no compiled kernels, and again."""
    jobs = {
        "transform": ["rofatto_source.csv", "rofatto_target.csv", "--trials", "1e4"],
        "series": ["antenna_log.csv"],
        "network": [
            "site_observations.csv",
            "--points",
            "site_points.csv",
            "--budget",
            "site_budget.toml",
            "--trials",
            "1e4",
        ],
    }

    def run(code: str, *arguments: str, **environment: str) -> float:
        command, options = (
            [sys.executable, "-c", code, *arguments],
            {"cwd": EXAMPLES, "env": os.environ | environment},
        )
        return seconds(lambda: subprocess.run(command, check=True, capture_output=True, **options))

    ours, xarray = (min(run(f"import {name}") for _ in range(3)) for name in ("lsmc_xr", "xarray"))
    show("import lsmc_xr / import xarray", ours / xarray, "", f"{ours:.2f} s")
    for name, arguments in jobs.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (
                run("from lsmc_xr.cli import main; main()", name, *arguments, NUMBA_CACHE_DIR=cache)
                for _ in range(3)
            )
        show(f"lsmc {name}, seconds warm", min(warm), "", f"{cold:.1f} s cold")


BENCHMARKS = [speed, memory, first_result]
