"""Results stay correlated by what they come from. The reference is the numerical Jacobian of a whole chain.

All data are simulated.
"""

import functools
import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_covariance, assert_same_bits, joint
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lsmc_xr as lx
from lsmc_xr.core.notes import notes_of
from lsmc_xr.pointsets import ancestry, labelled_errors
from lsmc_xr.transformation import transform

NAMES = list("ABCDE")
PLACES = np.array([[0, 0], [100, 0], [100, 80], [0, 80], [40, 30.0]])
TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])
PAIRS = list(itertools.combinations(range(5), 2))
LENGTHS = np.array([np.linalg.norm(PLACES[a] - PLACES[b]) for a, b in PAIRS])
STAGE = np.random.default_rng(0).normal(size=(3, 4))
LINE = np.array([[1.0, 0], [1, 1], [1, 2]])
TRACES = ["traced_error", "trace_labels", "trace"]

# Each measurement's true values and sigma.
MEASURED = {
    "control": (PLACES[:3], 0.01),
    "first": (LENGTHS, 0.002),
    "second": (LENGTHS, 0.003),
    "third": (LENGTHS, 0.004),
    "site": (PLACES[:3] @ TURN + 5, 0.005),
    "tape": (LENGTHS[[3]], 0.001),
    "readings": (STAGE @ PLACES[3:].ravel() + LINE @ [1, 2], 0.01),
}
TRUE = {name: values for name, (values, _) in MEASURED.items()}


def adjusted(lengths, sigma, control):
    rows = {"from": [NAMES[a] for a, _ in PAIRS], "to": [NAMES[b] for _, b in PAIRS], "hd": lengths}
    marks = lx.points(PLACES, names=NAMES)
    return lx.network(marks, rows, sigma={"distance": sigma}, control=control).lsmc.adjust()


def chain(measured):
    control = lx.points(measured["control"], names=NAMES[:3], sigma=0.01)
    first = adjusted(measured["first"], 0.002, control)
    second = adjusted(measured["second"], 0.003, control)
    site = lx.points(measured["site"], names=NAMES[:3], sigma=0.005)
    fit = first.sel(point=NAMES[:3]).lsmc.fit_transformation(site, model="rigid")
    moved = fit.lsmc.transform(first.sel(point=["C", "D", "E"]))
    later = fit.lsmc.transform(second)
    linear = lx.fit_linear(
        LINE,
        measured["readings"],
        sigma=0.01,
        first_stage=first.sel(point=["D", "E"]),
        first_stage_design=STAGE,
    )
    return {
        "control": control,
        "first": first,
        "part_in_mm": first.sel(point=["E", "A"]).lsmc.to_units("mm"),
        "east": first.sel(axis=["x"]),
        "second": second,
        "densified": adjusted(measured["third"], 0.004, second.sel(point=["B", "D"])),
        "site": site,
        "misfit": fit.lsmc.transform(first).lsmc.difference(site),
        "fit": fit,
        "rotation": fit.sel(parameter=["rotation"]),
        "moved": moved,
        "moved_control": fit.lsmc.transform(control),
        "later": later,
        "between_epochs": first.lsmc.fit_transformation(second),
        "through_one_fit": moved.lsmc.fit_transformation(later, model="rigid"),
        "conditioned": second.lsmc.condition({("A", "E"): measured["tape"][0]}, sigma=0.001),
        "linear": linear,
        "tie": first.lsmc.vector("D", "E"),
        "between_controls": control.lsmc.vector("A", "B"),
        "displacement": second.lsmc.difference(first),
    }


def values_of(result):
    return result["position" if "position" in result else "estimate"].values.ravel()


@functools.cache
def results():
    return chain(TRUE)


@functools.cache
def effects():
    """Of one sigma of each measurement on each result, by forward differences."""
    columns = {name: [] for name in results()}
    for key, (values, sigma) in MEASURED.items():
        for step in 1e-4 * np.eye(values.size):
            for name, result in chain(TRUE | {key: values + step.reshape(values.shape)}).items():
                columns[name].append((values_of(result) - values_of(results()[name])) * sigma / 1e-4)
    return {name: np.transpose(own) for name, own in columns.items()}


def expected(*names):
    factor = np.vstack([effects()[name] for name in names])
    return factor @ factor.T


def side_by_side(**inputs):
    return {"all": np.hstack([values.values.reshape(len(values), -1) for values in inputs.values()])}


def together(*inputs, trials=100):
    named = {f"input{index}": value for index, value in enumerate(inputs)}
    return lx.propagate(side_by_side, named, trials=trials, seed=1)


