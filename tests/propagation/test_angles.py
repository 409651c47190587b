"""Angles are summarised on the circle, wherever the function cuts it."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import lsmc_xr as lx
from lsmc_xr.propagation.function_trials import FunctionTrials

TURNS = {"rad": 2 * np.pi, "deg": 360.0, "gon": 400.0}
ENDS = {"east": lx.normal(0, 0.002), "north": lx.normal(100, 0.002)}


def azimuth(east, north):
    return {"azimuth": np.degrees(np.arctan2(east, north)) % 360, "east": east}


@settings(max_examples=12)
@given(unit=st.sampled_from(list(TURNS)), start=st.sampled_from([0, -0.5]), offset=st.floats(-2, 2))
def test_the_cut_changes_nothing(unit, start, offset):
    turn = TURNS[unit]
    sigma = turn / 1000
    cut = start * turn
    inputs = {"a": lx.normal(cut + offset * sigma, sigma)}

    def both(a):
        return {"cut": (a - cut) % turn + cut, "plain": a}

    run = lx.propagate(both, inputs, units={"cut": unit}, trials=2000, seed=1)
    whole_turns = np.round(np.diff(run.first_order_estimate)[0] / turn) * turn
    assert_allclose(np.diff(run.estimate), whole_turns, atol=1e-9)
    assert_allclose(run.covariance, run.covariance[1, 1].item())
    assert_allclose(run.first_order_covariance, sigma**2, rtol=1e-6)
    assert_allclose(np.diff(run.lsmc.interval(exact=True), axis=0), whole_turns, atol=1e-9)
    assert_allclose(run.share[0, 0], run.share[0, 1])


def test_an_azimuth_along_north(tmp_path):
    run = lx.propagate(azimuth, ENDS, units={"azimuth": "deg"}, trials=20_000, seed=1, store=tmp_path / "run")
    sigma = np.degrees(0.002 / 100)
    assert_allclose(run.first_order_uncertainty[0], sigma)
    assert_allclose(run.lsmc.interval()[0], [-1.96 * sigma, 1.96 * sigma], rtol=0.03)
    draws = lx.open(tmp_path / "run", function=azimuth).lsmc.draws().estimate
    assert_allclose(draws.std("trial", ddof=1), run.standard_uncertainty)


def test_each_element_has_its_own_centre():
    east = xr.DataArray([0.0, 100.0, -1e-4, np.nan], dims="x")
    inputs = ENDS | {"east": lx.normal(east, 0.002)}
    run = lx.propagate(azimuth, inputs, units={"azimuth": "deg"}, elementwise=True, trials=10_000, seed=1)
    out = run.lsmc.output("azimuth")
    sigma = np.degrees(0.002 / np.hypot(east, 100))
    assert_allclose(out.first_order_uncertainty, sigma, rtol=1e-6)
    assert_allclose(out.standard_uncertainty, sigma, rtol=0.03)
    assert_allclose(out.estimate, [0, 45, 360, np.nan], atol=2e-4)


@pytest.mark.parametrize("at_estimate", [np.nan, 180.0])
def test_trials_give_the_centre_where_the_estimate_does_not(at_estimate):
    def angle(a):
        return {"angle": np.where(a == 0, at_estimate, a % 360)}

    run = lx.propagate(angle, {"a": lx.normal(0, 1)}, units={"angle": "deg"}, trials=5000, seed=1)
    assert_allclose(run.standard_uncertainty, 1, rtol=0.03)


def test_an_angle_all_round_the_circle_is_noted():
    inputs = {"east": lx.normal(0, 1), "north": lx.normal(0, 1)}
    with pytest.warns(lx.LsmcWarning, match="much of the circle"):
        run = lx.propagate(azimuth, inputs, units={"azimuth": "deg"}, trials=5000, seed=1)
    assert_allclose(run.standard_uncertainty[0], 360 / np.sqrt(12), rtol=0.03)


def test_runs_that_took_angles_as_numbers_keep_their_draws(tmp_path, monkeypatch):
    options = {"units": {"azimuth": "deg"}, "seed": 1}
    away = ENDS | {"east": lx.normal(50, 0.002)}
    with monkeypatch.context() as patch:
        patch.setattr(FunctionTrials, "find_circles", lambda model, turns: None)
        across = lx.propagate(azimuth, ENDS, trials=500, store=tmp_path / "across", **options)
        plain = lx.propagate(azimuth, away, trials=500, store=tmp_path / "away", **options)
    draws = lx.open(tmp_path / "across", function=azimuth).lsmc.draws().estimate
    assert_allclose(draws.mean("trial"), across.estimate)
    assert_array_equal(lx.propagate(azimuth, away, trials=500, **options).covariance, plain.covariance)
    resumed = lx.propagate(azimuth, away, trials=900, store=tmp_path / "away", **options)
    assert json.loads(resumed.attrs["lsmc_run"])["trials"] == 900
