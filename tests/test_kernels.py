"""Each compiled kernel on a job so short that it also runs as plain Python, under NUMBA_DISABLE_JIT=1."""

import numpy as np
import pytest
from cases import assert_covariance, fitted, joint
from kinds import sample
from numpy.testing import assert_allclose

import lsmc_xr as lx

pytestmark = pytest.mark.kernels

TRIALS = 1024
# Four standard errors of a covariance from that many trials.
TOLERANCE = 4 * np.sqrt(2 / TRIALS)


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr("lsmc_xr.montecarlo.model.MAX_BLOCK", 64)


@pytest.mark.parametrize(("model", "d"), [("similarity", 2), ("rigid", 3), ("affine", 2)])
def test_trials_of_a_transformation_give_its_first_order_covariance(model, d):
    fit = fitted(model, d=d)
    assert_covariance(fit.lsmc.simulate(TRIALS, seed=1).covariance, fit.covariance.values, TOLERANCE)


def test_trials_of_a_network_give_its_first_order_covariance():
    adjusted = sample("adjusted")
    assert_covariance(joint(adjusted.lsmc.simulate(TRIALS, seed=1)), joint(adjusted), TOLERANCE)


def test_the_summary_is_that_of_numpys_own_normal_values():
    run = lx.points([[0.0]], sigma=1.0).lsmc.simulate(TRIALS, seed=1)
    streams = [np.random.SeedSequence(1, spawn_key=(block,)) for block in range(TRIALS // 64)]
    values = np.concatenate([np.random.default_rng(stream).standard_normal(64) for stream in streams])
    assert_allclose(run.trial_mean, values.mean(), rtol=1e-11)
    assert_allclose(run.standard_uncertainty, values.std(ddof=1), rtol=1e-11)
    assert_allclose(run.lsmc.interval(exact=True).squeeze(), np.sort(values)[[25, 998]], rtol=1e-11)


def test_the_filter_gives_the_velocity_of_generalised_least_squares():
    days = np.arange(120)
    lags = np.abs(days[:, None] - days)
    values = np.linalg.cholesky(0.8**lags + np.eye(120)) @ np.random.default_rng(1).normal(0, 1e-3, 120)
    series = lx.series(np.datetime64("2020-01-01T12:00") + days.astype("timedelta64[D]"), values)
    fit = series.lsmc.fit_trajectory(noise="gauss_markov", periods=()).squeeze()
    coloured = fit.coloured_sigma.item() ** 2 * np.exp(-lags * 86400 / fit.correlation_time.item())
    weight = np.linalg.inv(coloured + fit.white_sigma.item() ** 2 * np.eye(120))
    design = np.column_stack([np.ones(120), days / 365.25])
    velocity = np.linalg.solve(design.T @ weight @ design, design.T @ weight @ values)[1]
    assert_allclose(fit.estimate.sel(parameter="velocity"), velocity, rtol=1e-6)


def test_simulated_series_have_the_scatter_of_their_mean():
    noise = lx.noise_model(correlation_time=3, count=30)
    lags = np.abs(np.arange(30)[:, None] - np.arange(30))
    of_mean = noise.lsmc.simulate(TRIALS, seed=1).standard_uncertainty.sel(parameter="mean")
    assert_allclose(of_mean**2, np.exp(-lags / 3).mean(), rtol=TOLERANCE)
