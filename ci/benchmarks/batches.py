"""Batches: many epochs of the same points, which are simulated."""

import numpy as np
import xarray as xr
from common import best_times, show

import lsmc_xr as lx

EPOCHS = 200


def _surveys(dimension: int) -> tuple[xr.Dataset, xr.Dataset]:
    """Ten points, and their repeats with 2 mm of noise."""
    rng = np.random.default_rng(1)
    true = rng.uniform(0, 100, (10, dimension))
    repeats = true + 5 + rng.normal(0, 0.002, (EPOCHS, *true.shape))
    position = xr.DataArray(repeats, {"epoch": np.arange(EPOCHS)}, ("epoch", "point", "axis"))
    return lx.points(true, sigma=0.001), lx.points(position, sigma=0.002)


def _compare(dimension: int, where: str) -> None:
    site, epochs = _surveys(dimension)

    def fit_one(epoch: xr.Dataset) -> xr.Dataset:
        return site.lsmc.fit_transformation(epoch.squeeze("epoch"))

    batched, mapped = best_times(
        lambda: site.lsmc.fit_transformation(epochs), lambda: epochs.groupby("epoch").map(fit_one), repeats=5
    )
    name = f"groupby.map / batch, {EPOCHS} epochs in {dimension}D, {where}"
    show(name, mapped / batched, ">= 5", f"{mapped:.2f} s and {batched:.2f} s")


def epochs() -> None:
    from distributed import Client, LocalCluster

    for dimension in (2, 3):
        _compare(dimension, "threads")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster):
        for dimension in (2, 3):
            _compare(dimension, "two workers")


BENCHMARKS = [epochs]
