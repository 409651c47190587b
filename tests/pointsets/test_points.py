import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_covariance, fitted, frames, joint
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lsmc_xr as lx

XY = np.array([[0.0, 1], [2, 3], [4, 6]])
BLOCK = np.array([[4.0, 1], [1, 9]])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"sigma": 2}, 4 * np.eye(6)),
        ({"sigma": [2, 3]}, np.diag([4, 9] * 3)),
        ({"sigma": [[1], [0], [3]]}, np.diag([1, 1, 0, 0, 9, 9])),
        ({"sigma": XY}, np.diag(XY.ravel() ** 2)),
        ({"covariance": BLOCK}, np.kron(np.eye(3), BLOCK)),
        ({"covariance": [BLOCK, 0 * BLOCK, 2 * BLOCK]}, np.kron(np.diag([1, 0, 2]), BLOCK)),
        ({"covariance": np.kron(np.ones((3, 3)), BLOCK)}, np.kron(np.ones((3, 3)), BLOCK)),
    ],
)
def test_covariance_forms_are_stored_and_drawn(options, expected):
    points = lx.points(XY, **options)
    assert_allclose(joint(points), expected)
    simulated = points.lsmc.simulate(100_000, seed=1).covariance.values.reshape(6, 6)
    assert (abs(simulated - expected) <= 0.02 * np.sqrt(np.outer(*[np.diag(expected)] * 2))).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": [[1], [-1], [1]]}, "negative at point '2'"),
        ({"sigma": [[1], [np.nan], [1]]}, "'2' holds NaN"),
        ({"sigma": [1, 2, 3]}, r"\(3, 1\) by point"),
        ({"covariance": [[1, 2], [2, 1]]}, "not positive semi-definite"),
        ({"covariance": [[1, 0], [0, -1]]}, "negative variance"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"covariance": np.eye(6) - 0.3}, "joint covariance is not positive"),
        ({"covariance": np.eye(6) + np.eye(6, k=3) / 2}, "not symmetric"),
        ({"covariance": np.eye(4)}, "shape"),
        ({"sigma": 1, "covariance": BLOCK}, "not both"),
        ({"names": ["a", 1, "1"]}, "Duplicate point label '1'"),
        ({"names": ["a"]}, "1 names"),
        ({"axes": ["x", "north"]}, "axes"),
        ({"distribution": "gauss"}, "Choose from"),
        ({"distribution": stats.cauchy()}, "no finite variance"),
    ],
)
def test_bad_points(options, message):
    with pytest.raises(ValueError, match=message):
        lx.points(XY, **options)


def test_one_dimensional_sigma_is_ambiguous_for_a_square_table():
    with pytest.raises(ValueError, match="ambiguous"):
        lx.points(XY[:2], sigma=[1, 2])


@pytest.mark.parametrize(
    ("shape", "reference"),
    [
        ("normal", stats.norm()),
        ("laplace", stats.laplace()),
        ("multivariate_laplace", stats.laplace()),
        ("uniform", stats.uniform()),
        ("triangular", stats.triang(0.5)),
        (stats.gamma(3, loc=7, scale=5),) * 2,
    ],
)
def test_shapes_take_their_size_from_the_covariance(shape, reference):
    interval = (
        lx.points([[10.0, 20]], sigma=[2, 3], distribution=shape)
        .lsmc.simulate(200_000, seed=1)
        .lsmc.interval()
    )
    standard = (np.array(reference.interval(0.95)) - reference.mean()) / reference.std()
    assert (
        abs(interval[0] - (np.array([[10], [20]]) + np.outer([2, 3], standard)))
        < 4 * interval.monte_carlo_error[0]
    ).all()


def test_multivariate_laplace_shares_one_mixing_variable():
    for shape, expected in (("laplace", 1), ("multivariate_laplace", 2)):
        draws = (
            lx.points(np.zeros((2, 1)), sigma=1, distribution=shape)
            .lsmc.simulate(400_000, seed=1)
            .lsmc.draws()
        )
        assert_allclose((draws.position**2).prod("point").mean(), expected, rtol=0.04)


@given(st.permutations(range(8)), st.integers(3, 8), st.permutations(range(3)))
def test_selection_on_one_copy_is_realigned(order, count, axes):
    points = frames(form="joint")[0]
    chosen = points.isel(point=order[:count], axis=list(axes)).lsmc.relabel(axis={})
    rows = (3 * np.array(order[:count])[:, None] + np.arange(3)).ravel()
    assert_allclose(joint(chosen), joint(points)[np.ix_(rows, rows)])


