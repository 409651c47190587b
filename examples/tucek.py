"""Tuček and Marek (2006): four GPS points and six tape lengths, from the paper.

Run it as ``python examples/tucek.py``. Figures go to ./figures.
"""

from pathlib import Path

import numpy as np

import lsmc_xr as lx

LATITUDES = ["49°38'02.2\"", "49°38'01.8\"", "49°38'01.8\"", "49°38'01.9\""]
LONGITUDES = ["17°23'35.1\"", "17°23'36.0\"", "17°23'35.2\"", "17°23'35.5\""]
TRIANGLE = {("A2", "A3"): 16.683, ("A1", "A3"): 12.453, ("A1", "A2"): 21.613}
TO_P = {("A1", "P"): 12.816, ("A2", "P"): 10.244, ("A3", "P"): 6.980}

# The paper's receiver is known to 3.1 m northward, and to cos(latitude) of that eastward.
gps = lx.geographic_points(
    LATITUDES,
    LONGITUDES,
    crs="EPSG:4156",
    to="EPSG:5513",
    names=["A1", "A2", "A3", "P"],
    sigma=[3.1 * 0.6564, 3.1],
)
found = gps.lsmc.dispersion(TRIANGLE | TO_P, sigma=0.01, seed=1)
print(found.lsmc.report(), end="\n\n")

first = gps.lsmc.condition(TRIANGLE, sigma=0.05)  # situation I
second = first.lsmc.condition(TO_P, sigma=0.05)  # situation II′
print(second.lsmc.report(), end="\n\n")
joint = gps.lsmc.condition(TRIANGLE | TO_P, sigma=0.05, method="joint")
print(
    "Two stages and the joint adjustment differ by "
    f"{1e3 * np.abs(second.position - joint.position).max():.0f} mm."
)

Path("figures").mkdir(exist_ok=True)
for name, result in (("first_stage", first), ("joint", joint)):
    ax = result.lsmc.plot.ellipses(axes=["y", "x"])
    ax.set(xlabel="y, westward [m]", ylabel="x, southward [m]")
    ax.invert_xaxis()
    ax.invert_yaxis()
    ax.figure.savefig(f"figures/tucek_{name}.png", dpi=130)
