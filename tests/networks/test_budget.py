"""Budgets against closed forms, and the trials of networks against a plain solver."""

import numpy as np
import pytest
import xarray as xr
from cases import assert_covariance, joint
from network_cases import NAMES, SIGMA, TRUE, marks, network, plain_adjustment, polar, rows_of
from numpy.testing import assert_allclose
from scipy import stats

import lsmc_xr as lx

MM, ROOT3 = 1e-3, np.sqrt(3)
# The influence, and the standard uncertainty it gives B, 1 km north of A, in east, north and up.
CLOSED_FORMS = {
    "centring": (
        lx.Influence("centring", stats.uniform(0, 0.1 * MM)),
        np.array([1, 1, 0]) * 0.040825e-3 * np.sqrt(2),
    ),
    "mode 0": (
        lx.Influence("centring", stats.triang(0, 0, 0.1 * MM)),
        np.array([1, 1, 0]) * 0.028868e-3 * np.sqrt(2),
    ),
    "per axis": (lx.Influence("centring_per_axis", lx.normal(0, MM)), np.array([1, 1, 0]) * MM * np.sqrt(2)),
    "target": (lx.Influence("target_centre", lx.rectangular(0, ROOT3 * MM)), [MM, MM, MM]),
    "instrument height": (lx.Influence("instrument_height", lx.rectangular(0, MM)), [0, 0, MM / ROOT3]),
    "target height": (lx.Influence("target_height", lx.triangular(0, MM)), [0, 0, MM / np.sqrt(6)]),
    "constant": (lx.Influence("additive_constant", lx.normal(0, 0.5 * MM)), [0, 0.5 * MM, 0]),
    "scale": (lx.Influence("scale", lx.laplace(0, 2e-6)), [0, 2 * MM, 0]),
    "temperature": (lx.Influence("temperature", lx.rectangular(0, 0.8)), [0, 1.0088 * 0.46188 * MM, 0]),
    "pressure": (lx.Influence("pressure", lx.normal(0, 1)), [0, 0.280 * MM, 0]),
    "humidity": (lx.Influence("humidity", lx.normal(0, 5)), [0, 5 * 0.00669 * MM, 0]),
    "unknown": (
        lx.Influence("unknown", lx.arcsine(0, 1e-6), kinds="azimuth", per="network"),
        [MM / np.sqrt(2), 0, 0],
    ),
}


def of_b(result):
    return result.standard_uncertainty.sel(point="B").values


@pytest.mark.slow
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_each_influence_has_its_closed_form_however_often_it_is_read(name):
    influence, expected = CLOSED_FORMS[name]
    for repeats in (1, 9):
        adjusted = polar(repeats).lsmc.attach_budget(influence).lsmc.adjust()
        assert_allclose(of_b(adjusted), expected, rtol=2e-3, atol=2e-7)
    run = adjusted.lsmc.simulate(30_000, seed=1)
    assert_allclose(of_b(run), expected, rtol=0.025, atol=2e-7)
    assert adjusted.lsmc.budget().dominant.sel(point="B")[np.argmax(expected)] == influence.effect


@pytest.mark.parametrize(
    ("effect", "per", "draws"),
    [
        ("additive_constant", per, draws)
        for per, draws in {"observation": 12, "sight": 4, "setup": 4, "point": 1}.items()
    ]
    + [("additive_constant", per, 1) for per in ("target", "instrument", "prism", "pair", "network")]
    + [
        ("target_height", "setup", 4),
        ("target_height", "target", 1),
        ("instrument_height", "observation", 12),
    ],
)
def test_an_error_averages_over_its_own_draws_only(effect, per, draws):
    adjusted = (
        polar(3, setups=4).lsmc.attach_budget(lx.Influence(effect, lx.normal(0, MM), per=per)).lsmc.adjust()
    )
    assert of_b(adjusted).max() == pytest.approx(MM / np.sqrt(draws), rel=1e-6)


