"""The speed and memory of networks. Two cases are gama-local's, found through LSMC_REFERENCE_DATA."""

import os
import runpy
from pathlib import Path

import dask
from common import EXAMPLES, best_times, draw_normals, in_new_process, show

import lsmc_xr as lx


def outside(name: str) -> str | None:
    path = Path(os.environ.get("LSMC_REFERENCE_DATA", "")) / "networks" / f"{name}.gkf"
    if not path.exists():
        print(f"{name} is skipped: LSMC_REFERENCE_DATA does not name the folder of outside data.")
        return None
    return str(path)


def network_speed() -> None:
    trials = 200_000
    with dask.config.set(scheduler="synchronous"):
        if path := outside("2019-zeman"):
            cave = lx.read_network(path).lsmc.adjust()
            cave.lsmc.simulate(100)
            ours, normals = best_times(
                lambda: cave.lsmc.simulate(trials, seed=1), lambda: draw_normals(213, trials)
            )
            show(
                "2019-zeman, Type A / drawing its normals",
                ours / normals,
                "<= 10",
                f"{ours / trials * 1e6:.1f} µs a trial",
            )
        net = runpy.run_path(str(EXAMPLES / "niemeier.py"))["measured"]()
        plain = net.lsmc.attach_budget().lsmc.adjust()
        for preset in ("niemeier_table_1", "niemeier_section_4_3"):
            full = net.lsmc.attach_budget(preset).lsmc.adjust()
            budget, type_a = best_times(
                *(lambda fit=fit: fit.lsmc.simulate(trials, seed=1) for fit in (full, plain))
            )
            show(
                f"Metsähovi's size, {preset} / Type A",
                budget / type_a,
                "<= 2",
                f"{budget / trials * 1e6:.1f} µs a trial",
            )


def railway() -> None:
    if not (path := outside("railway-survey")):
        return
    code = f"""
import dask, threadpoolctl
with dask.config.set(scheduler="synchronous"), threadpoolctl.threadpool_limits(1):
    net = lx.read_network({path!r})
    fit = net.lsmc.adjust()
    out["adjust"] = best_times(net.lsmc.adjust)[0]
    out["simulate"] = seconds(lambda: fit.lsmc.simulate(100_000, seed=1))
"""
    out = in_new_process(code)
    show("railway-survey, seconds to adjust", out["adjust"], "<= 2")
    show("railway-survey, peak GiB over 1e5 trials", out["peak"] / 1024, "<= 2", f"{out['simulate']:.0f} s")


BENCHMARKS = [network_speed, railway]
