"""A local tie with a GUM budget, after Niemeier and Tengen. All data are simulated.

The paper publishes no observations. This network has the counts of its survey at Metsähovi: 31 points,
149 total-station measurements, 48 GNSS baselines and 43 height differences.
"""

import itertools
from pathlib import Path

import numpy as np

import lsmc_xr as lx

BUDGET = "niemeier_section_4_3"
PILLARS = ["11", "31", "180", "1", "2", "3", "4", "5", "6", "7", "8", "9", "10"]


def planned():
    """Thirteen pillars, and eighteen targets on a telescope beside pillar 180."""
    rng = np.random.default_rng(2015)
    pillars = [[-62, 48], [58, 71], [21, -34], [-95, -12], [-48, -71], [12, -88], [74, -55], [102, 8]]
    pillars = np.array([*pillars, [8, 96], [-21, 12], [31, 19], [-22, -38], [-88, 83]], dtype=float)
    around = np.linspace(0, 2 * np.pi, 18, endpoint=False)
    targets = np.column_stack([8 + 11 * np.sin(around), -8 + 11 * np.cos(around)])
    east, north = np.vstack([pillars, targets]).T
    height = 80 + np.concatenate([rng.uniform(-3, 3, 13), rng.uniform(8, 16, 18)])
    names = [*PILLARS, *(f"T{number}" for number in range(1, 19))]
    marks = lx.geographic_points(
        60.2175 + north / 111_400, 24.3953 + east / 55_400, height, crs="EPSG:4979", names=names
    )

    def by_length(pairs):
        return sorted(
            pairs, key=lambda pair: np.hypot(np.diff(east[[*pair]]), np.diff(north[[*pair]])).item()
        )

    lines = by_length(itertools.combinations(range(13), 2))
    sights = [*lines[:39], *(line[::-1] for line in lines[:38])]
    sights += [pair for target in range(13, 31) for pair in by_length((p, target) for p in range(13))[:4]]
    kinds = [
        (sorted(sights), ("direction", "zenith_angle", "slope_distance")),
        (lines[-48:], ("dx", "dy", "dz")),
        (lines[:43], ("height_difference",)),
    ]
    rows = [
        {"kind": kind, "from": names[a], "to": names[b], "prism": "sphere" if b > 12 else "round"}
        for pairs, own in kinds
        for a, b in pairs
        for kind in own
    ]
    return lx.network(marks, rows, datum=PILLARS).lsmc.attach_budget(BUDGET)


def measured():
    """The readings of one trial of the plan, with their Type A errors and those of the budget."""
    plan = planned()
    trial = plan.lsmc.simulate(2, seed=1).lsmc.draws(inputs=True).isel(trial=0)
    return plan.assign(value=trial["value"].compute())


def main():
    run = measured().lsmc.adjust().lsmc.simulate(20_000, seed=1)
    tie = run.lsmc.vector("11", "180", local=True)
    print(run.sel(point=PILLARS[:3]).lsmc.report(), tie.lsmc.report(), sep="\n\n")

    Path("figures").mkdir(exist_ok=True)
    for name, figure in (("network", run.lsmc.plot.network().figure), ("tie", tie.lsmc.plot.cloud())):
        figure.supxlabel("Simulated data", fontsize=8)
        figure.savefig(f"figures/niemeier_{name}.png", dpi=130)


if __name__ == "__main__":
    main()
