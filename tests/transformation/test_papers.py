"""Rofatto et al. (2019) and Ren et al. (2015), against their reference values."""

import numpy as np
import pytest
from cases import ARC_SECOND, assert_covariance, rofatto
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import lsmc_xr as lx

CELLS = {
    "a_ppm": ("a", 1e6),
    "b_ppm": ("b", 1e6),
    "tx_cm": ("tx", 100),
    "ty_cm": ("ty", 100),
    "alpha_arcsec": ("rotation", 1 / ARC_SECOND),
    "scale_ppm": ("scale", 1e6),
}


def cells(array):
    return np.array([array.sel(parameter=name).item() * factor for name, factor in CELLS.values()])


def widths(result, **options):
    return cells(result.lsmc.interval(**options).diff("bound"))


def row(values):
    return np.array([values[key] for key in CELLS])


def scenario(papers, number, distribution="normal", **options):
    paper = papers["rofatto_2019"]
    case = paper["scenarios"][number]
    source, target = (
        lx.points(paper[coordinates], sigma=np.sqrt(case[variance]), distribution=distribution)
        for coordinates, variance in (
            ("source_xy_m", "source_variance_m2"),
            ("target_XY_m", "target_variance_m2"),
        )
    )
    return source.lsmc.fit_transformation(target, convention="coordinate_frame", **options), case


def assert_solution(fit, expected):
    estimate, values = fit.estimate.to_series(), expected["parameters"]
    assert_allclose(
        estimate[["a", "b", "scale"]], [values[k] for k in ("a", "b", "scale")], rtol=0, atol=1e-9
    )
    assert_allclose(estimate[["tx", "ty"]], [values["tx_m"], values["ty_m"]], rtol=0, atol=1e-5)
    assert abs(np.degrees(estimate["rotation"]) - values["alpha_deg"]) < 1e-7
    assert_allclose(cells(fit.standard_uncertainty), row(expected["sd_a_priori"]), rtol=1e-5)
    order = ["a", "b", "tx", "ty"]
    assert_covariance(
        fit.covariance.sel(parameter=order, parameter_2=order),
        np.array(expected["covariance_a_b_txm_tym"]),
        1e-5,
    )


def test_example_files_give_the_printed_scenario_4():
    wlse = widths(rofatto(method="wls", errors="target"), dof=2)
    assert_allclose(wlse, [625.018, 453.981, 10.794, 12.943, 20.587, 627.124], atol=0.0006, rtol=0)
    simulated = widths(rofatto(method="wls").lsmc.simulate(seed=1))
    assert_allclose(simulated, [476.861, 714.544, 13.322, 12.957, 32.712, 474.226], rtol=0.006)


@pytest.mark.parametrize("number", "1234")
def test_table_3_wlse_rows(papers, number):
    fit, case = scenario(papers, number, method="wls", errors="target")
    assert_allclose(widths(fit, dof=2), row(case["printed_width95"]["wlse_t2"]), rtol=0, atol=0.0006)
    assert_allclose(widths(fit, dof=2), row(case["reference_width95"]["wlse_t2"]), rtol=1e-5)
    assert_solution(fit, case["reference_wlse"])
    assert_allclose(
        fit.residual, case["reference_wlse"]["residuals_observed_minus_fitted_m"], rtol=0, atol=1e-5
    )
    assert_allclose(fit.variance_factor, case["reference_wlse"]["variance_factor_a_posteriori"], rtol=1e-5)


@pytest.mark.parametrize("number", "1234")
@pytest.mark.parametrize(
    ("distribution", "key", "to_reference", "to_printed"),
    [
        ("normal", "mc_normal", 0.004, 0.006),
        ("multivariate_laplace", "mc_laplace_per_frame", 0.006, 0.01),
        ("laplace", "mc_laplace_independent", 0.006, None),
    ],
)
def test_table_3_monte_carlo_rows(papers, number, distribution, key, to_reference, to_printed):
    fit, case = scenario(papers, number, distribution, method="wls")
    run = fit.lsmc.simulate(seed=1)
    assert_allclose(widths(run), row(case["reference_width95"][key]), rtol=to_reference)
    if to_printed:
        assert_allclose(widths(run), row(case["printed_width95"][key]), rtol=to_printed)
    assert_allclose(cells(run.standard_uncertainty), row(case["reference_mc_sd"]), rtol=0.005)
    assert (abs(run.trial_mean - fit.estimate) < 0.005 * run.standard_uncertainty).all()


@pytest.mark.parametrize("number", "1234")
def test_gauss_helmert_values_and_failed_global_test(papers, number):
    with pytest.warns(lx.LsmcWarning, match="global test fails"):
        fit, case = scenario(papers, number)
    assert_solution(fit, case["reference_gauss_helmert"])
    assert_allclose(fit.chi_square, case["reference_gauss_helmert"]["weighted_square_sum"], rtol=1e-5)
    assert fit.dof == 2 and fit.p_value < 1e-6


