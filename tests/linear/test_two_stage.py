"""Tuček and Marek (2006): conditioning on lengths, and a receiver's dispersion."""

import numpy as np
import pandas as pd
import pytest
from cases import assert_covariance, joint
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import lsmc_xr as lx

NAMES = ["A1", "A2", "A3", "P"]
GPS = np.array([[622.292, 95.276], [605.521, 109.327], [621.495, 107.768], [615.205, 105.278]]) + np.array(
    [536000, 1118000]
)
TRIANGLE = {("A2", "A3"): 16.683, ("A1", "A3"): 12.453, ("A1", "A2"): 21.613}
TO_P = {("A1", "P"): 12.816, ("A2", "P"): 10.244, ("A3", "P"): 6.980}


def gps(sigma=(1.2, 3.0), position=GPS):
    return lx.points(position, names=NAMES[: len(position)], sigma=[sigma])


@pytest.fixture
def tucek(papers):
    return papers["tucek_marek_2006"]


def situation(name, sigma, tape, method, printed):
    if name in ("I", "II", "II_printed_P"):
        position = {"I": GPS[:3], "II": GPS, "II_printed_P": printed}[name]
        return gps(sigma, position).lsmc.condition(
            TRIANGLE if name == "I" else TO_P, sigma=tape, method=method
        )
    first = gps(sigma).lsmc.condition(TRIANGLE, sigma=tape, method=method)
    if name == "II_prime_as_paper":
        first = lx.points(GPS, names=NAMES, covariance=joint(first))
    return first.lsmc.condition(TO_P, sigma=tape, method=method)


@pytest.mark.parametrize("inputs", ["reference_as_computed", "reference_as_stated"])
def test_reference_situations(tucek, inputs):
    own = tucek[inputs]
    sigma, tape = np.sqrt(own["gps_variance_west_south_m2"]), own["tape_sd_m"]
    cases = [
        (situation(name, sigma, tape, method, tucek["gps_printed_m"]), expected)
        for method in ("one_step", "converged")
        for name, expected in own[method].items()
    ]
    cases.append(
        (gps(sigma).lsmc.condition(TRIANGLE | TO_P, sigma=tape, method="joint"), own["joint_least_squares"])
    )
    assert len(cases) >= 8
    for result, expected in cases:
        assert_allclose(result.position, expected["coordinates_m"], rtol=0, atol=1e-4)
        assert_allclose(joint(result), expected["covariance_m2"], rtol=0, atol=1e-5)
        for part in "ab" if "trace_type_a_m2" in expected else "":
            trace = np.einsum("iaia", result[f"type_{part}_covariance"].values)
            assert trace == pytest.approx(expected[f"trace_type_{part}_m2"], abs=1e-5)


@pytest.mark.parametrize(("printed", "name"), [("I", "I"), ("II", "II"), ("II_prime", "II_prime_as_paper")])
def test_the_papers_matrices_match_and_its_corrections_are_tripled(tucek, printed, name):
    result, expected = situation(name, (1.2, 3.0), 0.05, "one_step", None), tucek["printed"][printed]
    assert_allclose(joint(result), expected["covariance_m2"], rtol=0, atol=6e-5)
    if printed != "II_prime":
        assert_allclose(result.position + 2 * result.correction, expected["coordinates_m"], rtol=0, atol=6e-4)


def test_reference_dispersions(tucek):
    for case in tucek["reference_dispersion_situation_I"]:
        points = gps(case["prior_sigma_m"] * np.sqrt(case["v1_west_south"]), GPS[:3])
        one, iterated, converged = (
            points.lsmc.dispersion(TRIANGLE, sigma=case["tape_sd_m"], method=method, trials=100).squeeze()
            for method in ("one_step", "iterated", "converged")
        )
        found = {
            "one_step_sigma2_m2": one.estimate,
            "one_step_sigma_m": one.sigma,
            "one_step_lambda_m4": one.prior_uncertainty**2 / 2,
            "iterated_prior_sigma_m": iterated.sigma,
            "iterated_prior_sd_of_sigma2_m2": iterated.first_order_uncertainty,
            "iterated_prior_and_linearisation_sigma_m": converged.sigma,
        }
        assert_allclose(list(found.values()), [case[name] for name in found], rtol=1e-4)


def test_typed_angles_go_to_krovak(tucek):
    latitude, longitude = (
        [f"{d}°{m}'{s:04.1f}\"" for d, m, s in own]
        for own in zip(*tucek["latitude_longitude_dms"], strict=True)
    )
    points = lx.geographic_points(latitude, longitude, crs="EPSG:4156", to="EPSG:5513", sigma=[1, 3])
    expected = tucek["reference_krovak_epsg4156_to_5513_west_south_m"]
    assert_allclose(points.position.sel(axis=["y", "x"]), expected, rtol=0, atol=1e-3)
    assert_allclose(np.linalg.eigvalsh(points.position_covariance[0]), [1, 9], rtol=1e-3)
    with pytest.raises(ValueError, match="is no latitude"):
        lx.geographic_points("17°23'35.1\" E", "49°38'02.2\" N", crs="EPSG:4156", to="EPSG:5513")


