import numpy as np
import pytest
from cases import fitted, frames, joint, rofatto
from numpy.testing import assert_allclose
from scipy import stats

import lsmc_xr as lx


def shifted(points, name, by):
    return points.assign(
        position=points.position + (points.point == name) * points.axis.copy(data=np.asarray(by, float))
    )


def test_reliability_of_a_mean():
    """A translation is a mean: r = 1 − 1/n and w = v/(σ√r)."""
    source, target = (
        lx.points(frame.position * 0 + frame.position.isel(point=0), sigma=0) for frame in frames(n=5)
    )
    errors = np.random.default_rng(0).normal(0, 0.01, (5, 3))
    figures = source.lsmc.fit_transformation(
        lx.points(target.position + errors, sigma=0.01), model="translation"
    ).lsmc.reliability()
    assert_allclose(figures.redundancy, 0.8)
    assert_allclose(figures.normalised_residual, (errors - errors.mean(axis=0)) / 0.01 / np.sqrt(0.8))
    assert_allclose(figures.minimal_detectable_bias, 4.1321 * 0.01 / np.sqrt(0.8), rtol=1e-4)


@pytest.mark.parametrize("form", ["blocks", "joint"])
def test_normalised_residual_is_the_fall_in_chi_square(form):
    source, target = frames(form=form, sigma=1e-4)
    fit = source.lsmc.fit_transformation(target)
    figures, loose = fit.lsmc.reliability(), joint(target)
    loose = loose + np.diag(np.arange(24) == 4)
    freed = source.lsmc.fit_transformation(target.lsmc.attach_covariance(covariance=loose))
    assert_allclose(figures.redundancy.sum(), fit.dof)
    assert_allclose(figures.normalised_residual[1, 1] ** 2, fit.chi_square - freed.chi_square, rtol=1e-3)


@pytest.mark.parametrize("variance", ["apriori", "aposteriori"])
def test_snooping_reports_and_removes_only_when_asked(variance):
    source, target = frames(n=14, seed=1)
    fit = shifted(source, "9", [0, 0, 0.2]).lsmc.fit_transformation(
        shifted(target, "3", [1, 0, -1]), variance=variance
    )
    found = fit.lsmc.snoop()
    assert list(found.point.values) == ["3", "9"] and fit.sizes["point"] == 14
    assert_allclose(found.bias[0], [1, 0, -1], atol=0.1)
    cleaned = fit.lsmc.drop_points(found.point)
    assert_allclose(
        cleaned.estimate, source.drop_sel(point=["3", "9"]).lsmc.fit_transformation(target).estimate
    )
    assert cleaned.lsmc.snoop().sizes["point"] == 0 and "left out, as asked" in cleaned.notes


@pytest.mark.slow
def test_simulated_critical_values():
    source, target = frames(n=30, d=2, form="diagonal")
    critical = {}
    for shape in ("normal", "laplace"):
        blundered = shifted(target, "3", [1, 0]).lsmc.attach_covariance(sigma=0.01, distribution=shape)
        fit = source.lsmc.fit_transformation(blundered, errors="target")
        critical[shape] = fit.lsmc.snoop(trials=50_000, seed=1).critical_value[0].item()
    sidak = np.sqrt(stats.chi2.isf(1 - 0.95 ** (1 / 30), 2) / 2)
    assert_allclose([critical["normal"], fit.lsmc.snoop().critical_value[0]], sidak, rtol=0.01)
    assert critical["laplace"] > 1.2 * sidak


@pytest.mark.slow
def test_false_alarm_rate():
    alarms = [
        fitted(d=2, n=6, seed=seed).lsmc.snoop(significance=0.2).sizes["point"] > 0 for seed in range(150)
    ]
    assert 0.1 < np.mean(alarms) < 0.28


def test_too_little_redundancy_to_locate_a_blunder():
    with pytest.warns(lx.LsmcWarning, match="too little redundancy"):
        assert rofatto().lsmc.snoop().sizes["point"] == 0
