"""The speed, memory and false alarms of networks. gama-local's are found through LSMC_REFERENCE_DATA."""

import os
import runpy
from pathlib import Path

import dask
import numpy as np
import xarray as xr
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


def budget_tests() -> None:
    if not (path := outside("railway-survey")):
        return
    plain = lx.read_network(path)
    full = plain.lsmc.attach_budget("niemeier_table_1")
    with_budget, without = best_times(full.lsmc.adjust, plain.lsmc.adjust)
    show(
        "railway-survey, adjusting with Table 1 / without",
        with_budget / without,
        "<= 4",
        f"{with_budget:.1f} s",
    )


def _alarms(net: xr.Dataset, variance: str, surveys: int) -> np.ndarray:
    """In % of surveys with every error of the budget: the test of Type A, that of the budget, and snoop."""
    placed = net.lsmc.adjust().position.reindex_like(net.position).fillna(net.position)
    plan = net.assign(position=placed, value=net.value * np.nan)
    alarms = []
    for values in plan.lsmc.simulate(surveys, seed=1).lsmc.draws(inputs=True).value.values:
        adjusted = plan.assign(value=plan.value.copy(data=values)).lsmc.adjust(variance=variance)
        has_suspects = adjusted.lsmc.snoop().sizes["observation"] > 0
        alarms.append([adjusted.p_value < 0.05, adjusted.budget_p_value < 0.05, has_suspects])
    return 100 * np.mean(alarms, axis=0)


def false_alarms() -> None:
    """1000 simulated surveys a case, each adjusted and searched on its own. The standard error is 0.7."""
    tie = runpy.run_path(str(EXAMPLES / "niemeier.py"))["measured"]()
    site = lx.read_network(EXAMPLES / "site_observations.csv", points=EXAMPLES / "site_points.csv")
    site = site.lsmc.attach_budget(EXAMPLES / "site_budget.toml")
    centring = lx.Influence("centring_per_axis", lx.rectangular(0, 0.005), per="setup")
    heights = lx.Influence("target_height", lx.laplace(0, 0.005))
    cases = [
        ("Metsähovi's size, Table 1", tie.lsmc.attach_budget("niemeier_table_1"), "apriori"),
        ("site, Laplace heights", site.lsmc.attach_budget(heights), "apriori"),
        ("site, centring, a posteriori", site.lsmc.attach_budget(centring), "aposteriori"),
    ]
    for name, net, variance in cases:
        with dask.config.set(scheduler="synchronous"):
            type_a, whole, snoop = _alarms(net, variance, 1000)
        show(f"{name}: global test, %", whole, "3 to 7", f"against Type A alone {type_a:.1f}")
        show(f"{name}: snoop, %", snoop, "3 to 7")


BENCHMARKS = [network_speed, railway, budget_tests, false_alarms]
