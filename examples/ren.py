"""The studies of Ren et al. (2015), on simulated layouts: the paper publishes no coordinates.

Run it as ``python examples/ren.py``. Figures go to ./figures.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lsmc_xr as lx

figures = Path("figures")
figures.mkdir(exist_ok=True)
isotropic = {"source": 2e-5, "target": 2e-5}
plane = {"x": np.linspace(-8, 8, 81), "y": np.linspace(-8, 8, 81), "z": 0}

# Layouts: a wide, closed ring serves best.
layouts = {f"O, {diameter} m": lx.ring_layout(6, diameter) for diameter in (5, 10, 14)}
layouts["C, 10 m"] = lx.ring_layout(6, 10, arc=np.pi)
fields = lx.compare_layouts(layouts, **isotropic, **plane)
print(fields.lsmc.summary(tolerance=5e-5)[["minimum", "maximum", "share_within"]].to_dataframe())
fields.lsmc.plot.slices(tolerance=5e-5).savefig(figures / "ren_layouts.png")

# Sweeps: each component of the common points' uncertainty, seen 5 m from the centre of the ring.
figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), sharey=True, layout="constrained")
for ax, component in zip(axes, "xyz", strict=True):
    swept = layouts["O, 10 m"].lsmc.sweep(component, np.linspace(5e-6, 1e-4, 12), **isotropic, x=5, y=0, z=0)
    ax.plot(1e6 * swept.setting, 1e6 * swept.introduced_by_axis, marker=".", label=list(swept.axis.values))
    ax.set_xlabel(f"common points' u({component}) [µm]")
axes[0].set_ylabel("introduced at (5, 0, 0) m [µm]")
axes[0].legend(title="along")
figure.savefig(figures / "ren_sweeps.png")

# Two laser trackers in a hall: the analytic field against Monte Carlo.
trackers = {
    name: lx.LaserTracker.leica_at901(divisor=np.sqrt(3), position=position)
    for name, position in (("source", (8.5, 0.4, 0.15)), ("target", (0, 0, 0)))
}
hall = lx.points(
    [[-0.7, 1.2, -1], [-0.5, 6, 1.6], [0, 10.8, -0.8], [8.9, 11, 1.8], [9.3, 5.9, -1.1], [6.5, 1.5, 1.2]]
)
plan = hall.lsmc.plan(**trackers)
run = plan.lsmc.simulate(100_000, seed=1)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
plan.lsmc.field(x=np.linspace(-2, 11, 66), y=np.linspace(-1, 12, 66), z=0.5).lsmc.plot.contour(ax=left)
analytic, simulated = (r.lsmc.field(x=4, y=np.linspace(-1, 12, 27), z=0.5).compute() for r in (plan, run))
for colour, part in enumerate(("total", "measured", "introduced")):
    right.plot(analytic.y, 1e6 * analytic[part], color=f"C{colour}", label=part)
right.plot(simulated.y, 1e6 * simulated[["total", "introduced"]].to_dataarray().T, "k.")
right.set(
    xlabel="y [m], at x = 4 m", ylabel="uncertainty [µm]", title="Lines: analytic. Dots: 100 000 trials"
)
right.legend()
figure.savefig(figures / "ren_trackers.png")
print(
    f"Monte Carlo differs by at most {abs(simulated.introduced / analytic.introduced - 1).max().item():.2%}"
)

# Meeting 0.04 mm in a 6 m × 6 m × 2 m volume: the wider the layout, the fewer points it takes.
volume = {"x": [-3, 0, 3], "y": [-3, 0, 3], "z": [-1, 0, 1]}
figure, ax = plt.subplots(layout="constrained")
for diameter in (5, 10, 14):
    candidates = lx.ring_layout(12, diameter, heights=[-1.5, 0, 1.5])
    fewest = candidates.lsmc.choose_points(tolerance=4e-5, **isotropic, **volume)
    counts = range(4, 31, 2)
    reached = [
        1e3 * candidates.lsmc.choose_points(n, **isotropic, **volume).uncertainty.item() for n in counts
    ]
    ax.plot(
        counts, reached, marker=".", label=f"rings of {diameter} m: {fewest.sizes['point']} points suffice"
    )
ax.axhline(0.04, color="black", linestyle="--")
ax.set(xlabel="common points", ylabel="largest total uncertainty in the volume [mm]")
ax.legend()
figure.savefig(figures / "ren_fewer_points.png")
