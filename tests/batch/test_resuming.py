"""A batch in a store: it resumes, it opens whole, and it replaces nothing of another call."""

import numpy as np
import pytest
import xarray as xr
from kinds import LABELS, SQUARE

import lsmc_xr as lx
from lsmc_xr.batch import running

SITE = lx.points(SQUARE, names=LABELS, sigma=0.002)
COUNT = 40


def surveys(seed=3):
    """Simulated. One epoch has a single point, and so cannot be fitted."""
    noisy = SQUARE + np.random.default_rng(seed).normal(0, 0.002, (COUNT, 4, 2))
    epochs = lx.points(xr.DataArray(noisy, dims=("epoch", "point", "axis")), names=LABELS, sigma=0.002)
    return epochs.assign_coords(epoch=np.arange(COUNT)).where(
        lambda ds: (ds.epoch != 1) | (ds.point == "007")
    )


@pytest.fixture
def done(monkeypatch):
    """Counts the members that are done, and interrupts the call once there are `limit`."""

    class Counter(list):
        limit = None

    counter = Counter()
    outcome = running.outcome_of

    def counted(verb, call):
        if len(counter) == counter.limit:
            raise KeyboardInterrupt
        counter.append(call)
        return outcome(verb, call)

    monkeypatch.setattr(running, "outcome_of", counted)
    monkeypatch.setattr(running, "_LARGEST_GROUP", 1)
    return counter


@pytest.mark.parametrize(
    "call",
    [
        lambda fits, **store: SITE.lsmc.fit_transformation(surveys(), **store),
        pytest.param(lambda fits, **store: fits.lsmc.simulate(200, seed=1, **store), marks=pytest.mark.slow),
        pytest.param(
            lambda fits, **store: fits.lsmc.snoop(significance=0.5, **store), marks=pytest.mark.slow
        ),
    ],
)
def test_an_interrupted_batch_resumes_to_the_same_result(call, tmp_path, request):
    import dask

    fits = SITE.lsmc.fit_transformation(surveys())
    expected = call(fits)
    epochs = len(surveys().epoch)
    done = request.getfixturevalue("done")
    store = tmp_path / "batch.zarr"
    with dask.config.set(scheduler="synchronous"):
        # Making the surveys counts too, as does the short run that identifies a store.
        call(fits, store=tmp_path / "whole.zarr")
        before = len(done) - epochs
        done.clear()
        done.limit = before + 20
        with pytest.raises(KeyboardInterrupt):
            call(fits, store=store)
        with pytest.raises(lx.StoreError, match="unfinished"):
            lx.open(store)
        done.clear()
        done.limit = None
        xr.testing.assert_identical(call(fits, store=store), expected)
        assert len(done) - before == epochs - 16
        done.clear()
        xr.testing.assert_identical(call(fits, store=store), expected)
        assert len(done) == before
    xr.testing.assert_identical(lx.open(store), expected)
    assert not list((store / "checkpoint").glob("trials-*"))


def test_a_store_of_another_call_is_left_alone(tmp_path):
    store = tmp_path / "batch.zarr"
    few = surveys().isel(epoch=slice(3))
    fits = SITE.lsmc.fit_transformation(few, store=store)
    others = [
        lambda: SITE.lsmc.fit_transformation(surveys(4).isel(epoch=slice(3)), store=store),
        lambda: SITE.lsmc.fit_transformation(few, model="rigid", store=store),
        lambda: SITE.lsmc.fit_transformation(few.assign_coords(crew=("epoch", [1, 2, 3])), store=store),
        lambda: fits.lsmc.simulate(100, store=store),
        lambda: fits.isel(epoch=0).lsmc.simulate(100, store=store),
    ]
    for call in others:
        with pytest.raises(lx.StoreError, match=r"[Cc]hoose another store"):
            call()
    xr.testing.assert_identical(
        SITE.lsmc.fit_transformation(few.chunk(epoch=1), model="similarity", store=store), fits
    )


def test_a_batch_of_runs_keeps_its_seed_and_takes_more_trials(tmp_path):
    store = tmp_path / "runs.zarr"
    points = SITE.expand_dims(epoch=2)
    seed = int(points.lsmc.simulate(200, store=store).attrs["seed"])
    longer = points.lsmc.simulate(400, store=store)
    xr.testing.assert_identical(longer, points.lsmc.simulate(400, seed=seed))
    opened = lx.open(store)
    np.testing.assert_allclose(opened.lsmc.draws().position.mean("trial"), longer.trial_mean, atol=1e-12)
    with pytest.raises(lx.StoreError, match="only a larger number"):
        points.lsmc.simulate(300, store=store)
    with pytest.raises(lx.StoreError, match="another seed"):
        points.lsmc.simulate(400, seed=1, store=store)


def test_a_function_is_recognised_by_its_first_trials(tmp_path):
    def run(factor):
        points = SITE.expand_dims(epoch=2)
        return points.lsmc.propagate(
            lambda p: factor * p.sum(["point", "axis"]), trials=200, store=tmp_path / "runs"
        )

    xr.testing.assert_identical(run(1), run(1))
    with pytest.raises(lx.StoreError, match="the function has changed"):
        run(100)


def test_a_single_fit_takes_a_store_too(tmp_path):
    target = surveys().isel(epoch=0, drop=True)
    fit = SITE.lsmc.fit_transformation(target, store=tmp_path / "fit")
    xr.testing.assert_identical(fit, SITE.lsmc.fit_transformation(target))
    xr.testing.assert_identical(lx.open(tmp_path / "fit"), fit)
