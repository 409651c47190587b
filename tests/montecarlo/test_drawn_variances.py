"""Trials draw estimated variances (JCGM 101, 6.4.9). The expected values are Student's closed forms."""

import json

import numpy as np
import pytest
import xarray as xr
from cases import assert_same_bits
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lsmc_xr as lx
from lsmc_xr.random.student import StudentFactors
from lsmc_xr.results import models

SQUARE = np.array([[0, 0], [100, 0], [100, 100], [0, 100.0]])
NOISE = np.array([[0.01, -0.004], [-0.006, 0.008], [0.003, 0.011], [0.002, -0.007]])
TRIALS = 100_000


def student(dof):
    return stats.t.ppf(0.975, dof)


def half_widths(result):
    return result.lsmc.interval().diff("bound").values[..., 0] / 2


def similarity(count=4):
    """With 2·count − 4 degrees of freedom."""
    return lx.points(SQUARE[:count]).lsmc.fit_transformation(lx.points((SQUARE + NOISE)[:count]))


def with_dof(dof, dims=(), position=SQUARE[:2], **options):
    options = options or {"sigma": 0.01}
    return lx.points(position, names=list("ABCD")[: len(position)], **options).assign(
        effective_dof=(dims, dof)
    )


def levelling(**options):
    marks = lx.points([[10.0], [np.nan]], names=["A", "B"], axes=["z"])
    rows = {"from": ["A"] * 5, "to": ["B"] * 5, "height_difference": [1.001, 1.003, 0.998, 1.0, 1.004]}
    return lx.network(marks, rows, sigma={"height_difference": "1 mm"}, **options)


def control(dof):
    return lx.points([[10.0]], names=["A"], axes=["z"], sigma=0.1).assign(effective_dof=dof)


FOUR_DEGREES = {
    "transformation": similarity,
    "transformed": lambda: similarity().lsmc.transform(lx.points([[30.0, 30.0]])),
    "frame": lambda: lx.points(SQUARE, names=list("ABCD"), sigma=0).lsmc.fit_transformation(
        with_dof(4.0, position=SQUARE + NOISE)
    ),
    "network": lambda: levelling(fixed=["A"]).lsmc.adjust(variance="aposteriori").sel(point=["B"]),
    "tie": lambda: levelling(fixed=["A"]).lsmc.adjust(variance="aposteriori").lsmc.vector("A", "B"),
    "control": lambda: levelling(control=control(4.0)).lsmc.adjust(),
    "linear": lambda: lx.fit_linear(np.ones((5, 1)), [1.0, 1.2, 0.9, 1.1, 1.05]),
    "first stage": lambda: lx.fit_linear(
        np.ones((2, 1)), [11, 11.0], sigma=1e-4, first_stage=control(4.0), first_stage_design=np.ones((2, 1))
    ),
    "conditioned": lambda: with_dof(4.0).lsmc.condition({("A", "B"): 100.0}, sigma=1e-5),
    "points": lambda: with_dof(4.0),
    "vector": lambda: with_dof(4.0).lsmc.vector("A", "B"),
}


@pytest.mark.parametrize("subject", FOUR_DEGREES)
def test_simulated_intervals_are_students(subject):
    result = FOUR_DEGREES[subject]()
    sigma = result.lsmc.expanded_uncertainty(coverage_factor=1).values
    run = result.lsmc.simulate(TRIALS, seed=1)
    assert_allclose(half_widths(run), student(4) * sigma, rtol=0.02)
    assert json.loads(run.attrs["lsmc_run"])["draws_variances"]
    assert "take it as known" not in run.attrs["notes"]
    assert_allclose(run.lsmc.check_first_order().first_order, result.lsmc.interval())


def test_one_estimate_gives_one_factor_so_the_region_is_fishers():
    run = with_dof(6.0).lsmc.simulate(TRIALS, seed=1)
    radius = run.lsmc.region().half_width
    assert_allclose(radius, 0.01 * np.sqrt(2 * stats.f.ppf(0.95, 2, 6)), rtol=0.02)


@pytest.mark.parametrize("covariance", [np.eye(4), 0.5 + 0.5 * np.eye(4)], ids=["independent", "correlated"])
def test_each_coordinate_has_its_own_degrees_of_freedom(covariance):
    dof = np.array([[3.0, 8.0], [np.nan, np.inf]])
    points = with_dof(dof, ("point", "axis"), covariance=covariance).transpose("axis", ...)
    run = points.lsmc.simulate(2 * TRIALS, seed=1)
    assert_allclose(half_widths(run), student(np.nan_to_num(dof, nan=np.inf, posinf=np.inf)), rtol=0.02)
    ends = run.lsmc.draws().position
    tie = run.lsmc.vector("A", "B").sel(parameter="x")
    assert_allclose(
        tie.trial_mean, (ends.sel(point="B") - ends.sel(point="A")).sel(axis="x").mean(), rtol=1e-12
    )


