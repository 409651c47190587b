"""Verbs called from Dask tasks, while such tasks hold every thread."""

from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from cases import assert_same_bits, rofatto
from distributed import Client, LocalCluster, worker_client

import lsmc_xr as lx

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]

PATIENCE_SECONDS = 200


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "silence_logs": 50,
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def tasks_seen(client):
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)


def stations():
    days = np.datetime64("2020-01-01") + np.arange(60)
    return lx.series(days, np.random.default_rng(1).normal(size=(20, 60, 1)))


def field_of(fit):
    return fit.lsmc.field(x=np.arange(6.0), y=np.arange(5.0), sigma=0.01, chunks=10)


def calls():
    """Local functions, which reach a worker without this module. Each takes a folder of its own."""
    fit = rofatto()
    run = fit.lsmc.simulate(3000, seed=1)
    series = stations()
    field = field_of(run)

    def saved(folder):
        field.lsmc.save(folder / "field.zarr")
        return lx.open(folder / "field.zarr").compute()

    def kept(folder):
        return fit.lsmc.simulate(3000, seed=1, store=folder / "run.zarr", keep_draws=True)

    return {
        "simulate": lambda folder: fit.lsmc.simulate(3000, seed=1),
        "kept draws": kept,
        "propagate": lambda folder: lx.propagate(
            lambda x, y: x * y, {"x": lx.normal(1, 1), "y": lx.normal(2, 1)}, trials=3000, seed=1
        ),
        "interval": lambda folder: run.lsmc.interval(exact=True).to_dataset(name="interval"),
        "region": lambda folder: run.lsmc.region(),
        "budget": lambda folder: run.lsmc.budget(trials=3000),
        "snoop": lambda folder: fit.lsmc.snoop(trials=3000, seed=1),
        "stations": lambda folder: series.lsmc.fit_trajectory(noise="white", periods=[]),
        "lazy stations": lambda folder: (
            series.chunk(station=7).lsmc.fit_trajectory(noise="white", periods=[]).compute()
        ),
        "summary": lambda folder: field.lsmc.summary(),
        "save": saved,
    }


def test_every_verb_ends_inside_a_task_with_the_same_bits(client, tmp_path):
    for name, call in calls().items():
        folders = [tmp_path / f"{name} {index}" for index in range(3)]
        for folder in folders:
            folder.mkdir()
        expected = call(folders[0])
        for future in client.map(call, folders[1:], pure=False):
            assert_same_bits(future.result(timeout=PATIENCE_SECONDS), expected)


def test_a_run_stays_in_its_task_unless_that_gives_its_thread_up(client):
    fit = rofatto()

    def alone():
        return fit.lsmc.simulate(50_000, seed=1, chunks=1)

    def spread():
        with worker_client():
            return alone()

    expected = alone()
    before = tasks_seen(client)
    assert_same_bits(client.submit(alone).result(timeout=PATIENCE_SECONDS), expected)
    assert tasks_seen(client) == before + 1
    assert_same_bits(client.submit(spread).result(timeout=PATIENCE_SECONDS), expected)
    assert tasks_seen(client) > before + 3


@pytest.mark.parametrize("setting", ["pool", "scheduler"])
def test_a_run_ends_inside_the_only_thread_of_a_configured_pool(setting):
    fit = rofatto()
    expected = fit.lsmc.simulate(3000, seed=1)
    task = dask.delayed(lambda: fit.lsmc.simulate(3000, seed=1))()
    with ThreadPoolExecutor(1) as pool, dask.config.set({setting: pool}):
        assert_same_bits(task.compute(), expected)
