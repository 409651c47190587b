"""The speed and memory of trials on one thread."""

import os
import tempfile

import dask
from common import best_times, draw_normals, in_new_process, scenario_4, show, spatial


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


def compilation() -> None:
    code = """
out["seconds"] = seconds(lambda: scenario_4().lsmc.simulate(10_000, seed=1))
from lsmc_xr.montecarlo.kernels import count_rows
from lsmc_xr.transformation.kernels import solve
out["compiled"] = sum(len(kernel.stats.cache_misses) for kernel in (count_rows, solve))
"""
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (in_new_process(code, env={**os.environ, "NUMBA_CACHE_DIR": cache}) for _ in range(2))
    detail = f"first result after {warm['seconds']:.1f} s; {cold['seconds']:.1f} s in the first process"
    show("kernels compiled by a second process", warm["compiled"], "0", detail)


BENCHMARKS = [speed, memory, compilation]
