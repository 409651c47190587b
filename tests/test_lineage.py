"""A simulated result stays simulated. The expected values are closed forms at the end of a chain."""

import json
import math
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from cases import assert_covariance, assert_same_bits, frames, joint
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lsmc_xr as lx
from lsmc_xr.core import lineage, records
from lsmc_xr.pointsets import descent
from lsmc_xr.results import models

SQUARE = np.array([[0, 0], [100, 0], [100, 100], [0, 100.0]])
NAMES = list("ABCD")
REACH = 0.01 * np.sqrt(3)
FEW = 2000
TRIALS = 40_000
LOST = "goes back to a run is taken as normal"


def simulated(ds, trials=FEW, seed=1, **options):
    return ds.lsmc.simulate(trials, seed=seed, **options)


def half_widths(run, probability=0.95):
    return run.lsmc.interval(probability).diff("bound").values[..., 0] / 2


def errors(run):
    name = "position" if "position" in run else "estimate"
    return (run.lsmc.draws()[name] - run[name]).values


def exact(position, names=None, **options):
    return lx.points(position, names=names, sigma=0, **options)


def rectangular(position=((10.0, 20.0),), names=("A",), seed=1, **options):
    """A run whose errors lie within ±REACH."""
    return simulated(
        lx.points(position, names=names, sigma=0.01, distribution="uniform", **options), seed=seed
    )


def shift(distribution="uniform"):
    """The run of a translation that rests on one point, whose error it has."""
    target = lx.points([[10.0, 20.0]], names=["A"], sigma=0.01, distribution=distribution)
    return simulated(exact([[0, 0]], ["A"]).lsmc.fit_transformation(target, model="translation"))


def shifted():
    return shift().lsmc.transform(exact(SQUARE, NAMES))


def assert_rectangular(run, reach=REACH):
    assert_allclose(np.ptp(errors(run), axis=0), 2 * reach, rtol=2e-3)
    assert_allclose(half_widths(run), 0.95 * reach, rtol=0.02)
    assert LOST not in run.attrs["notes"]


def levelled(control, sigma=1e-7, rise=1.0):
    marks = lx.points([[10.0], [np.nan]], names=["A", "B"], axes=["z"])
    rows = {"from": ["A"], "to": ["B"], "height_difference": [rise], "sigma": sigma}
    return lx.network(marks, rows, control=control)


def height(**options):
    return rectangular([[10.0]], axes=["z"], **options)


def second_stage(first):
    count = first["position" if "position" in first else "estimate"].size
    coupling = np.eye(1, count)
    return lx.fit_linear([[1.0]], [11.0], sigma=1e-7, first_stage=first, first_stage_design=coupling)


def passed_on(ds, trials=FEW):
    return lx.propagate(lambda r: {"y": r.values.reshape(len(r), -1)[:, 0]}, {"r": ds}, trials=trials, seed=2)


STEPS = {
    "transform": shifted,
    "inverse transform": lambda: shift().lsmc.transform(exact(SQUARE), inverse=True),
    "simulated points": lambda: (
        exact(SQUARE)
        .lsmc.fit_transformation(lx.points(SQUARE + 5, sigma=1e-7), model="rigid")
        .lsmc.transform(rectangular())
    ),
    "own errors": lambda: simulated(
        exact(SQUARE).lsmc.fit_transformation(lx.points(SQUARE + 5, sigma=1e-7))
    ).lsmc.transform(lx.points([[1.0, 2.0]], sigma=0.01, distribution="uniform")),
    "selection": lambda: shifted().sel(point=["C", "A"], axis=["y"]).transpose("axis", ...),
    "relabel": lambda: shifted().lsmc.relabel(point={"A": "Z"}, axis={"x": "y", "y": "x"}),
    "units": lambda: shifted().lsmc.to_units("mm").lsmc.to_units("m"),
    "join": lambda: lx.join([shifted().sel(point=["B"]), rectangular(seed=2).lsmc.to_units("mm")]),
    "difference": lambda: shifted().lsmc.difference(exact(SQUARE, NAMES)),
    "vector": lambda: lx.join([rectangular(), exact([[1e4, 20]], ["B"])]).lsmc.vector("A", "B"),
    "fit": lambda: exact([[0, 0]], ["A"]).lsmc.fit_transformation(shifted(), model="translation"),
    "inverse": lambda: (
        exact([[0, 0]], ["A"]).lsmc.fit_transformation(shifted(), model="translation").lsmc.inverse()
    ),
    "control": lambda: levelled(height()),
    "adjusted again": lambda: levelled(height()).lsmc.attach_budget().lsmc.adjust().lsmc.adjust(),
    "adjusted run": lambda: lx.join([simulated(levelled(height())).sel(point="B")]),
    "first stage": lambda: second_stage(shift()),
    "first stage twice": lambda: second_stage(second_stage(height())),
    "propagated first stage": lambda: second_stage(passed_on(shifted())),
    "condition": lambda: (
        lx.join([rectangular(), lx.points([[15.0, 20]], names=["B"], sigma=[[100, 0]])])
        .lsmc.condition({("A", "B"): 5.0}, sigma=1e-7)
        .sel(point=["A"])
    ),
}


