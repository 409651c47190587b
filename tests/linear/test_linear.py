"""The general linear model, and variance components."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from cases import assert_covariance, frames, random_covariance
from hypothesis import given
from hypothesis import strategies as st
from network_cases import SIGMA, marks, network, rows_of
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import lsmc_xr as lx

LINE = [[1, 0], [1, 1], [1, 2], [1, 3]], [0.1, 0.9, 2.1, 3.0]


@pytest.fixture
def case(papers):
    return {
        name: np.array(value) for name, value in papers["tucek_marek_2006"]["reference_linear_case"].items()
    }


def two_stage(case, factor=1.0, **options):
    stage = {"first_stage": (case["theta_hat"], case["V0"]), "first_stage_design": case["D"]}
    return lx.fit_linear(case["X2"], case["Y2"], covariance=factor * case["V1"], **stage, **options)


def test_theorems_2_to_4(case):
    fit = two_stage(case, constraints=(case["B"], case["C"], case["a"]))
    assert_allclose(fit.estimate, case["beta_hat"], rtol=0, atol=1e-7)
    for name in ("type_a_covariance", "type_b_covariance"):
        assert_allclose(fit[name], case[name], rtol=0, atol=1e-7)
    run = fit.lsmc.simulate(1_000_000, seed=1)
    assert_covariance(run.covariance, case["simulated_total_covariance_1e6"], 0.006)
    assert run.lsmc.region().coverage_factor == pytest.approx(np.sqrt(stats.chi2(3).ppf(0.95)), rel=0.003)
    assert "Type B" in run.lsmc.report()


def test_theorem_1(case):
    expected = case["theorem_1"].item()
    found = (
        two_stage(case, 2.0).lsmc.variance_components(method="one_step", trials=1_000_000, seed=1).squeeze()
    )
    assert 2 * found.estimate == pytest.approx(expected["sigma2_hat"], abs=1e-7)
    assert (2 * found.prior_uncertainty) ** 2 / 2 == pytest.approx(expected["lambda"], abs=1e-7)
    assert 2 * found.trial_mean == pytest.approx(expected["sigma2_hat"], abs=0.005)


def test_pearson_york(data):
    table = pd.read_csv(data / "control-points/textbook/pearson_york.csv", index_col="id", comment="#")
    design = pd.DataFrame({"intercept": 1.0, "slope": table.x})
    errors = pd.DataFrame({"slope": table.weight_x**-0.5, "intercept": 0.0})
    fit = lx.fit_linear(design, table.y[::-1], sigma=table.weight_y**-0.5, design_sigma=errors)
    assert_allclose(fit.estimate, [5.479910224, -0.4805334074], rtol=1e-9)
    assert_allclose(fit.standard_uncertainty, [0.294971, 0.057985], atol=1e-6)
    assert fit.variance_factor == pytest.approx(1.4832941, abs=1e-7)
    run = fit.lsmc.simulate(20_000, seed=1)
    assert run.failed_trials == 0
    assert_allclose(run.standard_uncertainty, [0.29193, 0.057617], rtol=0.03)


@given(st.integers(0, 99), st.integers(1, 4), st.sampled_from(["diagonal", "joint"]), st.floats(-6, 6))
def test_gauss_markov_agrees_with_statsmodels_in_any_units(seed, p, form, power):
    rng = np.random.default_rng(seed)
    design, values, units = (
        rng.normal(size=(9, p)),
        rng.normal(size=9),
        10.0 ** (power * np.linspace(-1, 1, p)),
    )
    covariance = random_covariance(rng, form, 9, 1, 1.0)
    fit = lx.fit_linear(design * units, values, covariance=covariance, variance="aposteriori")
    other = sm.GLS(values, design, covariance).fit()
    assert_allclose(fit.estimate * units, other.params, rtol=1e-7, atol=1e-9)
    assert_allclose(fit.lsmc.interval() * units[:, None], other.conf_int(), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("form", ["blocks", "joint"])
def test_each_trial_with_errors_in_the_design_is_its_own_minimum(form):
    rng = np.random.default_rng(2)
    design, of_x = rng.normal(size=(8, 3)), random_covariance(rng, form, 8, 3, 0.1)
    values = design @ [1, 2, -1] + rng.normal(0, 0.2, 8)
    fit = lx.fit_linear(design, values, sigma=0.1, design_covariance=of_x, constraints=([[1, 0, 1]], 0))
    draws = fit.lsmc.simulate(20, seed=1).lsmc.draws(inputs=True).compute()

    def minimum(x, y):
        def whitened(free):
            beta = np.array([*free, -free[0]])
            spread = np.kron(np.eye(8), beta)
            return linalg.solve_triangular(
                np.linalg.cholesky(spread @ of_x @ spread.T + 0.01 * np.eye(8)), y - x @ beta, lower=True
            )

        return optimize.least_squares(whitened, [1, 2], "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15).x

    assert_allclose(fit.estimate[:2], minimum(design, values), atol=1e-7)
    for trial in range(4):
        assert_allclose(
            draws.estimate[trial, :2],
            minimum(draws.design[trial].values, draws.value[trial].values),
            atol=1e-6,
        )


def test_constraints_give_a_flat_region_that_covers(tmp_path):
    """A triangle's three angles, and a fourth parameter that is fixed."""
    constraints = [[1, 1, 1, 0], [0, 0, 0, 3]], [-200, -1]
    fit = lx.fit_linear(np.eye(4)[:3], [50.1, 70.1, 80.1], sigma=0.1, constraints=constraints, units="gon")
    assert_allclose(fit.estimate, [50, 70, 80, 1 / 3])
    assert_allclose(fit.covariance[:3, :3], 0.01 * (np.eye(3) - 1 / 3))
    fit.lsmc.simulate(100_000, seed=1, store=tmp_path / "run")
    for result in (fit, lx.open(tmp_path / "run")):
        region = result.lsmc.region(0.95)
        assert region["rank"] == 2
        assert region.coverage_factor == pytest.approx(np.sqrt(stats.chi2(2).ppf(0.95)), rel=0.01)