@pytest.fixture(scope="module")
def tracker_case(papers):
    case = papers["ren_2015"]["reference_tracker_case"]
    tracker = lx.LaserTracker.leica_at901(divisor=np.sqrt(3))
    source, target = (
        lx.points(case[key]).lsmc.attach_covariance(instrument=tracker) for key in ("measuring_m", "world_m")
    )
    return case, source, target


def test_ren_tracker_fit(tracker_case):
    case, source, target = tracker_case
    fit = source.lsmc.fit_transformation(target)
    assert_covariance(target.position_covariance[0], np.array(case["first_world_point_covariance_m2"]), 1e-5)
    assert_allclose(fit.translation, case["translation_m"], rtol=0, atol=1e-7)
    assert_allclose(fit.matrix, case["scale"] * np.array(case["rotation_matrix"]), rtol=0, atol=1e-8)
    assert_allclose(fit.chi_square, case["weighted_square_sum"], rtol=1e-4)
    euler = fit.lsmc.euler_angles(definition="ren")
    assert_allclose(
        np.degrees(euler.estimate.sel(parameter=["alpha", "beta", "gamma"])),
        case["alpha_beta_gamma_deg"],
        rtol=0,
        atol=1e-6,
    )
    assert_covariance(euler.covariance, np.array(case["covariance_t_m_alpha_beta_gamma_rad_scale"]), 1e-4)
    vector, to_small = fit.estimate.values[3:6], np.eye(7)
    turn = [
        (Rotation.from_rotvec(vector + 1e-7 * unit) * Rotation.from_rotvec(vector).inv()).as_rotvec() / 1e-7
        for unit in np.eye(3)
    ]
    to_small[3:6, 3:6] = np.transpose(turn)
    assert_covariance(
        to_small @ fit.covariance.values @ to_small.T, np.array(case["covariance_t_m_rotvec_rad_scale"]), 1e-4
    )


def at_places(result, places, name):
    return [result.lsmc.field(x=x, y=y, z=z)[name].values.item() for x, y, z in places]


@pytest.mark.slow
def test_ren_tracker_field(tracker_case):
    case, source, target = tracker_case
    fit, expected = source.lsmc.fit_transformation(target), case["field"]
    places, run = expected["world_m"], fit.lsmc.simulate(100_000, seed=1)
    for name, key in (("introduced", "introduced_um"), ("measured", "measured_um"), ("total", "overall_um")):
        assert_allclose(at_places(fit, places, name), np.multiply(expected[key], 1e-6), rtol=1e-4)
        assert_allclose(at_places(run, places, name), np.multiply(expected[key], 1e-6), rtol=0.01)
    moved = fit.lsmc.transform(lx.points(expected["measuring_m"], sigma=0))
    assert_allclose(moved.position, places, rtol=0, atol=1e-7)
    for actual, wanted in zip(moved.position_covariance, expected["introduced_covariance_m2"], strict=True):
        assert_covariance(actual, np.array(wanted), 1e-4)
    assert_covariance(run.covariance, fit.covariance.values, 0.02)
    unweighted = source.lsmc.fit_transformation(target, method="unweighted")
    assert_allclose(
        at_places(unweighted, places, "introduced"),
        np.multiply(expected["simulated_1e5"]["introduced_unweighted_fit_um"], 1e-6),
        rtol=0.01,
    )


@pytest.mark.slow
def test_ren_isotropic_layouts(papers):
    reference = papers["ren_2015"]["reference_isotropic"]
    for case in reference["layouts"].values():
        angles = np.radians(case["angles_deg"])
        arc = 2 * np.pi if angles[-1] - angles[0] > 4 else np.pi
        plan = lx.ring_layout(6, case["diameter_m"], arc=arc, start=angles[0]).lsmc.plan(
            source=2e-5, target=2e-5
        )
        for name, key in (("introduced", "introduced_mm"), ("total", "overall_mm")):
            assert_allclose(
                at_places(plan, reference["test_points_m"], name), np.multiply(case[key], 1e-3), rtol=1e-5
            )
        by_axis = [
            plan.lsmc.field(x=x, y=y, z=z).introduced_by_axis for x, y, z in reference["test_points_m"]
        ]
        assert_allclose(by_axis, np.multiply(case["introduced_sd_xyz_mm"], 1e-3), rtol=1e-5)


def test_ren_mpe_divisors(papers):
    expected = papers["ren_2015"]["reference_point_uncertainty_um_by_mpe_divisor"]
    points = lx.points(np.outer(expected["ranges_m"], [1, 0, 0]))
    for key, divisor in (("1", 1), ("sqrt3", np.sqrt(3)), ("2", 2), ("3", 3)):
        blocks = points.lsmc.attach_covariance(
            instrument=lx.LaserTracker.leica_at901(divisor=divisor)
        ).position_covariance.values
        assert_allclose(1e6 * np.sqrt(np.trace(blocks, axis1=1, axis2=2)), expected[key], rtol=0, atol=0.0051)