@pytest.mark.parametrize("step", STEPS)
def test_a_rectangular_error_stays_bounded(step):
    result = STEPS[step]()
    assert_rectangular(simulated(result, 20_000, seed=3))
    if step != "control":
        last = passed_on(result, 20_000)
        assert np.abs(errors(last)).max() < 1.02 * REACH and LOST not in last.attrs["notes"]


def test_a_conversion_keeps_the_trials():
    run = rectangular([[5e5, 5.5e6]], axes=["east", "north"], crs="EPSG:25832")
    there_and_back = run.lsmc.to_crs("EPSG:25833").lsmc.to_crs("EPSG:25832")
    assert_rectangular(simulated(there_and_back, 20_000))


def test_the_mean_of_two_rectangular_errors_is_triangular():
    stack = xr.concat([rectangular(seed=1), rectangular([[10.01, 20]], seed=2)], "epoch")
    run = simulated(stack.lsmc.average("epoch"), TRIALS)
    assert_allclose(half_widths(run, 0.99), 0.9 * REACH, rtol=0.02)
    assert np.abs(errors(run)).max() <= REACH


def test_a_transformed_point_has_laplaces_tails():
    run = simulated(shift("laplace").lsmc.transform(exact([[5.0, 5.0]])), 200_000)
    assert_allclose(half_widths(run, 0.99), 0.01 / np.sqrt(2) * np.log(100), rtol=0.02)


def test_a_lognormal_error_comes_back_normal():
    first = lx.propagate(lambda x: {"y": np.exp(x)}, {"x": lx.normal(0, 1)}, trials=FEW, seed=1)
    second = lx.propagate(lambda r: {"y": r.values[:, 0] ** 2}, {"r": first}, trials=FEW, seed=2)
    third = lx.propagate(lambda r: {"z": np.log(r.values[:, 0])}, {"r": second}, trials=TRIALS, seed=3)
    assert third.failed_trials == 0
    assert stats.kstest(third.lsmc.draws().estimate.values[:, 0], stats.norm(0, 2).cdf).pvalue > 0.01
    assert third.lsmc.budget().input.values.tolist() == ["x"]
    assert "earlier trials" in third.lsmc.report()


def test_a_function_is_not_tried_beyond_the_bounds_of_a_run():
    first = lx.propagate(lambda x: {"y": np.exp(x)}, {"x": lx.normal(0, 1)}, trials=FEW, seed=1)
    run = lx.propagate(lambda r: math.log(r.item()), {"r": first}, vectorized=False, trials=100, seed=2)
    assert run.failed_trials == 0


def test_a_shared_ancestor_cancels_where_first_order_sees_no_correlation():
    square = lx.propagate(lambda x: {"y": x**2}, {"x": lx.normal(0, 1)}, trials=FEW, seed=1)
    inputs = {"r": square, "e": lx.rectangular(0, 0.1)}
    noisy = lx.propagate(lambda r, e: {"y": r.sel(parameter="y") + e}, inputs, trials=FEW, seed=2)
    run = lx.propagate(
        lambda a, b: {"d": (a.values - b.values)[:, 0]}, {"a": noisy, "b": square}, trials=TRIALS, seed=3
    )
    assert_allclose(run.lsmc.interval(), [[-0.095, 0.095]], rtol=0.02)
    assert_allclose(run.lsmc.budget().share.sel(input=["x", "e"]), [[0], [1]], atol=0.03)


