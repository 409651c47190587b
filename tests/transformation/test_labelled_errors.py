"""Points from several calls of `transform` keep their correlation. The reference is numerical."""

import numpy as np
import pytest
import xarray as xr
from cases import assert_covariance, joint
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import lsmc_xr as lx
from lsmc_xr.pointsets.point_set import PointSet, digest_of_points
from lsmc_xr.transformation import transform

PLACES = np.array([[0, 0], [100, 0], [100, 80], [0, 80], [40, 30], [70, 10], [150, 55.0]])
NAMES = list("ABCDEPQ")
COMMON = NAMES[:5]
TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])
IMAGES = PLACES @ TURN + 5


def source(position=PLACES, **uncertainty):
    return lx.points(position, names=NAMES, **(uncertainty or {"sigma": [0.003, 0.004]}))


def target(position=IMAGES):
    return lx.points(position, names=NAMES, sigma=0.005)


def fit_of(old, new, **options):
    return old.sel(point=COMMON).lsmc.fit_transformation(new.sel(point=COMMON), **options)


def together(parts):
    return xr.concat(parts, "point", join="outer", data_vars="all", coords="minimal", compat="equals")


def primed(points):
    return points.lsmc.relabel(point=[f"{name}'" for name in points.point.values])


def propagated(function, values, covariance):
    """The covariance of a function's coordinates, by forward differences."""
    at_values = function(values).position.values.ravel()
    steps = 1e-5 * np.eye(values.size)
    slopes = [function(values + step.reshape(values.shape)).position.values.ravel() for step in steps]
    jacobian = (np.array(slopes) - at_values).T / 1e-5
    return jacobian @ covariance @ jacobian.T


def dense_covariance(seed=0):
    factor = np.random.default_rng(seed).normal(0, 0.001, (14, 20))
    return factor @ factor.T


@pytest.mark.slow
@pytest.mark.parametrize("model", ["similarity", "projective"])
def test_calls_in_both_directions_with_common_points(model):
    def carried(values):
        old = source(values[0])
        new = target(values[1])
        fit = fit_of(old, new, model=model)
        parts = [fit.lsmc.transform(old.sel(point=list(names))) for names in ("AP", "B", "Q")]
        return together([*parts, primed(fit.lsmc.transform(new.sel(point=["A", "C"]), inverse=True))])

    values = np.array([PLACES, IMAGES])
    expected = propagated(carried, values, block_diag(joint(source()), joint(target())))
    assert_covariance(PointSet.of(carried(values), "").stated.dense(), expected, 1e-4)


@pytest.mark.slow
def test_common_points_with_a_joint_covariance():
    def carried(values):
        old = source(values[0], covariance=dense_covariance())
        new = target(values[1])
        fit = fit_of(old, new, model="rigid")
        back = fit.lsmc.transform(new.sel(point=["B", "Q"]), inverse=True)
        return together([fit.lsmc.transform(old), primed(back)])

    values = np.array([PLACES, IMAGES])
    expected = propagated(carried, values, block_diag(dense_covariance(), joint(target())))
    assert_covariance(PointSet.of(carried(values), "").stated.dense(), expected, 1e-4)


@pytest.mark.slow
def test_a_chain_of_fits_keeps_the_errors_of_the_first():
    def carried(values):
        first = fit_of(source(values[0]), target(values[1]))
        middle = first.lsmc.transform(lx.points(values[2], names=NAMES, sigma=0.002))
        second = fit_of(middle, target(values[3]))
        parts = [second.lsmc.transform(middle.sel(point=list(names))) for names in ("A", "P")]
        return together([*parts, middle.sel(point=["Q"])])

    values = np.array([PLACES, IMAGES, PLACES + 7, (PLACES + 7) @ TURN])
    covariance = block_diag(joint(source()), joint(target()), 0.002**2 * np.eye(14), joint(target()))
    expected = propagated(carried, values, covariance)
    assert_covariance(PointSet.of(carried(values), "").stated.dense(), expected, 1e-4)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    order=st.permutations(NAMES),
    cut=st.integers(1, 6),
    model=st.sampled_from(["translation", "rigid", "similarity", "affine"]),
    method=st.sampled_from(["wtls", "unweighted"]),
)
def test_two_calls_equal_one_even_if_the_fit_is_made_again_in_another_order(order, cut, model, method):
    old = source(sigma=0.003)
    new = target(PLACES + 5 + np.random.default_rng(1).normal(0, 0.002, PLACES.shape))
    fit = fit_of(old, new, model=model, method=method)
    shuffled = old.sel(point=[name for name in order if name in COMMON])
    again = shuffled.lsmc.fit_transformation(new.sel(point=COMMON), model=model, method=method)
    parts = [fit.lsmc.transform(old.sel(point=order[:cut])), again.lsmc.transform(old.sel(point=order[cut:]))]
    expected = joint(fit.lsmc.transform(old.sel(point=order)))
    assert_covariance(PointSet.of(together(parts), "").stated.dense(), expected, 1e-6)


def test_a_fit_and_its_run_have_the_same_errors():
    fit = fit_of(source(), target(), model="rigid")
    run = fit.lsmc.simulate(20_000, seed=1)
    far = source().sel(point=["P", "Q"])
    parts = [fit.lsmc.transform(far.sel(point=["P"])), run.lsmc.transform(far.sel(point=["Q"]))]
    assert_covariance(PointSet.of(together(parts), "").stated.dense(), joint(fit.lsmc.transform(far)), 0.03)


