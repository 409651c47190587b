"""Simulated GNSS series. GSTools and Hector's ``estimatetrend`` are compared if installed."""

import importlib.util
import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.fft
from common import best_times, in_new_process, seconds, show
from scipy.signal import fftconvolve, lfilter

import lsmc_xr as lx


def log(count: int, gaps: float = 0.1) -> np.ndarray:
    """Three axes of Gauss–Markov noise with a nugget, NaN in the gaps."""
    rng = np.random.default_rng(1)
    values = 1e-3 * (
        lfilter([0.1], [1, -0.995], rng.normal(size=(count, 3)), axis=0) + 0.3 * rng.normal(size=(count, 3))
    )
    return np.where(rng.random((count, 1)) < gaps, np.nan, values)


def flicker(days: int, gaps: float, seed: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """MJD and millimetres."""
    rng, k = np.random.default_rng(seed), np.arange(1, days)
    noise = fftconvolve(rng.normal(size=days), np.cumprod(np.append(1, (k - 0.5) / k)))[:days] + rng.normal(
        size=days
    )
    kept = rng.random(days) >= gaps
    return 52000.5 + np.arange(days)[kept], (noise + 0.02 * np.arange(days))[kept]


def daily(mjd: np.ndarray, values: np.ndarray):
    return lx.series((mjd - 40587) * 86400, values, units="mm")


def write_station(path: Path, seed: int, days: int) -> None:
    mjd = flicker(days, 0.1, seed)[0].astype(int)
    east, north, up = (1e-3 * flicker(days, 0, 3 * seed + axis)[1][mjd - 52000] for axis in range(3))
    rest = "0.0795 0.000791 0.001076 0.003388 -0.018408 0.016346 -0.161843"
    rows = zip(mjd, east, north, up, strict=True)
    path.write_text(
        "".join(
            f"{path.stem} 01JUN16 2001.4565 {m} 1118 6 9.0 100 {e:.6f} 4887103 {n:.6f} 20 {u:.6f} {rest}\n"
            for m, e, n, u in rows
        )
    )


def semivariogram() -> None:
    day, month = (log(days * 86400)[:, 0] for days in (1, 30))
    short, long = (lx.series(np.flatnonzero(~np.isnan(v)), v[~np.isnan(v)]) for v in (day, month))

    def bare() -> None:
        size, present = scipy.fft.next_fast_len(2 * len(month), real=True), ~np.isnan(month)
        values = np.where(present, month, 0.0)
        mask, first, second = (scipy.fft.rfft(row, size) for row in (present * 1.0, values, values**2))
        (
            scipy.fft.irfft(abs(mask) ** 2, size),
            scipy.fft.irfft(2 * (mask.conj() * second).real - 2 * abs(first) ** 2, size),
        )

    ours, ffts = best_times(long.lsmc.semivariogram, bare)
    show("semivariogram of a month at 1 Hz / bare FFTs", ours / ffts, "<= 1.5", f"{ours:.2f} s")
    if importlib.util.find_spec("gstools"):
        import gstools

        (ours,), theirs = (
            best_times(short.lsmc.semivariogram, repeats=7),
            seconds(lambda: gstools.vario_estimate_axis(day)),
        )
        show(
            "GSTools / our semivariogram, a day with 10 % gaps",
            theirs / ours,
            ">= 200",
            f"{1e3 * ours:.0f} ms",
        )


def readers() -> None:
    with tempfile.TemporaryDirectory() as folder:
        files = {name: Path(folder) / name for name in ("SIMU.tenv3", "day.pos", "day.csv")}
        write_station(files["SIMU.tenv3"], 1, 7305)
        time, values = pd.date_range("2026-01-01", periods=86400, freq="s"), log(86400, 0)
        rest = "1 14 0.0043 0.0034 0.0087 0.0003 -0.0013 -0.0034 0.00 22.8"
        rows = zip(time.strftime("%Y/%m/%d %H:%M:%S.000"), values, strict=True)
        body = "".join(
            f"{t} {50 + n / 1e5:.9f} {9 + e / 1e5:.9f} {100 + u:.4f} {rest}\n" for t, (e, n, u) in rows
        )
        files["day.pos"].write_text("%  GPST latitude(deg) longitude(deg) height(m) Q\n" + body)
        pd.DataFrame(values, time.rename("time"), ["east [m]", "north [m]", "up [m]"]).round(4).to_csv(
            files["day.csv"]
        )
        for name, path in files.items():
            options = {} if name.endswith("csv") else {"sep": r"\s+", "header": None, "comment": "%"}
            ours, theirs = best_times(
                lambda path=path: lx.read_series(path),
                lambda path=path, options=options: pd.read_csv(path, **options),
                repeats=5,
            )
            show(
                f"read_series / pandas.read_csv, {path.suffix}", ours / theirs, "<= 3", f"{1e3 * ours:.0f} ms"
            )


def mean_position() -> None:
    series = lx.series(np.arange(86400), log(86400))
    series.isel(time=slice(500)).lsmc.mean_position()
    show("mean_position of a day at 1 Hz, three axes: seconds", seconds(series.lsmc.mean_position), "a few")


def _hector(program: str, mjd: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """Its seconds, and its velocity's uncertainty."""
    control = (
        "DataFile in.mom\nDataDirectory .\nOutputFile out.mom\ninterpolate no\nPhysicalUnit mm\nTimeUnit "
        "days\nScaleFactor 1.0\n"
        "periodicsignals 365.25 182.625\nestimateoffsets yes\nNoiseModels GGM White\nGGM_1mphi "
        "6.9e-06\nuseRMLE yes\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            Path(folder) / "in.mom", np.column_stack([mjd, values]), "%.4f", header="sampling period 1.0"
        )
        (Path(folder) / "estimatetrend.ctl").write_text(control)
        taken = seconds(lambda: subprocess.run([program], cwd=folder, check=True, stdout=subprocess.DEVNULL))
        return taken, json.loads((Path(folder) / "estimatetrend.json").read_text())["trend_sigma"]


def trajectory() -> None:
    cases = [daily(*flicker(*case)) for case in ((7305, 0.1), (4 * 7305, 0.1), (13149, 0.5), (6574, 0.0))]
    usual, longer, gappy, whole = best_times(*(case.lsmc.fit_trajectory for case in cases))
    show("fit_trajectory of 80 years / of 20 years", longer / usual, "about 4", f"{usual:.2f} s for 20 years")
    show("6574 days with 50 % gaps / with none", gappy / whole, "< 2")
    if program := shutil.which("estimatetrend"):
        start_up = min(_hector(program, *flicker(400, 0))[0] for _ in range(2))
        theirs, sigma = _hector(program, *flicker(7305, 0.1))
        ratio = (
            1e3 * cases[0].lsmc.fit_trajectory().standard_uncertainty.sel(parameter="velocity").item() / sigma
        )
        show(
            "Hector / ours, 20 years with 10 % gaps",
            (theirs - start_up) / usual,
            ">= 20",
            f"uncertainties in the ratio {ratio:.4f}",
        )


def stations() -> None:
    code = """
from distributed import Client, LocalCluster
cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1")
with cluster, Client(cluster) as client:
    out["seconds"] = seconds(lambda: lx.read_series({files!r}).lsmc.fit_trajectory(store={store!r}))
    out["workers"] = peak_memory(client)
"""
    with tempfile.TemporaryDirectory() as folder:
        for number in range(1000):
            write_station(Path(folder) / f"S{number:03d}.tenv3", number, 1461)
        few, many = (
            in_new_process(code.format(files=f"{folder}/{glob}.tenv3", store=f"{folder}/{len(glob)}.zarr"))
            for glob in ("S0*", "S*")
        )
    growth = max(many[key] / few[key] for key in ("peak", "workers"))
    show(
        "peak memory, 1000 stations / 100, files to Zarr",
        growth,
        "about 1",
        f"{many['seconds']:.0f} s; at most {max(many['peak'], many['workers']):.0f} MiB",
    )


BENCHMARKS = [semivariogram, readers, mean_position, trajectory, stations]