def test_runs_of_equal_inputs_and_other_seeds_are_independent():
    first, second = (
        lx.propagate(lambda x: {"y": x}, {"x": lx.rectangular(0, 1)}, trials=FEW, seed=seed)
        for seed in (1, 2)
    )
    run = lx.propagate(
        lambda a, b: (a.values - b.values)[:, 0], {"a": first, "b": second}, trials=TRIALS, seed=3
    )
    assert_allclose(half_widths(run, 0.99), 1.8, rtol=0.02)
    moved = simulated(rectangular().lsmc.difference(rectangular([[10.1, 20]])), TRIALS)
    assert_allclose(half_widths(moved, 0.99), 1.8 * REACH, rtol=0.02)


def test_a_fit_cancels_in_a_difference_of_points_that_it_has_carried():
    run = shift("laplace")
    later = run.lsmc.transform(lx.points([[5.0, 5.0]], names=["Q"], sigma=0.01, distribution="uniform"))
    earlier = simulated(run.lsmc.first_order(), seed=7).lsmc.transform(exact([[5.0, 4.0]], ["Q"]))
    assert_rectangular(simulated(later.lsmc.difference(earlier), 20_000))


def test_a_raw_point_is_the_one_that_a_run_has_taken():
    points = lx.points([[0.1]], axes=["z"], sigma=1)
    square = points.lsmc.propagate(lambda position: position[:, 0, 0] ** 2, trials=FEW, seed=1)
    inputs = {"y": square, "p": points}
    run = lx.propagate(lambda y, p: y.values[:, 0] - p.values[:, 0, 0] ** 2, inputs, trials=FEW, seed=2)
    assert run.standard_uncertainty < 1e-12


def test_vectors_of_one_run_close():
    network = simulated(levelled(height(), sigma=0.01))
    inputs = {
        "tie": network.lsmc.vector("A", "B").sel(parameter="z"),
        "a": network.sel(point="A"),
        "b": network.sel(point="B"),
    }

    def misclosure(tie, a, b):
        return tie.values[:, 0] - (b.values - a.values)[:, 0, 0]

    assert lx.propagate(misclosure, inputs, trials=FEW, seed=1).standard_uncertainty < 1e-12


def test_students_factor_appears_at_the_end_of_three_steps():
    noise = np.array([[0.01, -0.004], [-0.006, 0.008], [0.003, 0.011], [0.002, -0.007]])
    fit = lx.points(SQUARE).lsmc.fit_transformation(lx.points(SQUARE + noise))
    centre = exact([[50.0, 50.0]], ["A"])
    sigma = np.sqrt(fit.variance_factor.item() / 4)
    moved = simulated(fit).lsmc.transform(centre)
    second = centre.lsmc.fit_transformation(moved, model="translation")
    for run in (simulated(moved, 100_000), simulated(second, 100_000), passed_on(second, 100_000)):
        assert_allclose(half_widths(run), stats.t.ppf(0.975, 4) * sigma, rtol=0.02)


def test_a_missing_variance_is_noticed_at_the_end():
    first = lx.propagate(lambda x: {"y": x}, {"x": lx.student(0, 1, 2)}, trials=FEW, seed=1)
    with pytest.warns(lx.LsmcWarning, match="no standard deviation"):
        run = simulated(second_stage(first), 100_000)
    assert_allclose(run.standard_uncertainty, 1)
    assert_allclose(half_widths(run), stats.t.ppf(0.975, 2), rtol=0.03)


