"""From logs to a field, on the simulated survey of examples/chain.py."""

import runpy

import numpy as np
import pytest
from cases import EXAMPLES, joint
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import lsmc_xr as lx

EXAMPLE = runpy.run_path(str(EXAMPLES / "chain.py"))


@pytest.mark.slow
def test_the_final_regions_cover():
    """The benchmark `chain_coverage` takes many more surveys."""
    assert 0.93 <= np.mean([EXAMPLE["covered"](seed) for seed in range(100)]) <= 0.97


def test_covariances_and_degrees_of_freedom_survive_each_step(tmp_path):
    means, network, fit = EXAMPLE["chain"](1)
    moved = fit.lsmc.transform(network)
    for points in (means, network, moved):
        assert np.abs(joint(points)[:3, 3:]).max() > 0.1 * joint(points)[0, 0]
    assert_allclose(joint(fit, "source_"), joint(network)[9:21, 9:21])
    # Lengths and levelling say nothing about where the network is.
    weights = [np.linalg.inv(joint(points)[:9, :9]) for points in (means, network)]
    shift = np.tile([1.0, 0, 0], 3)
    assert shift @ weights[1] @ shift == pytest.approx(shift @ weights[0] @ shift, rel=1e-3)

    fit.lsmc.field(x=[900.0, 1300.0], y=5100, z=100, sigma=0.003).lsmc.save(tmp_path / "field")
    field = lx.open(tmp_path / "field")
    least = [float(own.effective_dof.min()) for own in (means, network, fit, moved, field)]
    assert least[0] == min(least) and max(least) < 20 * least[0]
    cell = lx.points([[1300, 5100, 100]], sigma=0)
    there = fit.lsmc.transform(cell, inverse=True).lsmc.attach_covariance(sigma=0.003)
    assert field.total[1] ** 2 == pytest.approx(np.trace(joint(fit.lsmc.transform(there))))


def test_a_correlation_between_stations_is_estimated_or_warned_of():
    noise = np.random.default_rng(1).normal(size=(3, 8000))
    errors = lfilter([0.01], [1, -0.8], noise[:2] + noise[2], axis=1)
    logs = lx.series(np.arange(8000), errors, stations=["A", "B"])
    with pytest.warns(lx.LsmcWarning, match="correlated=True"):
        alone = logs.lsmc.mean_position()
    covariance = joint(logs.lsmc.mean_position(correlated=True))
    assert_allclose(np.diag(covariance), np.diag(joint(alone)))
    assert covariance[0, 1] / np.sqrt(np.diag(covariance).prod()) == pytest.approx(0.5, abs=0.07)
    errors[0, :4000] = errors[1, 4000:] = np.nan
    in_turn = joint(
        lx.series(np.arange(8000), errors, stations=["A", "B"]).lsmc.mean_position(correlated=True)
    )
    assert abs(in_turn[0, 1]) < 0.02 * in_turn[0, 0]
