"""A dataset holds no code, so a subclass of an instrument is recorded as its built-in class or not at all."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import lsmc_xr as lx
from lsmc_xr.core.notes import notes_of
from lsmc_xr.pointsets.instruments import Instrument

POSITION = np.array([[10.0, 0, 0], [0, 8, 1], [-6, 1, 2], [1, -7, -1]])
TRACKER = {"distance": 1e-5, "angle": 2e-5, "divisor": 1}
NOT_ITS_READINGS = "trials draw from the covariance that it gives, and not from its readings"


class Renamed(lx.LaserTracker):
    def label(self):
        return "hall 2"


@dataclass(frozen=True, kw_only=True)
class Numbered(lx.LaserTracker):
    serial_number: float = 4711


class Preset(lx.LaserTracker):
    def __init__(self):
        super().__init__(**TRACKER)


class Worn(lx.LaserTracker):
    def _sigmas(self, local):
        return 3 * super()._sigmas(local)


class Padded(lx.LaserTracker):
    def covariances(self, points, units, names):
        return 9 * super().covariances(points, units, names)


class Gantry(Instrument):
    def _readings(self, local):
        return local

    def _locate(self, readings):
        return readings

    def _sigmas(self, local):
        return np.broadcast_to([[3e-5], [6e-5], [6e-5]], local.shape)


def measured(instrument):
    return lx.points(POSITION).lsmc.attach_covariance(instrument=instrument)


def reopened(ds, folder):
    ds.lsmc.save(folder / "points.zarr")
    return lx.open(folder / "points.zarr")


def trials(ds):
    return ds.lsmc.simulate(200, seed=1).lsmc.draws()["position"].values


def codes(ds):
    return [note.code for note in notes_of(ds)]


@pytest.mark.slow
@pytest.mark.parametrize("instrument", [Renamed(**TRACKER), Numbered(**TRACKER), Preset()])
def test_a_subclass_that_measures_alike_gives_the_trials_of_its_built_in_class(instrument, tmp_path):
    ours = measured(instrument)
    built_in = measured(lx.LaserTracker(**TRACKER))
    xr.testing.assert_identical(ours, built_in)
    assert_array_equal(trials(reopened(ours, tmp_path)), trials(built_in))
    assert_array_equal(trials(ours.lsmc.to_units("mm")), trials(built_in.lsmc.to_units("mm")))


@pytest.mark.parametrize("instrument", [Worn(**TRACKER), Padded(**TRACKER), Gantry()])
def test_another_measuring_model_leaves_its_covariance_and_a_note(instrument, tmp_path):
    with pytest.warns(lx.LsmcWarning, match=NOT_ITS_READINGS):
        attached = measured(instrument)
    opened = reopened(attached, tmp_path)
    assert "instrument" not in opened["position"].attrs
    # The first point lies on the x axis, so the beam is along x.
    sigmas = np.array([3e-5, 6e-5, 6e-5])
    assert_allclose(opened["position_covariance"][0], np.diag(sigmas**2), atol=1e-20)

    run = opened.lsmc.simulate(20_000, seed=1)
    assert_allclose(run["standard_uncertainty"][0], sigmas, rtol=0.03)
    fit = opened.lsmc.fit_transformation(lx.points(POSITION + 5, sigma=1e-5))
    assert_allclose(fit["translation"], 5)
    swapped = opened.lsmc.relabel(axis={"x": "y", "y": "x"})
    for result in (opened, run, fit, swapped, opened.lsmc.to_units("mm")):
        assert NOT_ITS_READINGS in result.attrs["notes"]


def test_the_note_goes_with_the_covariance_that_it_is_about():
    with pytest.warns(lx.LsmcWarning, match=NOT_ITS_READINGS):
        attached = measured(lx.LaserTracker(**TRACKER)).lsmc.attach_covariance(instrument=Gantry())
    assert "instrument" not in attached["position"].attrs
    assert codes(attached.lsmc.attach_covariance(distribution="laplace")) == ["instrument_not_recorded"]
    assert codes(attached.lsmc.attach_covariance(sigma=0.01)) == []