@given(st.lists(st.floats(1, 200), min_size=1, max_size=3))
def test_factors_that_are_drawn_together_are_each_of_their_own_distribution(dof):
    dof = np.array(dof)
    factors = np.broadcast_to(StudentFactors(dof).draw(np.random.default_rng(1), 4000), (len(dof), 4000))
    for degrees, row in zip(dof, factors, strict=True):
        assert stats.kstest(degrees / row**2, stats.chi2(degrees).cdf).pvalue > 1e-4


def test_a_run_passes_its_degrees_of_freedom_on_once():
    fit = similarity()
    run = fit.lsmc.simulate(20_000, seed=1)
    point = lx.points([[30.0, 30.0]], sigma=0)
    assert_allclose(half_widths(run.lsmc.transform(point)), half_widths(fit.lsmc.transform(point)))
    assert "effective_dof" not in run.lsmc.field(x=0, y=0, sigma=0)
    adjusted = levelling(fixed=["A"]).lsmc.adjust(variance="aposteriori")
    passed = lx.join([adjusted.lsmc.simulate(20_000, seed=1)])
    assert_allclose(half_widths(passed), half_widths(adjusted))


def test_known_variances_leave_a_run_as_it_was():
    plain = lx.points(SQUARE[:2], names=list("AB"), sigma=0.01).lsmc.simulate(5000, seed=1)
    known = with_dof(np.nan).lsmc.simulate(5000, seed=1)
    assert known.attrs["lsmc_run"] == plain.attrs["lsmc_run"]
    assert "draws_variances" not in plain.attrs["lsmc_run"]


def test_a_stored_run_without_the_setting_goes_on_as_it_was_made(tmp_path, monkeypatch):
    fit = similarity()
    with monkeypatch.context() as released:
        released.setattr(models, "with_drawn_variances", lambda model: model)
        fit.lsmc.simulate(20_000, seed=1, store=tmp_path / "run")
        longer = fit.lsmc.simulate(40_000, seed=1)
    opened = lx.open(tmp_path / "run")
    assert_allclose(opened.lsmc.draws().estimate.mean("trial"), opened.trial_mean, rtol=1e-9, atol=1e-12)
    assert_same_bits(fit.lsmc.simulate(20_000, store=tmp_path / "run"), opened)
    with pytest.warns(lx.LsmcWarning, match="take it as known"):
        extended = fit.lsmc.simulate(40_000, store=tmp_path / "run")
    assert_same_bits(extended, longer)
    assert_allclose(half_widths(extended), stats.norm.ppf(0.975) * fit.standard_uncertainty, rtol=0.02)


def test_a_stored_run_with_the_setting_extends_to_the_same_bits(tmp_path):
    fit = similarity()
    fit.lsmc.simulate(20_000, seed=1, store=tmp_path / "run")
    extended = lx.open(tmp_path / "run").lsmc.simulate(40_000, store=tmp_path / "run")
    assert_same_bits(extended, fit.lsmc.simulate(40_000, seed=1, chunks=16384))


# Too few degrees of freedom for a variance


def test_two_degrees_of_freedom_give_students_interval_and_the_first_order_uncertainty():
    fit = similarity(3)
    with pytest.warns(lx.LsmcWarning, match="no standard deviation"):
        run = fit.lsmc.simulate(TRIALS, seed=1)
    assert_allclose(half_widths(run), student(2) * fit.standard_uncertainty, rtol=0.03)
    for name in (
        "standard_uncertainty",
        "covariance",
        "coefficients_covariance",
        "residual_standard_uncertainty",
    ):
        assert_allclose(run[name], fit[name])
    assert run.standard_uncertainty_error.isnull().all()
    assert run.lsmc.convergence().standard_uncertainty.isnull().all()
    assert "n/a" in str(run.lsmc.report(format="html"))
    assert run.lsmc.field(x=0, y=0, sigma=0).effective_dof == 2


def test_only_the_quantities_that_take_such_a_variance_lack_theirs():
    inputs = {"a": lx.type_a([10.1, 10.3, 10.2]), "b": lx.rectangular(0, 0.5), "c": lx.type_a([1.0, 1.2])}
    run = lx.propagate(lambda a, b, c: {"y": a + b, "z": b**2, "w": c}, inputs, trials=TRIALS, seed=0)
    expected = [np.sqrt(0.01 / 3 + 0.25 / 3), 0.25 * np.sqrt(4 / 45), 0.1]
    assert_allclose(run.standard_uncertainty, expected, rtol=0.01)
    assert run.standard_uncertainty_error.isnull().values.tolist() == [True, False, True]
    assert run.estimate.sel(parameter="w") == pytest.approx(1.1)
    assert_allclose(run.lsmc.budget().share.sel(parameter="y"), [1 / 26, 25 / 26, 0], atol=1e-9)
    assert np.linalg.eigvalsh(run.covariance).min() >= 0


