"""Clusters that start without workers: adaptive ones, and dask-jobqueue's."""

import os
import sys
import types

import numpy as np
import pytest
from cases import assert_same_bits, rofatto
from distributed import Client, LocalCluster

import lsmc_xr as lx
from lsmc_xr.batch import tasks
from lsmc_xr.montecarlo import execution
from lsmc_xr.timeseries import stations

pytestmark = pytest.mark.xdist_group("cluster")

# An adaptive cluster asks for one thread for each 5 s of work that it sees.
DASKS_TARGET_SECONDS = 5


def many_stations(count):
    days = np.datetime64("2020-01-01") + np.arange(40)
    return lx.series(days, np.random.default_rng(1).normal(size=(count, 40, 1)))


class PretendedCluster:
    """A Client whose tasks run when they are sent. It has no workers until a result is asked for."""

    status = "running"
    scheduler_info = None

    def __init__(self, threads):
        self.threads = 0
        self.final_threads = threads
        self.waiting = []
        self.most_waiting = []

    def get(self):
        raise AssertionError("This would wait without looking for new workers.")

    def nthreads(self):
        return {"worker": self.threads}

    def future(self, value):
        def result():
            self.threads = self.final_threads
            self.most_waiting = max(self.most_waiting, list(self.waiting), key=len)
            return value

        future = types.SimpleNamespace(value=value, done=lambda: True, result=result)
        future.release = lambda: self.waiting.pop(0)
        self.waiting.append(value)
        return future

    def submit(self, function, operand, *span, key):
        return self.future(function(operand, *span)) if span else operand

    def compute(self, tasks):
        return [self.future(task.compute(scheduler="synchronous")) for task in tasks]

    def cancel(self, futures):
        pass

    def gather(self, futures):
        return [future.result() for future in futures]


@pytest.mark.parametrize("threads", [1, 30, 200])
@pytest.mark.parametrize("guessed_seconds", [0.001, 0.013, 1.0])
def test_trials_offer_a_cluster_work_for_twice_its_size(monkeypatch, threads, guessed_seconds):
    cluster = PretendedCluster(threads)
    block_size = 1024
    block_seconds = 0.013
    trials = block_size * 200 * 20_000
    clock = types.SimpleNamespace(now=0.0)

    def work(start, stop):
        clock.now += (stop - start) / block_size * block_seconds
        return start, stop

    monkeypatch.setattr(execution, "working_scheduler", lambda: cluster.get)
    monkeypatch.setattr(execution, "_RECOUNT_SECONDS", -1)
    monkeypatch.setattr(execution, "isolated", execution.collecting)
    times = types.SimpleNamespace(perf_counter=lambda: clock.now, monotonic=lambda: clock.now)
    monkeypatch.setattr(execution, "time", times)
    runner = execution.Runner(work)
    jobs = execution.ranges(0, trials, lambda: runner.chunk_size(trials, block_size, guessed_seconds))
    reached = 0
    for start, stop in runner.map(jobs):
        assert start == reached
        reached = stop
        if reached > trials / 10:
            break
    assert sum(done.seconds for done in cluster.waiting) > 2 * DASKS_TARGET_SECONDS * threads


def test_batches_of_stations_grow_with_the_cluster(monkeypatch):
    threads = 3
    cluster = PretendedCluster(threads)
    task_seconds = 0.5
    ticks = iter(np.arange(10_000) * task_seconds)
    monkeypatch.setattr(tasks, "working_client", lambda: cluster)
    monkeypatch.setattr(tasks, "perf_counter", lambda: next(ticks))
    series = many_stations(2500)
    job = stations.StationJob(lambda time, argument, position: stations.Outcome({"first": position[0, 0]}))
    batches = list(stations.batches(series, job))
    firsts = [outcome.values["first"] for batch in batches for outcome in batch]
    np.testing.assert_array_equal(firsts, series["position"][:, 0, 0])
    assert all(len(batch) % stations.BATCH_UNIT == 0 for batch in batches[:-1])
    assert len(cluster.most_waiting) * task_seconds > 2 * DASKS_TARGET_SECONDS * threads


def check_runs_from_no_workers(cluster, tmp_path):
    fit = rofatto()
    series = many_stations(40)
    options = {"noise": "white", "periods": []}
    with Client(cluster) as client:
        assert not client.nthreads()
        cluster.adapt(minimum=0, maximum=2, interval="100ms", wait_count=1000)
        run = fit.lsmc.simulate(500_001, seed=1)
        assert client.nthreads()
        trajectories = series.lsmc.fit_trajectory(store=tmp_path / "fit.zarr", **options).compute()
    assert_same_bits(run, fit.lsmc.simulate(500_001, seed=1))
    assert_same_bits(trajectories, series.lsmc.fit_trajectory(**options))


@pytest.mark.slow
def test_an_adaptive_cluster(tmp_path):
    options = {
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster:
        check_runs_from_no_workers(cluster, tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="its jobs are shell scripts")
def test_a_job_queue(tmp_path):
    jobqueue = pytest.importorskip("dask_jobqueue.local")
    with jobqueue.LocalCluster(
        cores=1,
        processes=1,
        memory="2GB",
        python=sys.executable,
        # It ends a job by killing one process, which would leave a nanny's worker behind.
        nanny=False,
        local_directory=str(tmp_path),
        scheduler_options={"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    ) as cluster:
        check_runs_from_no_workers(cluster, tmp_path)
