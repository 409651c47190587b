"""Epochs and the stations' notes arrive in a store as they were."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lsmc_xr as lx


@pytest.mark.parametrize("resolution", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("lazy", [False, True])
def test_epochs_and_durations_of_any_resolution_are_kept(resolution, lazy, tmp_path):
    surveyed = np.array(["2020-05-17T10:11:12", "NaT", "1899-01-01"], f"datetime64[{resolution}]")
    occupied = np.array([600, 30, "NaT"], "timedelta64[s]").astype(f"timedelta64[{resolution}]")
    points = lx.points(np.eye(3)).assign(surveyed=("point", surveyed), occupied=("point", occupied))
    points = points.assign_coords(visit=surveyed[[0, 2]])
    (points.chunk() if lazy else points).lsmc.save(tmp_path / "points.zarr")
    opened = lx.open(tmp_path / "points.zarr")
    for name in ("surveyed", "occupied", "visit"):
        assert_array_equal(opened[name].values, points[name].values)


def test_a_stored_fit_of_stations_has_the_notes_of_one_in_memory(tmp_path):
    days = np.datetime64("2020-01-01T12:00") + np.arange(300).astype("timedelta64[D]")
    series = lx.series(days, np.random.default_rng(1).normal(0, 1e-3, (2, 300)), stations=["A", "B"])
    in_memory = series.lsmc.fit_trajectory(noise="white")
    stored = series.lsmc.fit_trajectory(noise="white", store=tmp_path / "fits.zarr")
    assert "Station B: The series spans 0.8 years" in in_memory.notes and stored.notes == in_memory.notes