def test_pairs_of_instrument_and_prism_have_constants_of_their_own():
    net = polar(1, setups=4)
    net = net.assign(
        instrument=("observation", list("aaaaaabbbbbb")), prism=("observation", list("xxxyyyxxxxxx"))
    )
    for per, shares in (("pair", [1, 1, 2]), ("prism", [3, 1]), ("instrument", [2, 2])):
        adjusted = net.lsmc.attach_budget(
            lx.Influence("additive_constant", lx.normal(0, MM), per=per)
        ).lsmc.adjust()
        assert of_b(adjusted)[1] == pytest.approx(MM * np.linalg.norm(shares) / 4)


def test_centring_with_a_stated_direction_and_sharing():
    offset = lx.Influence("centring", stats.uniform(0, MM), per="setup")
    # One direction for all instruments and one for all targets: only the offsets about their mean average
    # out.
    shared = lx.Influence("centring_direction", stats.uniform(0, 2 * np.pi), per="network")
    eastward = lx.Influence("centring_direction", lx.normal(np.pi / 2, 1e-6))
    for direction, variances in ((shared, [1 / 4 + 1 / 48] * 2), (eastward, [2 / 48, 0])):
        adjusted = polar(setups=4).lsmc.attach_budget(offset, direction).lsmc.adjust()
        assert_allclose(of_b(adjusted)[:2], MM * np.sqrt(variances), rtol=1e-4, atol=2e-7)
        assert_allclose(
            of_b(adjusted.lsmc.simulate(30_000, seed=1))[:2], MM * np.sqrt(variances), rtol=0.02, atol=2e-7
        )


def test_forced_centring_moves_a_point_and_leaves_no_residual():
    kinds = ("direction", "zenith_angle", "slope_distance", "azimuth")
    net = network(kinds, noise=1e-4, fixed=["A"]).lsmc.attach_budget(
        lx.Influence("centring_per_axis", lx.normal(0, MM))
    )
    run = net.lsmc.adjust().lsmc.simulate(4000, seed=1, residuals=True)
    assert_allclose(run.standard_uncertainty[1:, :2], np.sqrt(2) * MM, rtol=0.05)
    assert (run.residual_standard_uncertainty < 1.1 * net.sigma).all()
    assert run.lsmc.interval(of="residual").dims == ("observation", "bound")


def test_refraction_on_a_long_sight():
    points = lx.geographic_points([45, 45.009], [7, 7], [0, 0], crs="EPSG:4979", names=["A", "B"])
    rows = {"from": ["A"] * 3, "to": ["B"] * 3, "kind": ["azimuth", "zenith", "sd"], "sigma": [1e-9] * 3}
    plan = lx.network(points, rows, fixed=["A"]).lsmc.attach_budget(
        lx.Influence("refraction", lx.normal(0, 0.1))
    )
    tie = plan.lsmc.adjust().lsmc.vector("A", "B", local=True)
    assert tie.standard_uncertainty.sel(parameter="up") == pytest.approx(
        0.1 * tie.estimate[-1].item() ** 2 / (2 * 6.367e6), rel=1e-3
    )


def test_a_distribution_is_used_as_it_stands():
    with pytest.warns(lx.LsmcWarning, match="has the mean"):
        net = polar().lsmc.attach_budget(lx.Influence("temperature", stats.uniform(0, 0.8)))
    run = net.lsmc.simulate(50_000, seed=1).sel(point="B", axis="north")
    assert_allclose(
        run.lsmc.interval(0.9).values.ravel() - 1000, np.array([0.04, 0.76]) * 1.0088 * MM, atol=4e-6
    )