def nearest(position, sigma, tapes):
    """scipy's constrained minimiser."""
    ends, centre = (
        np.array([[NAMES.index(name) for name in pair] for pair in tapes]).T,
        position - position[0],
    )

    def miss(z):
        moved = centre + z.reshape(-1, 2) * sigma
        return np.linalg.norm(moved[ends[1]] - moved[ends[0]], axis=1) - list(tapes.values())

    found = optimize.minimize(
        lambda z: z @ z,
        np.zeros(position.size),
        jac=lambda z: 2 * z,
        constraints={"type": "eq", "fun": miss},
        tol=1e-13,
    )
    return position + found.x.reshape(-1, 2) * sigma


def test_each_trial_meets_its_own_lengths_by_least_squares():
    result = gps((0.4, 1.0)).lsmc.condition(TRIANGLE, sigma=0.0)
    assert_allclose(result.position, nearest(GPS, np.array([0.4, 1.0]), TRIANGLE), rtol=0, atol=1e-5)
    draws = result.lsmc.simulate(500, seed=1).lsmc.draws(inputs=True).compute()
    assert np.abs(draws.residual).max() < 1e-6
    for trial in range(5):
        expected = nearest(draws.given_position[trial].values, np.array([0.4, 1.0]), TRIANGLE)
        assert_allclose(draws.position[trial], expected, rtol=0, atol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["converged", "one_step", "joint"])
def test_simulation_confirms_covariance_and_regions(method):
    truth = gps().lsmc.condition(TRIANGLE | TO_P, sigma=0.05, method="joint").position.values
    result = gps((0.03, 0.06), truth).lsmc.condition(TRIANGLE, sigma=0.02, method=method)
    run = result.lsmc.simulate(50_000, seed=1)
    assert_covariance(joint(run), joint(result), 0.025)
    assert_allclose(run.lsmc.region().coverage_factor, result.lsmc.region().coverage_factor, rtol=0.015)


def test_a_taped_length_keeps_the_tapes_uncertainty_through_a_store(tmp_path):
    """The points lie on a curved surface, which a normal cloud of their covariance would leave."""
    gps().lsmc.condition(TRIANGLE, sigma=0.05).sel(point=["A3", "A1"]).lsmc.simulate(
        4000, seed=1, store=tmp_path / "run"
    )
    run = lx.open(tmp_path / "run")
    length = run.lsmc.vector("A1", "A3").sel(parameter="length")
    assert length.trial_mean == pytest.approx(12.453, abs=0.003)
    assert length.standard_uncertainty == pytest.approx(0.05, rel=0.04)
    assert "simulated" in run.lsmc.report()
    assert run.lsmc.budget().share.sum("influence").min() == pytest.approx(1)


def test_joint_is_the_network_with_the_points_as_control():
    tapes = pd.DataFrame(
        [(*ends, value) for ends, value in (TRIANGLE | TO_P).items()], columns=["From", "To", "Length"]
    )
    result = gps().lsmc.condition(tapes.assign(sigma=0.05), method="joint")
    adjusted = lx.network(
        gps(), tapes.rename(columns={"Length": "hd"}), sigma={"distance": 0.05}
    ).lsmc.adjust()
    assert_allclose(result.position, adjusted.position, rtol=0, atol=1e-6)
    assert_covariance(joint(result), joint(adjusted), 1e-6)
    assert result.chi_square == pytest.approx(adjusted.chi_square.item(), rel=1e-6)


def test_exact_points_stay_and_degrees_of_freedom_carry_on():
    points = lx.points([[0, 0], [10.4, 0]], names=["A", "B"], sigma=[[0], [0.5]]).assign(effective_dof=7.0)
    result = points.lsmc.condition([("A", "B", 10.0)], sigma=0.01)
    assert_allclose(result.position, [[0, 0], [10, 0]], atol=1e-9)
    assert_allclose(result.standard_uncertainty, [[0, 0], [0.01, 0.5]], atol=1e-9)
    assert result.effective_dof[1, 1] == pytest.approx(7) and result.effective_dof[1, 0] > 1e6


def test_dispersion_without_tape_errors_has_the_chi_square_interval():
    found = gps((1, 1)).lsmc.dispersion(TRIANGLE, sigma=0, method="iterated", trials=400_000, seed=1)
    variance = found.estimate.item()
    assert_allclose(found.lsmc.interval()[0], 3 * variance / stats.chi2(3).ppf([0.975, 0.025]), rtol=0.02)
    assert found.standard_uncertainty.item() == pytest.approx(variance * np.sqrt(2 / 3), rel=0.01)
    assert found.lsmc.report().startswith("Dispersion")