def codes(ds):
    return [note.code for note in notes_of(ds) if not note.origin]


def sigmas(ds):
    return ds.lsmc.expanded_uncertainty(coverage_factor=1).values


def difference_of(first, second):
    factor = effects()[first] - effects()[second]
    return factor @ factor.T


@pytest.mark.slow
class TestAgainstTheJacobian:
    def test_all_results_as_inputs_to_first_order_and_in_trials(self):
        run = together(*results().values(), trials=20_000)
        assert_covariance(run.first_order_covariance, expected(*results()), 1e-4)
        assert_covariance(run.covariance, expected(*results()), 0.04)
        assert codes(run) == ["one_measurement"]

    @settings(max_examples=15)
    @given(st.data())
    def test_any_few_of_them(self, data):
        names = data.draw(st.lists(st.sampled_from(list(results())), min_size=2, max_size=3, unique=True))
        run = together(*(results()[name] for name in names))
        assert_covariance(run.first_order_covariance, expected(*names), 1e-4)

    @pytest.mark.parametrize("pair", [("first", "second"), ("densified", "first"), ("conditioned", "first")])
    def test_differences(self, pair):
        first, second = (results()[name] for name in pair)
        assert_covariance(joint(first.lsmc.difference(second)), difference_of(*pair), 1e-4)

    def test_a_join_of_a_result_with_its_control(self):
        joined = lx.join([results()["control"], results()["first"].sel(point=["D", "E"])])
        factor = np.vstack([effects()["control"], effects()["first"][6:]])
        assert_covariance(joint(joined), factor @ factor.T, 1e-4)

    def test_a_propagated_result_hands_its_errors_on(self):
        run = together(results()["tie"], results()["control"]).lsmc.first_order()
        again = together(run.isel(parameter=[2, 3]), results()["second"])
        factor = np.vstack([effects()["tie"][2:], effects()["control"][:1], effects()["second"]])
        assert_covariance(again.first_order_covariance, factor @ factor.T, 1e-4)

    def test_stored_and_stacked_results(self, tmp_path):
        names = ["first", "tie", "linear", "fit"]
        opened = []
        for name in names:
            results()[name].lsmc.save(tmp_path / name)
            opened.append(lx.open(tmp_path / name))
        stack = xr.concat([results()["densified"], results()["second"]], "epoch", join="outer")
        inputs = [*opened, pickle.loads(pickle.dumps(stack.isel(epoch=1)))]
        assert_covariance(together(*inputs).first_order_covariance, expected(*names, "second"), 1e-4)

    @pytest.mark.parametrize("name", ["between_epochs", "through_one_fit"])
    def test_trials_and_budget_of_a_fit_between_related_frames(self, name):
        fit = results()[name]
        assert_covariance(fit.lsmc.simulate(20_000, seed=1).covariance, expected(name), 0.04)
        assert_allclose(fit.lsmc.budget(by="point").share.sum(["frame", "point"]), 1)
        with pytest.raises(ValueError, match="errors in common"):
            fit.lsmc.variance_components()

    def test_simulated_results_keep_their_correlation(self):
        runs = [results()[name].lsmc.simulate(200_000, seed=1) for name in ("first", "second", "linear")]
        assert_covariance(joint(runs[0].lsmc.difference(runs[1])), difference_of("first", "second"), 0.05)
        assert_covariance(together(*runs).first_order_covariance, expected("first", "second", "linear"), 0.04)


@functools.cache
def two_epochs(seed):
    """On one control."""
    rng = np.random.default_rng(seed)
    control = lx.points(PLACES[:3], names=NAMES[:3], sigma=0.01)
    return [adjusted(LENGTHS + rng.normal(0, 0.002, 10), 0.002, control) for _ in range(2)]


def epochs_through_one_fit(rng):
    def measured(position, sigma):
        return lx.points(position + rng.normal(0, sigma, position.shape), names=NAMES, sigma=sigma)

    fit = measured(PLACES, 0.05).lsmc.fit_transformation(measured(PLACES @ TURN, 0.05), model="affine")
    return [fit.lsmc.transform(measured(PLACES + 30, 0.002)) for _ in range(2)]


@pytest.mark.slow
def test_the_global_test_between_two_epochs_through_one_fit():
    rng = np.random.default_rng(1)
    pairs = [epochs_through_one_fit(rng) for _ in range(40)]
    fits = [first.lsmc.fit_transformation(second, model="translation") for first, second in pairs]
    assert stats.kstest([fit.chi_square for fit in fits], stats.chi2(8).cdf).pvalue > 0.01
    assert_allclose(fits[0].standard_uncertainty, 0.002 * np.sqrt(2 / 5), rtol=0.01)
    assert not fits[0].lsmc.snoop().sizes["point"]
    misfit = fits[0].residual + fits[0].target_correction - fits[0].source_correction.values
    assert_allclose(misfit, 0, atol=1e-9)


