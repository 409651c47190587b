"""The global test, reliability and the search for blunders under Type A and the budget together."""

import runpy

import numpy as np
import pytest
import xarray as xr
from cases import EXAMPLES
from network_cases import NAMES, TRUE, marks, network, reading, rows_of
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag

import lsmc_xr as lx
from lsmc_xr.adjustment.reliability import Reliability
from lsmc_xr.adjustment.statistics import GlobalTest
from lsmc_xr.core.notes import notes_of
from lsmc_xr.networks.adjust import solution_of
from lsmc_xr.networks.budget_test import BudgetTest

MM = 1e-3
POLAR = ("direction", "zenith_angle", "slope_distance")
CENTRING = lx.Influence("centring_per_axis", lx.normal(0, 3 * MM), per="setup")
CONSTANT = lx.Influence("additive_constant", lx.normal(0, 3 * MM))


def codes(ds):
    return [note.code for note in notes_of(ds)]


def line(excess=3 * MM, sigma=0.3 * MM, constant=CONSTANT):
    """A to B to C and A to C, each too long by `excess`, which is also the misclosure."""
    points = lx.points([[0, 0], [50, 0], [120, 0.0]], names=list("ABC"), axes=["east", "north"])
    rows = {"from": list("ABA"), "to": list("BCC"), "horizontal_distance": np.array([50, 70, 120]) + excess}
    net = lx.network(points, rows, fixed={"A": "xy", "B": "y", "C": "y"}, sigma={"distance": sigma})
    return net.lsmc.attach_budget(constant)


def surveys(net, count):
    """Readings (count, observations) with every error of the budget, from the trials of the plan."""
    plan = net.assign(value=net.value.where(net.kind.isin(["x", "y", "z"])))
    return plan.lsmc.simulate(count, seed=1).lsmc.draws(inputs=True).value.values


def surveyed(net):
    return net.assign(value=net.value.copy(data=surveys(net, 2)[0]))


@pytest.mark.parametrize("sigma", [0.3 * MM, 1e-7])
def test_a_misclosure_that_the_budget_explains_passes(sigma):
    adjusted = line(sigma=sigma).lsmc.adjust()
    variance = 3 * sigma**2 + (3 * MM) ** 2
    assert adjusted.chi_square == pytest.approx((3 * MM) ** 2 / (3 * sigma**2))
    assert adjusted.p_value < 1e-8
    assert adjusted.budget_chi_square == pytest.approx((3 * MM) ** 2 / variance)
    assert adjusted.budget_p_value == pytest.approx(2 * stats.norm.sf(3 * MM / np.sqrt(variance)))
    assert_allclose(
        adjusted.normalised_residual, np.array([1, 1, -1]) * 3 * MM / np.sqrt(variance), rtol=1e-5
    )
    assert codes(adjusted) == []
    report = adjusted.lsmc.report()
    assert "Passed." in report and "FAILED" not in report and "Type A alone, for comparison" in report


def test_a_misclosure_beyond_the_budget_fails():
    with pytest.warns(lx.LsmcWarning, match="global test fails: the residuals are 3.94 times"):
        adjusted = line(12 * MM).lsmc.adjust()
    assert codes(adjusted) == ["global_test_failed", "worst_residuals"]
    assert "FAILED" in adjusted.lsmc.report()


def test_the_tests_are_about_the_mean_of_the_budget():
    biased = lx.Influence("additive_constant", lx.normal(12 * MM, MM))
    assert line(12 * MM, constant=biased).lsmc.adjust().budget_chi_square < 1e-12
    assert line(0, constant=biased).lsmc.adjust().budget_chi_square == pytest.approx(144 / 1.27)


def test_a_budget_too_large_to_be_tested_says_so():
    with pytest.warns(lx.LsmcWarning):
        adjusted = line(
            sigma=1e-6, constant=lx.Influence("additive_constant", lx.normal(0, 10))
        ).lsmc.adjust()
    assert "untested_budget" in codes(adjusted) and "budget_p_value" not in adjusted
    assert "against Type A alone" in adjusted.lsmc.report()


def jacobian(readings, size):
    steps = 1e-4 * np.eye(size)
    changes = np.array([readings(step) - readings(-step) for step in steps]).T
    return ((changes + np.pi) % (2 * np.pi) - np.pi) / 2e-4