def test_a_result_is_a_first_stage_and_hands_on_its_degrees_of_freedom():
    first = lx.fit_linear(*LINE, parameters=["offset", "slope"])
    coupling = pd.DataFrame({"slope": [5.0], "offset": [1.0]})
    second = lx.fit_linear([[1]], [7.0], sigma=1e-9, first_stage=first, first_stage_design=coupling)
    predicted = sm.OLS(LINE[1], LINE[0]).fit().get_prediction([[1, 5]]).conf_int()[0]
    assert_allclose(second.lsmc.interval()[0], 7 - predicted[::-1])
    assert second.lsmc.budget().share.sel(influence="first_stage") == pytest.approx(1)


def test_the_global_test_allows_for_the_first_stage():
    fit = lx.fit_linear(
        [[1], [1]], [0, 3], sigma=1, first_stage=([0.0], [[7.0]]), first_stage_design=[[0], [1]]
    )
    assert fit.chi_square == pytest.approx(9 / (1 + 1 + 7)) and fit.estimate == pytest.approx(1.5)
    assert_allclose(fit.residual_standard_uncertainty, 1.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": [[1, 2]] * 4, "parameters": ["a", "b"]}, "do not determine 'a', 'b'"),
        ({"observations": [1, np.nan, 2, 3]}, "NaN or infinite at the observation '2'"),
        ({"observations": [1, 2]}, r"shape \(2,\), but needs \(4,\)"),
        (
            {"design": pd.DataFrame(LINE[0], list("abcd")), "observations": pd.Series(LINE[1], list("abcx"))},
            "'d', 'x'",
        ),
        ({"sigma": [1, -1, 1, 1]}, "negative"),
        ({"sigma": 0}, "Every observation is exact"),
        ({"sigma": [0, 0, 0, 1]}, "cannot all hold"),
        ({"sigma": None, "covariance": np.ones((4, 4)) - np.eye(4)}, "not positive semi-definite"),
        ({"constraints": ([[1, 0], [2, 0]], [0, 1])}, "'constraint 1', 'constraint 2' cannot all hold"),
        ({"constraints": [[1, 0]]}, "is a tuple"),
        ({"first_stage": ([1.0], [[1.0]])}, "need each other"),
        (
            {"first_stage": ([1.0], [[1.0]]), "first_stage_design": np.eye(4, 1), "variance": "aposteriori"},
            "variance_components",
        ),
        ({"sigma": None, "design_sigma": [0, 0.1]}, "need a sigma too"),
        ({"parameters": ["a", "a"]}, "Duplicate"),
    ],
)
def test_bad_models(options, message):
    with pytest.raises(ValueError, match=message):
        lx.fit_linear(**{"design": LINE[0], "observations": LINE[1], "sigma": 0.1} | options)


def test_components_maximise_the_restricted_likelihood():
    rng, groups = np.random.default_rng(1), np.repeat(["tape", "laser"], 15)
    design = rng.normal(size=(30, 4))
    values = rng.normal(size=30) * np.repeat([3.0, 0.5], 15)
    found = lx.fit_linear(design, values, sigma=1, groups=groups).lsmc.variance_components(trials=100)
    basis = linalg.null_space(design.T)

    def cost(logs):
        return -stats.multivariate_normal(cov=basis.T * np.exp(logs).repeat(15) @ basis).logpdf(
            basis.T @ values
        )

    assert_allclose(found.estimate, np.exp(optimize.minimize(cost, [0, 0], tol=1e-9).x), rtol=1e-5)
    assert found.redundancy.sum() == pytest.approx(26) and list(found.parameter.values) == ["tape", "laser"]