def test_a_trial_that_fails_in_an_ancestor_fails_at_the_end():
    options = {"trials": FEW, "max_failed": 1.0}
    with warnings.catch_warnings(action="ignore"):
        first = lx.propagate(lambda x: np.sqrt(x), {"x": lx.normal(1, 1)}, seed=1, **options)
        run = lx.propagate(lambda r: np.nan_to_num(r.values[:, 0]), {"r": first}, seed=2, **options)
    assert run.failed_trials / FEW == pytest.approx(stats.norm.cdf(-1), abs=0.03)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    model=st.sampled_from(["similarity", "affine", "projective", "polynomial"]),
    form=st.sampled_from(["blocks", "joint"]),
    inverse=st.booleans(),
    variance=st.sampled_from(["apriori", "aposteriori"]),
)
def test_small_normal_errors_have_the_first_order_covariance(model, form, inverse, variance):
    """The common points are among the transformed ones, so their errors partly cancel."""
    source, target = frames(d=2, n=40 if variance == "aposteriori" else 9, sigma=1e-3, form=form)
    given_points = target if inverse else source
    fit = source.isel(point=slice(1, None)).lsmc.fit_transformation(target, model=model, variance=variance)
    expected = fit.lsmc.transform(given_points, inverse=inverse).isel(point=slice(4))
    run = simulated(
        simulated(fit, 100).lsmc.transform(given_points, inverse=inverse).isel(point=slice(4)), 10_000
    )
    assert json.loads(run.attrs["lsmc_run"])["draws_ancestors"]
    assert_covariance(run.covariance.values.reshape(8, 8), joint(expected), 0.09)


def test_a_first_order_result_that_enters_twice_is_drawn_once():
    control = lx.points([[10.0]], names=["A"], axes=["z"], sigma=0.1)
    first, second = (levelled(control, sigma=sigma, rise=1 + sigma).lsmc.adjust() for sigma in (0.003, 0.004))
    for other in (simulated(second), second):
        run = simulated(simulated(first).lsmc.difference(other).sel(point=["B"]), 20_000)
        assert run.standard_uncertainty.item() == pytest.approx(0.005, rel=0.02)
        assert LOST not in run.attrs["notes"]


def test_monte_carlo_noise_does_not_average_a_common_control_away():
    control = lx.points([[10.0]], names=["A"], axes=["z"], sigma=0.1)
    runs = [simulated(levelled(control, 0.003, rise), seed=seed) for seed, rise in enumerate((1.0, 1.004))]
    mean = xr.concat(runs, "epoch", join="outer").lsmc.average("epoch")
    assert_allclose(mean.position[:, 0], [10, 11.002])
    assert_allclose(simulated(mean, TRIALS).standard_uncertainty, 0.1, rtol=0.02)


def test_a_run_beside_its_own_first_order_goes_by_the_covariance():
    fit = shift().lsmc.first_order()
    first, second = (
        own.lsmc.transform(lx.points([[5.0, 5.0]], sigma=0.001 * size))
        for own, size in ((fit, 3), (shift(), 4))
    )
    moved = first.lsmc.difference(second)
    with pytest.warns(lx.LsmcWarning, match=LOST):
        assert_allclose(simulated(moved, 20_000).standard_uncertainty, 0.005, rtol=0.03)


# The budget


def test_the_budget_names_the_original_sources():
    scale = lx.Influence(
        "unknown", lx.rectangular(0, 0.02 * np.sqrt(3)), kinds="height_difference", name="staff"
    )
    network = simulated(levelled(height(), sigma=0.01).lsmc.attach_budget(scale))
    fit = exact([[0.0]], ["B"], axes=["z"]).lsmc.difference(network)
    inputs = {"h": fit, "geoid": lx.normal(0, 0.02)}
    run = lx.propagate(lambda h, geoid: h.values[:, 0, 0] + geoid.values, inputs, trials=200_000, seed=1)
    share = run.lsmc.budget().share.squeeze("parameter").to_series().to_dict()
    assert share == pytest.approx(
        {"point A": 0.1, "height_difference": 0.1, "staff": 0.4, "geoid": 0.4}, abs=0.02
    )
    assert_allclose(run.lsmc.budget(by="input").share, [[0.6], [0.4]], atol=0.02)
    of_points = simulated(fit, TRIALS).lsmc.budget()
    assert of_points.dominant.item() == "staff" and of_points.share.dims == ("influence", "point", "axis")


