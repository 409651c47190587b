"""Jansson and Persson (2013): Tables 1 to 3, and their Figure 3. All series are simulated.

Run it as ``python examples/jansson.py``. Figures go to ./figures.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lsmc_xr as lx


def gaussian(u, count):
    """The correlation u^(k²) at the lag k."""
    return lx.noise_model("gaussian", correlation_time=(-np.log(u)) ** -0.5, count=count)


print("Table 1: Ω for the correlation u^(k²)")
print(pd.Series({u: gaussian(u, 100_000).omega.item() for u in (0.99, 0.9, 0.7, 0.4)}).round(1).to_string())

rows = {}
for count, time in ((10, 3.8), (10, 1.8), (50, 5.6), (50, 2.6), (200, 5.1), (200, 2.5), (130, 3.0)):
    noise = lx.noise_model(correlation_time=time, count=count)
    for method in ("I", "II", "III"):
        limits = noise.lsmc.limits(method=method, seed=1).squeeze()
        covered = noise.lsmc.coverage(method=method, trials=20_000, seed=2).squeeze()
        rows[count, time, method] = {
            "Ω": noise.omega.item(),
            "k mean": limits.mean_factor.item(),
            "k low": limits.sigma_factor[0].item(),
            "k high": limits.sigma_factor[1].item(),
            "mean covered": covered.mean_coverage.item(),
            "sigma covered": covered.sigma_coverage.item(),
        }
print("\nTables 2 and 3 (n = 130): factors on the sample's standard deviation, and their coverage")
print(pd.DataFrame(rows).T.rename_axis(["n", "τ", "method"]).round(2).to_string())

figures = Path("figures")
figures.mkdir(exist_ok=True)
spread = gaussian(0.95, 60).lsmc.spread(lags=np.arange(1, 31), refit=False, trials=2000, seed=1).squeeze()
lags = spread.lag / np.timedelta64(1, "s")
figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
for ax, name in zip(axes, ("autocovariance", "semivariance"), strict=True):
    ax.fill_between(lags, *spread[f"{name}_interval"].transpose("bound", ...), color="0.9", label="95 %")
    ax.plot(lags, spread[name], label="true")
    ax.plot(lags, spread[f"{name}_mean"], "o", markersize=3, label="mean estimate")
    ax.set(xlabel="lag [samples]", ylabel=name)
axes[0].legend()
figure.suptitle("Simulated series of 60: the autocovariance is biased, the semivariogram is not")
figure.savefig(figures / "jansson_bias.png")
lx.noise_model(correlation_time=3, count=130, sigma=0.019).lsmc.plot.occupation().figure.savefig(
    figures / "jansson_occupation.png"
)
