"""Replacing a store's dataset neither changes one that is open, nor drops what the user has added."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import lsmc_xr as lx


def test_an_open_lazy_dataset_does_not_read_its_successor(tmp_path):
    store = tmp_path / "points.zarr"
    lx.points([[0.0, 0], [3, 4]], sigma=0.01).chunk().lsmc.save(store)
    reversed_points = lx.open(store).isel(point=[1, 0])
    reversed_points.lsmc.save(store, overwrite=True)
    with pytest.raises(lx.StoreError, match="replaced or removed since it was opened"):
        reversed_points.lsmc.save(store, overwrite=True)
    assert_array_equal(lx.open(store).position.sel(point="2"), [3, 4])


def test_extending_a_run_does_not_drop_what_was_saved_with_it(tmp_path):
    store = tmp_path / "run.zarr"
    points = lx.points([[0.0, 0]], sigma=0.01)
    run = points.lsmc.simulate(100, seed=1).assign(depth=("point", [2.5])).assign_attrs(project="dam")
    run.lsmc.save(store)
    with pytest.raises(lx.StoreError, match="your 'depth', 'project', which this call would drop"):
        points.lsmc.simulate(200, store=store)
    extended = lx.open(store).lsmc.simulate(200, store=store)
    assert (extended.trials, extended.depth.item(), extended.project) == (200, 2.5, "dam")


def test_a_time_zone_is_named(tmp_path):
    points = lx.points(np.eye(2)).assign_coords(visit=pd.date_range("2020-01-01", periods=2, tz="UTC"))
    with pytest.raises(ValueError, match="'visit' has a time zone"):
        points.lsmc.save(tmp_path / "points.zarr")