def test_unrelated_fits_and_plain_points_are_independent():
    first = fit_of(source(), target()).lsmc.transform(source().sel(point=["P"]))
    second = fit_of(source(), target(IMAGES + 1)).lsmc.transform(source().sel(point=["Q"]))
    plain = lx.points([[1, 2]], names=["K"], sigma=0.01)
    expected = block_diag(joint(first), joint(second), joint(plain))
    merged = xr.merge([first, second, plain], join="outer", compat="no_conflicts").sel(point=list("PQK"))
    for both in (together([first, second, plain]), merged):
        assert_covariance(PointSet.of(both, "").stated.dense(), expected, 1e-12)
        alone = both.sel(point=["Q"]).lsmc.simulate(100, seed=1)
        assert_array_equal(alone.trial_mean, second.lsmc.simulate(100, seed=1).trial_mean)


def test_there_and_back_leaves_the_points_own_covariance():
    fit = fit_of(source(), target())
    far = source().sel(point=["P", "Q"])
    assert_covariance(joint(fit.lsmc.transform(fit.lsmc.transform(far), inverse=True)), joint(far), 1e-9)


def test_two_models_of_the_same_points_are_not_silently_independent():
    far = source().sel(point=["P", "Q"])
    fits = [fit_of(source(), target(), model=model) for model in ("rigid", "affine")]
    parts = [fit.lsmc.transform(far.isel(point=[row])) for row, fit in enumerate(fits)]
    with pytest.raises(ValueError, match=r"different fits.*lx\.join"):
        together(parts).lsmc.vector("P", "Q")
    with pytest.warns(lx.LsmcWarning, match="taken as independent"):
        back = fits[0].lsmc.inverse().lsmc.transform(parts[0])
    assert back.lsmc.report()


def test_a_large_call_spans_only_its_own_common_points(monkeypatch):
    fit = fit_of(source(), target())
    some = source().sel(point=["A", "B", "P"])
    expected = joint(fit.lsmc.transform(some))
    monkeypatch.setattr(transform, "_MOST_SPANNED_COLUMNS", 0)
    moved = fit.lsmc.transform(some)
    assert moved.sizes["component"] == 4 + 2 * 2
    assert_covariance(joint(moved), expected, 1e-9)
    with pytest.raises(ValueError, match=r"lx\.join"):
        together([moved, fit.lsmc.transform(source().sel(point=["C"]))]).lsmc.interval()


def test_concatenated_joint_covariances_are_right_or_refused():
    whole = source(covariance=dense_covariance())
    halves = [whole.sel(point=NAMES[:3]), whole.sel(point=NAMES[3:])]
    assert_allclose(PointSet.of(together(halves), "").stated.dense(), dense_covariance())
    moved = fit_of(source(), target()).lsmc.transform(lx.points([[1, 2]], names=["K"], sigma=0.01))
    for other in (primed(whole), primed(source()), moved):
        with pytest.raises(ValueError, match=r"lx\.join"):
            together([whole, other]).lsmc.vector("A", "B")


def test_missing_degrees_of_freedom_are_infinite():
    estimated = source().sel(point=["A"]).assign(effective_dof=4.0)
    both = together([estimated, source().sel(point=["B"])])
    factors = both.lsmc.expanded_uncertainty().coverage_factor.sel(axis="x")
    assert_allclose(factors, [2.776445, 1.959964], rtol=1e-6)
    assert PointSet.of(both.sel(point=["B"]), "").effective_dof == np.inf


def test_nan_in_part_of_a_column_is_refused():
    moved = fit_of(source(), target()).lsmc.transform(source()).copy(deep=True)
    moved["shared_error"][0, 0, 0] = np.nan
    with pytest.raises(ValueError, match="holds NaN"):
        moved.lsmc.interval()


@pytest.mark.parametrize("dim", ["coefficient", "axis", "source_axis", "point"])
@pytest.mark.parametrize("ascending", [True, False])
def test_a_sorted_fit_transforms_alike(dim, ascending):
    fit = fit_of(source(), target(), model="projective")
    expected = fit.lsmc.transform(source())
    moved = fit.sortby(dim, ascending=ascending).lsmc.transform(source())
    assert_allclose(moved.position, IMAGES, atol=1e-8)
    assert_array_equal(moved.component, expected.component)
    assert_allclose(moved.shared_error, expected.shared_error, atol=1e-9)


def test_coefficients_that_are_missing_are_refused():
    with pytest.raises(ValueError, match="coefficients of the similarity model"):
        fit_of(source(), target()).isel(coefficient=slice(1, None)).lsmc.transform(source())


@pytest.mark.parametrize("names", [(), ("source_", "source_axis")])
def test_digest_needs_no_dataset(names):
    moved = fit_of(source(), target()).lsmc.transform(source())
    for ds in (source(), source(covariance=dense_covariance()), moved):
        points = PointSet.of(ds, "")
        stored = points.variables(*names)
        backwards = stored.isel({dim: slice(None, None, -1) for dim in stored.dims if "axis" not in dim})
        assert points.digest(*names) == digest_of_points(stored, *names)
        assert points.digest(*names) == digest_of_points(backwards.transpose(), *names)