def dense_model(rows, position):
    """The design, and the root of CENTRING and CONSTANT, by moving points, instruments and targets."""
    station = np.array([NAMES.index(row["from"]) for row in rows])

    def with_unknowns(shifts):
        moved = position + shifts[:18].reshape(6, 3)
        return np.array([reading(row, moved, shifts[18 + at]) for row, at in zip(rows, station, strict=True)])

    def with_centring(shifts):
        offsets = np.pad(shifts.reshape(-1, 2), [(0, 0), (0, 1)])
        values = []
        for number, row in enumerate(rows):
            moved = position.copy()
            moved[station[number]] += offsets[station[number]]
            moved[NAMES.index(row["to"])] += offsets[6 + number // len(POLAR)]
            values.append(reading(row, moved))
        return np.array(values)

    is_distance = [row["kind"] == "slope_distance" for row in rows]
    return jacobian(with_unknowns, 24), 3 * MM * np.column_stack([jacobian(with_centring, 48), is_distance])


@pytest.mark.parametrize("datum", ["fixed", "free", "control"])
def test_the_figures_are_those_of_a_dense_calculation(datum):
    rows = rows_of(POLAR)
    of_control = np.kron([[1, 0.8], [0.8, 1]], np.diag([1, 2, 3.0])) * MM**2
    control = lx.points(TRUE[:2], names=NAMES[:2], axes=["east", "north", "up"], covariance=of_control)
    options = {"fixed": {"fixed": ["A", "B"]}, "free": {"datum": "free"}, "control": {"control": control}}
    net = lx.network(marks(), rows, **options[datum]).lsmc.attach_budget(CENTRING, CONSTANT)
    adjusted = surveyed(net).lsmc.adjust()

    design, root = dense_model(rows, adjusted.position.values)
    covariance = np.diag([row["sigma"] ** 2 for row in rows]) + root @ root.T
    if datum == "fixed":
        design = design[:, 6:]
    if datum == "control":
        design = np.vstack([design, np.eye(6, 24)])
        covariance = block_diag(covariance, of_control)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    contrasts = np.linalg.svd(whitening @ design)[0][:, -int(adjusted.dof) :].T @ whitening
    projector = contrasts.T @ contrasts
    residual = adjusted.residual.values
    square_sum = residual @ projector @ residual
    assert adjusted.budget_chi_square == pytest.approx(square_sum, rel=1e-5)
    assert adjusted.budget_p_value == pytest.approx(stats.chi2.sf(square_sum, adjusted.dof), rel=1e-4)

    figures = adjusted.lsmc.reliability()
    bias_sigma = 1 / np.sqrt(np.diag(projector))
    assert_allclose(figures.normalised_residual, projector @ residual * bias_sigma, atol=1e-4)
    assert_allclose(adjusted.normalised_residual, figures.normalised_residual, atol=1e-6)
    assert_allclose(figures.minimal_detectable_bias, 4.13215 * bias_sigma, rtol=1e-4)
    assert figures.redundancy.sum() == pytest.approx(adjusted.dof.item())


@pytest.mark.parametrize("variance", ["apriori", "aposteriori"])
def test_an_influence_that_the_unknowns_absorb_changes_no_test(variance):
    net = network(POLAR, datum="free")
    absorbed = lx.Influence("centring", stats.uniform(0, 0.01), per="point")
    plain = net.lsmc.adjust(variance=variance)
    adjusted = net.lsmc.attach_budget(absorbed).lsmc.adjust(variance=variance)
    assert "budget_p_value" not in plain
    assert adjusted.chi_square == plain.chi_square
    assert adjusted.budget_p_value == pytest.approx(plain.p_value.item(), rel=1e-6)
    xr.testing.assert_allclose(adjusted.lsmc.reliability(), plain.lsmc.reliability(), atol=1e-6)


def test_a_plan_has_the_reliability_of_its_survey_and_no_test():
    net = network(POLAR, datum="free").lsmc.attach_budget(
        CENTRING, lx.Influence("scale", lx.normal(1e-5, 1e-6))
    )
    plan = net.assign(value=net.value * np.nan).lsmc.adjust()
    assert np.isnan(plan.budget_p_value) and not plan.normalised_residual.any()
    biases = [fit.lsmc.reliability().minimal_detectable_bias for fit in (plan, net.lsmc.adjust())]
    assert_allclose(*biases, rtol=1e-3)


def test_an_unchecked_observation_stays_unchecked():
    points = lx.points([[10.0], [np.nan], [np.nan]], names=["A", "B", "spur"], axes=["z"])
    rows = {"from": list("ABB"), "to": ["B", "A", "spur"], "height_difference": [1.001, -1.0, 2.0]}
    net = lx.network(points, rows, fixed=["A"], sigma={"height_difference": "1 mm"})
    net = net.lsmc.attach_budget(lx.Influence("unknown", lx.normal(0, 1.0)))
    biases = net.lsmc.adjust().lsmc.reliability().minimal_detectable_bias
    assert_allclose(biases, [4.13215 * np.sqrt(2)] * 2 + [np.inf], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("variance", ["apriori", "aposteriori"])
def test_stated_centring_is_no_blunder_but_a_real_one_is_found(variance):
    net = surveyed(network(POLAR, datum="free").lsmc.attach_budget(CENTRING, CONSTANT))
    sound = net.lsmc.adjust(variance=variance)
    assert sound.p_value < 1e-6 and sound.budget_p_value > 0.05
    assert sound.lsmc.snoop().sizes["observation"] == 0
    wrong = net.assign(value=net.value + 0.05 * (net.observation == 8)).lsmc.adjust(variance=variance)
    assert "worst residuals are: slope distance from 'A' to 'F'" in wrong.attrs["notes"]
    suspects = wrong.lsmc.snoop()
    assert list(suspects.observation) == [8]
    assert abs(suspects.bias.item() - 0.05) < sound.lsmc.reliability().minimal_detectable_bias[8]
    xr.testing.assert_identical(suspects, wrong.lsmc.snoop())


def test_a_posteriori_tests_do_not_depend_on_the_scale_of_the_stated_sigmas():
    net = surveyed(network(POLAR, datum="free").lsmc.attach_budget(CENTRING))
    fits = [net.assign(sigma=net.sigma * factor).lsmc.adjust(variance="aposteriori") for factor in (0.1, 10)]
    assert_allclose(*(fit.normalised_residual for fit in fits), atol=1e-4)
    assert fits[0].budget_p_value < 0.05 < fits[1].budget_p_value


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_readings_far_better_than_stated_hold_no_blunder(noise):
    net = network(POLAR, noise=noise, datum="free").lsmc.attach_budget(CENTRING)
    adjusted = net.assign(sigma=network(POLAR).sigma).lsmc.adjust(variance="aposteriori")
    assert np.isfinite(adjusted.normalised_residual).all()
    assert adjusted.lsmc.snoop().sizes["observation"] == 0


def niemeier():
    return runpy.run_path(str(EXAMPLES / "niemeier.py"))["planned"]().lsmc.attach_budget("niemeier_table_1")


def levelled(distribution):
    return network(["height_difference"]).lsmc.attach_budget(lx.Influence("unknown", distribution))


CASES = {
    "Table 1": niemeier,
    "centring": lambda: network(POLAR, datum="free").lsmc.attach_budget(
        lx.Influence("centring", stats.uniform(0, 5 * MM), per="setup"),
        lx.Influence("additive_constant", lx.normal(4 * MM, 2 * MM)),
    ),
    "rectangular": lambda: levelled(lx.rectangular(0, 0.01)),
    "Laplace": lambda: levelled(lx.laplace(0, 0.01)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_sound_surveys_raise_an_alarm_one_time_in_twenty(name):
    """Adjusting each survey would take minutes. The tests are linear in its errors, so one system serves."""
    net = CASES[name]()
    values = surveys(net, 3000)
    first = net.assign(value=net.value.copy(data=values[0]))
    solution = solution_of(first.lsmc.adjust(), "test")
    budget = BudgetTest(solution)
    errors = np.array([solution.geometry.misclosure(row) for row in values]) - solution.effects.mean()
    weighted, square_sums = budget.system.weighted_residuals(errors.T)
    p_values = [
        GlobalTest(value, budget.test.dof, budget.test.excess_variance).p_value for value in square_sums
    ]
    assert p_values[0] == pytest.approx(first.lsmc.adjust().budget_p_value.item())
    assert 0.03 < np.mean(np.less(p_values, 0.05)) < 0.07

    blundered = first.assign(value=first.value + 0.2 * (first.observation == 2))
    critical_value = blundered.lsmc.adjust().lsmc.snoop().critical_value[0].item()
    largest = np.abs(Reliability(budget.system).normalised(weighted)).max(axis=0)
    assert 0.03 < np.mean(largest > critical_value) < 0.07


def test_critical_values_too_rare_to_simulate_unasked_are_refused():
    with pytest.raises(ValueError, match=r"far from normal.*trials="):
        levelled(lx.laplace(0, 0.01)).lsmc.adjust().lsmc.snoop(significance=1e-6)
    assert levelled(lx.normal(0, 0.01)).lsmc.adjust().lsmc.snoop(significance=1e-6).sizes["observation"] == 0


def test_an_influence_whose_size_is_an_estimate_is_tested_by_fishers_distribution():
    """Where it outweighs Type A, the square sum over its degrees of freedom is F-distributed."""
    marks = lx.points([[0.0], [np.nan]], names=["A", "B"], axes=["z"])
    rises = 1 + 0.007 * np.array([-1, 1, -1, 1, -1, 1, -1, 1, 0.0])
    rows = {"from": ["A"] * 9, "to": ["B"] * 9, "height_difference": rises}
    net = lx.network(marks, rows, fixed=["A"], sigma={"height_difference": "0.01 mm"})
    influence = lx.Influence(
        "unknown", lx.normal(0, 0.004), kinds=["height_difference"], per="observation", dof=4
    )
    adjusted = net.lsmc.attach_budget(influence).lsmc.adjust()
    assert adjusted.budget_p_value == pytest.approx(stats.f(8, 4).sf((0.007 / 0.004) ** 2), abs=0.015)
    assert not adjusted.lsmc.snoop().sizes["observation"]
