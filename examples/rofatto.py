"""Rofatto et al. (2019): Table 3, and the Monte Carlo error against the trials (their Figure 3).

Run it as ``python examples/rofatto.py``. Figures go to ./figures.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import lsmc_xr as lx

# The residuals contradict the variances of all four scenarios, so every fit would warn of its global test.
warnings.filterwarnings("ignore", "The global test fails", lx.LsmcWarning)

source, target = (
    lx.read_points(Path(__file__).parent / f"rofatto_{name}.csv") for name in ("source", "target")
)
scenarios = {
    1: (source.lsmc.attach_covariance(sigma=0.001), target.lsmc.attach_covariance(sigma=0.001)),
    2: (source.lsmc.attach_covariance(sigma=0.001), target.lsmc.attach_covariance(sigma=0.01)),
    3: (source.lsmc.attach_covariance(sigma=0), target),
    4: (source, target),
}
units = pd.Series({"a": 1e6, "b": 1e6, "tx": 100, "ty": 100, "rotation": np.degrees(3600), "scale": 1e6})


def widths(interval):
    return (interval.diff("bound").squeeze().to_series() * units)[units.index]


rows = {}
for number, (old, new) in scenarios.items():
    wlse = old.lsmc.fit_transformation(new, method="wls", errors="target")
    rows[number, "WLSE"] = widths(wlse.lsmc.interval(dof=2))
    for shape in ("multivariate_laplace", "normal"):
        shaped = [frame.lsmc.attach_covariance(distribution=shape) for frame in (old, new)]
        run = shaped[0].lsmc.fit_transformation(shaped[1], method="wls").lsmc.simulate(1_000_000, seed=1)
        rows[number, f"LS-MC, {shape}"] = widths(run.lsmc.interval())

print("Widths of the 95 % intervals, in ppm, cm and arc seconds")
print(pd.DataFrame(rows).T.round(3).to_string())

figures = Path("figures")
figures.mkdir(exist_ok=True)
run.lsmc.plot.convergence().savefig(figures / "rofatto_convergence.png")
run.lsmc.plot.distribution().savefig(figures / "rofatto_distribution.png")
