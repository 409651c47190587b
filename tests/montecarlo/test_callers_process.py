"""A run leaves the process that called it as it was."""

import contextlib
import json
import os
import platform
import subprocess
import sys
import warnings

import pytest

from lsmc_xr.montecarlo import isolation

SCRIPT = """
import copy, json, os, resource, warnings
import dask, dask.array, numba, numpy as np, scipy.stats, lsmc_xr as lx
from distributed import Client, LocalCluster

def page_faults():
    x = np.ones(200_000)
    start = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(200):
        (x * 2 + x * 3).sum()
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - start

def settings():
    return {
        "environment": dict(os.environ),
        "filters": list(warnings.filters),
        "dask": copy.deepcopy(dask.config.config),
        "numba": numba.get_num_threads(),
    }

def run(seed):
    lx.propagate(lambda x: 2 * x, {"x": lx.normal(0, 1)}, trials=100_000, seed=seed, chunks=1)

np.ones(2_000_000).sum()  # glibc now keeps arrays of up to this size at hand.
os.environ["MALLOC_TRIM_THRESHOLD_"] = "65536"  # As an earlier cluster of processes leaves it.
scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
options = {"host": "127.0.0.1", "scheduler_kwargs": scheduler, "processes": False, "protocol": "tcp"}
with LocalCluster(n_workers=1, threads_per_worker=3, **options) as cluster, Client(cluster) as client:
    before = settings()
    run(1)
    client.gather(client.map(run, range(6)))
    after = settings()
from threadpoolctl import threadpool_info
page_faults()
print(json.dumps({
    "changed": [name for name in before if before[name] != after[name]],
    "blas": [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"],
    "faults": page_faults(),
}))
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the allocator is glibc's")
def test_tasks_in_the_callers_own_process_change_none_of_its_settings():
    threads = min(2, len(os.sched_getaffinity(0)))
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("MALLOC_", "KMP_"))}
    environment = kept | {"OPENBLAS_NUM_THREADS": str(threads), "MKL_NUM_THREADS": str(threads)}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["changed"] == []
    assert set(found["blas"]) == {threads}
    pages_allocated = 200 * 2 * 200_000 * 8 / 4096
    assert found["faults"] < pages_allocated / 10


@pytest.mark.parametrize("task_starts_first", [True, False])
def test_filters_survive_a_task_that_overlaps_the_callers_catch_warnings(task_starts_first):
    before = list(warnings.filters)
    contexts = [isolation.collecting(), warnings.catch_warnings(action="ignore")]
    if not task_starts_first:
        contexts.reverse()
    for context in contexts:
        context.__enter__()
    for context in contexts:
        context.__exit__(None, None, None)
    assert warnings.filters == before


class PretendedLibrary:
    """A BLAS with one limit for the whole process, and its controller."""

    def __init__(self):
        self.threads = 4

    def limit(self, limits):
        stack = contextlib.ExitStack()
        stack.callback(setattr, self, "threads", self.threads)
        self.threads = limits
        return stack


def test_a_blas_that_is_loaded_during_a_run_gets_its_threads_back(monkeypatch):
    library = PretendedLibrary()
    with isolation.isolated():
        monkeypatch.setattr(isolation, "_thread_pools", lambda module_count: library)
        first = isolation._one_thread()
        second = isolation._one_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert library.threads == 1
        second.__exit__(None, None, None)
    assert library.threads == 4
