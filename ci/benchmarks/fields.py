"""Fields, and fits to many points."""

import tempfile

import dask
import numpy as np
from common import best_times, in_new_process, show, spatial


def large_field() -> None:
    with tempfile.TemporaryDirectory() as folder:
        out = in_new_process(f"""
axes = dict(x=np.linspace(90, 110, 1000), y=np.linspace(190, 210, 1000), z=np.linspace(25, 35, 100))
field = spatial().lsmc.field(instrument=lx.LaserTracker.leica_at901(divisor=3**0.5), **axes)
out["seconds"] = seconds(lambda: field.lsmc.save({folder!r} + "/field.zarr"))
""")
    show("1e8 cells, 12 values each, to Zarr: peak MiB", out["peak"], "< 1536", f"{out['seconds']:.0f} s")


def simulated_field() -> None:
    fit = spatial()
    run = fit.lsmc.simulate(10**6, seed=1)
    grid = {"x": np.linspace(90, 110, 400), "y": np.linspace(190, 210, 400), "z": np.linspace(25, 35, 50)}
    with dask.config.set(scheduler="synchronous"):
        calls = [
            lambda result=result: result.lsmc.field(sigma=1e-3, **grid).total.max().compute()
            for result in (run, fit)
        ]
        simulated, first_order = best_times(*calls)
    show(
        "field of a simulated result / of a first-order one",
        simulated / first_order,
        "<= 1.2",
        f"{first_order:.1f} s for 8e6 cells",
    )


def many_points() -> None:
    code = (
        "spatial(10); before = peak_memory(); out['seconds'] = seconds(lambda: "
        "spatial({})); out['grown'] = peak_memory() - before"
    )
    small, large = (in_new_process(code.format(count)) for count in (10**4, 10**5))
    show(
        "fit to 1e5 points / to 1e4: time",
        large["seconds"] / small["seconds"],
        "about 10",
        f"{large['seconds']:.1f} s",
    )
    show(
        "fit to 1e5 points / to 1e4: added memory",
        large["grown"] / small["grown"],
        "about 10",
        f"{large['grown']:.0f} MiB",
    )


BENCHMARKS = [large_field, simulated_field, many_points]