def test_a_slope_of_zero_does_not_pass_for_an_uncertainty_of_zero():
    with pytest.warns(lx.LsmcWarning, match="NaN where first order has none"):
        run = lx.propagate(lambda x: {"y": x**2}, {"x": lx.student(0, 1, 2)}, trials=2000, seed=1)
    assert run.standard_uncertainty.isnull().all()


def test_a_run_without_a_variance_stops_by_its_interval():
    run = with_dof(2.0, sigma=0.011).lsmc.simulate("auto", digits=1, max_trials=10**6, seed=1)
    assert run.trials < 10**6


def test_elements_without_a_variance_get_first_orders():
    inputs = {"x": lx.student(np.zeros(3), 1.0, np.array([1.0, 2.0, 30.0]))}
    with pytest.warns(lx.LsmcWarning, match="2 of 3 elements have trials without a standard deviation"):
        run = lx.propagate(lambda x: {"y": 2 * x}, inputs, elementwise=True, trials=20_000, seed=1)
    assert_allclose(run.standard_uncertainty[0], [2, 2, 2 * np.sqrt(30 / 28)], rtol=0.02)
    assert run.estimate[0, 0] == 0


# Type B inputs


def test_a_distribution_carries_degrees_of_freedom():
    inputs = {"a": lx.normal(5, 0.1, dof=4), "b": lx.rectangular(1, 0.3, dof=12)}
    run = lx.propagate(lambda a, b: {"a": a, "b": b, "sum": a + b}, inputs, trials=2 * TRIALS, seed=1)
    assert_allclose(run.effective_dof, [4, 12, 0.04**2 / (0.01**2 / 4 + 0.03**2 / 12)])
    assert half_widths(run)[0] == pytest.approx(0.1 * student(4), rel=0.02)
    assert run.standard_uncertainty[1] == pytest.approx(np.sqrt(0.03 * 12 / 10), rel=0.01)


def test_correlated_inputs_share_their_factor():
    inputs = {"a": lx.normal(0, 1, dof=5), "b": lx.normal(0, 1, dof=5)}
    run = lx.propagate(lambda a, b: a - b, inputs, correlation={("a", "b"): 0.98}, trials=TRIALS, seed=1)
    assert_allclose(half_widths(run), 0.2 * student(5), rtol=0.02)


def test_elementwise_inputs_carry_degrees_of_freedom():
    inputs = {"x": lx.normal(xr.DataArray([1.0, 2.0], dims="i"), 1, dof=12), "s": lx.normal(3, 1, dof=10)}
    run = lx.propagate(lambda x, s: {"x": x, "s": s}, inputs, elementwise=True, trials=TRIALS, seed=1)
    assert_allclose(run.standard_uncertainty**2, [[1.2, 1.2], [1.25, 1.25]], rtol=0.02)


@pytest.mark.parametrize("dof", [0, -1, np.nan, "4", True, [3, 4]])
def test_degrees_of_freedom_are_one_positive_number(dof):
    with pytest.raises(ValueError, match="dof must be one positive number"):
        lx.normal(0, 1, dof=dof)


BUDGET = """[[influence]]
effect = "unknown"
kinds = "height_difference"
per = "network"
distribution = "normal"
sigma = "100 mm"
dof = 4
"""


@pytest.mark.parametrize("form", ["distribution", "option", "file"])
def test_an_influence_carries_degrees_of_freedom(form, tmp_path):
    (tmp_path / "budget.toml").write_text(BUDGET)
    options = {"per": "network", "kinds": "height_difference"}
    budget = {
        "distribution": lx.Influence("unknown", lx.normal(0, 0.1, dof=4), **options),
        "option": lx.Influence("unknown", stats.norm(0, 0.1), dof=4, **options),
        "file": tmp_path / "budget.toml",
    }
    adjusted = levelling(fixed=["A"]).lsmc.attach_budget(budget[form]).lsmc.adjust().sel(point=["B"])
    assert_allclose(adjusted.effective_dof, 4, rtol=1e-3)
    assert_allclose(half_widths(adjusted.lsmc.simulate(TRIALS, seed=1)), 0.1 * student(4), rtol=0.02)
    assert "has 4 degrees of freedom" in adjusted.lsmc.report()


def test_an_influence_has_one_number_of_degrees():
    with pytest.raises(ValueError, match="different degrees of freedom"):
        lx.Influence("centring", {"A": lx.normal(0, 0.001, dof=3), "B": lx.normal(0, 0.001)})
    with pytest.raises(ValueError, match="dof must be one positive number"):
        lx.Influence("centring", lx.normal(0, 0.001), dof="4")