def test_raw_readings_are_reduced():
    """Leica's formula for 658 nm, whose correction is 0 at 12 °C, 1013.25 hPa and 60 %."""
    t, p, h = 28.0, 930.0, 35.0
    ppm = 286.338 - (0.29535 * p - 4.126e-4 * h * 10 ** (7.5 * t / (237.3 + t) + 0.7857)) / (1 + t / 273.15)
    net = polar(temperature=t, pressure=p, humidity=h, prism="mini")
    options = {"reference": (12, 1013.25, 60), "additive_constant": {"mini": 0.0175}, "scale": 3e-6}
    reduced = net.lsmc.reduce_distances(**options)
    assert reduced.value[2] == pytest.approx(1000.0175 * (1 + 3e-6 + ppm * 1e-6), abs=3e-5)
    xr.testing.assert_identical(reduced.lsmc.reduce_distances(**options), reduced)
    for own, message in ((polar(), "lacks its temperature"), (polar(temperature=300), "°C")):
        with pytest.raises(ValueError, match=message):
            own.lsmc.reduce_distances(reference=(12, 1013.25, 60))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [1.0, 3000.0])
def test_each_trial_is_its_own_least_squares_solution(noise):
    rows = rows_of(noise=noise)
    adjusted = lx.network(marks(), rows, fixed=["A"]).lsmc.attach_budget("niemeier_table_1").lsmc.adjust()
    draws = adjusted.lsmc.simulate(64, seed=1).lsmc.draws(inputs=True).compute()
    for trial in (draws.isel(trial=i) for i in (0, 37)):
        position, _, square_sum = plain_adjustment(rows, trial.value.values)
        assert (abs(trial.position[1:] - position) < 1e-4 * adjusted.classical_uncertainty[1:]).all()
        assert ((trial.residual / adjusted.sigma) ** 2).sum() == pytest.approx(square_sum)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.05, 0.5])
def test_trials_too_nonlinear_for_the_quick_solver_are_solved_all_the_same(sigma):
    net = polar(distance=10.0)
    net = net.assign(sigma=("observation", [sigma, 1e-5, 1e-5]))
    with pytest.warns(lx.LsmcWarning, match="plain solver.*'B'|no redundancy"):
        draws = net.lsmc.simulate(16, seed=1).lsmc.draws(inputs=True).compute()
    azimuth, zenith, length = draws.value.values.T
    assert_allclose(draws.position[:, 1, 0], length * np.sin(zenith) * np.sin(azimuth), atol=1e-7)


def test_slow_trials_are_announced():
    net = polar(distance=10.0).assign(sigma=("observation", [0.5, 1e-5, 1e-5]))
    with pytest.warns(lx.LsmcWarning, match="plain solver.*'B'"):
        net.lsmc.simulate(16, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"fixed": ["A"]}, {"datum": "free"}, {"datum": ["A", "C"]}, "control"])
def test_type_a_simulates_to_the_classical_covariance(options):
    if options == "control":
        covariance = np.kron([[1, 0.8], [0.8, 1]], np.diag([1, 2, 3.0])) * 1e-6
        options = {
            "control": lx.points(
                TRUE[:2], names=NAMES[:2], axes=["east", "north", "up"], covariance=covariance
            )
        }
    adjusted = network(
        list(SIGMA) if "fixed" in options else ["direction", "zenith_angle", "slope_distance"], **options
    ).lsmc.adjust()
    run = adjusted.lsmc.simulate(40_000, seed=1)
    assert (abs(run.covariance - adjusted.joint_covariance) <= 4.5 * run.covariance_error + 1e-20).all()
    assert_allclose(joint(run), run.covariance.values.reshape(18, 18))
    xr.testing.assert_identical(run.lsmc.first_order(), adjusted)