def test_a_label_missing_from_the_second_copy_is_refused():
    with pytest.raises(ValueError, match="'point_2' lacks the label '8'"):
        frames(form="joint")[0].isel(point_2=slice(7)).lsmc.interval()


def test_one_selected_point_is_still_a_point_set():
    points = frames(form="joint")[0]
    assert_allclose(points.sel(point="3").lsmc.interval(), points.lsmc.interval().sel(point=["3"]))


def test_relabel_carries_covariances_and_extras():
    points = lx.points(XY, covariance=np.kron(np.eye(3) + 1, BLOCK)).assign(code=("point", [7, 8, 9]))
    new = points.lsmc.relabel(point={1: "A"}, axis={"x": "north", "y": "east"})
    assert list(new.axis.values) == ["east", "north"] and list(new.point_2.values) == ["A", "2", "3"]
    assert_allclose(new.position, XY[:, ::-1])
    assert_allclose(joint(new), np.kron(np.eye(3) + 1, BLOCK[::-1, ::-1]))
    assert list(new.code.values) == [7, 8, 9]
    with pytest.raises(ValueError, match="no point 'Q'"):
        points.lsmc.relabel(point={"Q": "A"})


def test_attach_to_the_users_dataset():
    own = xr.Dataset(
        {
            "N": ("id", XY[:, 1]),
            "E": ("id", XY[:, 0]),
            "s": ("id", [1.0, 2, 3], {"units": "mm"}),
            "table": (("k", "id"), XY.T),
        },
        {"id": [7, 8, 9], "k": ["x", "y"]},
    )
    before = own.copy(deep=True)
    for points in (
        own.lsmc.attach_points(["N", "E"], sigma="s"),
        own.lsmc.attach_points(east="E", north="N", sigma=["s", "s"]),
        own.lsmc.attach_points("table", sigma="s"),
    ):
        assert_allclose(points.position, XY)
        assert_allclose(joint(points), np.diag(np.repeat([1e-6, 4e-6, 9e-6], 2)))
        assert list(points.point.values) == ["7", "8", "9"] and points.s.dims == ("point",)
    assert own.identical(before)
    with pytest.raises(ValueError, match="no variable 'H'"):
        own.lsmc.attach_points(["E", "H"])


def test_attach_covariance_replaces_the_model_and_matches_labels():
    points = lx.points(XY, covariance=np.kron(np.eye(3) + 1, BLOCK), distribution="uniform")
    new = points.lsmc.attach_covariance(sigma=xr.DataArray([3.0, 2, 1], {"point": ["3", "2", "1"]}))
    assert "joint_covariance" not in new and new.position.distribution == "uniform"
    assert_allclose(np.diag(joint(new)), [1, 1, 4, 4, 9, 9])
    assert_allclose(joint(points.lsmc.attach_covariance(distribution="laplace")), joint(points))


def test_unknown_components_stay_unknown():
    points = lx.points([[1, 2, np.nan], [3, 4, 5]], sigma=0.5)
    assert np.isnan(points.lsmc.interval()).sum() == 2 and "n/a" in points.lsmc.report()


def test_a_verb_on_the_wrong_dataset_says_what_it_needs():
    with pytest.raises(ValueError, match="needs a fitted transformation"):
        lx.points(XY).lsmc.transform(lx.points(XY))
    with pytest.raises(ValueError, match="needs a point set"):
        xr.Dataset().lsmc.interval()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["wtls", "wls"])
@pytest.mark.parametrize("form", ["blocks", "joint"])
@pytest.mark.parametrize("inverse", [False, True])
def test_transformed_points_have_the_covariance_of_a_repeated_fit(method, form, inverse):
    """Common points and further ones alike, against finite differences through fit and transformation."""
    pair = frames(d=2, n=5, sigma=1e-4, form=form)
    given, other = pair[::-1] if inverse else pair
    other = other.isel(point=slice(3))

    def moved(first, second):
        source, target = (second, first) if inverse else (first, second)
        return source.lsmc.fit_transformation(target, method=method).lsmc.transform(first, inverse=inverse)

    result, expected = moved(given, other), 0
    for index, frame in enumerate((given, other.lsmc.relabel())):
        slopes = []
        for step in 1e-6 * np.eye(frame.position.size):
            changed = [given, other]
            changed[index] = frame.assign(position=frame.position + step.reshape(-1, 2))
            slopes.append((moved(*changed).position - result.position).values.ravel() / 1e-6)
        expected = expected + np.transpose(slopes) @ joint(frame) @ slopes
    assert_covariance(joint(result), expected, 1e-3)
    assert "notes" not in result.attrs