@pytest.mark.slow
def test_a_networks_components_recover_what_was_simulated(tmp_path):
    kinds, wrong = (
        ("direction", "zenith_angle", "slope_distance", "height_difference"),
        {"direction": 4, "slope_distance": 0.5},
    )
    factors, covered = [], []
    for seed in range(25):
        rows = [
            row | {"sigma": SIGMA[row["kind"]] / wrong.get(row["kind"], 1)} for row in rows_of(kinds, seed)
        ]
        found = (
            lx.network(marks(), rows, datum="free")
            .lsmc.adjust()
            .lsmc.variance_components(trials=2000, seed=1)
        )
        truth, bounds = np.array([16, 1, 0.25, 1]), found.lsmc.interval().values
        factors.append(found.estimate.values / truth)
        covered += list((bounds[:, 0] < truth) & (truth < bounds[:, 1]))
    assert (np.abs(np.mean(factors, axis=0) - 1) < 3 * stats.sem(factors)).all()
    assert stats.binomtest(int(sum(covered)), 100, 0.95).pvalue > 0.01
    found.lsmc.save(tmp_path / "found")
    xr.testing.assert_equal(lx.open(tmp_path / "found").lsmc.interval(), found.lsmc.interval())
    assert "zenith angle" in found.lsmc.report()


def test_one_group_is_the_variance_factor_and_a_budget_is_not_rescaled():
    kinds = ("direction", "slope_distance", "zenith_angle")
    net = network(kinds, datum="free")
    adjusted = net.lsmc.adjust()
    found = adjusted.lsmc.variance_components(groups={"all": kinds}, trials=100)
    assert found.estimate.item() == pytest.approx(adjusted.variance_factor.item(), rel=1e-6)
    extra = lx.Influence("unknown", lx.normal(0, 5e-4), kinds=["slope_distance"])
    plain, known = (
        own.lsmc.adjust().lsmc.variance_components(trials=100) for own in (net, net.lsmc.attach_budget(extra))
    )
    assert_allclose(plain.estimate - known.estimate, [0, 0.25, 0], atol=1e-4)


def test_a_group_that_nothing_checks_is_named():
    rows = rows_of(("direction", "slope_distance", "zenith_angle")) + rows_of(("azimuth",))[:1]
    adjusted = lx.network(marks(), rows, fixed=["A"]).lsmc.adjust()
    with pytest.warns(lx.LsmcWarning, match="Nothing checks 'azimuth'"):
        assert adjusted.lsmc.variance_components(trials=100).sizes["parameter"] == 3
    with pytest.raises(ValueError, match="groups may name"):
        adjusted.lsmc.variance_components(groups=["distances"])


@pytest.mark.slow
def test_frames_are_told_apart_only_by_the_shape_of_their_errors():
    rng, shapes = np.random.default_rng(1), np.array([[0.01, 0.001], [0.001, 0.01]])
    true = rng.uniform(0, 100, (300, 2))
    source, target = (
        lx.points(true + rng.normal(size=true.shape) * shape * size, sigma=shape)
        for shape, size in zip(shapes, (3, 1), strict=True)
    )
    found = source.lsmc.fit_transformation(target).lsmc.variance_components(trials=2000, seed=1)
    assert (np.abs(found.estimate - [9, 1]) < 3 * found.standard_uncertainty).all()
    assert_allclose(found.first_order_uncertainty / found.estimate, np.sqrt(2 / 298), rtol=0.12)
    source, target = (frame.lsmc.attach_covariance(sigma=0.005) for frame in frames())
    fit = source.lsmc.fit_transformation(target, model="rigid")
    with pytest.raises(ValueError, match="'source', 'target' cannot be told apart"):
        fit.lsmc.variance_components()
    alone = fit.lsmc.variance_components(groups=["target"], trials=100)
    assert alone.estimate.item() == pytest.approx(2 * fit.variance_factor.item() - 1)


def test_shuffled_tables_are_matched_by_their_row_numbers():
    table = pd.DataFrame({"a": 1.0, "b": [0.0, 1, 2, 3], "y": LINE[1], "s": [0.1, 0.1, 0.2, 0.3]})
    other, expected = table.iloc[[2, 0, 3, 1]], lx.fit_linear(*LINE, sigma=table.s.values)
    for x, y, s in ((other, table, table), (table, table[::-1], table), (table, table, other)):
        assert_allclose(
            lx.fit_linear(x[["a", "b"]], y.y, sigma=s.s).lsmc.interval(), expected.lsmc.interval()
        )