@pytest.mark.slow
def test_the_whole_budget_agrees_to_first_order_and_is_never_rescaled():
    net = network(noise=0.3, datum="free").lsmc.attach_budget(
        "niemeier_table_1", sigma={"distance": "0.6 mm"}
    )
    stated, rescaled = net.lsmc.adjust(), net.lsmc.adjust(variance="aposteriori")
    assert_allclose(
        *(fit.standard_uncertainty**2 - fit.classical_uncertainty**2 for fit in (stated, rescaled))
    )
    assert_allclose(
        rescaled.classical_uncertainty, stated.classical_uncertainty * np.sqrt(stated.variance_factor)
    )
    run = rescaled.lsmc.simulate(40_000, seed=1)
    assert_covariance(joint(run), joint(rescaled), 0.03)
    budget = run.sel(point=["C"]).lsmc.budget(trials=4096)
    assert (abs(budget.share - budget.first_order_share) < 5 * budget.share_error + 1e-3).all()
    assert_allclose(budget.first_order_share.sum("influence"), 1)
    assert_allclose(run.lsmc.region(0.68, parameters=["east", "north"]).coverage_factor, 1.5096, rtol=0.05)


def test_a_plan_is_as_uncertain_as_its_survey():
    measured = network().lsmc.attach_budget("niemeier_section_4_3")
    plan = measured.assign(value=measured.value * np.nan)
    assert_allclose(
        plan.lsmc.adjust().standard_uncertainty, measured.lsmc.adjust().standard_uncertainty, rtol=1e-3
    )
    run = plan.lsmc.simulate(2000, seed=1)
    assert_allclose(run.position, TRUE, atol=1e-9)
    assert "this is a plan" in run.lsmc.report()


@pytest.mark.slow
def test_runs_are_stored_selected_and_asked_for_ties(tmp_path):
    adjusted = network().lsmc.attach_budget("niemeier_table_1").lsmc.adjust()
    run = adjusted.lsmc.simulate(5000, seed=1, store=tmp_path / "run.zarr", chunks=1)
    opened = lx.open(tmp_path / "run.zarr")
    xr.testing.assert_identical(opened, run)
    draws = opened.lsmc.draws().position.sel(point=["E", "B"]).compute()
    assert_allclose(
        adjusted.sel(point=["E", "B"]).lsmc.simulate(5000, seed=1).trial_mean, draws.mean("trial"), rtol=1e-13
    )
    tie = opened.sel(point=["E", "B"]).lsmc.vector("E", "B")
    assert tie.standard_uncertainty[-1] == pytest.approx(
        np.linalg.norm(draws.diff("point"), axis=-1).std(ddof=1)
    )
    tie.lsmc.save(tmp_path / "tie.zarr")
    figure = lx.open(tmp_path / "tie.zarr").lsmc.plot.cloud(trials=100)
    assert [len(ax.lines[0].get_xdata()) for ax in figure.axes] == [100, 100]
    assert "ellipses" in opened.lsmc.plot.network().get_title() and "simulated" in tie.lsmc.report()
    with pytest.raises(ValueError, match="were changed"):
        adjusted.assign(position=adjusted.position + 1).lsmc.simulate(100)
    renamed = adjusted.lsmc.relabel(point={"B": "b"}).lsmc.to_units("mm")
    assert "residual" not in renamed and renamed.lsmc.simulate(5000, seed=1).standard_uncertainty.max() > 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lx.Influence("wind", lx.normal(0, 1)), "not known"),
        (lambda: lx.Influence("scale", 1e-6), "scipy"),
        (lambda: lx.Influence("scale", stats.cauchy()), "finite"),
        (lambda: lx.Influence("scale", lx.normal(0, 1), per="day"), "not known"),
        (lambda: lx.Influence("pressure", lx.normal(0, 1), kinds="direction"), "can act on"),
        (lambda: polar().lsmc.attach_budget("table_2"), "presets"),
        (
            lambda: polar().lsmc.attach_budget(lx.Influence("unknown", lx.normal(0, 1))).lsmc.adjust(),
            "kinds=",
        ),
        (
            lambda: polar().lsmc.attach_budget(lx.Influence("centring_direction", lx.normal(0, 1))),
            "along with",
        ),
    ],
)
def test_bad_budgets(call, message):
    with pytest.raises(ValueError, match=message):
        call()