def test_a_common_point_under_another_label_is_warned_of():
    source, target = frames()
    with pytest.warns(lx.LsmcWarning, match="'Q' is a common point"):
        source.lsmc.fit_transformation(target).lsmc.transform(
            source.isel(point=[0]).lsmc.relabel(point=["Q"])
        )


def test_many_transformed_points_keep_their_correlation_in_a_narrow_factor():
    fit = fitted()
    many = lx.points(np.random.default_rng(0).uniform(-9, 9, (50_000, 3)), sigma=0.002)
    moved = fit.lsmc.transform(many)
    assert moved.shared_error.shape == (50_000, 3, 7)
    assert_covariance(
        joint(moved.isel(point=[0, -1])), joint(fit.lsmc.transform(many.isel(point=[0, -1]))), 1e-12
    )


def test_estimated_variance_travels_as_degrees_of_freedom():
    source, target = frames(n=4)
    moved = source.lsmc.fit_transformation(target, variance="aposteriori").lsmc.transform(
        lx.points(XY @ np.eye(2, 3), sigma=0)
    )
    assert_allclose(moved.effective_dof, 5)
    onward = moved.lsmc.fit_transformation(
        lx.points(moved.position, sigma=1e-9), model="translation", method="unweighted"
    )
    assert_allclose(onward.effective_dof, 5)


def test_point_regions():
    points = lx.points(XY, covariance=BLOCK)
    region = points.lsmc.region(0.95)
    assert_allclose(region.coverage_factor, 2.447747, rtol=1e-6)
    assert_allclose(region.semi_axis[0] ** 2, stats.chi2.ppf(0.95, 2) * np.linalg.eigvalsh(BLOCK)[::-1])
    box = (
        lx.points(XY, sigma=1, distribution="uniform")
        .lsmc.simulate(100_000, seed=1)
        .lsmc.region(0.81, kind="box")
    )
    assert_allclose(box.half_width, 0.9 * np.sqrt(3), rtol=0.005)


def test_common_points_through_a_run_keep_their_small_uncertainty():
    """Without redundancy they land on the target, and have its uncertainty."""
    source, target = lx.points([[0, 0], [100, 0]], sigma=0.1), lx.points([[10, 10], [10, 110]], sigma=0.001)
    moved = source.lsmc.fit_transformation(target).lsmc.simulate(10_000, seed=1).lsmc.transform(source)
    assert_allclose(joint(moved), joint(target), atol=1e-12)


def test_labels_and_units_of_arrays_are_honoured():
    table = pd.DataFrame(XY, ["A", "B", "C"], ["north", "east"])
    points = lx.points(table, sigma=table.iloc[::-1])
    assert_allclose(points.position.sel(point="C"), [6, 4])
    assert_allclose(np.diag(points.position_covariance.sel(point="C")), [36, 16])
    assert lx.points(points.position.isel(point=[2, 0], axis=[1, 0])).position.equals(points.position[[2, 0]])
    in_mm = points.lsmc.attach_covariance(covariance=points.lsmc.to_units("mm").position_covariance)
    assert_allclose(joint(in_mm), joint(points))
    assert_allclose(
        joint(points.lsmc.attach_covariance(sigma=xr.DataArray(2.0, attrs={"units": "mm"}))), 4e-6 * np.eye(6)
    )
    assert list(lx.points(XY, names=[b"A", 1.0, 2]).point.values) == ["A", "1", "2"]


def test_a_selection_of_a_simulated_point_set_keeps_its_trials():
    run = frames()[0].lsmc.simulate(2000, seed=1)
    one = run.sel(point="3", axis=["x", "y"])
    assert_allclose(one.lsmc.interval(exact=True), run.lsmc.interval(exact=True)[2:3, :2], rtol=0)
    assert one.lsmc.draws().position.shape == (2000, 1, 2) and one.lsmc.region().semi_axis.shape == (1, 2)


def test_a_shape_set_as_an_attribute_may_be_called_rectangular():
    marks = lx.points([[0.0, 0.0, 0.0]], sigma=1.0)
    marks["position"].attrs["distribution"] = "rectangular"
    draws = marks.lsmc.simulate(4096, seed=1).lsmc.draws().position
    assert 1.7 < float(abs(draws).max().compute()) <= np.sqrt(3)