def test_the_errors_of_one_control_do_not_average_down():
    epochs = two_epochs(1)
    mean = xr.concat(epochs, "epoch", join="outer").lsmc.average("epoch")
    # Distances say nothing of where the network is.
    centre = np.kron([1, 1, 1, 0, 0], np.eye(2)) / 3
    assert_allclose(centre @ joint(mean) @ centre.T, 0.01**2 / 3 * np.eye(2), atol=1e-9)


@pytest.mark.parametrize("distribution", ["normal", "uniform"])
def test_selections_of_raw_points_are_drawn_as_the_whole(distribution):
    covariance = [[1, 0.99], [0.99, 1]]
    both = lx.points(
        [[0.0], [5.0]], names=["A", "B"], axes=["z"], covariance=covariance, distribution=distribution
    )
    inputs = {"a": both.sel(point=["A"]), "b": both.sel(point=["B"])}
    run = lx.propagate(lambda a, b: {"d": (b.values - a.values)[:, 0, 0]}, inputs, trials=20_000, seed=1)
    assert_allclose(run.first_order_uncertainty, np.sqrt(0.02))
    assert_allclose(run.standard_uncertainty, np.sqrt(0.02), rtol=0.02)
    is_bounded = np.abs(run.histogram_edges - 5).max() <= 0.1 * 2 * np.sqrt(3)
    assert is_bounded == (distribution == "uniform")


def test_selections_of_a_run_have_the_covariance_of_its_trials():
    run = lx.propagate(lambda x: {"a": x**2, "b": x**2 + x}, {"x": lx.normal(0, 1)}, trials=2000, seed=1)
    again = together(run.sel(parameter=["a"]), run.sel(parameter="b"))
    assert_allclose(again.first_order_covariance, run.covariance)
    assert not codes(again)


def test_a_correlation_from_a_rough_first_order_is_noted():
    points = lx.points([[0.1]], axes=["z"], sigma=1)
    square = points.lsmc.propagate(lambda position: {"y": position[:, 0, 0] ** 2}, trials=500, seed=1)
    # Without its function, the run is known by its covariance alone.
    assert "rough_first_order" in codes(together(square.drop_encoding(), points))


def test_raw_sets_with_equal_numbers_stay_independent():
    dense = joint(two_epochs(1)[0])
    for raw in (lx.points(PLACES, sigma=0.01), lx.points(PLACES, covariance=dense)):
        run = together(raw, raw)
        assert_covariance(run.first_order_covariance, np.kron(np.eye(2), joint(raw)), 1e-6)
        total = lx.propagate(lambda a, b: {"s": (a + b)[:, 0, 0]}, {"a": raw, "b": raw}, trials=100, seed=1)
        assert_allclose(together(total.lsmc.first_order()).first_order_covariance, 2 * joint(raw)[0, 0])


def test_one_result_twice_is_one_error():
    moved, _ = epochs_through_one_fit(np.random.default_rng(1))
    run = together(moved, moved.sel(point=["B"]).lsmc.to_units("mm"))
    picking = np.vstack([np.eye(10), 1000 * np.eye(10)[2:4]])
    assert_covariance(run.first_order_covariance, picking @ joint(moved) @ picking.T, 1e-6)


def test_related_inputs_have_one_estimated_variance():
    noisy = lx.points(PLACES + np.random.default_rng(0).normal(0, 0.01, (5, 2)))
    fit = lx.points(PLACES).lsmc.fit_transformation(noisy)
    near, far = (fit.lsmc.transform(lx.points([[east, 0]], sigma=0)) for east in (10, 300))
    run = lx.propagate(lambda a, b: {"d": (b - a)[:, 0, 0]}, {"a": near, "b": far}, trials=50_000, seed=1)
    assert_allclose(run.effective_dof, 6)
    half_width = np.diff(run.lsmc.interval().values.ravel()) / 2
    assert_allclose(half_width, stats.t(6).ppf(0.975) * sigmas(far.lsmc.difference(near))[0, 0], rtol=0.02)