@pytest.mark.slow
def test_dispersion_is_unbiased_and_its_interval_covers():
    """Visits simulated from known truth, with a prior that is nine times too large."""
    rng, truth = np.random.default_rng(1), GPS - GPS[0]
    tapes = {
        pair: linalg.norm(np.subtract(*truth[[NAMES.index(name) for name in pair]]))
        for pair in TRIANGLE | TO_P
    }
    estimates, covered = [], []
    for seed in range(200):
        measured = {pair: value + rng.normal(0, 0.03) for pair, value in tapes.items()}
        points = gps((0.2, 0.3), truth + rng.normal(size=(4, 2)) * [0.2 / 3, 0.1])
        found = points.lsmc.dispersion(measured, sigma=0.03, method="one_step", trials=1000, seed=seed)
        low, high = found.lsmc.interval().values[0]
        estimates.append(found.estimate.item())
        covered.append(low <= 0.01 <= high)
    assert abs(np.mean(estimates) - 0.01) < 3 * stats.sem(estimates) < 0.002
    assert stats.binomtest(sum(covered), 200, 0.95).pvalue > 0.01


def test_a_negative_dispersion_is_reported_as_such():
    points = lx.points([[0, 0], [10, 0]], names=["A", "B"])
    with pytest.warns(lx.LsmcWarning, match="negative"):
        found = points.lsmc.dispersion({("A", "B"): 10.01}, sigma=0.05, seed=1)
    assert found.estimate.item() == pytest.approx((0.01**2 - 0.05**2) / 2) and np.isnan(found.sigma)
    assert found.lsmc.interval()[0, 1] == pytest.approx(
        (0.01**2 / stats.chi2(1).ppf(0.025) - 0.05**2) / 2, rel=0.1
    )
    assert "negative" in found.lsmc.report()


def test_a_grid_scale_that_matters_is_named():
    points = lx.points(
        [[500_000, 5e6], [500_100, 5e6]],
        names=["A", "B"],
        sigma=0.1,
        crs="EPSG:25832",
        axes=["east", "north"],
    )
    with pytest.warns(lx.LsmcWarning, match="scale, 0.999600"):
        points.lsmc.condition({("A", "B"): 100.0}, sigma=0.005)


@pytest.mark.parametrize(
    ("lengths", "sigma", "message"),
    [
        (TRIANGLE | TO_P, 0.05, "method='joint'"),
        ({("A1", "B"): 3.0}, 0.05, "unknown point 'B'"),
        ({("A1", "A1"): 3.0}, 0.05, "coincident"),
        ({("A1", "A2"): np.nan}, 0.05, "'A1 - A2' is not a positive"),
        (TRIANGLE, None, "standard uncertainty"),
        (TRIANGLE, [0.1, 0.2], "one for each of the 3"),
        (TRIANGLE, -1, "negative"),
        (TRIANGLE | {("A1", "A2"): 216.13}, 0.05, "miss the length 'A1 - A2' most"),
        ([1, 2, 3], 0.05, "cannot be read"),
        ("tapes.csv", 0.05, "cannot be read"),
    ],
)
def test_bad_lengths(lengths, sigma, message):
    with pytest.raises(ValueError, match=message):
        gps().lsmc.condition(lengths, sigma=sigma)


def test_the_plot_shows_before_and_after():
    ax = gps().lsmc.condition(TRIANGLE, sigma=0.05).lsmc.plot.ellipses()
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert np.nanmax(lines["before"][:, 1]) == pytest.approx(
        GPS[:, 1].max() + 3 * np.sqrt(stats.chi2(2).ppf(0.95))
    )
    assert {"after", "lengths"} <= set(lines)


def test_labelled_sigmas_follow_their_lengths():
    tapes = pd.DataFrame([("A1", "A2", 21.6), ("A1", "P", 12.8)], ["first", "second"])
    result = gps().lsmc.condition(tapes, sigma=pd.Series({"second": 0.3, "first": 0.001}))
    assert result.lsmc.vector("A1", "A2").standard_uncertainty[-1] == pytest.approx(0.001)


def test_the_papers_second_stage_can_be_simulated():
    """There, plain relinearisation swings for ever in about one trial of a hundred."""
    first = gps().lsmc.condition(TRIANGLE, sigma=0.05)
    run = first.lsmc.condition(TO_P, sigma=0.05).lsmc.simulate(3000, seed=1)
    draws = run.lsmc.draws(inputs=True).compute()
    assert run.failed_trials == 0 and np.abs(draws.residual).max() < 1e-5
    # At a constrained minimum, the weighted corrections lie in the span of the lengths' gradients.
    units = draws.position.values[:, :3] - draws.position.values[:, 3:]
    forces = (draws.position.values - draws.given_position.values).reshape(-1, 8) @ np.linalg.inv(
        joint(first)
    )
    forces = forces.reshape(-1, 4, 2)[:, :3]
    assert np.abs(forces[..., 0] * units[..., 1] - forces[..., 1] * units[..., 0]).max() < 1e-2
