"""The search that takes several noises at once, against dense algebra and the plain search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from series_cases import START, dense_reml, gauss_markov, power_law

import lsmc_xr as lx
from lsmc_xr.timeseries import correlation_search
from lsmc_xr.timeseries.autoregressive import Terms, TermsOfMany
from lsmc_xr.timeseries.coloured import DailyNoise
from lsmc_xr.timeseries.newton import maximise_at_once
from lsmc_xr.timeseries.noise_models import trajectory_model
from lsmc_xr.timeseries.reml import Regression
from lsmc_xr.timeseries.search import FreeParameter

SEEDS = st.integers(0, 2**32 - 1)


def covariance_of(terms, days):
    lags = np.abs(days[:, None] - days)
    return terms.poles ** lags[..., None] @ terms.variances + np.diag(np.broadcast_to(terms.white, len(days)))


@pytest.mark.kernels
@given(SEEDS, st.integers(1, 9), st.integers(1, 11), st.booleans(), st.sampled_from([(1, 1, 12, 400), (3,)]))
def test_each_lane_has_the_dense_likelihood_and_omega(seed, term_count, noise_count, weighted, intervals):
    rng = np.random.default_rng(seed)
    days = np.cumsum(rng.choice(intervals, 21))
    gaps = np.diff(days, prepend=days[0])
    design = np.column_stack([np.ones(21), days / 365])
    values = rng.normal(size=21)
    noises = [
        Terms(
            rng.random(term_count) ** 0.1,
            rng.random(term_count),
            rng.uniform(0.1, 2, 21 if weighted else None),
        )
        for _ in range(noise_count)
    ]
    regression = Regression(gaps, design, values)
    at_once = regression.log_likelihoods(TermsOfMany.of(noises))
    assert_allclose(at_once, [dense_reml(covariance_of(noise, days), design, values)[0] for noise in noises])
    assert_array_equal(at_once[-1], regression.log_likelihoods(TermsOfMany.of(noises[-1:])))
    covariance = covariance_of(noises[0], days)
    assert_allclose(noises[0].omega(gaps), covariance.sum() / covariance.trace())


def test_a_noise_that_is_no_covariance_has_no_likelihood():
    regression = Regression.about_constant(np.ones(10, dtype=np.int64), np.arange(10.0))
    noises = TermsOfMany.of([Terms(np.array([0.9]), np.array([variance]), 1.0) for variance in (-2.0, 2.0)])
    assert list(np.isnan(regression.log_likelihoods(noises))) == [True, False]


@given(st.floats(-1.5, 1.5), st.floats(-0.9, 0.9))
def test_the_top_of_a_quadratic_is_found_within_the_bounds(first, second):
    def objective(points):
        away = points - [first, second]
        return -1e3 * (away[:, 0] ** 2 + (away[:, 1] - away[:, 0] / 10) ** 2)

    optimum = maximise_at_once(objective, [FreeParameter((-1.0, 1.0), (0.0,))] * 2)
    reached = np.clip(first, -1, 1)
    assert_allclose(optimum.point, [reached, second + (reached - first) / 10], atol=1e-7)
    assert optimum.on_bound[0] == (abs(first) > 1 - 1e-4)


def test_the_higher_of_two_basins_is_found_and_a_broken_objective_is_given_up():
    def two_hills(points):
        return np.maximum(-100 * (points[:, 0] - 0.2) ** 2, 1 - 400 * (points[:, 0] - 0.8) ** 2)

    parameters = [FreeParameter((0.0, 1.0), (0.2, 0.45, 0.7))]
    assert_allclose(maximise_at_once(two_hills, parameters, tries=2).point, 0.8)
    assert (
        maximise_at_once(lambda points: np.where(points[:, 0] > 0.75, np.nan, points[:, 0]), parameters)
        is None
    )


@given(
    SEEDS,
    st.sampled_from(["power_law", "flicker", "random_walk", "gauss_markov"]),
    st.sampled_from([(1,), (12,), (6, 12, 35)]),
    st.floats(-2.8, -0.3),
    st.floats(-1, 1),
)
def test_the_search_ends_as_high_as_the_plain_one(seed, name, intervals, index, log_white):
    rng = np.random.default_rng(seed)
    gaps = np.append(0, rng.choice(intervals, 199))
    days = gaps.cumsum()
    values = power_law(rng, (days[-1] + 1,), index)[days] + 10**log_white * rng.normal(size=200)
    regression = Regression(gaps, np.column_stack([np.ones(200), days]), values)
    noise = DailyNoise(trajectory_model(name), days[-1] + 1)
    # Either may stop on a slope of 0.003.
    assert (
        noise.fit(regression).solved.log_likelihood > noise.plain_fit(regression).solved.log_likelihood - 0.01
    )


@given(SEEDS, st.floats(1, 30), st.floats(0, 0.6))
def test_a_logs_noise_is_as_likely_as_that_of_the_plain_search(seed, time, nugget):
    values = gauss_markov(np.random.default_rng(seed), 200, time, nugget)
    log = lx.series(START + np.arange(200) * np.timedelta64(1, "s"), values)

    def likelihood():
        noise = log.lsmc.fit_noise().squeeze()
        share = noise.nugget_share.item()
        terms = Terms(np.exp([-1 / noise.correlation_time.item()]), np.array([1 - share]), share)
        return dense_reml(covariance_of(terms, np.arange(200)), np.ones((200, 1)), values)[0]

    at_once = likelihood()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(correlation_search, "maximise_at_once", lambda *arguments, **options: None)
        assert at_once > likelihood() - 0.01
