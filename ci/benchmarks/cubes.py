"""Simulated cubes of 300 epochs with flicker and white noise, as from InSAR."""

import tempfile
import time
from collections.abc import Callable
from unittest import mock

import dask
import dask.array as da
import numpy as np
import xarray as xr
from common import in_new_process, show

from lsmc_xr.timeseries.coloured import DailyNoise
from lsmc_xr.timeseries.noise_models.power_law import power_law_terms

EPOCHS = 300
INTERVALS = {"daily": [1], "6-day": [6], "12-day": [12], "irregular": [6, 11, 12, 12, 24, 35]}


def _pixels(gaps: np.ndarray, missing: float, draws: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(0)
    noise = power_law_terms(-1.0).mixed_with_white(0.5).colour(gaps, draws.reshape(EPOCHS, -1))
    return np.where(rng.random(noise.shape) < missing, np.nan, noise).reshape(draws.shape)


def simulated(rows: int, columns: int, epochs: str = "12-day", missing: float = 0.0) -> xr.Dataset:
    """Lazy, in mm. Each pixel lacks its own share `missing` of the epochs."""
    gaps = np.append(0, np.random.default_rng(1).choice(INTERVALS[epochs], EPOCHS - 1))
    draws = da.random.default_rng(1).normal(size=(EPOCHS, rows, columns), chunks=(-1, 50, 50))
    values = draws.map_blocks(lambda block: _pixels(gaps, missing, block), meta=draws._meta)
    dates = np.datetime64("2015-01-01T06:00", "ns") + gaps.cumsum() * np.timedelta64(1, "D")
    return xr.Dataset({"displacement": (("time", "y", "x"), values, {"units": "mm"})}, {"time": dates})


def _processor_seconds(call: Callable[[], object]) -> float:
    started = time.process_time()
    call()
    return time.process_time() - started


def _seconds_for_a_pixel(cube: xr.Dataset) -> np.ndarray:
    """In the cube, and as a station with the plain search. They take turns, and the shortest times count."""
    few = cube.isel(y=0).rename(x="station")

    def plainly() -> None:
        with mock.patch.object(DailyNoise, "fit", DailyNoise.plain_fit):
            few.lsmc.fit_trajectory()

    with dask.config.set(scheduler="synchronous"):
        turns = [[_processor_seconds(call) for call in (cube.lsmc.fit_trajectory, plainly)] for _ in range(3)]
    return np.min(turns, axis=0) / [cube.sizes["y"] * cube.sizes["x"], few.sizes["station"]]


def cube_speed() -> None:
    for epochs, missing in [*((name, 0.0) for name in INTERVALS), ("12-day", 0.1)]:
        cube = simulated(32, 50, epochs, missing).compute().lsmc.attach_series("displacement")
        ours, plain = _seconds_for_a_pixel(cube)
        gaps = ", each with its own gaps" if missing else ""
        show(
            f"plain search / a pixel of a cube, {epochs}{gaps}", plain / ours, ">= 10", f"{1e3 * ours:.2f} ms"
        )


def cube_memory() -> None:
    code = """
cube = xr.open_zarr({folder!r} + "/cube.zarr", consolidated=False).lsmc.attach_series("displacement")
out["seconds"] = seconds(lambda: cube.lsmc.fit_trajectory().lsmc.save({folder!r} + "/fit.zarr"))
"""
    layouts = {"in space": {"time": -1, "y": 50, "x": 50}, "for each epoch": {"time": 1, "y": -1, "x": -1}}
    for name, chunks in layouts.items():
        runs = []
        for rows in (100, 400):
            with tempfile.TemporaryDirectory() as folder:
                simulated(rows, 250).chunk(chunks).to_zarr(f"{folder}/cube.zarr", consolidated=False)
                runs.append(in_new_process(code.format(folder=folder)))
        small, large = runs
        detail = f"{large['peak']:.0f} MiB; {large['seconds']:.0f} s"
        show(
            f"peak memory, 1e5 pixels / 25 000, chunks {name}",
            large["peak"] / small["peak"],
            "about 1",
            detail,
        )


BENCHMARKS = [cube_speed, cube_memory]