def test_a_field_takes_the_trials_of_the_whole_chain():
    run = simulated(exact([[0, 0]], ["A"]).lsmc.fit_transformation(shifted(), model="translation"), TRIALS)
    field = run.lsmc.field(x=0, y=0, sigma=0, radius=np.pi / 4)
    assert_allclose(field.coverage_radius, REACH, rtol=0.02)


# What carries it


@pytest.mark.parametrize("way", ["zarr", "netcdf", "stack", "batch", "one lineage"])
def test_it_survives_files_and_stacks(way, tmp_path):
    points = shifted()
    other = shift("laplace").lsmc.transform(exact(SQUARE, NAMES))
    if way == "zarr":
        shift().lsmc.save(tmp_path / "run")
        lx.open(tmp_path / "run").lsmc.transform(exact(SQUARE, NAMES)).lsmc.save(tmp_path / "points")
        back = lx.open(tmp_path / "points")
    elif way == "netcdf":
        points.to_netcdf(tmp_path / "points.nc")
        back = xr.load_dataset(tmp_path / "points.nc")
    elif way == "stack":
        back = xr.concat([other, points], "epoch", join="outer").isel(epoch=1, drop=True)
    elif way == "batch":
        back = (
            xr.concat([shift("laplace"), shift()], "epoch")
            .lsmc.transform(exact(SQUARE, NAMES))
            .isel(epoch=1, drop=True)
        )
    else:
        back = xr.concat([points.isel(point=[0]), points.isel(point=[1, 2, 3])], "point")
    np.testing.assert_array_equal(errors(simulated(back)), errors(simulated(points)))


def test_a_stored_chain_extends_to_the_same_bits_on_any_scheduler(tmp_path):
    fit = STEPS["fit"]()
    simulated(fit, 20_000, store=tmp_path / "run")
    extended = lx.open(tmp_path / "run").lsmc.simulate(TRIALS, store=tmp_path / "run")
    with dask.config.set(scheduler="synchronous"):
        assert_same_bits(extended, simulated(fit, TRIALS, chunks=16384))
    assert_rectangular(lx.open(tmp_path / "run"))


def test_a_store_without_the_setting_goes_on_from_the_covariance(tmp_path, monkeypatch):
    points = shifted()
    with monkeypatch.context() as released:
        released.setattr(models, "chain_of", lambda model, lineage: None)
        simulated(points, store=tmp_path / "run")
        longer = simulated(points, 2 * FEW)
    with pytest.warns(lx.LsmcWarning, match=LOST):
        extended = simulated(points, 2 * FEW, store=tmp_path / "run")
    np.testing.assert_array_equal(extended.trial_mean, longer.trial_mean)


def test_a_first_order_chain_has_no_lineage():
    points = shift().lsmc.first_order().lsmc.transform(exact(SQUARE))
    assert (
        lineage.LINEAGE not in points.attrs and "draws_ancestors" not in simulated(points).attrs["lsmc_run"]
    )
    assert lineage.LINEAGE not in shifted().lsmc.attach_covariance(sigma=0.01).attrs


def too_large(monkeypatch, limit="MOST_FOLLOWED"):
    monkeypatch.setattr(descent, limit, 4)
    return shifted()


def too_long_for_a_stack(monkeypatch):
    monkeypatch.setattr(records, "_LONGEST_ATTRIBUTE", 1000)
    return xr.concat(
        [shift("laplace").lsmc.transform(exact(SQUARE, NAMES)), shifted()], "epoch", join="outer"
    ).isel(epoch=1)