def test_a_run_with_drawn_variances_cancels_against_its_points():
    noisy = lx.points(PLACES + np.random.default_rng(0).normal(0, 0.01, (5, 2)))
    run = lx.points(PLACES).lsmc.fit_transformation(noisy, model="translation").lsmc.simulate(500, seed=1)
    inputs = {"fit": run, "moved": run.lsmc.transform(lx.points([[0, 0]], sigma=0))}
    rest = lx.propagate(lambda fit, moved: {"d": moved[:, 0, 0] - fit[:, 0]}, inputs, trials=100, seed=1)
    assert rest.standard_uncertainty < 1e-9


def test_a_stored_propagation_of_related_inputs_gives_its_draws_again(tmp_path):
    run = together(*two_epochs(1))
    run.lsmc.save(tmp_path / "run")
    draws = lx.open(tmp_path / "run", function=side_by_side).lsmc.draws()
    assert_allclose(draws.estimate.mean("trial"), run.estimate, rtol=0, atol=1e-10)


def test_traces_change_no_bit_of_independent_inputs():
    first, _ = two_epochs(1)
    site = lx.points(PLACES @ TURN, names=NAMES, sigma=0.005)
    runs = []
    for points in (first, first.drop_vars(TRACES)):
        fit = points.lsmc.fit_transformation(site).lsmc.simulate(200, seed=1)
        runs.append([own[["estimate", "covariance"]] for own in (fit, together(points, site))])
    for traced, plain in zip(*runs, strict=True):
        assert_same_bits(traced, plain)


def test_transformed_points_less_their_raw_target_are_the_residuals():
    source = lx.points(PLACES, names=NAMES, sigma=[0.002, 0.004])
    target = lx.points(PLACES @ TURN, names=NAMES, sigma=np.linspace(0.001, 0.005, 5)[:, None])
    fit = source.lsmc.fit_transformation(target)
    misfit = fit.lsmc.transform(source).lsmc.difference(target)
    assert_allclose(sigmas(misfit), fit.residual_standard_uncertainty, rtol=1e-6)
    assert codes(misfit) == ["one_measurement"]


def test_two_fits_to_equal_raw_points_are_independent_with_a_note():
    site = lx.points(PLACES, names=NAMES, sigma=0.003)
    fits = [
        lx.points(PLACES + shift, names=NAMES, sigma=0.002).lsmc.fit_transformation(site) for shift in (1, 2)
    ]
    first, second = (fit.lsmc.transform(lx.points([[0, 0]], sigma=0)) for fit in fits)
    moved = first.lsmc.difference(second)
    assert_covariance(joint(moved), joint(first) + joint(second), 1e-9)
    assert codes(moved) == ["taken_as_independent"]


def test_converted_points_are_a_result():
    grid = lx.geographic_points([50.0, 50.1], [9.0, 9.2], [120, 180], crs="EPSG:4258", sigma=0.01)
    converted = grid.lsmc.to_crs("EPSG:25832")
    assert not sigmas(converted.lsmc.difference(converted)).any()
    assert_allclose(sigmas(grid.lsmc.difference(grid)), 0.01 * np.sqrt(2))


def test_a_trajectory_at_two_epochs():
    days = pd.date_range("2020-01-01 12:00", periods=300)
    values = np.random.default_rng(1).normal(0, 0.002, (2, 300, 3))
    logs = lx.series(days, values, stations=["A", "B"], origin=[(50, 9, 100), (51, 10, 200)])
    fit = logs.lsmc.fit_trajectory(noise="white", periods=())
    early, late = (fit.lsmc.position_at(mjd) for mjd in (58900, 58900 + 365.25))
    # In a year the stations move by their velocities.
    expected = (fit.standard_uncertainty.sel(parameter="velocity") ** 2).sum("axis")
    assert_allclose((sigmas(late.lsmc.difference(early)) ** 2).sum(axis=1), expected, rtol=1e-6)
    assert not sigmas(late.lsmc.difference(late)).any()
    alone = [fit.sel(station=[name]).lsmc.position_at(58900, origin="geocentric") for name in "AB"]
    joined = xr.concat(alone, "point", join="outer")
    assert_allclose(sigmas(late.lsmc.difference(joined)), sigmas(late.lsmc.difference(early)))


def test_a_result_in_both_frames_is_a_plan():
    first, _ = two_epochs(1)
    with pytest.warns(lx.LsmcWarning, match="as in a plan"):
        fit = first.lsmc.fit_transformation(first)
    raw = lx.points(first.position, covariance=joint(first))
    assert_allclose(fit.covariance, raw.lsmc.fit_transformation(raw).covariance)
    assert_allclose(sigmas(first.lsmc.plan(source=0.003, target=0.004, model="translation")), 0.005 / 5**0.5)


