"""`budget` and `region` of series results, against dense closed forms. All data are simulated."""

import functools

import numpy as np
import pandas as pd
import pytest
from cases import joint
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import toeplitz
from scipy.signal import fftconvolve, lfilter

import lsmc_xr as lx

DAYS = 400
AXES = ["east", "north"]


@functools.cache
def logs():
    noise = np.random.default_rng(1).normal(0, 0.003, (2, 2, 600, 2))
    return lx.series(
        np.arange(600), lfilter([1], [1, -0.7], noise[0], axis=1) + noise[1], stations=["A", "B"], axes=AXES
    )


def flicker_response(days=DAYS):
    steps = np.arange(1, days)
    return np.cumprod(np.r_[1, (steps - 0.5) / steps])


@functools.cache
def trajectories():
    noise = np.random.default_rng(2).normal(0, 0.001, (2, 2, DAYS, 2))
    values = 2 * noise[0] + fftconvolve(noise[1], flicker_response()[None, :, None], axes=1)[:, :DAYS]
    daily = lx.series(pd.date_range("2020-01-01 12:00", periods=DAYS), values, stations=["A", "B"], axes=AXES)
    return daily.lsmc.fit_trajectory(noise="flicker", periods=(), offsets={"A": ["2020-06-01"]})


def test_budget_of_a_mean():
    noise = logs().lsmc.fit_noise()
    one = noise.sel(station="B", axis="north")
    correlated = (one.sill - one.nugget).item() * toeplitz(
        np.exp(-np.arange(600) / one.correlation_time.item())
    )
    parts = np.array([one.nugget.item() / 600, correlated.mean()])
    assert_allclose(noise.lsmc.budget().share.sel(station="B", axis="north"), parts / parts.sum())
    of_mean = logs().lsmc.mean_position().sel(point="B").lsmc.budget()
    assert_allclose(of_mean.share.sel(series_axis="north").squeeze(), parts / parts.sum(), rtol=1e-4)
    with pytest.raises(ValueError, match="Leave the options out"):
        noise.lsmc.budget(by="point")


def test_budget_of_a_trajectory():
    fit = trajectories()
    budget = fit.lsmc.budget().share
    assert_allclose(budget.sel(station="A").sum("influence"), 1)
    one = fit.sel(station="B", axis="east")
    # The flicker noise began long before the first day.
    response = flicker_response(25 * DAYS) * one.coloured_sigma.item() / 365.25**0.25
    root = np.array([np.pad(response[: len(response) - day], (day, 0)) for day in range(DAYS)[::-1]])
    parts = [one.white_sigma.item() ** 2 * np.eye(DAYS), root @ root.T]
    design = np.column_stack([np.ones(DAYS), np.arange(DAYS)])
    weighted = np.linalg.solve(sum(parts), design)
    gain = np.linalg.solve(design.T @ weighted, weighted.T)[1]
    variances = np.array([gain @ part @ gain for part in parts])
    assert_allclose(
        budget.sel(station="B", axis="east", parameter="velocity"), variances / variances.sum(), atol=0.001
    )


def test_region_of_a_noise_model_is_that_of_its_mean_position():
    log = logs().sel(station="A")
    region = log.lsmc.fit_noise().lsmc.region()
    assert_allclose(region.semi_axis, log.lsmc.mean_position().lsmc.region().semi_axis[0], rtol=1e-4)
    assert logs().lsmc.fit_noise().lsmc.region().half_width.sizes == {"station": 2, "parameter": 2}
    run = log.sel(axis="east").lsmc.fit_noise().lsmc.simulate(2000, seed=1)
    assert_allclose(run.lsmc.region().coverage_factor, np.sqrt(stats.chi2(2).ppf(0.95)), rtol=0.05)


def test_regions_of_a_trajectory():
    fit = trajectories()
    ellipse = fit.lsmc.region(parameters=["velocity"])
    sigma = fit.standard_uncertainty.sel(parameter="velocity")
    assert_allclose(ellipse.half_width.squeeze("parameter"), np.sqrt(stats.chi2(2).ppf(0.95)) * sigma)
    regions = fit.lsmc.region()
    assert regions["rank"].values.tolist() == [[3, 3], [2, 2]]
    one = fit.sel(station="A", axis="north")
    expected = np.sqrt(stats.chi2(3).ppf(0.95) * np.linalg.eigvalsh(one.covariance)[::-1])
    assert_allclose(regions.semi_axis.sel(station="A", axis="north"), expected)
    assert_allclose(one.lsmc.region().semi_axis[0], expected)


@pytest.mark.slow
def test_regions_of_a_simulated_trajectory_hold_their_share_of_the_trials():
    run = trajectories().sel(station="B").lsmc.simulate(40, seed=1)
    draws = run.lsmc.draws().estimate.compute()
    for chosen, dim in ((["velocity"], "axis"), (["intercept", "velocity"], "parameter")):
        region = run.lsmc.region(0.8, parameters=chosen)
        along = ((draws - region.centre) * region.direction).sum(dim) / region.semi_axis
        assert_allclose(((along**2).sum("principal") <= 1).mean("trial"), 0.8, atol=0.026)
    assert_allclose(run.lsmc.budget().share, run.lsmc.first_order().lsmc.budget().share)


def test_chance_correlations_between_stations_are_evened_out_and_true_ones_stay():
    noise = np.random.default_rng(3).normal(size=(6, 3000))

    def correlation(errors):
        means = lx.series(np.arange(3000), lfilter([1], [1, -0.8], errors, axis=1), stations=range(5))
        covariance = joint(means.lsmc.mean_position(correlated=True, interval="effective"))
        return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))

    # By chance each would scatter by 0.75/√333 = 0.04.
    alike = correlation(noise[:5] + noise[5])[np.triu_indices(5, 1)]
    assert alike.std() < 0.02 and alike.mean() == pytest.approx(0.5, abs=0.06)
    one_pair = correlation(noise[:5] + 3 * noise[5] * np.array([1, 1, 0, 0, 0])[:, None])
    assert one_pair[0, 1] == pytest.approx(0.9, abs=0.05) and abs(one_pair[2:, :2]).max() < 0.15


def test_a_station_that_has_failed_gets_nan():
    values = np.random.default_rng(4).normal(0, 0.002, (2, 100, 2))
    values[0, 2:] = np.nan
    daily = lx.series(pd.date_range("2020-01-01 12:00", periods=100), values, stations=["Z", "B"], axes=AXES)
    fit = daily.lsmc.fit_trajectory(noise="white", periods=())
    with pytest.warns(lx.LsmcWarning, match="'Z' has failed"):
        share = fit.lsmc.budget().share.sel(influence="white noise")
    assert share.sel(station="Z").isnull().all()
    assert_allclose(share.sel(station="B"), 1)
    for result in (fit, daily.lsmc.fit_noise()):
        assert result.lsmc.region().coverage_factor.isnull().values.reshape(2, -1)[:, 0].tolist() == [
            True,
            False,
        ]