LOSSES = {
    "size": too_large,
    "size of a fit": lambda monkeypatch: too_large(monkeypatch, "_MOST_BYTES"),
    "stack": too_long_for_a_stack,
    "concat": lambda _: xr.concat([shifted(), shift().lsmc.transform(exact([[1, 2]], ["E"]))], "point"),
    "labels": lambda _: shifted().assign_coords(point=list("WXYZ")),
    "covariance": lambda _: shifted().assign(position_covariance=4 * shifted().position_covariance),
    "damage": lambda _: shifted().assign_attrs({lineage.LINEAGE: '{"packed": "AAAA"}'}),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_is_noted_however_many_steps_follow(loss, monkeypatch):
    points = LOSSES[loss](monkeypatch)
    for later in (points, points.lsmc.to_units("m")):
        with pytest.warns(lx.LsmcWarning, match=LOST):
            run = simulated(later, 20_000)
        assert_allclose(half_widths(run), 1.96 * (0.02 if loss == "covariance" else 0.01), rtol=0.03)


def test_a_function_lives_in_memory_alone(tmp_path):
    def square(x):
        return {"y": x**2}

    first = lx.propagate(square, {"x": lx.normal(0, 1)}, trials=FEW, seed=1, store=tmp_path / "first")
    with pytest.warns(lx.LsmcWarning, match=LOST):
        assert passed_on(lx.open(tmp_path / "first")).lsmc.interval()[0, 0] < 0
    run = passed_on(lx.open(tmp_path / "first", function=square), 100_000)
    assert_allclose(run.lsmc.interval()[0, 1], stats.chi2(1).ppf(0.975), rtol=0.03)
    simulated(second_stage(first), store=tmp_path / "second")
    with pytest.raises(ValueError, match="trials of earlier runs, which cannot be made again"):
        lx.open(tmp_path / "second").lsmc.draws()
    with pytest.warns(lx.LsmcWarning, match="stops at the run's own inputs"):
        assert "first_stage" in lx.open(tmp_path / "second").lsmc.budget().influence
    with pytest.warns(lx.LsmcWarning, match=LOST):
        simulated(lx.open(tmp_path / "second"))


def test_a_function_that_has_changed_since_its_run_is_not_called_again():
    factor = [1]
    run = lx.propagate(lambda x: {"y": factor[0] * x}, {"x": lx.rectangular(1, 1)}, trials=20_000, seed=1)
    factor[0] = 3
    with pytest.warns(lx.LsmcWarning, match="no longer gives its trials"):
        later = lx.propagate(lambda a: {"z": a}, {"a": run}, trials=20_000, seed=2)
    np.testing.assert_allclose(
        [later.estimate.item(), later.standard_uncertainty.item()], [1, 3**-0.5], rtol=0.03
    )


def test_the_inverse_of_a_run_keeps_a_rectangular_error_bounded():
    target = lx.points([[0, 0]], sigma=1, distribution="uniform")
    run = lx.points([[0, 0]], sigma=0).lsmc.fit_transformation(target, model="translation").lsmc.simulate(200)
    back = run.lsmc.inverse().lsmc.transform(lx.points([[0, 0]], names=["P"], sigma=0))
    high = back.lsmc.simulate(20_000, seed=1).lsmc.interval().sel(bound="high")
    np.testing.assert_allclose(high, 0.95 * np.sqrt(3), rtol=0.01)


def test_equal_results_are_taken_as_one_with_a_warning():
    runs = {
        name: lx.propagate(lambda x: {"y": x}, {"x": lx.normal(10, 1)}, trials=500, seed=1) for name in "ab"
    }
    with pytest.warns(lx.LsmcWarning, match="hold the same result"):
        lx.propagate(lambda a, b: {"d": a - b}, runs, trials=500, seed=2)


def test_an_output_that_alignment_has_emptied_is_refused():
    runs = {name: lx.fit_linear([[1]], [0.0], sigma=1, parameters=[name]) for name in "ab"}
    with pytest.raises(ValueError, match="has no values"):
        lx.propagate(lambda a, b: {"d": a - b}, runs, trials=500, seed=2)


def test_a_first_order_that_is_far_too_small_does_not_stand_in_for_a_missing_variance():
    inputs = {"a": lx.normal(0, 1), "b": lx.type_a([0, 1e-4, 2e-4])}
    with pytest.warns(lx.LsmcWarning, match="NaN where first order has none"):
        run = lx.propagate(lambda a, b: {"y": a * a + b}, inputs, trials=20_000, seed=1)
    assert np.isnan(run.standard_uncertainty.item())
    assert run.lsmc.interval().values[0, 1] == pytest.approx(5.02, rel=0.05)  # Of χ² with one degree.