def test_a_fit_in_which_nearly_all_errors_cancel_is_noted():
    points = lx.points(PLACES, names=NAMES, sigma=0.01)
    conditioned = points.lsmc.condition({("A", "E"): 50.01}, sigma=0.001)
    assert "errors_cancel" in codes(points.lsmc.fit_transformation(conditioned))
    first, second = two_epochs(1)
    assert "errors_cancel" not in codes(first.lsmc.fit_transformation(second))


def test_a_shifted_copy_has_the_same_errors():
    first, _ = two_epochs(1)
    with pytest.warns(lx.LsmcWarning, match="the same errors"):
        moved = first.assign(position=first.position + 0.01).lsmc.difference(first)
    assert_allclose(moved.position, 0.01)
    assert not sigmas(moved).any()


def test_estimated_errors_that_cancel_cost_no_degrees_of_freedom():
    """Welch–Satterthwaite, with the control's part of the variance found from a small change of it."""
    rng = np.random.default_rng(2)
    site = lx.points(PLACES[:4] @ TURN, names=NAMES[:4], sigma=0.002)
    root = rng.normal(0, 0.001, (6, 8))
    control = lx.points(PLACES[:3], names=NAMES[:3], covariance=root @ root.T).assign(effective_dof=5.0)

    def moved(position):
        network = adjusted(LENGTHS, 0.004, control.assign(position=position))
        return (
            network.sel(point=NAMES[:4]).lsmc.fit_transformation(site, model="rigid").lsmc.transform(network)
        )

    result = moved(control.position)
    steps = [
        moved(control.position + 0.01 * column.reshape(3, 2)).position - result.position for column in root.T
    ]
    share = sum((step.values / 0.01) ** 2 for step in steps) / sigmas(result) ** 2
    assert_allclose(result.effective_dof, 5 / share.max() ** 2, rtol=1e-3)


def test_restated_errors_have_no_ancestors():
    first, second = two_epochs(1)
    restated = first.lsmc.attach_covariance(covariance=joint(first))
    assert_covariance(joint(restated.lsmc.difference(second)), joint(first) + joint(second), 1e-9)


def test_cut_traces_are_refused():
    first, second = two_epochs(1)
    with pytest.raises(ValueError, match="where the errors come from"):
        first.isel(trace=slice(1, None)).lsmc.difference(second)


def test_what_is_too_large_to_trace_is_noted(monkeypatch):
    whole = two_epochs(1)
    site = lx.points(PLACES[:3] @ TURN, names=NAMES[:3], sigma=0.005)
    for module in (ancestry, labelled_errors):
        monkeypatch.setattr(module, "MOST_TRACED", 8)
    # The control is small enough, but the adjustments are not.
    first, second = two_epochs.__wrapped__(1)
    assert_covariance(joint(first.lsmc.difference(second)), joint(whole[0].lsmc.difference(whole[1])), 1e-6)
    fit = first.sel(point=NAMES[:3]).lsmc.fit_transformation(site)
    reference = whole[0].lsmc.fit_transformation(site).lsmc.transform(whole[0])
    assert_covariance(joint(fit.lsmc.transform(first)), joint(reference), 1e-6)
    assert "taken_as_independent" in codes(fit.lsmc.transform(first.sel(point=["E"])))
    assert "taken_as_independent" in codes(together(first.lsmc.vector("A", "E"), first))
    assert "not_traced" in codes(first.lsmc.condition({("A", "E"): 50.0}, sigma=0.001))


def test_too_many_points_for_the_traces_of_a_fit(monkeypatch):
    first, second = two_epochs(1)
    fit = first.lsmc.fit_transformation(lx.points(PLACES @ TURN, names=NAMES, sigma=0.005))
    many = lx.points(np.random.default_rng(0).uniform(0, 100, (50, 2)), sigma=0.001)
    traced = fit.lsmc.transform(many)
    monkeypatch.setattr(transform, "MAX_COMMON_FACTOR", 50)
    with warnings.catch_warnings(action="error"):
        moved = fit.lsmc.transform(many)
    assert moved.sizes["component"] == 4 and codes(moved) == ["not_traced"]
    assert_covariance(joint(moved), joint(traced), 1e-9)
    with pytest.warns(lx.LsmcWarning, match="too many"):
        fit.lsmc.transform(second)


def test_a_stack_grows_with_its_members_alone():
    stack = xr.concat([*two_epochs(1), *two_epochs(2)], "epoch", join="outer")
    assert (
        stack.lsmc.vector("A", "E").sizes["trace"]
        < 1.2 * stack.isel(epoch=0).lsmc.vector("A", "E").sizes["trace"]
    )
