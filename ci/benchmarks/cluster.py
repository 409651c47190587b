"""Worker processes, long runs, checkpoints and the scheduler's cost."""

import tempfile
import time
import uuid

import dask
from common import best_times, peak_memory, scenario_4, seconds, show
from distributed import Client, LocalCluster


def _cluster(workers: int) -> LocalCluster:
    return LocalCluster(n_workers=workers, threads_per_worker=1, dashboard_address=None, host="127.0.0.1")


def scaling() -> None:
    fit, times = scenario_4(), {1: [], 2: []}
    for workers in (1, 2, 1, 2):
        with _cluster(workers) as cluster, Client(cluster):
            fit.lsmc.simulate(4 * 10**6, seed=1)
            times[workers].append(seconds(lambda: fit.lsmc.simulate(2**26, seed=1)))
    show(
        "speed of two worker processes / one",
        min(times[1]) / min(times[2]),
        ">= 1.7",
        f"{min(times[2]):.1f} s",
    )
    with dask.config.set(scheduler="synchronous"):
        (here,) = best_times(lambda: fit.lsmc.simulate(2**26, seed=1), repeats=2)
    show("time on one worker process / in this process", min(times[1]) / here, "about 1")


def billion() -> None:
    with _cluster(2) as cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        taken = seconds(lambda: scenario_4().lsmc.simulate(10**9, seed=1, store=f"{folder}/run.zarr"))
        workers = peak_memory(client)
    detail = f"{taken:.0f} s; workers {workers:.0f} MiB, client with scheduler {peak_memory():.0f} MiB"
    show("1e9 trials of scenario 4: largest process in MiB", max(workers, peak_memory()), "< 1024", detail)


def checkpoints() -> None:
    fit = scenario_4()
    with dask.config.set(scheduler="synchronous"), tempfile.TemporaryDirectory() as folder:
        fit.lsmc.simulate(10_000, seed=1, store=f"{folder}/warm.zarr")
        stored, plain = best_times(
            lambda: fit.lsmc.simulate(10**8, seed=1, store=f"{folder}/{uuid.uuid4().hex}.zarr"),
            lambda: fit.lsmc.simulate(10**8, seed=1),
            repeats=2,
        )
    show(
        "checkpoints and the stored result, % of 1e8 trials",
        100 * (stored / plain - 1),
        "< 5",
        f"of {plain:.0f} s",
    )


def scheduler() -> None:
    """Client and scheduler share this process, so its CPU time is what both spend on the tasks."""
    fit, tasks, block = scenario_4(), 3000, 1 << 14
    with _cluster(2) as cluster, Client(cluster):
        fit.lsmc.simulate(10**6, seed=1)
        started = time.process_time()
        fit.lsmc.simulate(tasks * block, seed=1, chunks=block)
        each = (time.process_time() - started) / tasks
    show(
        "scheduler and client, CPU ms a task",
        1e3 * each,
        "",
        f"the limit from {1.0 / each:.0f} workers, at 1 s a task",
    )


BENCHMARKS = [scaling, billion, checkpoints, scheduler]
